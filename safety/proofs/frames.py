"""Affine changes of variables that bring everything in a proof to about [-1, 1]."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from polymodels.polynomial import Polynomial, Rational, Substitution


class Frame:
    """Each step writes one variable as an affine function of its scaled self and of earlier steps.

    Scaled variables keep their names. `apply` rewrites a physical polynomial in them; `invert` undoes that.
    """

    def __init__(self, steps: Iterable[tuple[str, Polynomial]]) -> None:
        self.steps = tuple(steps)
        self._json: list[list[Any]] = []
        self.apply = Substitution(dict(self.steps))
        scaled: dict[str, Polynomial] = {}
        for name, image in self.steps:
            variable = Polynomial.variable(name)
            rest = image - variable * image.slope(name)
            scaled[name] = (variable - rest.substitute(scaled)) / image.slope(name)
        self.invert = Substitution(scaled)

    @staticmethod
    def of_box(box: Mapping[str, tuple[Rational, Rational]]) -> Frame:
        """From each variable's centre and half-width."""
        return Frame((name, Polynomial.variable(name) * half + middle) for name, (middle, half) in box.items())

    @staticmethod
    def of_scaled(scaled: Mapping[str, Polynomial]) -> Frame:
        """From each scaled variable in physical ones; each may involve only itself and earlier ones."""
        return Frame(Frame(scaled.items()).invert.images.items())

    def scaled(self, name: str) -> Polynomial:
        """The scaled variable, in physical ones."""
        return self.invert(Polynomial.variable(name))

    def to_json(self) -> list[list[Any]]:
        self._json = self._json or [[name, image.to_json()] for name, image in self.steps]
        return self._json

    def __reduce__(self) -> tuple[Any, ...]:
        return Frame, (self.steps,)
