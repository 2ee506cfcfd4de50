"""The numbers and the memory of the whole kernel: those of its four parts, side by side."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from polymodels.turbine.estimator.tables import WORK_SIZES as ESTIMATOR_SIZES
from polymodels.turbine.estimator.tables import EstimatorTables
from safety.supervisor.permit.tables import WORK_SIZES as PERMIT_SIZES
from safety.supervisor.permit.tables import PermitTables
from safety.supervisor.standard.arming import ARMING_SIZES, ArmingTables
from safety.supervisor.standard.codes import STATUSES as STATUSES
from safety.supervisor.standard.sensor_checks import CHECK_SIZES, CheckTables

_KINDS = {
    name: str(getattr(kind, "__forward_arg__", kind))
    for part in (CheckTables, EstimatorTables, ArmingTables, PermitTables)
    for name, kind in part.__annotations__.items()
}
# `started` is 1 while the estimator runs. `verdict` is the last sample's own code, and `latched` the first trip's.
_STEP_SIZES = {"started": 1, "verdict": 1, "latched": 1}
# All of it lasts from one step to the next, and all zeros is a supervisor that has just been switched on.
WORK_SIZES = _STEP_SIZES | CHECK_SIZES | ARMING_SIZES | PERMIT_SIZES | ESTIMATOR_SIZES

if TYPE_CHECKING:
    Tables: TypeAlias = Any
    Work: TypeAlias = Any
else:
    Tables, Work = namedtuple("Tables", _KINDS), namedtuple("Work", WORK_SIZES)


def kind_of(name: str) -> str:
    """One of int, float, Integers and Reals."""
    return _KINDS[name]


def as_arrays(tables: Mapping[str, Any]) -> Tables:
    convert: dict[str, Any] = {
        "int": int,
        "float": float,
        "Integers": lambda values: np.array(values, np.int32),
        "Reals": lambda values: np.array(values, np.float64),
    }
    return Tables(*(convert[kind](tables[name]) for name, kind in _KINDS.items()))


def switched_on() -> Work:
    return Work(*map(np.zeros, WORK_SIZES.values()))
