"""Runs a certificate's supervisor over logs, a piece at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from polymodels.errors import InputError
from polymodels.logs import Log
from polymodels.logs.channels import ChannelMap, checked_map
from polymodels.system import System
from polymodels.turbine.parameters import parse_turbine
from safety.checking.validation import CertificateSource, load_certificate
from safety.results import Progress, silent
from safety.supervisor.load import load_supervisor
from safety.supervisor.runtime import INVALID_INPUT, RUN, Supervisor
from safety.supervisor.timing import IDEAL, Timing
from safety.supervisor.trials.replay_result import LogReplay, Replay
from safety.supervisor.trials.subjects import ProblemSubject, Subject, TurbineSubject, first_breach

__all__ = ["LogReplay", "Replay", "replay_logs"]


def replay_logs(
    certificate: CertificateSource,
    logs: Sequence[str | Path],
    mapping: ChannelMap | None,
    timing: Timing,
    progress: Progress = silent,
    sensors: str = IDEAL,
) -> Replay:
    if not logs:
        raise InputError("give at least one log to replay")
    subject = _subject(certificate)
    if sensors != IDEAL and not isinstance(subject, TurbineSubject):
        raise InputError("--sensors standard needs a turbine's certificate, and this one is about a problem file")
    checked = checked_map(mapping, subject.states)

    @cache  # only once a log has proved readable
    def supervisor() -> Any:
        progress("building the certificate's supervisor, unless it is cached")
        return load_supervisor(certificate, timing, sensors=sensors, progress=progress)

    results = []
    for path in logs:
        try:
            with np.errstate(all="ignore"):  # what overflows is not finite, and trips
                opened = partial(Log, Path(path), checked, subject.states, shaft_stiffness=subject.shaft_stiffness)
                if sensors != IDEAL and isinstance(subject, TurbineSubject):
                    from safety.supervisor.trials.standard_replay import replay_standard

                    results.append(replay_standard(opened, subject, supervisor))
                else:
                    results.append(_replay(opened(), subject, supervisor))
        except InputError as error:
            results.append(LogReplay(str(path), error=str(error)))
    return Replay(results)


def _subject(source: CertificateSource) -> Subject:
    certificate = load_certificate(source)
    try:
        if "turbine" in certificate:
            return TurbineSubject(parse_turbine(certificate["turbine"], "the certificate's turbine"))
        return ProblemSubject(System.from_json(certificate["claims"][0]["problem"]))
    except (InputError, LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        load_supervisor(source)  # the check says what is wrong with it
        raise


def _replay(log: Log, subject: Subject, load: Callable[[], Supervisor]) -> LogReplay:
    result = LogReplay(str(log.path), faults=log.scan.faults, notes=log.notes)
    trips, tripped = 0, False
    for piece in subject.pieces(log):
        supervisor = load()
        result.sample_time = supervisor.timing.sample_time
        codes = np.full(len(piece.time), INVALID_INPUT)
        codes[piece.known] = supervisor.evaluate({name: piece.values[name][piece.known] for name in supervisor.inputs})
        # A sample whose rates are unknown neither starts a trip nor ends one.
        judged = np.flatnonzero(piece.known | piece.faulty)
        states = np.r_[tripped, codes[judged] != RUN]
        starts = judged[states[1:] & ~states[:-1]]
        if len(starts) and not trips:
            if piece.faulty[first := starts[0]]:
                result.trip_time, result.cause = log.scan.faults[0].time, log.scan.faults[0].cause
            else:
                result.trip_time, result.cause = float(piece.time[first]), supervisor.causes[codes[first]]
        trips, tripped = trips + len(starts), states[-1]
        result.samples += len(piece.time)
        result.checked += int(piece.known.sum())
        if result.limit is None:
            result.limit_time, result.limit = first_breach(piece, subject)
    if not result.checked and not trips:
        raise InputError(f"{log.path}: too short to check: derived rates are known from the third sample on")
    if result.sample_time is not None and result.sample_time < log.scan.spacing:
        result.notes.append(f"samples are {log.scan.spacing:g} s apart, so a trip between two of them is not seen")
    return replace(result, trips=trips, fault_count=log.scan.fault_count)
