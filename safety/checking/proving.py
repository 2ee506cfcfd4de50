"""Checks each claim's proof, and what ties it to the reader's terms. Large claims are checked side by side."""

from __future__ import annotations

import math
import multiprocessing
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

from polymodels.errors import InputError
from safety import checker
from safety.checker import Invalid
from safety.execution.isolation import Attempt, race
from safety.proofs.certificate import Claim

if TYPE_CHECKING:
    from polymodels.turbine.model import TableModel
    from polymodels.turbine.parameters import Turbine

PROOFS_WORTH_A_PROCESS = 200  # about half a second of checking, which is what a new interpreter takes to start


def check_claims(
    claims: list[Claim],
    turbine: Turbine | None,
    jobs: int,
    exact_fits: bool,
    of_gust: bool = False,
    permit: dict[str, Any] | None = None,
) -> None:
    """Returns only if every claim was checked to its end and accepted. `exact_fits` is for a turbine's binding."""
    model = None if turbine is None else _model_of(turbine)
    check = _check_problem_claim if model is None else _turbine_checker(model, exact_fits, of_gust)
    labels = [f"claim {number} of {len(claims)}: " if len(claims) > 1 else "" for number in range(1, len(claims) + 1)]
    attempts = [Attempt(label, partial(_fault, check, claim)) for label, claim in zip(labels, claims, strict=True)]
    if permit is not None:
        assert model is not None
        attempts += [_permit_attempt(claim, claims, permit["timing"], model) for claim in permit["claims"]]
        claims = claims + permit["claims"]
    large = sum(len(claim["proofs"]) >= PROOFS_WORTH_A_PROCESS for claim in claims)
    if min(jobs, large) < 2 or multiprocessing.current_process().daemon:  # which may have no children
        for attempt in attempts:
            _require_accepted(attempt, attempt.function())
        return
    accepted = 0
    with closing(race(attempts, jobs, math.inf)) as outcomes:
        for outcome in outcomes:
            if not outcome.finished:
                raise RuntimeError(f"{outcome.attempt.label}its check {outcome.failure}")
            _require_accepted(outcome.attempt, outcome.value)
            accepted += 1
    if accepted != len(claims):
        raise RuntimeError(f"only {accepted} of {len(claims)} claims were checked")


def _require_accepted(attempt: Attempt, fault: Invalid | None) -> None:
    if fault is not None:
        raise Invalid(f"{attempt.label}{fault}")


def _fault(check: Callable[[Claim], None], claim: Claim) -> Invalid | None:
    try:
        check(claim)
    except Invalid as failure:
        return failure
    return None


def _check_problem_claim(claim: Claim) -> None:
    if "envelope" in claim:
        from safety.checking.envelope_binding import check_envelope

        check_envelope(claim)
    checker.check_claim(claim)


def _model_of(turbine: Turbine) -> TableModel:
    from polymodels.turbine.model import TableModel

    try:
        return TableModel(turbine)
    except InputError as error:
        raise Invalid(str(error)) from None


def _permit_attempt(claim: Claim, bands: list[Claim], timing: dict[str, float], model: TableModel) -> Attempt:
    from safety.checking.permit_binding import check_permit_binding
    from safety.checking.permit_problem import Leeway

    bind = partial(check_permit_binding, envelope=bands[claim["band"]], leeway=Leeway(**timing), model=model)
    label = f"the permit of claim {claim['band'] + 1}: "
    return Attempt(label, partial(_fault, partial(_check_turbine_claim, bind), claim))


def _turbine_checker(model: TableModel, exact_fits: bool, of_gust: bool) -> Callable[[Claim], None]:
    from safety.checking.gust_binding import check_gust_binding
    from safety.checking.turbine_binding import check_binding

    bind = check_gust_binding if of_gust else check_binding
    return partial(_check_turbine_claim, partial(bind, turbine=model.turbine, model=model, exactly=exact_fits))


def _check_turbine_claim(bind: Callable[[Claim], None], claim: Claim) -> None:
    bind(claim)
    checker.check_claim(claim)
