"""The table model: x' = A(pitch) x + G loads(speed, wind - tower_rate, pitch) + generator_gain(pitch) torque.

Between nodes the model is *defined* by linear interpolation, so a polynomial fit can bound its error exactly.
"""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.linalg import eigh

from polymodels.errors import InputError
from polymodels.turbine.band_tables import OUTPUTS as OUTPUTS
from polymodels.turbine.bem import Array
from polymodels.turbine.lags import add_late_wake, pitch_lag_deg
from polymodels.turbine.parameters import COEFFICIENTS, LAGS, PITCH_RANGE_DEG, BladeMode, PitchRamp, Turbine

if TYPE_CHECKING:
    from polymodels.logs import Log

STATES = (
    "speed",
    "tower",
    "tower_rate",
    "flap_mode",
    "flap_mode_rate",
    "torsion",
    "torsion_rate",
    "edge_mode",
    "edge_mode_rate",
)
LOADS = ("torque", "tower_load", "flap_load", "edge_load")
MEASURED = (
    "rotor_speed",
    "generator_speed",
    "torsion",
    "tower",
    "tower_rate",
    "flap",
    "flap_rate",
    "lead_lag",
    "lead_lag_rate",
)
SPEED, TOWER, TOWER_RATE, FLAP, FLAP_RATE, TORSION, TORSION_RATE, EDGE, EDGE_RATE = range(len(STATES))
STEADY_WIND_RANGE = (3.0, 34.0)
GRAVITY = 9.80665
# The second in-plane mode lies above the wind's spectrum, so its static part is kept and its ringing is not.
RESIDUAL_DAMPING_RATIO = 0.5
# A rigid shaft's torque is read through a filter of that damping, this much faster than the edge mode. Its gain is
# 1 to 1.16 up to its own frequency, and 1.03 at the edge mode's.
GAUGE_SPEED_UP = 4.0

# Positions and rates of the two blocks of A.
_FORE_AFT, _FORE_AFT_RATES = slice(TOWER, FLAP + 1, 2), slice(TOWER_RATE, FLAP_RATE + 1, 2)
_IN_PLANE, _IN_PLANE_RATES = slice(TORSION, EDGE + 1, 2), slice(TORSION_RATE, EDGE_RATE + 1, 2)


class TableModel:
    """A turbine's shutdown dynamics on uniform grids of speed, effective wind and pitch.

    The loads include the lags behind the turbine's own ramp. `running` is the model before the ramp starts.
    `coarse` grids are several times quicker to fill, and are for calibration alone.
    """

    def __init__(self, turbine: Turbine, *, coarse: bool = False) -> None:
        self.turbine = turbine
        self.speed_grid: Array = turbine.control.rated_speed * np.arange(-22, 129) / 64
        self.wind_grid: Array = np.arange(-24, 93) / 2
        if coarse:
            self.speed_grid, self.wind_grid = self.speed_grid[2::4], self.wind_grid[::2]
        self.pitch_grid: Array = np.radians(np.arange(PITCH_RANGE_DEG[0], PITCH_RANGE_DEG[1] + 1.0))

        rotor, drivetrain = turbine.rotor, turbine.drivetrain
        self._generator_inertia = drivetrain.generator_inertia * drivetrain.gear_ratio**2
        self.inertia = rotor.inertia + self._generator_inertia
        angle = self.pitch_grid + np.radians(rotor.twist_deg)
        self._cos, self._sin = np.cos(angle), np.sin(angle)
        self._reference = np.radians(rotor.reference_pitch_deg + rotor.twist_deg)
        # The hub turns faster than `speed` by this, times the rates of torsion and of the blades' edges.
        edge_moment = turbine.edge_mode.rotation_moment * np.cos(self._reference)
        twisting = 0.0 if drivetrain.rigid else self._generator_inertia
        self._hub_factors = np.array([twisting, edge_moment]) / self.inertia
        self.edge_stiffness = self._rated_stiffness(turbine.edge_mode, np.cos(self._reference) ** 2)

        size = len(STATES)
        self.linear: Array = np.zeros((len(self.pitch_grid), size, size))
        self.linear[:, range(1, size, 2), range(2, size, 2)] = 1
        self.gain: Array = np.zeros((size, len(LOADS)))
        self.generator_gain: Array = np.zeros((len(self.pitch_grid), size))
        self.gain[SPEED, 0], self.generator_gain[:, SPEED] = 1 / self.inertia, -1 / self.inertia
        self._inverse_mass = self._add_tower_and_flap()
        if drivetrain.rigid:
            self._add_edge_and_shaft_torque()
        else:
            self._add_torsion_and_edge()
        self.loads: Array = self._load_tables()
        self.outputs, self.from_measured = self._observation_tables()

    @property
    def running(self) -> "TableModel":
        """The model of normal operation and of faults: no lags, so the shutdown's rate has no effect on it."""
        return self._without_lags if self._has_lags else self

    def with_ramp(self, ramp: PitchRamp) -> "TableModel":
        """The model of the same turbine with another shutdown."""
        return self if ramp == self.turbine.pitch else self._variant(pitch=ramp)

    @property
    def _has_lags(self) -> bool:
        return any(getattr(self.turbine.aerodynamics, key) for key in LAGS)

    @cached_property
    def _without_lags(self) -> "TableModel":
        return self._variant(aerodynamics=self.turbine.aerodynamics.model_copy(update=dict.fromkeys(LAGS, 0.0)))

    def _variant(self, **tables: object) -> "TableModel":
        """With changes to the ramp or the lags, on which only the loads depend."""
        variant = copy.copy(self)
        vars(variant).pop("_without_lags", None)
        variant.turbine = self.turbine.model_copy(update=tables)
        if self._has_lags:
            variant.loads = variant._load_tables()
        return variant

    def loads_at(self, speed: ArrayLike, wind: ArrayLike, pitch: ArrayLike) -> Array:
        """LOADS on the last axis, at the effective wind `wind`. Arguments are clamped to the grids."""
        (i, u), (j, v), (k, w) = map(_locate, (self.speed_grid, self.wind_grid, self.pitch_grid), (speed, wind, pitch))
        total = np.zeros((*np.broadcast_shapes(u.shape, v.shape, w.shape), len(LOADS)))
        for a, b, c in product((0, 1), repeat=3):
            weight = (u if a else 1 - u) * (v if b else 1 - v) * (w if c else 1 - w)
            total += weight[..., None] * self.loads[i + a, j + b, k + c]
        return total

    def derivative(self, x: ArrayLike, pitch: ArrayLike, wind: ArrayLike, generator_torque: ArrayLike = 0) -> Array:
        """x' in the free wind `wind`; the generator torque is on the low-speed side.

        A shutdown has no generator torque, so wherever there is some the loads are those of `running`.
        """
        x = np.asarray(x, float)
        point = (x[..., SPEED], np.asarray(wind) - x[..., TOWER_RATE], pitch)
        loads, generating = self.loads_at(*point), np.asarray(generator_torque)[..., None] != 0
        if self._has_lags and generating.any():
            loads = np.where(generating, self.running.loads_at(*point), loads)
        braking = np.asarray(generator_torque)[..., None] * self._generator_gain_at(pitch)
        return self._apply(self.linear, pitch, x) + loads @ self.gain.T + braking

    def output(self, x: ArrayLike, pitch: ArrayLike) -> Array:
        """OUTPUTS on the last axis."""
        return self._apply(self.outputs, pitch, x)

    def state_from(self, measured: Mapping[str, ArrayLike]) -> Array:
        """STATES on the last axis, from the MEASURED signals and "pitch"."""
        signals = np.stack(np.broadcast_arrays(*(measured[name] for name in MEASURED)), axis=-1)
        return self._apply(self.from_measured, measured["pitch"], signals)

    def logged(self, log: "Log", name: str) -> Array:
        """One of a log's signals. On a rigid shaft, torsion stands for the torque, and that is what was logged."""
        shaft = self.turbine.drivetrain
        return log["shaft_torque"] / shaft.stiffness if shaft.rigid and name == "torsion" else log[name]

    def steady_state(self, wind: float) -> tuple[Array, float, float]:
        """State, pitch and generator torque of normal operation in a constant wind."""
        low, high = STEADY_WIND_RANGE
        if not low <= wind <= high:
            raise InputError(f"wind {wind:g} m/s: normal operation is modelled from {low:g} to {high:g} m/s")
        control = self.turbine.control
        optimal = control.tip_speed_ratio * wind / self.turbine.rotor.radius
        speed = min(max(optimal, control.min_speed), control.rated_speed)
        pitch = float(np.radians(np.interp(wind, control.min_pitch_wind, control.min_pitch_deg)))
        pitches = np.r_[pitch, self.pitch_grid[self.pitch_grid > pitch]]
        excess = self.running.loads_at(speed, wind, pitches)[:, 0] - control.rated_torque
        if excess[-1] > 0:
            raise InputError(f"{self.turbine.name}: no pitch holds control.rated_torque at {wind:g} m/s")
        if excess.max() > 0:
            # The last crossing is the feathering side; an earlier one would be stall regulation.
            k = np.flatnonzero(excess > 0)[-1]
            pitch = float(np.interp(0, excess[[k + 1, k]], pitches[[k + 1, k]]))
        loads = self.running.loads_at(speed, wind, pitch)
        forcing = self.gain @ loads + self._generator_gain_at(pitch) * loads[0]
        stiffness = self._at_pitch(self.linear, pitch)[2::2, 1::2]
        x = np.zeros(len(STATES))
        x[SPEED], x[1::2] = speed, np.linalg.solve(stiffness, -forcing[2::2])
        return x, pitch, float(loads[0])

    def _at_pitch(self, table: Array, pitch: ArrayLike) -> Array:
        k, across = _locate(self.pitch_grid, pitch)
        return table[k] + across[..., None, None] * (table[k + 1] - table[k])

    def _generator_gain_at(self, pitch: ArrayLike) -> Array:
        return self._at_pitch(self.generator_gain[..., None], pitch)[..., 0]

    def _apply(self, table: Array, pitch: ArrayLike, vectors: ArrayLike) -> Array:
        return np.einsum("...ij,...j->...i", self._at_pitch(table, pitch), np.asarray(vectors, float))

    def _rated_stiffness(self, mode: BladeMode, cos_squared_to_plane: float) -> float:
        return float(_spinning_stiffness(mode, self.turbine.control.rated_speed, cos_squared_to_plane))

    def _add_tower_and_flap(self) -> Array:
        """Fill in this block, and return its inverse mass matrix at each pitch."""
        tower, flap, air = self.turbine.tower, self.turbine.flap_mode, self.turbine.flap_damping
        mass, damping = np.zeros((2, len(self.pitch_grid), 2, 2))
        mass[:, 0, 0], mass[:, 1, 1] = tower.mass, flap.mass
        mass[:, 0, 1] = mass[:, 1, 0] = flap.translation_mass * self._cos
        pitch_deg = np.degrees(self.pitch_grid)
        damping[:, 0, 0] = tower.damping
        damping[:, 0, 1] = _smooth(pitch_deg, air.pitch_deg, air.on_tower) * self._cos
        damping[:, 1, 1] = _smooth(pitch_deg, air.pitch_deg, air.on_flap) + flap.damping
        inverse = np.asarray(np.linalg.inv(mass), np.float64)
        stiffness = np.diag([tower.stiffness, self._rated_stiffness(flap, 0)])
        self.linear[:, _FORE_AFT_RATES, _FORE_AFT] = -inverse @ stiffness
        self.linear[:, _FORE_AFT_RATES, _FORE_AFT_RATES] = -inverse @ damping
        self.gain[TOWER_RATE, 1] = self.gain[FLAP_RATE, 2] = 1
        # The tables hold the inertial load of a free rotor; the generator takes its part back.
        braking = flap.rotation_moment * np.sin(self._reference) / self.inertia
        reference = np.radians(self.turbine.rotor.reference_pitch_deg)
        self.generator_gain[:, _FORE_AFT_RATES] = self._at_pitch(inverse, reference) @ [0, braking]
        return inverse

    @cached_property
    def _softening(self) -> Array:
        """By pitch, the share of the drivetrain mode's stiffness that is left. Torsion is that share of its state."""
        shaft = self.turbine.drivetrain
        if shaft.rigid:
            return np.ones_like(self.pitch_grid)
        return _smooth(np.degrees(self.pitch_grid), shaft.pitch_deg, shaft.frequency_share) ** 2

    def _add_torsion_and_edge(self) -> None:
        """The two vibration modes of shaft and blades, each pulled towards its static deflection.

        Torsion is the slower mode, and carries the blades' edges with it. `edge_mode` is the rest of
        their deflection, and settles at the pace of the faster one.
        """
        drivetrain, edge, factors = self.turbine.drivetrain, self.turbine.edge_mode, self._hub_factors
        mass = np.diag([self._generator_inertia, edge.mass]) - self.inertia * np.outer(factors, factors)
        squares, shapes = eigh(np.diag([drivetrain.stiffness, self.edge_stiffness]), mass)
        self.linear[:, _IN_PLANE_RATES, _IN_PLANE] = -np.diag(squares)
        self.linear[:, TORSION_RATE, TORSION] *= self._softening
        self.linear[:, TORSION_RATE, TORSION_RATE] = -([drivetrain.damping, edge.damping] @ shapes[:, 0] ** 2)
        self.linear[:, EDGE_RATE, EDGE_RATE] = -2 * RESIDUAL_DAMPING_RATIO * np.sqrt(squares[1])
        self._edge_per_torsion = shapes[1, 0] / shapes[0, 0]
        # Static deflections per unit of aerodynamic torque, and of generator torque.
        torsion = np.array([factors[0], 1 - factors[0]]) / drivetrain.stiffness
        inertial = edge.rotation_moment * self._cos / self.inertia / self.edge_stiffness
        self.edge_per_torque, braking = (np.outer(inertial, [1, -1]) - self._edge_per_torsion * torsion).T
        self.gain[TORSION_RATE, 0], self.generator_gain[:, TORSION_RATE] = squares[0] * torsion
        self.gain[EDGE_RATE, 3], self.generator_gain[:, EDGE_RATE] = squares[1], squares[1] * braking

    def _add_edge_and_shaft_torque(self) -> None:
        """A rigid shaft: the blades' edges swing against hub and generator together.

        The hub passes the slower flap mode on to the edges, and `edge_mode` is the rest of their deflection. Without
        that split, gusts would reach the hub as if the blades could not yield, and ring the edges far too hard.

        The shaft's torque is T + J_g * hub acceleration, where hub speed = speed + S_0 E' / J. That depends on the
        loads, and a limit must be on states. So `torsion` is this torque over the stiffness, through a fast filter.
        """
        edge, hub_factor = self.turbine.edge_mode, self._hub_factors[1]
        mass = edge.mass - self.inertia * hub_factor**2
        square = self.edge_stiffness / mass
        self._edge_per_torsion = 0.0
        self.edge_per_torque = edge.rotation_moment * self._cos / self.inertia / self.edge_stiffness
        self.linear[:, EDGE_RATE, EDGE], self.linear[:, EDGE_RATE, EDGE_RATE] = -square, -edge.damping / mass
        self.edge_per_flap = self._edge_carried_by_flap()
        flap = self.turbine.flap_mode
        flap_per_braking = (
            flap.rotation_moment * np.sin(self._reference) / self.inertia / self._rated_stiffness(flap, 0)
        )
        self.gain[EDGE_RATE, 3] = square
        self.generator_gain[:, EDGE_RATE] = -square * (self.edge_per_torque + self.edge_per_flap * flap_per_braking)

        gauge = GAUGE_SPEED_UP * np.sqrt(square)
        per_torque = gauge**2 / self.turbine.drivetrain.stiffness
        for rows in (self.linear.swapaxes(0, 1), self.gain, self.generator_gain.T):
            rows[TORSION_RATE] = per_torque * self._generator_inertia * (rows[SPEED] + hub_factor * rows[EDGE_RATE])
        self.generator_gain[:, TORSION_RATE] += per_torque
        self.linear[:, TORSION_RATE, TORSION] = -(gauge**2)
        self.linear[:, TORSION_RATE, TORSION_RATE] = -2 * RESIDUAL_DAMPING_RATIO * gauge

    def _edge_carried_by_flap(self) -> Array:
        """At each pitch, the edge deflection per flap deflection that stands for the hub's part in their motion.

        On a free hub the modes' masses couple by M_fe = S_f s S_e c / J, and the flap's is M_ff = m_f - (S_f s)^2 / J.
        A sudden flap load F takes F M_fe / M_ff off the edges, and gives it back as the flap's spring takes F up.
        """
        flap, edge = self.turbine.flap_mode, self.turbine.edge_mode
        flap_moment, edge_moment = flap.rotation_moment * self._sin, edge.rotation_moment * self._cos
        share = flap_moment * edge_moment / (self.inertia * flap.mass - flap_moment**2)
        return np.asarray(share * self._rated_stiffness(flap, 0) / self.edge_stiffness)

    def aerodynamic_loads(self) -> list[Array]:
        """Each of COEFFICIENTS as a load, over (speed, wind, pitch)."""
        tables, air, radius = self.turbine.coefficients, self.turbine.aerodynamics, self.turbine.rotor.radius
        tip_speed, wind = radius * self.speed_grid[:, None], self.wind_grid
        inflow_deg = np.degrees(np.arctan2(wind, tip_speed))
        force = tables.unit * air.air_density / 2 * np.pi * radius**2 * (wind**2 + tip_speed**2)
        factors = (air.thrust_factor, air.torque_factor * radius, air.flap_factor, air.edge_factor)
        loads, pitch_deg = [], np.degrees(self.pitch_grid)
        for name, factor in zip(COEFFICIENTS, factors, strict=True):
            over_pitch = CubicSpline(tables.pitch_deg, np.array(getattr(tables, name), float), axis=1)
            columns = factor * over_pitch(
                pitch_deg + air.pitch_offset_deg - pitch_lag_deg(self.turbine, name, pitch_deg)
            )
            load = CubicSpline(tables.inflow_deg, columns)(inflow_deg)
            load *= force[..., None]
            loads.append(load)
        if air.wake_lag_s:
            add_late_wake(self.turbine, loads, wind, pitch_deg)
        return loads

    def _load_tables(self) -> Array:
        rotor, tower, inverse_mass = self.turbine.rotor, self.turbine.tower, self._inverse_mass
        flap_mode, edge_mode = self.turbine.flap_mode, self.turbine.edge_mode
        thrust, torque, flap, edge = self.aerodynamic_loads()
        speed, wind = self.speed_grid[:, None, None], self.wind_grid[:, None]

        def body_force(mode: BladeMode) -> Array:
            """Downwind: centrifugal force on a coned blade, and weight on a tilted rotor."""
            centrifugal = mode.rotation_moment * np.sin(np.radians(rotor.cone_deg)) * speed**2
            return -centrifugal - mode.translation_mass * GRAVITY * np.sin(np.radians(rotor.tilt_deg))

        thrust *= tower.thrust_lever
        thrust += tower.weight_load + tower.wind_load * wind * np.abs(wind)
        flap += body_force(flap_mode) * self._cos
        flap -= torque * (flap_mode.rotation_moment * self._sin / self.inertia)
        # A holds the stiffness at rated speed; scaling the load gives the static deflection at any other.
        flap *= self._rated_stiffness(flap_mode, 0) / _spinning_stiffness(flap_mode, speed, self._sin**2)
        edge += body_force(edge_mode) * self._sin
        accelerations = [inverse_mass[:, row, 0] * thrust + inverse_mass[:, row, 1] * flap for row in (0, 1)]
        static_edge = edge / self.edge_stiffness + torque * self.edge_per_torque
        if self.turbine.drivetrain.rigid:
            static_edge -= self.edge_per_flap * flap / self._rated_stiffness(flap_mode, 0)
        return np.stack([torque, *accelerations, static_edge], axis=-1)

    def _observation_tables(self) -> tuple[Array, Array]:
        rows = {name: np.zeros((len(self.pitch_grid), len(STATES))) for name in MEASURED}
        rows["torsion"][:, TORSION] = 1
        rows["tower"][:, TOWER] = rows["tower_rate"][:, TOWER_RATE] = self.turbine.tower.own_share
        for suffix, flap, edge in (("", FLAP, EDGE), ("_rate", FLAP_RATE, EDGE_RATE)):
            rows["flap" + suffix][:, [flap, edge]] = np.c_[self._cos, self._sin]
            rows["lead_lag" + suffix][:, [flap, edge]] = np.c_[-self._sin, self._cos]
        if self.turbine.drivetrain.rigid:
            for row in rows.values():
                row[:, [FLAP, FLAP_RATE]] += self.edge_per_flap[:, None] * row[:, [EDGE, EDGE_RATE]]
        rows["rotor_speed"][:, SPEED] = 1
        rows["rotor_speed"][:, _IN_PLANE_RATES] = self._hub_factors
        for row in rows.values():
            row[:, [TORSION, TORSION_RATE]] += self._edge_per_torsion * row[:, [EDGE, EDGE_RATE]]
        torsion_rate = np.eye(len(STATES))[TORSION_RATE]
        rows["generator_speed"] = self.turbine.drivetrain.gear_ratio * (rows["rotor_speed"] - torsion_rate)
        measured = np.stack([rows[name] for name in MEASURED], axis=1)
        measured[..., [TORSION, TORSION_RATE]] *= self._softening[:, None, None]
        if not np.isfinite(measured).all() or not np.linalg.cond(measured).max() < 1 / np.finfo(float).eps:
            raise InputError(
                f"{self.turbine.name}: the inertias of [rotor], [drivetrain] and [edge_mode] are too far apart for "
                "the model's states to be told from its signals; check their units"
            )
        from_measured = np.asarray(np.linalg.inv(measured), float)
        from_measured[np.abs(from_measured) < 1e-13] = 0  # round-off would hide the sparsity
        return measured[:, [MEASURED.index(name) for name in OUTPUTS]], from_measured


def _smooth(at: Array, knots: Sequence[float], values: Sequence[float]) -> Array:
    """Through the knots without kinks, which a polynomial could not follow."""
    if len(knots) == 1:
        return np.full_like(at, values[0])
    return np.asarray(PchipInterpolator(knots, values)(np.clip(at, knots[0], knots[-1])))


def _spinning_stiffness(mode: BladeMode, speed: ArrayLike, cos_squared_to_plane: ArrayLike) -> Array:
    """Tension stiffens a spinning blade; the part of the motion in the rotor plane takes some back."""
    spin = np.maximum(mode.centrifugal_stiffness - mode.mass * np.asarray(cos_squared_to_plane), 0)
    return mode.stiffness + spin * np.square(speed)


def _locate(grid: Array, values: ArrayLike) -> tuple[NDArray[np.intp], Array]:
    """The cell of each value in a uniform grid, and the position in it. NaN gives a NaN position."""
    last = len(grid) - 1
    position = np.clip((np.asarray(values, float) - grid[0]) * (last / (grid[-1] - grid[0])), 0, last)
    cell = np.minimum(np.nan_to_num(position).astype(np.intp), last - 1)
    return cell, np.asarray(position - cell)
