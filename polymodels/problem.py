"""What a problem file holds: a system, and hints on how to search it."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from polymodels.polynomial import Rational
from polymodels.system import System

VERSION = 1
MAIN = "main"  # the one location of a file that lists none

Objective = Literal["trace", "volume", "locked", "coverage"]


@dataclass(frozen=True)
class EnvelopeSettings:
    """One ellipsoid to search for. None stands for what the file leaves open."""

    states: tuple[str, ...]  # those that it spans; `center` and `shape` are in this order
    objective: Objective | None = None
    center: tuple[Rational, ...] | None = None
    shape: tuple[tuple[Rational, ...], ...] | None = None  # M in (x-c)' M (x-c) <= r^2
    samples: Path | None = None  # a CSV file, not yet opened
    location: str | None = None  # None only where the system has several


@dataclass(frozen=True)
class Problem:
    """Only `system` bears on what is proved."""

    system: System
    subsystems: dict[str, tuple[str, ...]] = field(default_factory=dict)  # may overlap
    envelope: tuple[EnvelopeSettings, ...] = ()  # a union
    origin: str = "<problem>"  # the file, for messages
    source: str = ""  # where the problem was published
    notes: tuple[str, ...] = ()  # what reading doubts
