"""Turns a checked certificate into a rule that says "keep running" or "trip", and why."""

from safety.supervisor.build import build_supervisor
from safety.supervisor.runtime import Supervisor

__all__ = ["Supervisor", "build_supervisor"]
