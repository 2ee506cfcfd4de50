"""Stiffnesses that give a turbine's model the identified tower and drivetrain frequencies."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from polymodels.errors import InputError
from polymodels.field.identification.modes import Mode
from polymodels.turbine.model import EDGE, EDGE_RATE, FLAP_RATE, TORSION, TORSION_RATE, TOWER, TableModel
from polymodels.turbine.parameters import Turbine, dump_turbine, override

_STATES = {"tower": slice(TOWER, FLAP_RATE + 1), "drivetrain": slice(TORSION, TORSION_RATE + 1)}
_RIGID_STATES = {"drivetrain": slice(EDGE, EDGE_RATE + 1)}  # its torsion is only a filter on the torque
MATCH = 0.2  # How far from the model's frequency a mode may be, and still be taken for it.
MAX_FACTOR, TOLERANCE, MAX_STEPS = 3.0, 1e-4, 12


@dataclass(frozen=True)
class Change:
    """`std` is the identified mode's standard deviation, carried over to the key."""

    key: str
    old: float
    new: float
    std: float
    mode: Mode


@dataclass(frozen=True)
class TurbineUpdate:
    turbine: Turbine
    changes: list[Change]
    notes: list[str]

    def text(self) -> str:
        """A turbine file, with each change's uncertainty beside it."""
        comments = {
            change.key: f"  # +- {change.std:.2g} (1 sd); was {change.old:.6g}; identified mode "
            f"{change.mode.frequency:.4f} +- {change.mode.frequency_std:.4f} Hz"
            for change in self.changes
        }
        lines, section = [], ""
        for line in dump_turbine(self.turbine).split("\n"):
            section = line.strip("[]") if line.startswith("[") else section
            lines.append(line + comments.get(f"{section}.{line.partition(' = ')[0]}", ""))
        return "\n".join(lines)


def structural_modes(turbine: Turbine, pitch: float | None = None) -> dict[str, tuple[float, float]]:
    """Frequency (Hz) and damping of each part's slowest mode, at `pitch` (rad) or the reference pitch."""
    model = TableModel(turbine)
    pitch = np.radians(turbine.rotor.reference_pitch_deg) if pitch is None else pitch
    linear, modes = model.linear[np.abs(model.pitch_grid - pitch).argmin()], {}
    for part, states in (_STATES | _RIGID_STATES if turbine.drivetrain.rigid else _STATES).items():
        pole = min(np.linalg.eigvals(linear[states, states]), key=abs)
        modes[part] = (float(abs(pole) / (2 * np.pi)), float(-pole.real / abs(pole)))
    return modes


def update_turbine(
    turbine: Turbine, modes: Sequence[Mode], sensors: Mapping[str, Collection[str]], parked: bool = False
) -> TurbineUpdate:
    """`sensors` names the outputs that measure "tower" and "drivetrain"; a mode must be strongest in one.

    Only a `parked` rotor leaves the tower's damping to the structure, and it hides the free drivetrain's mode.
    """
    present, changes, notes = structural_modes(turbine), [], []
    for part in ("tower",) if parked else _STATES:
        expected = present[part][0]
        near = [m for m in modes if m.strongest_in in sensors[part] and abs(m.frequency / expected - 1) <= MATCH]
        if not near:
            notes.append(f"{part} unchanged: no mode of its sensors lies within {MATCH:.0%} of {expected:.3f} Hz")
            continue
        mode = min(near, key=lambda mode: abs(mode.frequency - expected))
        table = _table_of(turbine, part)
        old = getattr(turbine, table).stiffness
        turbine, slope = _tuned(turbine, part, expected, mode.frequency)
        new = getattr(turbine, table).stiffness
        changes.append(Change(f"{table}.stiffness", old, new, new * mode.frequency_std / mode.frequency / slope, mode))
        if parked and mode.damping > 2 * mode.damping_std:
            tower = turbine.tower
            critical = 2 * (tower.stiffness * tower.mass) ** 0.5
            changes.append(
                Change("tower.damping", tower.damping, critical * mode.damping, critical * mode.damping_std, mode)
            )
            turbine = override(turbine, {"tower": {"damping": changes[-1].new}})
        else:
            cause = "it is too uncertain" if parked else "the air and the controller add to it while the rotor turns"
            notes.append(f"{table}.damping unchanged: {cause}")
    if not changes:
        raise InputError(f"nothing to update: {'; '.join(notes)}")
    if not parked and changes[0].key == "tower.stiffness":
        notes.append("a turning rotor makes the tower seem a few percent stiffer, which understates its deflection")
    notes.append("[operation] still describes the old turbine, and its certificates do not carry over")
    return TurbineUpdate(turbine, changes, notes)


def _table_of(turbine: Turbine, part: str) -> str:
    """A rigid shaft's stiffness is only a scale: its mode is that of the blades' edges against the hub."""
    return "edge_mode" if part == "drivetrain" and turbine.drivetrain.rigid else part


def _tuned(turbine: Turbine, part: str, frequency: float, target: float) -> tuple[Turbine, float]:
    """Secant steps in logarithms. Also gives d log frequency / d log stiffness, which the blades keep under 1/2."""
    table = _table_of(turbine, part)
    start, slope, shift = getattr(turbine, table).stiffness, 0.5, 0.0
    for _ in range(MAX_STEPS):
        move = np.log(target / frequency) / slope
        shift += move
        if abs(shift) > np.log(MAX_FACTOR):
            break
        turbine = override(turbine, {table: {"stiffness": float(f"{start * np.exp(shift):.7g}")}})
        before, frequency = frequency, structural_modes(turbine)[part][0]
        if abs(move) > TOLERANCE:
            slope = float(np.log(frequency / before) / move)
        if abs(frequency / target - 1) < TOLERANCE:
            return turbine, slope
    raise InputError(f"no {table}.stiffness within a factor {MAX_FACTOR:g} of the file's gives {target:.3f} Hz")
