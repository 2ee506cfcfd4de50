"""Turns a checked certificate into a rule that says "keep running" or "trip", and why."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from safety.supervisor.timing import Timing

if TYPE_CHECKING:
    from safety.supervisor.build import build_supervisor
    from safety.supervisor.load import load_supervisor
    from safety.supervisor.monitor import Monitor
    from safety.supervisor.runtime import Supervisor
    from safety.supervisor.standard.runtime import StandardSupervisor

__all__ = ["Monitor", "StandardSupervisor", "Supervisor", "Timing", "build_supervisor", "load_supervisor"]
_HOMES = {
    "StandardSupervisor": "standard.runtime",
    "Monitor": "monitor",
    "Supervisor": "runtime",
    "build_supervisor": "build",
    "load_supervisor": "load",
}


def __getattr__(name: str) -> Any:
    """Late, so that the command line can name a Timing without loading numpy."""
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
