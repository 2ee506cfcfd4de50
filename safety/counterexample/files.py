"""Saves a counterexample as a table and as a picture."""

from __future__ import annotations

import csv
import io
from pathlib import Path

from polymodels.files import write_atomically
from polymodels.system import System
from safety.counterexample.result import Counterexample


def save_counterexample(counterexample: Counterexample, system: System, directory: str | Path) -> dict[str, Path]:
    """Writes counterexample.csv and counterexample.png, and gives their paths under "csv" and "png"."""
    from safety.counterexample.plot import picture

    contents: dict[str, str | bytes] = {"csv": _table(counterexample, system), "png": picture(counterexample, system)}
    return {kind: write_atomically(Path(directory) / f"counterexample.{kind}", data) for kind, data in contents.items()}


def _table(counterexample: Counterexample, system: System) -> str:
    run, text = counterexample.run, io.StringIO()
    names = [*system.states, *system.parameters, *system.disturbances]
    own = [f"{name} (run)" if name in names else name for name in ("time", "location")]
    writer = csv.writer(text)
    writer.writerow([*own, *map(_as_text, names)])
    for time, location, state, disturbance in zip(run.times, run.locations, run.states, run.disturbances, strict=True):
        numbers = [*state.tolist(), *run.parameters.tolist(), *disturbance.tolist()]
        writer.writerow([float(time), _as_text(location), *numbers])
    return text.getvalue()


def _as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from reading the name as a formula, a number or a truth value."""
    plain = (name[:1].isalpha() or name[:1] == "_") and name.upper() not in ("TRUE", "FALSE")
    return name if plain else f"'{name}"
