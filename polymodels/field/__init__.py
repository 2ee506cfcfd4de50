"""Field data: what SCADA exports, masts and measured logs say about a turbine."""

from importlib import import_module
from typing import Any

# Each public name and its module, which is imported on first use.
_EXPORTS = {
    "Records": "records",
    "read_records": "records",
    "read_scada": "scada_channels",
    "load_duration": "distribution",
    "YawSettings": "yaw",
    "yaw_activity": "yaw_records",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_EXPORTS[name]}"), name)
