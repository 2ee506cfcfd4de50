"""A supervisor as JSON data, and back."""

from __future__ import annotations

from dataclasses import fields, is_dataclass
from typing import Any

from safety.supervisor.runtime import Cell, Check, Observer, Region, Supervisor
from safety.supervisor.timing import Timing


def to_json(value: Any) -> Any:
    if isinstance(value, Timing):
        return value.to_json()
    if is_dataclass(value):
        return {each.name: to_json(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, tuple) and value and is_dataclass(value[0]):
        return [to_json(each) for each in value]
    return value


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _make(kind: Any, data: dict[str, Any], **parts: Any) -> Any:
    return kind(**{each.name: _frozen(data[each.name]) for each in fields(kind) if each.name not in parts}, **parts)


def from_json(data: dict[str, Any]) -> Supervisor:
    def cell(each: dict[str, Any]) -> Any:
        return _make(Cell, each, checks=tuple(_make(Check, check) for check in each["checks"]))

    supervisor: Supervisor = _make(
        Supervisor,
        data,
        timing=Timing(**data["timing"]),
        observer=data["observer"] and _make(Observer, data["observer"]),
        regions=tuple(_make(Region, each, cells=tuple(map(cell, each["cells"]))) for each in data["regions"]),
    )
    return supervisor
