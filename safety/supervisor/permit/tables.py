"""The numbers of a permit, as the kernel reads them. They are the certificate's own, or on the safe side of them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from polymodels.turbine.estimator_settings import ESTIMATED
from safety.checking.permit_problem import VARIABLES, WIDTH, Setting
from safety.proofs.certificate import Claim
from safety.supervisor.cells import rounded_up
from safety.supervisor.tables import Integers, Reals

SCALED_COUNT, BLOCK = WIDTH, 4  # 1 and the variables; the terms that are added side by side
# Rounding, in any mode and with or without fused operations. A scaled variable is wrong by 2 roundings and at most
# SCALED_RANGE, and a coefficient is at most 2^26. So the 66 terms add up to under 2^45 in magnitude, and each meets
# under 80 roundings of 2^-52: together less than 1. Interpolating between two knots adds less than that.
SCALED_RANGE, ROUNDING_GUARD = 64.0, 2.0
# Rounding a knot, an end of pitch's range, or the place between two knots is like moving pitch by under 2^-48 rad.
PITCH_GUARD = 2.0**-40


class PermitTables(NamedTuple):
    permit_bands: int
    permit_low: Reals  # by band: it may vouch while the estimate of the filtered wind is in this range
    permit_high: Reals
    permit_reach: Reals  # how far pitch at the trigger can be from its estimate
    permit_center: Reals  # by band and variable
    permit_scale: Reals
    permit_source: Integers  # by variable, its place in the estimate
    permit_outside: Integers  # by variable, the answer if it is out of range; and first that for pitch
    permit_band_knots: Integers  # band k has the knots from permit_band_knots[k] up to permit_band_knots[k + 1]
    permit_knot: Reals  # the sectors' edges
    permit_band_tests: Integers  # likewise its tests, one for each barrier, with the highest code first
    permit_code: Integers  # by test
    permit_sectors: Integers  # how many of the first sectors its barrier covers
    permit_blocks: Integers  # of terms in each of its quadratics; the last is filled up with zeros
    permit_first: Integers  # where its coefficients begin
    permit_coefficient: Integers  # by test, knot and term


class PermitWork(NamedTuple):
    estimate: Reals  # the nine states, pitch and the filtered wind
    permit_scaled: Reals
    permit_monomial: Reals
    permit_sum: Reals


WORK_SIZES = {
    "estimate": len(ESTIMATED),
    "permit_scaled": WIDTH,
    "permit_monomial": BLOCK * math.ceil(WIDTH * (WIDTH + 1) / 2 / BLOCK),
    "permit_sum": BLOCK,
}


def outside(name: str) -> str:
    return f"{name} outside the domain"


def permit_tables(claims: Sequence[Claim], settings: Sequence[Setting], codes: Mapping[str, int]) -> dict[str, Any]:
    """`codes` has the answer for each barrier and each other cause, by name."""
    parts: dict[str, list[Any]] = defaultdict(list)
    for claim, setting in zip(claims, settings, strict=True):
        parts["low"].append(setting.accepted_winds[0])
        parts["high"].append(setting.accepted_winds[1])
        parts["reach"].append(rounded_up(setting.reach) + PITCH_GUARD)
        parts["center"] += map(float, claim["center"])
        parts["scale"] += map(float, claim["scale"])
        parts["knot"] += setting.knots[: len(claim["fits"]) + 1].tolist()
        for name, test in sorted(claim["tests"].items(), key=lambda each: -codes[each[0]]):
            parts["code"].append(codes[name])
            parts["sectors"].append(len(test["knots"]) - 1)
            parts["blocks"].append(math.ceil(len(test["knots"][0]) / BLOCK))
            parts["first"].append(len(parts["coefficient"]))
            parts["coefficient"] += [each for knot in test["knots"] for each in knot + [0] * (-len(knot) % BLOCK)]
    parts["source"] = [ESTIMATED.index(name) for name in VARIABLES]
    parts["outside"] = [codes[outside(name)] for name in ("pitch", *VARIABLES)]
    parts["band_knots"] = [0, *accumulate(len(claim["fits"]) + 1 for claim in claims)]
    parts["band_tests"] = [0, *accumulate(len(claim["tests"]) for claim in claims)]
    return {name: parts[name.removeprefix("permit_")] for name in PermitTables._fields} | {"permit_bands": len(claims)}
