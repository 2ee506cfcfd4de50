"""The model allowance: how far a real turbine is assumed to go beyond the model's extremes in a shutdown.

    least of the model - below  <=  the real output  <=  greatest of the model + above

So the model is held to each limit less its allowance. `reduced_limit` is the one place where that is worked out.
A limit on the worst single blade is met in the same way, through the mean that the model has.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polymodels.turbine.allowance_settings import BLADES
from polymodels.turbine.band_tables import OUTPUTS, significant
from polymodels.turbine.parameters import Turbine

Range = tuple[float, float]


@dataclass(frozen=True)
class ReducedLimit:
    """One side of a limit, in the output's unit. The model must keep sign * output < limit - allowance."""

    key: str  # in the file
    limit: float
    allowance: float

    @property
    def exact(self) -> Fraction:
        """From the decimals that the file gives. It may be zero or less, and then nothing can be proved."""
        return Fraction(str(self.limit)) - Fraction(str(self.allowance))

    @property
    def value(self) -> float:
        return float(self.exact)

    def share(self, peak: ArrayLike) -> NDArray[np.float64]:
        """How much of the limit a peak of sign * output takes, with the allowance."""
        return (np.asarray(peak, float) + self.allowance) / self.limit


def signs_of(output: str) -> tuple[int, ...]:
    """The sides on which this output is limited."""
    return (1,) if output == "rotor_speed" else (1, -1)


def keys_of(turbine: Turbine, output: str) -> list[str]:
    """The keys of `[limits]` that bound this output."""
    own = "shaft_torque" if output == "torsion" and turbine.drivetrain.rigid else output
    return [key for key in (own, BLADES.get(output)) if key and getattr(turbine.limits, key) is not None]


def unit_of(turbine: Turbine, key: str) -> float:
    """A key's value for each unit of its output. A rigid shaft's file gives a torque where the model has torsion."""
    return turbine.drivetrain.stiffness if key == "shaft_torque" else 1.0


def widths_of(turbine: Turbine, key: str) -> Range | None:
    """The allowance below and above, in the key's unit. None for a blade's that the file does not give."""
    given: Range | None = getattr(turbine.allowance, key)
    return given


def _width(turbine: Turbine, key: str, sign: int) -> float:
    widths = widths_of(turbine, key)
    assert widths is not None  # a file with a blade's limit and no allowance for it is refused
    return widths[sign > 0]


def reduced_limit(turbine: Turbine, output: str, sign: int) -> ReducedLimit:
    """The tightest of the limits on this side of this output."""
    candidates = []
    for key in keys_of(turbine, output):
        unit = unit_of(turbine, key)
        candidates.append(ReducedLimit(key, getattr(turbine.limits, key) / unit, _width(turbine, key, sign) / unit))
    return min(candidates, key=lambda each: each.exact)


def tightest_limit(turbine: Turbine, output: str) -> ReducedLimit:
    """Of either side."""
    return min((reduced_limit(turbine, output, sign) for sign in signs_of(output)), key=lambda each: each.exact)


def limits_leaving(turbine: Turbine, output: str, room: float) -> dict[str, float]:
    """The keys of `[limits]` that must rise for the model to have about this much room, with their new values."""
    limits = {}
    for key in keys_of(turbine, output):
        widest = max(_width(turbine, key, sign) for sign in signs_of(output))
        if (needed := room * unit_of(turbine, key) + widest) > getattr(turbine.limits, key):
            limits[key] = significant(needed)
    return limits


def limit_shares(turbine: Turbine, minimum: ArrayLike, maximum: ArrayLike) -> NDArray[np.float64]:
    """How much of each limit the model's extremes take, with the allowance. OUTPUTS are on the last axis."""
    peaks = {1: np.asarray(maximum, float), -1: -np.asarray(minimum, float)}
    shares = [
        np.max([reduced_limit(turbine, name, sign).share(peaks[sign][..., k]) for sign in signs_of(name)], axis=0)
        for k, name in enumerate(OUTPUTS)
    ]
    return np.stack(shares, axis=-1)


def blade_reach(turbine: Turbine, output: str) -> float:
    """How far one blade is assumed to go, to either side, while the model's mean keeps to its reduced limits."""
    return max(reduced_limit(turbine, output, sign).value + _width(turbine, BLADES[output], sign) for sign in (1, -1))


def widened(turbine: Turbine, key: str, peaks: Range) -> Range:
    """The model's least and greatest value of an output, moved apart by the allowance under this key."""
    below, above = (_width(turbine, key, sign) / unit_of(turbine, key) for sign in (-1, 1))
    return peaks[0] - below, peaks[1] + above
