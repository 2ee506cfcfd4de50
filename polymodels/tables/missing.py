"""What stands in a cell for "no value": words, and the numbers that loggers use as sentinels."""

import re

import numpy as np

MISSING_TEXTS = ("", "NaN", "NAN", "nan", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "NaT")
SHEET_ERROR = re.compile(r"#(N/?[ADV]|N/B|I/T|SAKNAS|[^\s#]{2,20}[!?])", re.IGNORECASE)

_NINES = (999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999, 99999, 99999.9, 99999.99, 999999, 9999999)
_RANGE_ENDS = (6999, 7999, 32767, 32768, 65535, 2**31)  # of Campbell's loggers, and of binary types
# They are compared as single floats, because that is how binary files store them.
_SENTINELS = np.array([-99, -99.9, -99.99, *(sign * size for size in _NINES + _RANGE_ENDS for sign in (1, -1))], "f4")
SMALLEST_SENTINEL = 99
FILL_VALUE = 1e30  # from here up: netCDF's 9.97e36, and the largest floats
NEARBY = 0.2  # of a sentinel's size: the values that show whether the signal itself goes there
GAP, CROWD = 0.03, 20  # so many values nearby, which all stop this far short of it, show where the signal ends


def sentinels(values: np.ndarray) -> np.ndarray:
    """Which values stand for "missing".

    999 kW and -9999 kNm can also be measured. Such a number is data where the column has other values
    nearby, it is not much more frequent than the most frequent of those, and it does not stand apart beyond them all.
    """
    found = np.abs(values) >= FILL_VALUE
    rows = np.flatnonzero((np.abs(values) >= SMALLEST_SENTINEL * (1 - NEARBY)) & ~found)
    large = values[rows].astype("f4")
    suspect = np.isin(large, _SENTINELS)
    ordinary = large[~suspect].astype(float)
    for sentinel in np.unique(large[suspect]):
        hits = rows[large == sentinel]
        nearby = ordinary[np.abs(ordinary - float(sentinel)) <= NEARBY * abs(float(sentinel))]
        beyond = len(nearby) >= CROWD and (ordinary / float(sentinel)).max() < 1 - GAP
        if beyond or not len(nearby) or len(hits) > 2 + 3 * np.unique(nearby, return_counts=True)[1].max():
            found[hits] = True
    return found
