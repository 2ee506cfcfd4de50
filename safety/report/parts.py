"""What both kinds of report are made of."""

from __future__ import annotations

import base64
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass
class Gaps:
    """The parts that could not be made. The page lists them, and stands without them."""

    messages: list[str] = field(default_factory=list)

    def attempt(self, what: str, make: Callable[..., T], *arguments: Any) -> T | None:
        try:
            return make(*arguments)
        except Exception as error:
            self.messages.append(f"{what}: {type(error).__name__}: {error}")
            return None


def data_address(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
