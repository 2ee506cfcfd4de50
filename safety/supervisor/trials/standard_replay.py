"""Replays a log from its standard sensors alone, at its own spacing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from polymodels.errors import InputError
from polymodels.logs import STANDARD_SENSORS, Log
from polymodels.logs.stream import MAX_NAMED_FAULTS, Piece
from polymodels.turbine.estimator.sensors import NOISE_SAMPLE_TIME
from safety.supervisor.standard.codes import ARMED, NOT_ARMED, RUN, SAMPLES_MISSING, STATUSES, TRIPPED
from safety.supervisor.standard.evidence import is_beyond_sized_steps
from safety.supervisor.standard.kernel import LONGEST_GAP
from safety.supervisor.standard.runtime import History, StandardSupervisor
from safety.supervisor.standard.tables import switched_on
from safety.supervisor.timing import STANDARD_STEPS
from safety.supervisor.trials.replay_result import LogReplay
from safety.supervisor.trials.subjects import TurbineSubject, first_breach


def replay_standard(
    opened: Callable[[], Log], subject: TurbineSubject, load: Callable[[], StandardSupervisor]
) -> LogReplay:
    """The supervisor is switched on at the first sample."""
    log = opened()
    result = LogReplay(str(log.path), faults=log.scan.faults, notes=log.notes, status=STATUSES[NOT_ARMED])
    trips, tripped, changes, end = 0, False, list[float](), 0.0
    for piece, history in _histories(log, load):
        refused = history.codes != RUN
        starts = np.flatnonzero(refused & ~np.r_[tripped, refused[:-1]])
        if not trips:
            before = slice(starts[0] if len(starts) else None)
            # It is not armed from the first change to the second, from the third to the fourth, and so on.
            changes = changes or [float(piece.time[0])]
            changed = np.diff(np.r_[len(changes) % 2 == 0, history.armed[before]])
            changes += piece.time[before][changed].tolist()
            end = float(piece.time[starts[0] if len(starts) else -1])
            if len(starts):
                result.trip_time, result.cause = _trip(log, piece, history, starts[0], load())
        trips, tripped = trips + len(starts), refused[-1]
        result.samples += len(piece.time)
        result.checked += int(history.armed.sum())
    unarmed = len(changes) % 2 == 1
    result.status = STATUSES[TRIPPED if trips else NOT_ARMED if unarmed else ARMED]
    result.armed_time = changes[1] if len(changes) > 1 else None
    result.not_armed = np.reshape([*changes, end] if unarmed else changes, (-1, 2))[:MAX_NAMED_FAULTS].tolist()
    result.sample_time = load().timing.sample_time
    result.notes += [*_spacing_notes(log.scan.spacing, result.sample_time), *load().notes]
    if trips and unarmed:
        result.notes.append("it was not armed when it tripped, so no proof covers that shutdown")
    _find_breach(opened(), subject, result)
    return replace(result, trips=trips, fault_count=log.scan.fault_count)


def _histories(log: Log, load: Callable[[], StandardSupervisor]) -> Iterator[tuple[Piece, History]]:
    memory, latest = switched_on(), math.nan
    for piece in log.pieces(STANDARD_SENSORS):
        if log.scan.spacing > LONGEST_GAP:
            raise InputError(
                f"{log.path}: samples are {log.scan.spacing:g} s apart, and the estimator needs one at least every "
                f"{STANDARD_STEPS[1]:g} s"
            )
        # A gap counts as missing samples however short it is, and so does a row without its time.
        whole = np.isfinite([piece.values[name] for name in STANDARD_SENSORS]).all(axis=0)
        elapsed = np.where(piece.faulty & whole, math.nan, np.diff(piece.time, prepend=latest))
        history = load().run(piece.values, elapsed, memory)
        history.codes[piece.faulty & (history.codes == RUN)] = SAMPLES_MISSING
        latest = piece.time[-1]
        yield piece, history


def _trip(log: Log, piece: Piece, history: History, row: int, supervisor: StandardSupervisor) -> tuple[float, str]:
    cause = supervisor.causes[history.codes[row]]
    if piece.faulty[row]:
        return log.scan.faults[0].time, f"{cause}: {log.scan.faults[0].cause}"
    return float(piece.time[row]), cause


def _spacing_notes(spacing: float, sample_time: float) -> Iterator[str]:
    if not math.isclose(spacing, sample_time, rel_tol=1e-3):
        unseen = ", so a trip between two samples is not seen" if spacing > sample_time else ""
        yield f"run at the log's spacing of {spacing:g} s, while the proof's sample time is {sample_time:g} s{unseen}"
    if is_beyond_sized_steps(spacing):
        yield f"the estimator's error bound has no evidence at a spacing above {NOISE_SAMPLE_TIME:g} s"


def _find_breach(log: Log, subject: TurbineSubject, result: LogReplay) -> None:
    """In a pass of its own, so that a fault in a channel that the supervisor does not read is no trip."""
    outputs = subject.outputs_in(log)
    if unseen := [name for name in subject.limited if name not in outputs]:
        result.notes.append(f"the log does not show whether it keeps the limits on {', '.join(unseen)}")
    for piece in subject.pieces_of(log, outputs):
        result.limit_time, result.limit = first_breach(piece, subject)
        if result.limit is not None:
            break
    result.notes += [note for note in log.notes if note not in result.notes]
