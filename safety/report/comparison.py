"""The stored extremes of the built-in model and of OpenFAST, in the same shutdowns."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polymodels.turbine.allowance_settings import MODEL_TABLES
from polymodels.turbine.model import OUTPUTS, Array
from polymodels.turbine.parameters import Turbine

FILE = Path(__file__).parent / "data" / "openfast.json"
# All that a shutdown from a given state in a given wind depends on, besides rated speed and torque.
PHYSICS = {"pitch", *MODEL_TABLES}


@dataclass(frozen=True, eq=False)
class Comparison:
    """Both arrays are indexed by run, then minimum or maximum, then OUTPUTS."""

    runs: list[str]
    model: Array
    openfast: Array

    @property
    def errors(self) -> Array:
        """Model minus OpenFAST, over OpenFAST's largest magnitude in the run."""
        return (self.model - self.openfast) / np.abs(self.openfast).max(axis=1, keepdims=True)

    @property
    def shortfalls(self) -> dict[str, float]:
        """The most by which OpenFAST went beyond the model, on a side that has a limit."""
        beyond = self.errors * np.array([[1], [-1]])
        beyond[:, 0, OUTPUTS.index("rotor_speed")] = 0
        return dict(zip(OUTPUTS, beyond.max(axis=(0, 1)).clip(0).tolist(), strict=True))


def physics_fingerprint(turbine: Turbine) -> str:
    rated = {"rated": [turbine.control.rated_speed, turbine.control.rated_torque]}
    content = json.dumps(turbine.model_dump(mode="json", include=PHYSICS) | rated, sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()


def stored_comparison(turbine: Turbine) -> Comparison | None:
    """None unless this very model was compared."""
    stored = json.loads(FILE.read_text(encoding="utf-8"))
    if stored["physics"] != physics_fingerprint(turbine):
        return None
    runs = stored["runs"]
    model, openfast = (np.array([run[source] for run in runs.values()]) for source in ("model", "openfast"))
    return Comparison(list(runs), model, openfast)
