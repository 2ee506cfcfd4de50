"""A supervisor as JSON, Python, C, Structured Text or a controller library."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from polymodels.errors import InputError
from safety.checking.source import certificate_hash
from safety.supervisor.export.c_source import c_source, standard_c_source
from safety.supervisor.export.json_source import json_source, standard_json_source
from safety.supervisor.export.library import library_source
from safety.supervisor.export.python_source import python_source, standard_python_source
from safety.supervisor.export.st_source import st_source, standard_st_source
from safety.supervisor.export.vectors import make_vectors
from safety.supervisor.load import AnySupervisor
from safety.supervisor.runtime import Supervisor
from safety.supervisor.standard.runtime import StandardSupervisor
from safety.supervisor.standard.vectors import Step, make_sequence

__all__ = ["FORMATS", "LIBRARY", "SUFFIXES", "certificate_hash", "export_text", "export_texts", "format_of"]
SUFFIXES = {"json": ".json", "python": ".py", "c": ".c", "st": ".st"}
FORMATS = tuple(SUFFIXES)  # those of every supervisor
LIBRARY = "discon"
_IDEAL_WRITERS = {"json": json_source, "python": python_source, "c": c_source, "st": st_source}
_STANDARD_WRITERS: dict[str, Callable[[StandardSupervisor, Sequence[Step]], str]] = {
    "json": standard_json_source,
    "python": standard_python_source,
    "c": standard_c_source,
    "st": standard_st_source,
    LIBRARY: library_source,
}


def format_of(path: str | Path | None) -> str:
    """The format that a file's suffix asks for, "problem" included. Any other suffix gets JSON."""
    others = {".h": "c", ".cc": "c", ".cpp": "c", ".toml": "problem"}
    return ({suffix: kind for kind, suffix in SUFFIXES.items()} | others).get(Path(path or "").suffix.lower(), "json")


def export_texts(supervisor: AnySupervisor, formats: Sequence[str] = FORMATS) -> Iterator[tuple[str, str]]:
    """Each format with its text. They share their tables and test vectors."""
    if unknown := [each for each in formats if each not in _STANDARD_WRITERS]:
        raise InputError(f"unknown export format {unknown[0]!r}: choose from {', '.join(_STANDARD_WRITERS)}")
    if not isinstance(supervisor, Supervisor):
        steps = make_sequence(supervisor)
        return ((each, _STANDARD_WRITERS[each](supervisor, steps)) for each in formats)
    if LIBRARY in formats:
        raise InputError('a controller library needs a supervisor that was loaded with sensors="standard"')
    vectors = make_vectors(supervisor)
    return ((each, _IDEAL_WRITERS[each](supervisor, vectors)) for each in formats)


def export_text(supervisor: AnySupervisor, format: str) -> str:
    return dict(export_texts(supervisor, [format]))[format]
