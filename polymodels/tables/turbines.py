"""Which rows belong to which turbine: by a column of names, or else by the file that they are in."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

UNNAMED = "turbine"
RARE_ROWS = 3
_PERIOD = re.compile(
    r"(?<!\d)(19|20)\d\d([-_. ]?\d\d){0,2}(?!\d)|(?<![a-z])(q[1-4]|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?"
    r"|july?|aug(ust)?|sep(tember)?|oct(ober)?|nov(ember)?|dec(ember)?)(?![a-z])",
    re.IGNORECASE,
)


def rows_by_label(codes: np.ndarray, names: list[str], notes: list[str]) -> dict[str, np.ndarray]:
    """Names that differ only in case, or as 7 from 7.0, are one turbine. Rows without a name belong to none."""
    spellings: dict[str, str] = {}
    whole = [re.sub(r"^(\d+)[.,]0+$", r"\1", name) for name in names]
    merged = [spellings.setdefault(name.casefold(), name) for name in whole]
    notes += [f"{name!r} is taken for {usual!r}" for name, usual in zip(whole, merged, strict=True) if name != usual]
    order = sorted(set(merged))
    number = {name: k for k, name in enumerate(order)}
    codes = np.array([number[name] for name in merged])[codes]
    ends = np.cumsum(np.bincount(codes, minlength=len(order)))
    groups = dict(zip(order, np.split(np.argsort(codes, kind="stable"), ends[:-1]), strict=True))
    if list(groups) == [""]:
        return {UNNAMED: groups[""]}
    if "" in groups:
        notes.append(f"{len(groups.pop('')):,} rows name no turbine, and are left out")
    most = max(map(len, groups.values()))
    if rare := [repr(name[:40]) for name, rows in groups.items() if len(rows) <= min(RARE_ROWS, most / 10)]:
        notes.append(f"{', '.join(rare[:5])}: so few rows name this turbine that it may be another one, misspelt")
    return groups


def rows_by_file(
    titles: Sequence[str], rows: Sequence[np.ndarray], clock: np.ndarray | None, notes: list[str]
) -> dict[str, np.ndarray]:
    """Files that follow each other in time are one turbine's. Files for the same times are different turbines'."""

    def follow_each_other(files: Sequence[int]) -> bool:
        if clock is None:
            return True
        stamps = [np.unique(clock[rows[k]]) for k in files]
        # Exports often repeat a stamp or a day where they meet.
        spans = sorted((each[0], np.nanmax(each)) for each in stamps if np.isfinite(each[0]))
        return all(b[0] >= a[1] - min(a[1] - a[0], b[1] - b[0]) / 2 for a, b in pairwise(spans))

    files = range(len(titles))
    if follow_each_other(files):
        notes.append(f"the {len(titles)} files name no turbine, and are taken as one turbine's, one after the other")
        return {UNNAMED: np.concatenate(rows)}
    groups: dict[str, list[int]] = {}
    for k in files:
        groups.setdefault(_PERIOD.sub("", titles[k]).strip("-_. "), []).append(k)
    if "" in groups or not all(map(follow_each_other, groups.values())):
        groups = {title if titles.count(title) == 1 else f"{title} ({k + 1})": [k] for k, title in enumerate(titles)}
    notes.append("the files name no turbine and cover the same times, so each turbine is named after its file")
    return {name: np.concatenate([rows[k] for k in own]) for name, own in sorted(groups.items())}
