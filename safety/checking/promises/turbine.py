"""The statement of a turbine's certificate. Each section is a function of the bands and the turbine."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polymodels.ellipsoid import Ellipsoid
from polymodels.turbine.allowance import blade_reach, widths_of
from polymodels.turbine.allowance_settings import BLADES
from polymodels.turbine.operation import lowest_pitch
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.units import UNITS
from polymodels.turbine.wind import WindBand
from safety.checker import require
from safety.checking.matching import without_remarks
from safety.checking.promises import Statement
from safety.checking.turbine_binding import has_exact_fits
from safety.proofs.certificate import Claim

FINGERPRINT_DIGITS = 16


@dataclass(frozen=True)
class _Band:
    wind: WindBand
    radius: float
    reach: dict[str, tuple[float, float]]  # the least and greatest value of each state at the start
    exact_fits: bool  # whether they were confirmed exactly

    @staticmethod
    def of(claim: Claim, turbine: Turbine, exact_fits: bool) -> _Band:
        """On the ellipsoid, |x_k - c_k| <= sqrt((M^-1)_kk). Pitch is cut to the range that the sectors cover."""
        shape = Ellipsoid.from_json(claim["envelope"])
        half = np.sqrt(np.diag(np.linalg.inv(shape.matrix)))
        reach = {name: (c - h, c + h) for name, c, h in zip(shape.states, shape.center, half, strict=True)}
        low, high = reach["pitch"]
        reach["pitch"] = max(low, lowest_pitch(turbine)), min(high, turbine.pitch.feather)
        return _Band(turbine.wind.at(claim["wind"]["center"]), claim["envelope"]["radius"], reach, exact_fits)

    @property
    def pitch_text(self) -> str:
        return "{:.1f} to {:.1f}".format(*map(math.degrees, self.reach["pitch"]))

    def reach_text(self, state: str) -> str:
        return "{:.3g} to {:.3g}".format(*self.reach[state])

    def around(self, room: float) -> str:
        return f"{_exact(self.wind.center - room)} to {_exact(self.wind.center + room)}"


def _exact(value: float) -> str:
    return f"{value:.12g}"


def require_substance(claims: Sequence[Claim], turbine: Turbine) -> None:
    """A turbine's system is rebuilt from its file, and so is not hollow unless normal operation is past feather.

    Its unsafe sets are half-spaces; a wind equal to the filtered wind keeps to the assumptions for all time, as the
    file's excursion holds the band; and pitch only rises, so that no jump is taken twice.
    """
    for claim in claims:
        shape = Ellipsoid.from_json(claim["envelope"])
        pitch = shape.center[shape.states.index("pitch")]
        require(pitch < turbine.pitch.feather, "its claim is hollow: normal operation's pitch is already past feather")


def _promise(bands: Sequence[_Band], turbine: Turbine) -> list[str]:
    longest = float(turbine.pitch.longest_duration(min(band.reach["pitch"][0] for band in bands)))
    return [
        "A shutdown from any start below keeps the model within every limit, from the trigger until feather (at most "
        f"{math.ceil(10 * longest) / 10:g} s), if the wind and the shutdown are as assumed."
    ]


def _limits(bands: Sequence[_Band], turbine: Turbine) -> list[str]:
    limits = turbine.limits.model_dump()
    speed = limits.pop("rotor_speed")
    others = ", ".join(f"|{name}| < {_exact(limit)} {UNITS[name]}" for name, limit in limits.items())
    return [f"rotor_speed < {_exact(speed)} rad/s", others]


def _widths(turbine: Turbine, key: str) -> str:
    """Below and above, for the sides that are limited."""
    below, above = map(_exact, widths_of(turbine, key) or (0, 0))
    return f"{above if key == 'rotor_speed' else f'{below}/{above}'} {UNITS[key]}"


def _allowance(bands: Sequence[_Band], turbine: Turbine) -> list[str]:
    if not turbine.allowance.covers_the_model:
        return ["None: the model may come right up to each limit, and a real turbine may go past it."]
    keys = (key for key in turbine.limits.model_dump() if key not in BLADES.values())
    widths = ", ".join(f"{key} {_widths(turbine, key)}" for key in keys)
    return [f"The model keeps this far inside, below/above, for its assumed error: {widths}."]


def _one_blade(bands: Sequence[_Band], turbine: Turbine) -> list[str]:
    lines = []
    for output, key in BLADES.items():
        if widths_of(turbine, key) is None:
            lines.append(f"Goes beyond the mean, {output}; the file does not say how far.")
            continue
        free = f"it has no limit, and may reach {_exact(blade_reach(turbine, output))} m"
        outcome = free if getattr(turbine.limits, key) is None else f"so it keeps to {key}"
        lines.append(f"Assumed within {_widths(turbine, key)} of the model's mean {output}: {outcome}.")
    return lines


def limits_summary(turbine: Turbine) -> dict[str, Any]:
    """The limits as the file gives them, and each one's allowance below and above, or None."""
    limits = turbine.limits.model_dump()
    return {"limits": limits, "allowance": {key: widths_of(turbine, key) for key in (*limits, *BLADES.values())}}


def _start(bands: Sequence[_Band], turbine: Turbine) -> list[str]:
    radius = _exact(bands[0].radius) if len(bands) == 1 else "the band's radius, in"
    text = (
        f"Within {radius} standard deviations of the normal operation that the certificate records, over all "
        f"{len(bands[0].reach)} states together"
    )
    if len(bands) > 1:
        return [f"{text}."]
    (band,) = bands
    return [
        f"{text}: an ellipsoid that spans speed {band.reach_text('speed')} rad/s, "
        f"tower {band.reach_text('tower')} m, and pitch {band.pitch_text} deg."
    ]


def _wind(bands: Sequence[_Band], turbine: Turbine) -> list[str]:
    band, wind = bands[0], bands[0].wind
    estimate, rotor, energy = f"within {_exact(wind.half_width)} m/s of a band", "its band's range", "E + P t"
    if len(bands) == 1:
        estimate, rotor = (f"{band.around(room)} m/s" for room in (wind.half_width, wind.excursion))
        energy = f"{_exact(wind.energy)} + {_exact(wind.power)} t"
    return [
        f"At the trigger the estimate is {estimate}, and within {_exact(wind.estimate_error)} m/s of the filtered "
        "wind v.",
        f"The rotor's wind U stays within {rotor}, and v' = (U - v) / {_exact(wind.time_constant)} s.",
        f"Over the first t seconds the integral of (U - v)^2 is at most {energy} (m^2/s).",
    ]


def _bands(bands: Sequence[_Band], turbine: Turbine) -> list[str]:
    if len(bands) == 1:
        return []
    rows: list[tuple[str, ...]] = [("m/s", "radius", "U, m/s", "E", "P", "speed, rad/s", "pitch, deg")]
    rows += [
        (
            *map(_exact, (band.wind.center, band.radius)),
            band.around(band.wind.excursion),
            *map(_exact, (band.wind.energy, band.wind.power)),
            band.reach_text("speed"),
            band.pitch_text,
        )
        for band in sorted(bands, key=lambda band: band.wind.center)
    ]
    return aligned(rows)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows]


def _shutdown(bands: Sequence[_Band], turbine: Turbine) -> list[str]:
    return [f"From the trigger the generator gives no torque, and all blades pitch at {turbine.pitch.description}."]


def fingerprint(turbine: Turbine) -> str:
    digest = hashlib.sha256(json.dumps(without_remarks(turbine), sort_keys=True).encode()).hexdigest()
    return digest[:FINGERPRINT_DIGITS]


def _model(bands: Sequence[_Band], turbine: Turbine) -> list[str]:
    control = turbine.control
    rate = control.pitch_rate_deg_per_s
    return [
        f"Taken as given, with fingerprint {fingerprint(turbine)}: "
        f"rotor radius {_exact(turbine.rotor.radius)} m, "
        f"rated speed {_exact(control.rated_speed)} rad/s. A supervisor also trusts the rated torque, "
        f"{_exact(control.rated_torque)} N m, "
        + ("" if rate is None else f"and a pitch rate of {_exact(rate)} deg/s, ")
        + "to bound what happens before the trigger."
    ]


def _not_exact(bands: Sequence[_Band], turbine: Turbine) -> list[str]:
    look_ahead = "The look-ahead on ideal sensors is not checked here."
    if all(band.exact_fits for band in bands):
        return [
            "The polynomial model's proof, and that it encloses the turbine's tables, are exact. Those tables and the "
            f"radius were computed in floating point. {look_ahead}"
        ]
    return [
        "The polynomial model's proof is exact. That it encloses the turbine's tables, and the radius, were "
        f"confirmed in floating point. {look_ahead}"
    ]


def _not_covered(bands: Sequence[_Band], turbine: Turbine) -> list[str]:
    error = "beyond its allowance" if turbine.allowance.covers_the_model else "against a real turbine"
    free = [output for output, key in BLADES.items() if getattr(turbine.limits, key) is None]
    blades = f"one blade's {' and '.join(free)}; " if free else ""
    return [
        f"The model's error {error}; other winds; yawed flow; {blades}a failed pitch drive; anything after feather."
    ]


SECTIONS: dict[str, Callable[[Sequence[_Band], Turbine], list[str]]] = {
    "Promise": _promise,
    "Limits": _limits,
    "Allowance": _allowance,
    "One blade": _one_blade,
    "Start": _start,
    "Wind": _wind,
    "Bands": _bands,
    "Shutdown": _shutdown,
    "Model": _model,
    "Not exact": _not_exact,
    "Not covered": _not_covered,
}


def turbine_statement(claims: Sequence[Claim], turbine: Turbine, exact_fits: bool = False) -> Statement:
    """`exact_fits` says whether the binding was asked to confirm the fits exactly, where it can."""
    bands = [_Band.of(claim, turbine, exact_fits and has_exact_fits(claim)) for claim in claims]
    return {heading: section(bands, turbine) for heading, section in SECTIONS.items()}
