"""Rebuild the built-in turbine from the NREL 5-MW deck of the `rosco` package, and report its accuracy."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from shutdown_runs import Run, read_runs

from polymodels.files import read_toml, write_atomically
from polymodels.logs import Log
from polymodels.turbine.fitting.allowance_fit import (
    COLUMNS,
    Extremes,
    allowance_table,
    blade_scatter,
    compare,
    described,
    left_out,
    sized_widths,
)
from polymodels.turbine.fitting.calibrate import adjusted, fit_knobs
from polymodels.turbine.fitting.deck_tables import physical_tables
from polymodels.turbine.fitting.openfast.deck import read_deck
from polymodels.turbine.fitting.ringing import with_measured_ringing
from polymodels.turbine.model import OUTPUTS, TableModel
from polymodels.turbine.parameters import DATA, Turbine, override, parse_turbine

HEADER = """\
# NREL 5-MW, land-based. Written by benchmarks/build_nrel5mw.py; docs/turbine.md explains the keys.
# Derived from the OpenFAST deck and controller settings of NREL's ROSCO 2.10.6 (Apache-2.0).
# The limits are illustrative, not a manufacturer's.

"""
EVALUATIONS = 12
GEAR_RATIO = 97
SETTINGS: dict[str, Any] = {
    "format": "featherline-turbine",
    "version": 1,
    "name": "NREL 5-MW",
    "limits": {"rotor_speed": 2.025, "tower": 1.2, "flap": 11.57, "lead_lag": 4.8, "torsion": 0.012},
    "pitch": {"rate_deg_per_s": 8.0, "feather_deg": 90.0},
    # From the deck's DISCON.IN, with its peak-shaving schedule thinned out.
    "control": {
        "rated_speed": 122.90967 / GEAR_RATIO,
        "min_speed": 34.64286 / GEAR_RATIO,
        "rated_torque": 43093.5 * GEAR_RATIO,
        "tip_speed_ratio": 7.5,
        "min_pitch_wind": [9.95, 10.53, 11.4, 14.12, 20.47],
        "min_pitch_deg": [0.0, 1.56, 3.0, 6.65, 13.99],
    },
    "wind": read_toml(DATA / "nrel5mw_operation.toml")["wind"],
}


def rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    return float(f"{value:.5g}") if isinstance(value, float) else value


def write(turbine: Turbine, folder: Path) -> None:
    content = rounded(turbine.model_dump(mode="json", exclude={"wind", "operation"}, exclude_none=True))
    coefficients = json.dumps(content.pop("coefficients"), separators=(",", ":")).replace("],", "],\n")
    write_atomically(folder / "nrel5mw_aero.json", coefficients + "\n")
    write_atomically(folder / "nrel5mw.toml", HEADER + tomli_w.dumps(content))


def compared(turbine: Turbine, shutdowns: list[tuple[Log, float]]) -> list[Extremes]:
    model = TableModel(turbine)
    return [compare(model, *each) for each in shutdowns]


def report(title: str, runs: list[Run], found: list[Extremes]) -> None:
    model, openfast = np.swapaxes(found, 0, 1)[..., : len(OUTPUTS)]
    errors = 100 * (model - openfast) / np.abs(openfast).max(axis=1, keepdims=True)
    excess = np.array([each.excess for each in found])
    excess[..., : len(OUTPUTS)] *= 100 / np.array([SETTINGS["limits"][name] for name in OUTPUTS])
    kinds = np.array([run.name.split("_")[0] for run in runs])

    print(f"\n{title}: error of minimum / maximum, % of the largest magnitude\n| run | {' | '.join(OUTPUTS)} |")
    for run, error in zip(runs, errors, strict=True):
        print(f"| {run.name} |", *(f"{low:+.1f} / {high:+.1f} |" for low, high in error.T))
    for kind in dict.fromkeys(kinds):
        worst = np.abs(errors[kinds == kind]).max(axis=(0, 1))
        print(f"| worst of {sum(kinds == kind)} {kind} |", *(f"{value:.1f} |" for value in worst))
    print(f"\n{title}: how far OpenFAST goes below / above the model, % of the limit; single blades in m")
    for kind in dict.fromkeys(kinds):
        worst = excess[kinds == kind].max(axis=0).clip(0)
        print(f"| worst of {sum(kinds == kind)} {kind} |", *(f"{low:.1f} / {high:.1f} |" for low, high in worst.T))


def report_coverage(runs: list[Run], found: list[Extremes]) -> None:
    """Each run against an allowance that was sized without its wind field."""
    outside, scatter = 0, np.array([blade_scatter([run.log]) for run in runs])
    for run, own in zip(runs, found, strict=True):
        others = [k for k, other in enumerate(runs) if other.wind_field != run.wind_field]
        widths = sized_widths([found[k] for k in others], len(others), np.fmax.reduce(scatter[others]))
        beyond = (own.excess / widths).max(axis=0)
        if beyond.max() > 1:
            outside += 1
            print(f"{run.name}: {COLUMNS[beyond.argmax()]} needs {beyond.max():.2f} times such an allowance")
    print(f"{len(runs) - outside} of {len(runs)} runs keep within an allowance sized without their wind field")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("deck", type=Path, help="NREL-5MW.fst")
    parser.add_argument("logs", type=Path, help="folder of OpenFAST runs, named as shutdown_runs.py says")
    parser.add_argument("--output", type=Path, default=DATA)
    arguments = parser.parse_args()
    tables = physical_tables(read_deck(arguments.deck), SETTINGS["control"]["rated_speed"])
    derived = parse_turbine(SETTINGS | tables, str(arguments.deck))
    runs = read_runs(arguments.logs)
    if not runs:
        parser.error(f"{arguments.logs}: no shutdowns")
    shutdowns, fields = [(run.log, run.at) for run in runs], [run.wind_field for run in runs]
    from_deck = compared(derived, shutdowns)
    derived = with_measured_ringing(derived, shutdowns)
    settings = fit_knobs(derived, [run.log for run in runs], [run.at for run in runs], EVALUATIONS)
    turbine = adjusted(derived, settings)
    fitted = compared(turbine, shutdowns)
    unseen = left_out(derived, settings, shutdowns, fields)
    evidence = f"The NREL 5-MW in OpenFAST 5.0.0: {described(turbine, shutdowns, fields)} A group is one wind field."
    allowance = {"evidence": evidence, **allowance_table(turbine, shutdowns, unseen)}
    write(override(turbine, {"allowance": allowance}), arguments.output)
    report("Calibrated", runs, fitted)
    report("From the deck alone", runs, from_deck)
    report("Wind field left out of the fit", runs, unseen)
    report_coverage(runs, unseen)


if __name__ == "__main__":
    main()
