"""Time stamps as people write them. The order of day and month is never guessed."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from polymodels.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Hours east of UTC. Names that mean several zones, such as CST, IST and BST, are not taken.
_ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
}
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(\d{1,4}|[a-z]{3,9})[-/. ] ?(\d{1,2}|[a-z]{3,9})[-/., ] ?(\d{1,4})"
    r"(?:(?:t|_|,?\s+)(\d{1,2})[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?\s*([ap]m)?)?"
    rf"\s*({'|'.join(_ZONES)})?(?:([+-])(\d\d?):?(\d\d)?)?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)[t _](\d\d):?(\d\d)(?::?(\d\d))?")
_EAST_ASIAN = re.compile(r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?")


@dataclass(frozen=True)
class Dates:
    """Instants in UTC, and what was learnt of how they were written."""

    time: np.ndarray
    day_first: bool | None = None  # None: the order is plain from the form
    offsets: tuple[int, ...] = ()  # minutes east of UTC


def is_date(text: str) -> bool:
    match = _match(text)
    return bool(match and all(part.isdigit() or part[:3] in _MONTHS for part in match.groups()[:3]))


def parse_dates(texts: Sequence[str], day_first: bool | None, place: Callable[[int], str]) -> Dates:
    """Parse stamps; `place(k)` names where the k-th stands. Those with no offset are taken as UTC."""
    import pandas as pd  # a log whose clock is in seconds starts faster without it

    def refuse(bad: np.ndarray, cause: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f"{place(row)}: {texts[row][:60]!r} {cause}")

    fields = np.fromiter(map(_fields, texts), dtype=(float, 6), count=len(texts))
    year, month, day, seconds, offset, open_order = fields.T
    refuse(np.isnan(year), "is not a date and time; write it as 2024-07-31 23:50")
    refuse(open_order == 2, "may begin with its year or end with it; write the year in four digits")
    zoned, unsettled = ~np.isnan(offset), open_order == 1
    refuse(~zoned & zoned.any(), "has no UTC offset, but other stamps have one")
    if not unsettled.any():
        day_first = None
    elif day_first is None:
        days_lead, months_lead = (month[unsettled] > 12).any(), (day[unsettled] > 12).any()
        refuse(unsettled & (day > 12) & days_lead, "has its month first, but other stamps have their day first")
        if not (days_lead or months_lead):
            refuse(unsettled & (day != month), "may have its day or its month first; give --day-first or --month-first")
        day_first = not months_lead
    if day_first:
        month, day = np.where(unsettled, day, month), np.where(unsettled, month, day)
    dates = pd.to_datetime({"year": year, "month": month, "day": day}, errors="coerce").to_numpy("datetime64[us]")
    order = {None: "", True: " with the day first", False: " with the month first"}[day_first]
    refuse(np.isnat(dates) | (month > 12) | (day > 31), f"is not a date{order}")
    since_midnight = np.rint(1e6 * (seconds - 60 * np.nan_to_num(offset))).astype("timedelta64[us]")
    return Dates(dates + since_midnight, day_first, tuple(int(each) for each in np.unique(offset[zoned])))


def dates_from_numbers(values: np.ndarray) -> np.ndarray | None:
    """A spreadsheet's serial days, Unix time or digits such as 202407312350, where all fall between 1982 and 2064."""
    finite = values[np.isfinite(values)]
    for factor in (100, 1):
        if len(finite) and 1982e10 < factor * finite.min() <= factor * finite.max() < 2064e10:
            time = _from_digits(factor * values)
            return None if np.isnat(time[np.isfinite(values)]).any() else time
    for seconds, origin in ((86400.0, 25569.0), *((10.0**-digits, 0.0) for digits in (0, 3, 6, 9))):
        since = (finite - origin) * seconds
        if len(since) and since.min() > 4e8 and since.max() < 3e9:
            return np.rint((values - origin) * seconds).astype("datetime64[s]").astype("datetime64[us]")
    return None


def _from_digits(values: np.ndarray) -> np.ndarray:
    import pandas as pd

    codes, distinct = pd.factorize(values)
    time = pd.to_datetime([f"{each:.0f}" for each in distinct], format="%Y%m%d%H%M%S", errors="coerce")
    return np.append(time.to_numpy("datetime64[us]"), np.datetime64("NaT", "us"))[codes]


def has_logger_step(time: np.ndarray) -> bool:
    seconds = np.unique(time[~np.isnat(time)]).astype("datetime64[s]").astype(float)
    return usual_step(seconds) in (60, 120, 300, 600, 900, 1800, 3600)


def usual_step(seconds: np.ndarray) -> float | None:
    """The logger's step: the most frequent one, give or take 5% of jitter. The median would count the gaps."""
    steps = np.diff(seconds)
    steps = np.sort(steps[steps > 0])
    if not len(steps):
        return None
    distinct = np.unique(steps)
    starts, ends = np.searchsorted(steps, 0.95 * distinct), np.searchsorted(steps, 1.05 * distinct, "right")
    best = (ends - starts).argmax()
    return float(np.median(steps[starts[best] : ends[best]]))


def _match(text: str) -> re.Match[str] | None:
    text = text.strip().lower()
    if match := _STAMP.fullmatch(text):
        return match
    if start := _COMPACT.match(text):
        return _STAMP.fullmatch("{}-{}-{} {}:{}:{}".format(*start.groups("00")) + text[start.end() :])
    if start := _EAST_ASIAN.match(text):
        return _STAMP.fullmatch("{}-{}-{} ".format(*start.groups()) + text[start.end() :])
    return None


def _fields(text: str) -> tuple[float, ...]:
    """Year, month, day, seconds, offset, and whether the order is plain (0), open (1) or the year's too (2)."""
    invalid = (np.nan,) * 6
    match = _match(text)
    if not match:
        return invalid
    month, day, year, hour, minute, second, half, zone, sign, zone_hours, zone_minutes = match.groups()
    open_order = 0
    if len(month) == 4 and month.isdigit():
        year, month, day = month, day, year
    elif day.isalpha():
        month, day = day, month
    elif month.isdigit():
        open_order = 2 if len(year) < 4 and "-" in text.strip()[:3] else 1
    if not day.isdigit() or len(year) not in (2, 4) or not (month.isdigit() or month[:3] in _MONTHS):
        return invalid
    hours, minutes, seconds = int(hour or 0), int(minute or 0), float((second or "0").replace(",", "."))
    if half:
        hours = hours % 12 + 12 * (half == "pm")
    clock = 3600 * hours + 60 * minutes + seconds
    if minutes > 59 or seconds >= 61 or clock > 86400:
        return invalid
    offset = 60.0 * _ZONES[zone] if zone else np.nan
    if sign:
        offset = (60 * int(zone_hours) + int(zone_minutes or 0)) * (1 if sign == "+" else -1)
    full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
    return (
        full_year,
        int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1,
        int(day),
        clock,
        offset,
        open_order,
    )
