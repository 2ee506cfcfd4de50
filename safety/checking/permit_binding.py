"""Ties a permit's claims to the bands that they serve, so that nothing in them can be swapped.

Each problem is rebuilt from the band's own barriers and faces, the turbine's wind and error bound, the stated timing
and the stored quadratics. The running fits are confirmed against the tables, exactly.
"""

from __future__ import annotations

from typing import Any

from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.sectors.running import RunningFit, encloses_running
from safety.checker import require
from safety.checking.permit_problem import VARIABLES, WIDTH, Bases, Leeway, Setting, permit_problem
from safety.checking.turbine_binding import has_exact_fits, only_numbers, reporting_malformed
from safety.proofs.certificate import Certificate, Claim

# The kernel's bound on its own rounding rests on these.
COEFFICIENT_BITS, SCALE_BITS = 26, 60
TERM_COUNTS = {size * (size + 1) // 2 for size in range(2, WIDTH + 1)}


def settings_of(certificate: Certificate, turbine: Turbine) -> list[Setting]:
    """One for each of the permit's claims."""
    permit, bands = certificate["permit"], certificate["claims"]
    leeway = Leeway(**permit["timing"])
    return [Setting(bands[each["band"]], turbine, leeway, each["center"], each["scale"]) for each in permit["claims"]]


def check_permit_binding(claim: Claim, envelope: Claim, leeway: Leeway, model: TableModel) -> None:
    """`envelope` is the band's own claim, which is checked and bound to the model's turbine elsewhere."""
    with reporting_malformed():
        require(has_exact_fits(envelope), "a band of format 1 can have no permit")
        require(len(claim["center"]) == len(claim["scale"]) == len(VARIABLES), "its scaling is misshapen")
        in_range = all(2.0**-SCALE_BITS <= each <= 2.0**SCALE_BITS for each in claim["scale"])
        require(in_range and max(map(abs, claim["center"])) <= 2.0**SCALE_BITS, "its scaling is out of range")
        setting = Setting(envelope, model.turbine, leeway, claim["center"], claim["scale"])
        require(0 < len(claim["fits"]) <= len(setting.sections), "it covers no sector, or more than the band has")
        require(all(map(only_numbers, claim["fits"])), "a running fit holds something other than numbers")
        fits = list(map(RunningFit.from_json, claim["fits"]))
        cells = [setting.cell(k, fit) for k, fit in enumerate(fits)]
        require(claim["tests"].keys() == cells[0].barriers.keys(), "its quadratics are not for the band's barriers")
        for name, test in claim["tests"].items():
            _require_fit_for_the_kernel(test, sum(name in cell.barriers for cell in cells))

        bases = Bases()
        problem = permit_problem(setting, cells, claim["tests"], bases)
        needed = bases.to_json()
        same = problem == claim["problem"] and needed == claim["bases"][: len(needed)]
        require(same, "the problem is not that of this band, timing and error bound")
        for k, (fit, cell) in enumerate(zip(fits, cells, strict=True)):
            encloses = encloses_running(model, setting.surroundings(k), fit)
            require(encloses, f"{cell.name}: the running fit does not match the turbine")


def _require_fit_for_the_kernel(test: dict[str, Any], sectors: int) -> None:
    knots, exponent = test["knots"], test["exponent"]
    shaped = len(knots) == sectors + 1 and {len(each) for each in knots} == {len(knots[0])} <= TERM_COUNTS
    require(shaped, "a barrier's quadratics are misshapen")
    whole = all(type(c) is int and abs(c) <= 2**COEFFICIENT_BITS for each in knots for c in each)
    require(whole and type(exponent) is int and abs(exponent) <= SCALE_BITS, "a quadratic's numbers are out of range")
