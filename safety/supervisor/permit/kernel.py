"""The permit's answer for one estimate. It keeps to the subset of `safety.supervisor.kernel`, and keeps no state."""

from __future__ import annotations

from safety.supervisor.permit.tables import BLOCK, ROUNDING_GUARD, SCALED_COUNT, SCALED_RANGE, PermitTables, PermitWork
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


def permit_quadratic(t: PermitTables, w: PermitWork, test: int, knot: int) -> float:
    """Its terms are added up in blocks, which a compiler does side by side."""
    place = t.permit_first[test] + knot * t.permit_blocks[test] * BLOCK
    for i in range(BLOCK):
        w.permit_sum[i] = 0.0
    for k in range(t.permit_blocks[test]):
        for i in range(BLOCK):
            w.permit_sum[i] += float(t.permit_coefficient[place + k * BLOCK + i]) * w.permit_monomial[k * BLOCK + i]
    return (w.permit_sum[0] + w.permit_sum[2]) + (w.permit_sum[1] + w.permit_sum[3])


def permit_test(t: PermitTables, w: PermitWork, band: int, test: int, lowest: int, highest: int) -> int:
    """The answer of one barrier in these sectors. Its quadratic is a line across each, and so greatest at an end."""
    code = RUN
    if lowest < t.permit_sectors[test]:
        stop = permit_quadratic(t, w, test, lowest)
        for sector in range(lowest, min(highest + 1, t.permit_sectors[test])):
            start = stop
            stop = permit_quadratic(t, w, test, sector + 1)
            edge = t.permit_knot[t.permit_band_knots[band] + sector]
            width = t.permit_knot[t.permit_band_knots[band] + sector + 1] - edge
            pitch = w.estimate[PITCH] - t.permit_reach[band]
            if stop > start:
                pitch = w.estimate[PITCH] + t.permit_reach[band]
            if not start + (stop - start) * min(max((pitch - edge) / width, 0.0), 1.0) <= -ROUNDING_GUARD:
                code = t.permit_code[test]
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
    lowest = 0
    highest = -1
    for knot in range(first, last):
        if t.permit_knot[knot + 1] < least:
            lowest = knot - first + 1
        if t.permit_knot[knot] <= most:
            highest = knot - first
    for test in range(t.permit_band_tests[band], t.permit_band_tests[band + 1]):
        found = permit_test(t, w, band, test, lowest, highest)
        if found != RUN:
            code = max(code, found)
            break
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


STEP_FUNCTIONS = (permit_monomials, permit_quadratic, permit_test, permit_in_band, permit_answer)
