"""Measures how the drivetrain's frequency falls as the blades turn their soft side into the rotor plane."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import butter, sosfiltfilt

from polymodels.logs import Log
from polymodels.turbine.controller import drivetrain_frequency
from polymodels.turbine.model import Array, TableModel
from polymodels.turbine.parameters import Turbine, override

ONSET_DEG = 15.0  # past the reference pitch. Below it the fall is small, and the estimator can do without it.
BIN_DEG, LEAST_CYCLES = 10.0, 5
PASS_BAND = (0.5, 1.4)  # of the frequency at the reference pitch; it leaves out the static load and the next mode
SAMPLES_PER_CYCLE = 12


def with_measured_ringing(turbine: Turbine, shutdowns: Sequence[tuple[Log, float]]) -> Turbine:
    """Each pitch's share is the median over the logs' cycles there, and never rises. Too few cycles change nothing."""
    if turbine.drivetrain.rigid:
        return turbine
    frequency = drivetrain_frequency(TableModel(turbine, coarse=True)) / (2 * np.pi)
    pitch, found = np.hstack([_cycles(log, at, frequency) for log, at in shutdowns])
    reference = turbine.rotor.reference_pitch_deg
    knots, shares = [reference, reference + ONSET_DEG], [1.0, 1.0]
    for middle in np.arange(knots[-1] + BIN_DEG, turbine.pitch.feather_deg, BIN_DEG).tolist():
        near = found[np.abs(pitch - middle) <= BIN_DEG / 2]
        if len(near) >= LEAST_CYCLES:
            knots.append(middle)
            shares.append(round(float(np.clip(np.median(near) / frequency, PASS_BAND[0], shares[-1])), 2))
    if shares[-1] == 1:
        return turbine
    return override(turbine, {"drivetrain": {"pitch_deg": knots, "frequency_share": shares}})


def _cycles(log: Log, at: float, frequency: float) -> Array:
    """The pitch in degrees and the frequency of each cycle of torsion after the trigger, from its zero crossings."""
    rate = SAMPLES_PER_CYCLE * frequency
    time = np.arange(log.time[0], log.time[-1], 1 / rate)
    resolved = np.median(np.diff(log.time)) * frequency < 0.25
    if not resolved or len(time) < 3 * SAMPLES_PER_CYCLE:
        return np.zeros((2, 0))
    band = butter(3, np.multiply(PASS_BAND, frequency), "band", fs=rate, output="sos")
    ringing = sosfiltfilt(band, np.interp(time, log.time, log["torsion"]))
    k = np.flatnonzero((ringing[:-1] * ringing[1:] < 0) & (time[:-1] > at))
    crossings = time[k] + ringing[k] / (ringing[k] - ringing[k + 1]) / rate
    pitch = np.degrees(np.interp(crossings[1:-1], log.time, log["pitch"]))
    return np.array([pitch, 1 / (crossings[2:] - crossings[:-2])])
