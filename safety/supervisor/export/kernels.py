"""The kernel of each kind of supervisor, as the writers take it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from safety.supervisor import kernel, tables
from safety.supervisor.export.translate import Kernel
from safety.supervisor.load import AnySupervisor
from safety.supervisor.runtime import Supervisor
from safety.supervisor.standard import kernel as standard_kernel
from safety.supervisor.standard import tables as standard_tables

WIND_TOLERANCE = 1e-6  # m/s, on a self-test's estimate: room for a compiler that fuses operations


def kernel_of(supervisor: AnySupervisor) -> Kernel:
    if isinstance(supervisor, Supervisor):
        constants = {name: value for name, value in vars(kernel).items() if name.isupper() and name != "STEP_FUNCTIONS"}
        values = {"turbine": 0, "ahead": 0, "traced": 0} | supervisor.tables
        sizes = tables.work_sizes(supervisor.tables, len(supervisor.causes))
        return Kernel(kernel.STEP_FUNCTIONS, constants, tables.kind_of, values, sizes)
    functions = standard_kernel.STEP_FUNCTIONS
    return Kernel(functions, _constants(functions), standard_tables.kind_of, supervisor.tables, supervisor.work_sizes)


def _constants(functions: Sequence[Callable[..., Any]]) -> dict[str, Any]:
    """Those that the functions use. They come from several modules, and an export has one namespace."""
    found: dict[str, Any] = {}
    for function in functions:
        for name in filter(str.isupper, function.__code__.co_names):
            value = function.__globals__[name]
            if repr(found.setdefault(name, value)) != repr(value):
                raise TypeError(f"the kernel gives {name} two values")
    if len({function.__name__ for function in functions}) < len(functions):
        raise TypeError("two functions of the kernel share a name")
    return found
