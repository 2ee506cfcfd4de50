"""The statement of a certificate for load case 2.3."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from polymodels.turbine.gust import GUST_SECONDS
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.sectors.gust_system import WIND_ROOM
from safety.checking.gust_binding import gust_of, start_of
from safety.checking.promises import Statement
from safety.checking.promises.turbine import SECTIONS, aligned, fingerprint, limits_summary
from safety.proofs.certificate import Claim


def _inwards(ends: Sequence[float], digits: int) -> str:
    """A range that is no wider than the one proved. One too narrow for these digits is given in full."""
    low, high = (round(end * 10**digits, 6) for end in ends)
    shown = math.ceil(low) / 10**digits, math.floor(high) / 10**digits
    return "{:.12g} to {:.12g}".format(*(shown if shown[0] <= shown[1] else ends))


def _times(claim: Claim) -> str:
    return _inwards(claim["start"]["time"], 3)


def _pitches(claim: Claim) -> str:
    return _inwards([math.degrees(end) for end in claim["start"]["pitch"]], 2)


def _span(state: str) -> Callable[[Claim], str]:
    def text(claim: Claim) -> str:
        shape = start_of(claim).states
        k = shape.states.index(state)
        return f"{shape.center[k]:.2f} +-{math.sqrt(np.linalg.inv(shape.matrix)[k, k]):.2f}"

    return text


def what_is_proved(claim: Claim) -> str:
    """One claim, for its row in the table of load cases."""
    return (
        f"Every limit is kept from the ramp's start until feather: for a ramp that starts {_times(claim)} s into the "
        f"gust, at {_pitches(claim)} deg of pitch, from any state within {claim['start']['radius']:g} standard "
        "deviations of normal operation around the simulated one; for any pitch rates within the tolerance; and in "
        f"any wind within {WIND_ROOM:g} m/s of the gust. The run up to the ramp is simulated, not proved."
    )


def gust_summary(claim: Claim, turbine: Turbine, name: str | None) -> dict[str, Any]:
    """It has no `radius` and no `wind`, so that no script takes it for an envelope's."""
    gust = {"mean_wind": claim["mean_wind"], "size": gust_of(claim, turbine).size, "room": WIND_ROOM}
    name = f"{name or turbine.name}: shutdown in the extreme operating gust at {claim['mean_wind']:g} m/s"
    return {"name": name, **limits_summary(turbine), "gust": gust, "start": claim["start"]}


def gust_statement(claims: Sequence[Claim], turbine: Turbine, exact_fits: bool) -> Statement:
    columns: dict[str, Callable[[Claim], str]] = {
        "V": lambda claim: f"{claim['mean_wind']:.12g}",
        "G": lambda claim: f"{gust_of(claim, turbine).size:.3f}",
        "time, s": _times,
        "pitch, deg": _pitches,
        "radius": lambda claim: f"{claim['start']['radius']:.12g}",
        "speed, rad/s": _span("speed"),
        "tower, m": _span("tower"),
    }
    rows = [(str(number), *(cell(claim) for cell in columns.values())) for number, claim in enumerate(claims, 1)]
    return {
        "Promise": [
            "In the extreme operating gust (load case 2.3), a shutdown from any start below keeps the model within "
            "every limit, from the ramp's start until feather.",
            "This is no envelope: it says nothing of turbulence or of other starts, and gives no supervisor.",
        ],
        **{heading: SECTIONS[heading]([], turbine) for heading in ("Limits", "Allowance", "One blade")},
        "Wind": [
            f"At t seconds into the gust, the rotor's wind is within {WIND_ROOM:g} m/s of V - 0.37 G sin(3 a) "
            f"(1 - cos(2 a)), where a = pi t / {GUST_SECONDS:g}; before and after the gust, of V. V and G are in m/s."
        ],
        "Start": [
            "The ramp starts at any time into the gust and at any pitch in a claim's ranges. The nine states are "
            "within its radius of its centre, together, in standard deviations of normal operation at V. The table "
            "shows how far that ellipsoid spans in two of them; --json gives it whole."
        ],
        "Claims": aligned([("", *columns), *rows]),
        "Shutdown": SECTIONS["Shutdown"]([], turbine),
        "Model": [f"Taken as given, with fingerprint {fingerprint(turbine)}."],
        "Not exact": [
            "The polynomial model's proof is exact. That it encloses the turbine's tables was confirmed "
            f"{'exactly' if exact_fits else 'in floating point'}. That it encloses the gust, and the radius, were "
            "confirmed in floating point."
        ],
        "Not covered": [
            "Anything before the ramp, and so whether a turbine reaches these starts: load-cases simulates that.",
            *SECTIONS["Not covered"]([], turbine),
        ],
    }
