"""What a replay needs to know of the thing supervised: its inputs in a log, and its limits."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from polymodels.errors import InputError
from polymodels.logs import Log
from polymodels.logs.stream import Piece
from polymodels.system import System
from polymodels.turbine.allowance_settings import BLADES
from polymodels.turbine.band_tables import OUTPUTS
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.wind import WindSettings, estimate_wind
from safety.supervisor.build import LOCATION_INPUT

Breaches = Iterator[tuple[str, np.ndarray]]  # each limit's name, and the samples that break it


class TurbineSubject:
    states = None

    def __init__(self, turbine: Turbine) -> None:
        self._turbine = turbine
        self.shaft_stiffness = turbine.drivetrain.stiffness
        self._blades = [key for key in BLADES.values() if getattr(turbine.limits, key) is not None]
        self.limited = (*OUTPUTS, *self._blades)

    def pieces(self, log: Log) -> Iterator[Piece]:
        from polymodels.turbine.model import MEASURED

        estimated = log.channels.offers("wind_estimate")
        pieces = self.pieces_of(log, [*MEASURED, *self._blades, "pitch", "wind_estimate" if estimated else "wind"])
        return pieces if estimated else _with_estimate(pieces, self._turbine.wind)

    def outputs_in(self, log: Log) -> list[str]:
        """The limited outputs that the log has channels for."""
        found = []
        for name in self.limited:
            with suppress(InputError):
                log.channels.signals([self._logged_as(name)])
                found.append(name)
        return found

    def pieces_of(self, log: Log, names: Sequence[str]) -> Iterator[Piece]:
        logged = list(map(self._logged_as, names))
        return map(self._with_torsion, log.pieces(logged)) if "shaft_torque" in logged else log.pieces(logged)

    def _logged_as(self, name: str) -> str:
        """On a rigid shaft torsion stands for the torque, and a log's own torsion is all zeros."""
        return "shaft_torque" if self._turbine.drivetrain.rigid and name == "torsion" else name

    def _with_torsion(self, piece: Piece) -> Piece:
        piece.values["torsion"] = piece.values["shaft_torque"] / self.shaft_stiffness
        return piece

    def breaches(self, values: Mapping[str, np.ndarray]) -> Breaches:
        for name in (name for name in self.limited if name in values):
            size = values[name] if name == "rotor_speed" else np.abs(values[name])
            yield name, np.isfinite(size) & (size >= getattr(self._turbine.limits, name))


def _with_estimate(pieces: Iterable[Piece], settings: WindSettings) -> Iterator[Piece]:
    """The filter starts from the first known wind, and again after each fault."""
    last_time, last_wind, last_estimate, last_known = 0.0, 0.0, 0.0, False
    for piece in pieces:
        time, known = np.r_[last_time, piece.time], np.r_[last_known, piece.known]
        wind = np.where(known, np.r_[last_wind, piece.values["wind"]], 0)
        restarts = np.r_[last_estimate, np.where(known[:-1] & known[1:], np.nan, wind[1:])]
        with np.errstate(invalid="ignore"):  # time may stand still where the filter restarts
            estimate = estimate_wind(time, wind, settings, restarts)
        piece.values["wind_estimate"] = estimate[1:]
        last_time, last_wind, last_estimate, last_known = time[-1], wind[-1], estimate[-1], known[-1]
        yield piece


class ProblemSubject:
    shaft_stiffness = None

    def __init__(self, system: System) -> None:
        self._system = system
        self.states = (*system.states, *system.parameters, *([LOCATION_INPUT] if len(system.locations) > 1 else []))

    def pieces(self, log: Log) -> Iterator[Piece]:
        return log.pieces(self.states)

    def breaches(self, values: Mapping[str, np.ndarray]) -> Breaches:
        finite = np.isfinite([values[name] for name in self.states]).all(axis=0)
        for index, location in enumerate(self._system.locations):
            here = finite & (values.get(LOCATION_INPUT, 0) == index)
            for name, region in location.unsafe.items():
                inside = here
                for face in region:
                    inside = inside & (face(values) >= 0)
                yield name, np.asarray(inside)


Subject = TurbineSubject | ProblemSubject


def first_breach(piece: Piece, subject: Subject) -> tuple[float | None, str | None]:
    """When the piece first breaks a limit, and which."""
    breaches = subject.breaches(piece.values)
    found = [(float(piece.time[broken.argmax()]), name) for name, broken in breaches if broken.any()]
    return min(found) if found else (None, None)
