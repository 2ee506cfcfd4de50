"""Options whose values have a little syntax of their own."""

import math

from polymodels.errors import InputError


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
