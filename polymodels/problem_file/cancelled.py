"""A function that cancels, as in 0*log(x), never reaches the checker. So its argument's range is settled in reading."""

import math
from collections.abc import Callable

from polymodels import elementary
from polymodels.functions import with_numbers
from polymodels.polynomial import Call, Polynomial, calls_in
from polymodels.system import Location, System

Range = tuple[float, float]


def may_be_undefined(call: Call, system: System) -> bool:
    """Unless the variables' ranges show it defined in each location whose dynamics do not hold it anyway."""
    return any(
        call not in calls_in(location.dynamics.values())
        and not _is_defined(call.function, *_range(call.argument, _ranges(system, location)))
        for location in system.locations
    )


def _ranges(system: System, location: Location) -> Callable[[str], Range]:
    numeric = location.mapped(with_numbers)

    def of(name: str) -> Range:
        low, high = system.parameters.get(name) or system.disturbances.get(name) or numeric.bounds(name)
        return -math.inf if low is None else float(low), math.inf if high is None else float(high)

    return of


def _is_defined(function: str, low: float, high: float) -> bool:
    return {"log": low > 0, "sqrt": low >= 0, "reciprocal": low > 0 or high < 0}.get(function, True)


def _range(polynomial: Polynomial, ranges: Callable[[str], Range]) -> Range:
    """Interval arithmetic, term by term."""
    low = high = 0.0
    for monomial, coefficient in polynomial.terms.items():
        ends = [float(coefficient)]
        for variable, power in monomial:
            a, b = _range_of_call(variable, ranges) if isinstance(variable, Call) else ranges(variable)
            powers = [math.prod([each] * power) for each in (a, b, min(max(a, 0.0), b))]  # ** raises on overflow
            products = [end * each if end and each else 0.0 for end in ends for each in powers]
            ends = [min(products), max(products)]
        low, high = low + min(ends), high + max(ends)
    return low, high


def _range_of_call(call: Call, ranges: Callable[[str], Range]) -> Range:
    low, high = _range(call.argument, ranges)
    if not _is_defined(call.function, low, high):
        return -math.inf, math.inf
    # The extremes are at the ends, at zero, or at a multiple of pi / 2.
    points = [low, high, min(max(low, 0.0), high)]
    if call.function in ("sin", "cos"):
        if not high - low < math.tau:
            return -1.0, 1.0
        points += [k * math.pi / 2 for k in range(math.ceil(2 * low / math.pi), math.floor(2 * high / math.pi) + 1)]
    values = elementary.value(call.function, points)
    return float(values.min()), float(values.max())
