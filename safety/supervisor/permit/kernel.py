"""The permit's answer for one estimate. It keeps to the subset of `safety.supervisor.kernel`, and keeps no state."""

from __future__ import annotations

from safety.supervisor.permit.tables import ROUNDING_GUARD, SCALED_COUNT, SCALED_RANGE, PermitTables, PermitWork
from safety.supervisor.tables import INVALID_INPUT, LARGEST, NO_BAND, PITCH, RUN, WIND, Integers, Reals


def permit_monomials(t: PermitTables, w: PermitWork, band: int) -> int:
    """The products of 1 and the scaled variables. The code is that of a variable too large for the rounding guard."""
    code = RUN
    w.permit_scaled[0] = 1.0
    for i in range(1, SCALED_COUNT):
        place = band * (SCALED_COUNT - 1) + i - 1
        w.permit_scaled[i] = (w.estimate[t.permit_source[i - 1]] - t.permit_center[place]) * t.permit_scale[place]
        if not abs(w.permit_scaled[i]) <= SCALED_RANGE:
            code = max(code, t.permit_outside[i])
    place = 0
    for i in range(SCALED_COUNT):
        for k in range(i + 1):
            w.permit_monomial[place + k] = w.permit_scaled[i] * w.permit_scaled[k]
        place += i + 1
    return code


def permit_in_sector(t: PermitTables, w: PermitWork, band: int, sector: int, first: float, last: float) -> int:
    """Each quadratic is a line across the sector, so it is greatest at the `first` or `last` share of the way."""
    code = RUN
    for test in range(t.permit_band_tests[band], t.permit_band_tests[band + 1]):
        if sector < t.permit_sectors[test]:
            terms = t.permit_terms[test]
            place = t.permit_first[test] + sector * terms
            start = 0.0
            stop = 0.0
            for k in range(terms):
                start += float(t.permit_coefficient[place + k]) * w.permit_monomial[k]
                stop += float(t.permit_coefficient[place + terms + k]) * w.permit_monomial[k]
            if not start + max(first * (stop - start), last * (stop - start)) <= -ROUNDING_GUARD:
                code = t.permit_code[test]
                break
    return code


def permit_in_band(t: PermitTables, w: PermitWork, band: int) -> int:
    """Every pitch within reach of the estimate must be in a sector, and pass there."""
    first = t.permit_band_knots[band]
    last = t.permit_band_knots[band + 1] - 1
    least = w.estimate[PITCH] - t.permit_reach[band]
    most = w.estimate[PITCH] + t.permit_reach[band]
    code = permit_monomials(t, w, band)
    if least < t.permit_knot[first] or most > t.permit_knot[last]:
        code = max(code, t.permit_outside[0])
    for knot in range(first, last):
        start = t.permit_knot[knot]
        stop = t.permit_knot[knot + 1]
        if start <= most and least <= stop:
            lower = max(least - start, 0.0) / (stop - start)
            upper = (min(most, stop) - start) / (stop - start)
            found = permit_in_sector(t, w, band, knot - first, lower, upper)
            code = max(code, found)
    return code


def permit_answer(t: PermitTables, w: PermitWork) -> int:
    """0 if some band that holds the estimate of the wind accepts the estimate; otherwise the highest cause."""
    code = NO_BAND
    for i in range(WIND + 1):
        if not abs(w.estimate[i]) <= LARGEST:
            code = INVALID_INPUT
    if code != INVALID_INPUT:
        for band in range(t.permit_bands):
            if t.permit_low[band] <= w.estimate[WIND] and w.estimate[WIND] <= t.permit_high[band]:
                found = permit_in_band(t, w, band)
                code = max(code, found)
                if found == RUN:
                    code = RUN
                    break
    return code


def permit_answers(t: PermitTables, w: PermitWork, estimates: Reals, codes: Integers) -> None:
    for row in range(len(estimates)):
        for i in range(WIND + 1):
            w.estimate[i] = estimates[row, i]
        codes[row] = permit_answer(t, w)


STEP_FUNCTIONS = (permit_monomials, permit_in_sector, permit_in_band, permit_answer)
