"""What every command shares: exit statuses, `--json`, progress, and errors without tracebacks."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, NoReturn

import typer

from polymodels.errors import InputError
from safety.checker import Invalid
from safety.results import Progress

DONE, REFUTED, BAD_INPUT, UNKNOWN = range(4)
STATUS = {"proved": DONE, "unsafe": REFUTED, "unknown": UNKNOWN}

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, in SI units.")]


def printable(text: str) -> str:
    """Names come from files; they must not steer the terminal, nor start a line of their own."""
    return "".join(each if each.isprintable() else "?" for each in text)


def note_lines(notes: Iterable[str]) -> list[str]:
    return [f"note: {note}" for note in notes]


def finish(status: int, as_json: bool, data: Mapping[str, Any], lines: Iterable[str]) -> NoReturn:
    print(json.dumps(data) if as_json else "\n".join(map(printable, lines)))
    raise typer.Exit(status)


@contextmanager
def reporting_errors(as_json: bool) -> Iterator[None]:
    try:
        yield
    except typer.Exit:
        raise
    except Exception as error:
        if isinstance(error, InputError | Invalid):
            status, message = (BAD_INPUT if isinstance(error, InputError) else REFUTED), str(error)
        else:  # never status 1, which would read as a verdict
            status, message = UNKNOWN, f"internal error, please report it: {type(error).__name__}: {error}"
        print(f"error: {printable(message)}", file=sys.stderr)
        if as_json:
            print(json.dumps({"error": message}))
        raise typer.Exit(status) from None


@contextmanager
def progress_on_stderr(title: str) -> Iterator[Progress]:
    """A line for each finished step; on a terminal, a spinner below them too."""
    started = time.monotonic()

    def line(message: str) -> str:
        return f"[{time.monotonic() - started:5.1f} s] {printable(message)}"

    if not sys.stderr.isatty():
        print(line(title), file=sys.stderr, flush=True)
        yield lambda message: print(line(message), file=sys.stderr, flush=True)
        return
    from rich.console import Console
    from rich.progress import Progress as Display
    from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Display(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        display.add_task(printable(title), total=None)
        yield lambda message: display.console.print(line(message), markup=False, highlight=False)
