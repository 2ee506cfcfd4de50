"""The calls behind `closed-loop`, `load-cases` and `import-turbine`. They import late, so that starting is quick."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from polymodels.errors import InputError
from polymodels.files import require_not_input
from safety.cases.plan import DEFAULT_PLAN, Plan
from safety.checking.validation import CertificateSource, require_about
from safety.jobs.closed_loop import CLOSED_LOOP_FILES, ClosedLoopRequest, run_closed_loop
from safety.jobs.design import DEFAULT_TOLERANCE, DESIGN_FILES, Design, DesignRequest, run_design
from safety.jobs.load_cases import LOAD_CASE_FILES, LoadCasesRequest, run_load_cases
from safety.jobs.outputs import prepare_directory
from safety.results import Progress, silent
from safety.supervisor.timing import DEFAULT_TIMING, IDEAL, Timing

if TYPE_CHECKING:
    from polymodels.turbine.fitting.importer import Imported
    from safety.cases.table import LoadCases
    from safety.supervisor.trials.situations import Comparison

DEFAULT_OVERSPEED = 1.2
LEAST_SAMPLE_TIME = 0.001


def closed_loop(
    certificate: CertificateSource,
    *,
    wind: float | None = None,
    seed: int = 0,
    overspeed: float = DEFAULT_OVERSPEED,
    timing: Timing = DEFAULT_TIMING,
    sensors: str = IDEAL,
    output: str | Path | None = None,
    problem: str | Path | None = None,
) -> Comparison:
    """Simulate normal operation and four faults: unprotected, with an overspeed trip, and with the supervisor."""
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"--seed must be a whole number from 0 up, not {seed!r}")
    if not 1 < overspeed <= 2:
        raise InputError(f"--overspeed is in rated speeds, above 1 and at most 2, not {overspeed:g}")
    _require_simulable(timing, sensors)
    prepare_directory(output)
    require_not_input([Path(output) / name for name in CLOSED_LOOP_FILES] if output else [], [certificate, problem])
    notes = require_about(certificate, problem)
    return run_closed_loop(ClosedLoopRequest(certificate, wind, seed, overspeed, timing, sensors, output, notes))


def load_cases(
    certificate: CertificateSource,
    *,
    cases: Sequence[str] = DEFAULT_PLAN.cases,
    winds: Sequence[float] = (),
    seeds: int = DEFAULT_PLAN.seeds,
    cut_in: float = DEFAULT_PLAN.cut_in,
    rated_wind: float | None = None,
    cut_out: float = DEFAULT_PLAN.cut_out,
    prove: bool = True,
    timing: Timing = DEFAULT_TIMING,
    sensors: str = IDEAL,
    jobs: int | None = None,
    output: str | Path | None = None,
    problem: str | Path | None = None,
    progress: Progress = silent,
) -> LoadCases:
    """Run the load cases of IEC 61400-1 that end in a shutdown, in closed loop with the certificate's supervisor.

    `winds` replaces each case's own mean winds. Without `rated_wind`, it is found on the model. Case 2.3 is also
    proved, unless `prove` is false.
    """
    plan = Plan(tuple(cases), tuple(winds), seeds, cut_in, rated_wind, cut_out)
    _require_simulable(timing, sensors)
    prepare_directory(output)
    written = [Path(output) / name for name in LOAD_CASE_FILES.values()] if output else []
    require_not_input(written, [certificate, problem])
    notes = require_about(certificate, problem)
    return run_load_cases(LoadCasesRequest(certificate, plan, prove, timing, sensors, jobs, output, progress, notes))


def _require_simulable(timing: Timing, sensors: str) -> None:
    timing.require_suits(sensors)
    if 0 < timing.sample_time < LEAST_SAMPLE_TIME:
        raise InputError(f"--sample-time: the simulation samples no faster than every {LEAST_SAMPLE_TIME:g} s")


def design_shutdown(
    file: str | Path | None = None,
    *,
    wind: float | tuple[float, float] | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    top_rate: float | None = None,
    longest_time: float | None = None,
    jobs: int | None = None,
    output: str | Path | None = None,
    progress: Progress = silent,
) -> Design:
    """The pitch schedule with the largest least margin over normal operation. `top_rate` is in deg/s."""
    prepare_directory(output)
    require_not_input([Path(output) / name for name in DESIGN_FILES] if output else [], [file])
    return run_design(DesignRequest(file, wind, tolerance, top_rate, longest_time, output, jobs, progress))


def import_turbine(
    deck: str | Path,
    output: str | Path | None = None,
    *,
    shutdowns: Sequence[tuple[str | Path, float]] = (),
    operation: Sequence[str | Path] = (),
    rated_speed: float | None = None,
    rated_torque: float | None = None,
    min_speed: float | None = None,
    tip_speed_ratio: float | None = None,
    pitch_rate: float | None = None,
    progress: Progress = silent,
) -> Imported:
    """A turbine file from an OpenFAST deck. `shutdowns` are logs with their trigger times.

    The settings replace the deck's. They are in SI units on the low-speed side, but `pitch_rate` is in deg/s.
    """
    from safety.jobs.turbine_import import ImportRequest, run_import

    given = {
        "rated_speed": rated_speed,
        "rated_torque": rated_torque,
        "min_speed": min_speed,
        "tip_speed_ratio": tip_speed_ratio,
        "pitch_rate": pitch_rate,
    }
    settings = {key: float(value) for key, value in given.items() if value is not None}
    for key, value in settings.items():
        if not 0 < value < math.inf:
            raise InputError(f"--{key.replace('_', '-')} must be a positive number, not {value:g}")
    if output is not None:
        prepare_directory(Path(output).parent)
        if Path(output).resolve() in [Path(each).resolve() for each in (deck, *operation, *dict(shutdowns))]:
            raise InputError(f"{output}: is one of the inputs, and would be overwritten")
    return run_import(ImportRequest(Path(deck), settings, shutdowns, operation, output, progress))
