"""Options whose values have a little syntax of their own."""

import math
from pathlib import Path
from typing import Annotated

import typer

from polymodels.errors import InputError
from safety.supervisor.timing import DEFAULT_TIMING, Timing

ProblemFile = Annotated[
    Path | None, typer.Option("--problem", help="The problem or turbine file that the certificate must be about.")
]
TurbineFile = Annotated[Path | None, typer.Argument(help="A turbine file. Left out: the built-in NREL 5-MW.")]
Output = Annotated[Path, typer.Option("--output", "-o", help="The directory to write to.")]
Jobs = Annotated[int | None, typer.Option(help="Worker processes. Default: one for each core, up to 8.")]
SampleTime = Annotated[float | None, typer.Option(help="Seconds between the supervisor's samples. Default: 0.01.")]
TriggerDelay = Annotated[float | None, typer.Option(help="Seconds from a trip to the shutdown. Default: 0.02.")]
Sensors = Annotated[
    str, typer.Option(help="ideal: the supervisor is given every state. standard: it estimates them from real sensors.")
]
SensorError = Annotated[
    list[str] | None, typer.Option(metavar="NAME=VALUE", help="A bound on an input's error, in SI units. Repeatable.")
]


def number(text: str, option: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{option}: {text!r} is not a number")
    return value


def pair(text: str, option: str) -> tuple[str, str]:
    names = [name.strip() for name in text.split(",")]
    if len(names) != 2:
        raise InputError(f"{option}: give two names with a comma between, not {text!r}")
    return names[0], names[1]


def assignments(texts: list[str] | None, option: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not (name.strip() and equals and value.strip()):
            raise InputError(f"{option}: write NAME=VALUE, not {text!r}")
        found[name.strip()] = value.strip()
    return found


def span(text: str, option: str) -> tuple[float, float]:
    low, colon, high = text.partition(":")
    return number(low, option), number(high if colon else low, option)


def timing_from(sample_time: float | None, trigger_delay: float | None, sensor_error: list[str] | None) -> Timing:
    """The timing that the three options give; None stands for the default."""
    errors = assignments(sensor_error, "--sensor-error")
    return Timing(
        DEFAULT_TIMING.sample_time if sample_time is None else sample_time,
        DEFAULT_TIMING.trigger_delay if trigger_delay is None else trigger_delay,
        {name: number(value, "--sensor-error") for name, value in errors.items()},
    )
