"""What the tables of a turbine file share: their base class, and the kinds of value."""

import json
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, SerializerFunctionWrapHandler, model_serializer

PITCH_RANGE_DEG = (-6, 90)
MAX_NODES = 1000


def increasing(values: tuple[float, ...]) -> tuple[float, ...]:
    if any(b <= a for a, b in pairwise(values)):
        raise ValueError("values must increase")
    return values


Number = Annotated[float, Field(strict=True, ge=-1e15, le=1e15)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e15)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e15)]
Pitch = Annotated[float, Field(strict=True, ge=PITCH_RANGE_DEG[0], le=PITCH_RANGE_DEG[1])]
Axis = Annotated[tuple[Number, ...], Field(min_length=1, max_length=MAX_NODES), AfterValidator(increasing)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Older releases refuse these keys. A turbine that does not use them is stored, and fingerprinted, without them.
    STORED_IF_USED: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _stored(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unused = self._left_out()
        return {key: value for key, value in serialize(self).items() if key not in unused}

    def _left_out(self) -> set[str]:
        return {key for key in self.STORED_IF_USED if getattr(self, key) == type(self).model_fields[key].default}

    def _require_same_length(self, axis: str, *names: str) -> None:
        for name in names:
            if len(getattr(self, name)) != len(getattr(self, axis)):
                raise ValueError(f"{name} needs one entry for each of {axis}")


def dump_tables(tables: Iterable[tuple[str, Mapping[str, Any]]]) -> str:
    """TOML for these headings and their flat tables, with each row of a matrix on a line of its own."""
    lines = []
    for heading, table in tables:
        lines.append(heading)
        for key, value in table.items():
            if isinstance(value, tuple) and value and isinstance(value[0], tuple):
                lines += [f"{key} = [", *(f"    {json.dumps(row)}," for row in value), "]"]
            else:
                lines.append(f"{key} = {json.dumps(value)}")
        lines.append("")
    return "\n".join(lines)
