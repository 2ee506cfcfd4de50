"""The barrier that admits the widest ellipsoid shaped like normal operation."""

from __future__ import annotations

from collections.abc import Sequence

from polymodels.polynomial import Polynomial, monomial_product, monomials, rational
from polymodels.turbine.shutdown_system import starting_in, wind_at_trigger
from safety.proofs.barrier import BarrierProgram, Template
from safety.proofs.facts import region_facts
from safety.proofs.obligations import Piece
from safety.turbine.band import BARRIER_STATES, Band
from solvers.bases import Ansatz
from solvers.forms import Form
from solvers.program import Program

MARGIN = rational("1e-5")
TRACE_COST = 1e-6


def template_over(band: Band, states: Sequence[str]) -> Template:
    """Quadratic in the states and the filtered wind, with coefficients quadratic in pitch."""
    system = band.setting.system
    quadratic = monomials([*states, "filtered_wind"], 2)
    basis = [Polynomial.monomial(monomial_product(m, t)) for t in monomials(["pitch"], 2) for m in quadratic]
    ansatz = Ansatz(thin=frozenset([*system.states, *system.disturbances]), clock="pitch")
    return Template(dict.fromkeys(band.setting.sites, basis), ansatz, time_scale=rational("0.25"))


def widest_program(band: Band, name: str, pieces: Sequence[Piece]) -> tuple[BarrierProgram, Form]:
    """Maximise `share` subject to B <= q - share at the trigger, where q <= 1 is the design ellipsoid.

    This fixes the scale of B, and certifies sqrt(share) times the design radius.
    """
    program, setting, states = Program(TRACE_COST), band.setting, BARRIER_STATES[name]
    template = template_over(band, states)
    barrier = BarrierProgram(program, setting, name, template, Form.of(MARGIN))
    for piece in pieces:
        barrier.exclude(piece)
    share = program.scalar()
    design = band.ellipsoid(band.turbine.proof.design_radius)
    shadow = design.projected([*states, "pitch"]).form()
    for location in starting_in(setting.system, band.wind, design).locations:
        if location.initial:
            frame = setting.frames[location.name]
            region = (location.domain["pitch.min"], location.domain["pitch.max"], *wind_at_trigger(band.wind))
            facts = [fact.scaled for fact in region_facts(region, frame)]
            below = -barrier.value[location.name] - share + frame.apply(shadow)
            program.require(below, facts, template.ansatz, MARGIN)
    program.minimise(-share)
    return barrier, share
