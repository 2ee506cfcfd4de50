"""Time series from turbines and simulators."""

from polymodels.logs.log import Log, read_log

__all__ = ["Log", "read_log"]
