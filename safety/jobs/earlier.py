"""An output folder holds one run: what an earlier one left is moved into a subfolder."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from polymodels.errors import InputError
from polymodels.files import require_not_input, same_file, write_atomically
from safety.jobs.outputs import RESULT_FILE, write_result
from safety.results import Result

SUBFOLDER = "earlier"
HEAD_BYTES = 4096

_SUPERVISORS = tuple(f"supervisor.{suffix}" for suffix in ("json", "py", "c", "st"))
VERIFY_WRITES = (RESULT_FILE, "certificate.json", "counterexample.csv", "counterexample.png", "master.png")
ENVELOPE_WRITES = (RESULT_FILE, "certificate.json", *_SUPERVISORS, "report.html", "envelope.png", "master.png")

# What the start of a file of ours holds. One that has the name without the mark is the user's.
_PLOT = rb"Matplotlib"
_MARKS = {
    **dict.fromkeys(_SUPERVISORS, rb"Featherline supervisor|featherline-supervisor"),
    "report.html": rb": envelope report</title>",
    "counterexample.csv": rb"\Atime( \(run\))?,location",
    "closed-loop.json": rb'"turbulence_scale"',
    "load-cases.json": rb"featherline-load-cases",
    "load-cases.csv": rb"\Acase,event,wind",
    "load-cases.html": rb": load cases</title>",
    "gust-certificate.json": rb"featherline-certificate",
    **dict.fromkeys(("counterexample.png", "envelope.png", "closed-loop.png"), _PLOT),
}


def as_only_run(
    directory: str | Path | None, writes: Collection[str], inputs: Sequence[object], job: Callable[[], Result]
) -> Result:
    """The result of a job that may write these names. Bad input leaves the folder as it was.

    The files move before the job starts, so that one that is killed leaves no earlier proof to be taken for its own.
    """
    if directory is None:
        return job()
    folder = Path(directory)
    require_not_input([folder / name for name in writes], inputs)
    paths = [each for each in inputs if isinstance(each, str | Path)]
    stale = [each for each in _earlier_files(folder, writes) if not any(same_file(each, path) for path in paths)]
    if not stale:
        return job()
    aside = move_aside(folder, stale)
    try:
        result = job()
    except InputError:
        if not any(path.exists() for path in stale):
            _move_back(aside, stale)
        raise
    moved = {"folder": str(aside), "files": [path.name for path in stale]}
    return write_result(replace(result, details=result.details | {"earlier": moved}))


def _earlier_files(folder: Path, writes: Collection[str]) -> list[Path]:
    """Whatever this job could overwrite, and the files of our other jobs."""
    names = {*writes, *(name for name, mark in _MARKS.items() if _has_mark(folder / name, mark))}
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        # Only the earlier result can tell a turbine file of ours from the user's.
        if "turbine" in json.loads((folder / RESULT_FILE).read_bytes())["files"]:
            names.add("turbine.toml")
    return [folder / name for name in sorted(names) if (folder / name).is_file()]


def _has_mark(path: Path, mark: bytes) -> bool:
    if path.is_file():
        with suppress(OSError), path.open("rb") as stream:
            return re.search(mark, stream.read(HEAD_BYTES)) is not None
    return False


def write_keeping_earlier(path: Path, text: str) -> list[str]:
    """For a file that people go on to edit. Gives a note if one of that name had to be moved aside."""
    notes = []
    if path.is_file():
        notes.append(f"the earlier {path.name} was moved to {move_aside(path.parent, [path])}")
    write_atomically(path, text)
    return notes


def move_aside(folder: Path, stale: Sequence[Path]) -> Path:
    try:
        (parent := folder / SUBFOLDER).mkdir(exist_ok=True)
        taken = [int(each.name) for each in parent.iterdir() if re.fullmatch("[0-9]+", each.name)]
        (aside := parent / str(max(taken, default=0) + 1)).mkdir()
    except OSError as error:
        raise InputError(f"{error.filename}: cannot keep an earlier run's files there: {error.strerror}") from None
    for path in stale:
        try:
            path.rename(aside / path.name)
        except OSError as error:
            _move_back(aside, stale)
            raise InputError(f"{path}: cannot move this earlier file aside: {error.strerror}") from None
    return aside


def _move_back(aside: Path, stale: Sequence[Path]) -> None:
    for path in stale:
        with suppress(OSError):
            (aside / path.name).rename(path)
    with suppress(OSError):
        aside.rmdir()
        aside.parent.rmdir()
