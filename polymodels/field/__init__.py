"""Field data: what SCADA exports, masts and measured logs say about a turbine."""

from importlib import import_module
from typing import Any

# Each public name and its module, which is imported on first use.
_EXPORTS = {
    "Records": "records",
    "identify": "identification",
    "LogSignals": "signals",
    "find_segments": "segments",
    "Steadiness": "segments",
    "update_turbine": "turbine_update",
    "read_records": "records",
    "read_farm": "farm",
    "read_layout": "farm_layout",
    "CurveSettings": "farm_curves",
    "power_curves": "farm_curves",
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
