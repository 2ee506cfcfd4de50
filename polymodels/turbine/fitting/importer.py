"""A whole turbine file from an OpenFAST deck, and from logs where there are some."""

import json
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polymodels.errors import InputError
from polymodels.logs import Log
from polymodels.turbine.closed_loop import normal_log
from polymodels.turbine.estimator.sizing import estimator_from_logs
from polymodels.turbine.estimator_settings import EstimatorSettings, dump_estimator
from polymodels.turbine.fitting.allowance_fit import allowance_table, described, groups_by_wind, left_out
from polymodels.turbine.fitting.calibrate import adjusted, extreme_errors, fit_knobs
from polymodels.turbine.fitting.from_deck import DeckTurbine, printable, rounded
from polymodels.turbine.fitting.limits import starting_limits
from polymodels.turbine.fitting.operation_fit import dump_operation, fit_operation
from polymodels.turbine.fitting.plausibility import Figure
from polymodels.turbine.fitting.ringing import with_measured_ringing
from polymodels.turbine.fitting.wind_fit import fit_wind
from polymodels.turbine.model import OUTPUTS, TableModel
from polymodels.turbine.operation import Operation
from polymodels.turbine.parameters import Turbine, dump_coefficients, override, parse_turbine

SIMULATED_WINDS = tuple(range(4, 33, 2))
CUT_OUT = 25.0  # m/s; runs at a higher mean wind describe their bands, but set no limit
_MEANINGS = {
    "limits": "Bounds on magnitudes: rotor speed in rad/s, tower top and mean blade tip in m, and the shaft's "
    "torsion in rad or, if it is rigid, its torque in N m.",
    "allowance": "How far the real turbine is assumed to go [below, above] the model. The proof keeps that far inside "
    "each limit. blade_flap and blade_lead_lag are for the worst single blade, which [limits] may bound too.",
    "pitch": "The shutdown's ramp. Check the rate against your emergency pitch system.",
    "proof": "The radius that the fits are sized for, and the width of the pitch sectors.",
    "control": "Normal operation, on the low-speed side, with the least pitch at each wind.",
    "rotor": "Inertia about the shaft; the effective cone and the twist of the blade modes.",
    "drivetrain": "The generator's inertia is about the high-speed shaft; the spring is on the low-speed side.",
    "tower": "The first fore-aft mode, with nacelle and rotor.",
    "flap_mode": "The first flapwise mode, summed over the blades, per metre at the tip.",
    "edge_mode": "The first edgewise mode, likewise.",
    "flap_damping": "Aerodynamic force per flap rate, along a shutdown.",
    "aerodynamics": "Corrections to [coefficients].",
    "wind": "What the proof assumes of the wind during a shutdown.",
    "operation": "Statistics of normal operation in each band. They do not follow edits to the other tables.",
    "estimator": "For --sensors standard: the estimator's calibration, and the bound that is assumed on its error.",
    "coefficients": "Steady blade-element momentum loads: a row for each inflow angle, a column for each pitch.",
}


@dataclass(frozen=True)
class Imported:
    """`notes` says, by table, where its values came from. `figures` are the deck's, before any calibration."""

    turbine: Turbine
    notes: dict[str, str]
    left_out: Sequence[str] = ()
    figures: Sequence[Figure] = ()

    @property
    def review(self) -> list[str]:
        """What an engineer should look over before trusting the file."""
        lines = ["As read from the deck:", *(f"  {figure.text}" for figure in self.figures)]
        if self.left_out:
            lines += ["In the deck, but left out of the model:", *(f"  {line}" for line in self.left_out)]
        return lines

    @property
    def text(self) -> str:
        """The self-contained turbine file."""
        content = self.turbine.model_dump(mode="json")
        lines = _comment("Imported from an OpenFAST deck. SI units and radians, except in keys with _deg.")
        lines += [line for text in self.review for line in _comment(text)]
        lines += [*_assignments({key: content[key] for key in ("format", "version", "name")}), ""]
        for table in list(_MEANINGS)[:-4]:
            lines += [f"[{table}]", *_assignments(content.get(table, {})), ""]
        lines += dump_operation(self.turbine.wind, self.turbine.operation or Operation()).split("\n")
        lines += dump_estimator(self.turbine.estimator or EstimatorSettings()).split("\n")
        lines += dump_coefficients(content["coefficients"]).split("\n")
        for table, meaning in _MEANINGS.items():
            at = lines.index(f"[{table}]")
            lines[at:at] = _comment(meaning) + _comment(self.notes.get(table, ""))
        return "\n".join(lines)


def import_deck(
    derived: DeckTurbine,
    shutdowns: Sequence[tuple[Log, float]],
    operation: Sequence[Log],
    progress: Callable[[str], None],
) -> Imported:
    """The deck's turbine, calibrated on the shutdowns, and with its wind, normal operation and limits."""
    turbine, notes = derived.turbine, dict(derived.notes)
    progress("derived the tables from the deck")
    for log in (*operation, *(log for log, _ in shutdowns)):
        log.channels.shaft_stiffness = turbine.drivetrain.stiffness
    notes["aerodynamics"] = "Not calibrated: loads may be off by a third. Give logs of shutdowns to refine them."
    notes["allowance"] = (
        "NONE, for want of shutdown logs. A proof will let the model come right up to each limit, and says nothing of "
        "single blades."
    )
    if shutdowns:
        turbine = _calibrated(turbine, shutdowns, operation, progress)
        notes["allowance"] = f"Sized on {turbine.allowance.evidence}"
        if turbine.allowance.blade_flap is None:
            notes["allowance"] += " Single blades have none: that takes a log of each blade in turbulent wind."
    model = TableModel(turbine)
    if shutdowns:
        worst = np.abs([extreme_errors(model, log, at) for log, at in shutdowns]).max(axis=(0, 1))
        errors = ", ".join(f"{name} {error:.1%}" for name, error in zip(OUTPUTS, worst, strict=True))
        notes["aerodynamics"] = f"Calibrated on {len(shutdowns)} shutdowns. Worst errors of their extremes: {errors}."

    notes["wind"] = "These are the NREL 5-MW's, in IEC class B turbulence, and were not fitted to this turbine."
    if operation:
        normal = list(operation)
        try:
            turbine = override(turbine, {"wind": fit_wind(normal, turbine).model_dump()})
            notes["wind"] = f"Fitted to {len(normal)} logs, and extrapolated beyond their winds."
        except InputError as error:
            notes["wind"] += f" The fit failed: {error}."
        statistics = fit_operation(normal, turbine, model)
        notes["operation"] = f"Measured in {len(normal)} logs."
    else:
        normal = [normal_log(model, wind) for wind in SIMULATED_WINDS]
        # How often synthetic wind meets the assumptions says nothing of a site.
        bands = fit_operation(normal, turbine, model).bands
        statistics = Operation(bands=tuple(b.model_copy(update={"windows": 0, "wind_share": 0.0}) for b in bands))
        normal = [log for log, wind in zip(normal, SIMULATED_WINDS, strict=True) if wind <= CUT_OUT]
        notes["operation"] = "Simulated under the NREL baseline controller, not yours, in synthetic turbulence."
    progress(f"described normal operation in {len(statistics.bands)} bands")

    limits = starting_limits(model, normal, [log for log, _ in shutdowns])
    notes["limits"] = (
        "PLACEHOLDERS, to be replaced with your design's: twice the largest load of normal operation and "
        "ordinary shutdowns, and 1.5 times the largest rotor speed."
    )
    estimator, notes["estimator"] = _estimator(model, operation)
    progress("sized the estimator's error")
    changes = {"limits": limits, "operation": statistics.model_dump(), "estimator": estimator.model_dump()}
    turbine = override(turbine, changes)
    return Imported(turbine, notes, derived.left_out, derived.figures)


def _calibrated(
    derived: Turbine, shutdowns: Sequence[tuple[Log, float]], operation: Sequence[Log], progress: Callable[[str], None]
) -> Turbine:
    """Fitted to the shutdowns, and with its allowance."""
    derived = with_measured_ringing(derived, shutdowns)
    settings = fit_knobs(derived, [log for log, _ in shutdowns], [at for _, at in shutdowns])
    turbine = parse_turbine(rounded(adjusted(derived, settings).model_dump(mode="json")), derived.name)
    progress(f"calibrated on {len(shutdowns)} shutdowns")
    groups = groups_by_wind(shutdowns)
    widths = allowance_table(turbine, shutdowns, left_out(derived, settings, shutdowns, groups), operation)
    progress("sized the model allowance")
    return override(turbine, {"allowance": {"evidence": described(turbine, shutdowns, groups), **widths}})


def _estimator(model: TableModel, operation: Sequence[Log]) -> tuple[EstimatorSettings, str]:
    """And its note. Only a supervisor on standard sensors needs it, so a failure does not stop the import."""
    try:
        settings, refusals = estimator_from_logs(model, operation)
    except InputError as error:
        return EstimatorSettings(), f"NONE, so --sensors standard will not work: {error}."
    unused = f" {len(refusals)} of {len(operation)} logs could not be used, such as {refusals[0]}." if refusals else ""
    return settings, settings.evidence + unused


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 116)]


def _assignments(table: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items() if value is not None]
