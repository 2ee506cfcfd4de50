"""OpenFAST runs, cut down to the standard sensors and made noisy, through a span's supervisor.

python benchmarks/standard_replay.py CERTIFICATE FOLDER [--seeds 3] [--no-leave-out | --left-out DIR] [--write DIR]

Each normal_* and etm_* run is judged by an estimator and an error bound made without its wind field. A margin is what
the permit compares with 0, so it trips above 0. The exit status is 1 if a normal run or the start-up trips, the
start-up does not arm, or a fault that breaks a limit is not tripped between its start and 1 s before the break.
"""

import argparse
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from estimator_runs import estimator_without, read_records
from shutdown_runs import EVENT_START, Run, read_runs

import safety
from polymodels.turbine.band_tables import OUTPUTS
from polymodels.turbine.estimator.batch import estimate_states
from polymodels.turbine.estimator.build import estimator_tables
from polymodels.turbine.estimator.records import Record
from polymodels.turbine.estimator.sensors import NOISE_SAMPLE_TIME, logged_readings, with_noise
from polymodels.turbine.estimator.tables import SETTLING_SECONDS
from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import load_turbine
from safety.checking.matching import turbine_of
from safety.checking.source import load_certificate
from safety.proofs.certificate import Certificate
from safety.supervisor import StandardSupervisor, load_supervisor
from safety.supervisor.permit import permit_of
from safety.supervisor.standard.build import build_standard, permitted
from safety.supervisor.standard.runtime import History
from safety.supervisor.tables import WIND
from safety.supervisor.timing import DEFAULT_TIMING

LEAST_WARNING = 1.0  # s from a trip to the first broken limit
ONE_TRIP = 10.0  # s; refusals closer together than this count as one
OTHER_NOISE = 0.1  # m/s; a band that a run's estimate misses by more gets no permit, to save time


def noisy(run: Run, seed: int) -> np.ndarray:
    return with_noise(logged_readings(run.log), NOISE_SAMPLE_TIME, np.random.default_rng([seed, *run.name.encode()]))


def histories(supervisor: StandardSupervisor, run: Run, seeds: int) -> list[History]:
    elapsed = np.diff(run.log.time, prepend=math.nan)
    return [supervisor.run(noisy(run, seed), elapsed) for seed in range(seeds)]


def first_time(run: Run, marked: np.ndarray) -> float:
    return float(run.log.time[marked.argmax()]) if marked.any() else math.inf


def table(headings: str, rows: list[str]) -> None:
    print(
        f"\n| {headings} |",
        "|---" * (headings.count("|") + 1) + "|",
        *(f"| {row} |" for row in rows),
        sep="\n",
        flush=True,
    )


def without_field(certificate: Certificate, records: list[Record], run: Run, made: Path | None) -> Certificate:
    """The bands that the run can meet, with a permit on an estimator that has not seen its wind."""
    if all(record.field != run.wind_field for record in records):
        return certificate
    turbine = turbine_of(certificate)
    if made:
        settings = load_turbine(made / f"{run.wind_field}.toml").estimator
    else:
        settings = estimator_without(TableModel(turbine), records, run.wind_field)
    turbine = turbine.model_copy(update={"estimator": settings})
    tables, settled = estimator_tables(TableModel(turbine)), run.log.time >= run.log.time[0] + SETTLING_SECONDS
    winds = estimate_states(tables, run.log.time, noisy(run, 0))[settled, WIND]
    claims = [
        claim
        for claim in certificate["claims"]
        if np.abs(winds - claim["wind"]["center"]).min() <= claim["wind"]["half_width"] + OTHER_NOISE
    ]
    bare = {key: value for key, value in certificate.items() if key != "permit"}
    return permitted(bare | {"turbine": turbine.model_dump(mode="json"), "claims": claims}, DEFAULT_TIMING)


def turbulent(judged: Iterator[tuple[Run, Certificate]], centers: np.ndarray, seeds: int) -> bool:
    rows, quiet = [], True
    by_band: dict[float, list[tuple[int, int, int, float, str]]] = defaultdict(list)
    for run, certificate in judged:
        supervisor, permit = build_standard(certificate, DEFAULT_TIMING, ""), permit_of(certificate)
        time, counts, causes, worst = run.log.time, [], Counter[str](), (-math.inf, "")
        for history in histories(supervisor, run, seeds):
            refused = np.flatnonzero(history.codes)
            starts = refused[np.diff(time[refused], prepend=-math.inf) > ONE_TRIP]
            counts.append(len(starts))
            causes.update(supervisor.causes[code] for code in history.codes[starts])
            margins = pd.DataFrame(permit.margins(history.estimates))[history.armed].fillna(-math.inf)
            band = centers[np.abs(history.estimates[:, WIND, None] - centers).argmin(axis=1)]
            for center, part in margins.groupby(band[history.armed]):
                nearest = part.max().max(), part.max().idxmax()
                worst = max(worst, nearest)
                if run.name.startswith("normal"):
                    in_band = band == center
                    by_band[center].append((len(part), in_band[refused].sum(), in_band[starts].sum(), *nearest))
        named = ", ".join(f"{cause} {count}" for cause, count in causes.most_common())
        rows.append(f"{run.name} | {', '.join(map(str, counts))} | {named} | {worst[1]} {worst[0]:+.2f}")
        quiet &= not (run.name.startswith("normal") and any(counts))
    table("run | trips, by seed of noise | causes | largest margin", rows)
    rows = []
    for center, parts in sorted(by_band.items()):
        samples, refusals, trips = np.sum([part[:3] for part in parts], axis=0)
        hours, (margin, barrier) = samples * NOISE_SAMPLE_TIME / 3600, max(part[3:] for part in parts)
        rates = f"{refusals / samples:.2%} | {trips / hours:.1f}"
        rows.append(f"{center:g} | {60 * hours / seeds:.1f} | {rates} | {barrier} {margin:+.2f}")
    table("normal runs by band, m/s | minutes | samples refused | trips an hour | largest margin", rows)
    return quiet


def unsettled(supervisor: StandardSupervisor, run: Run) -> str:
    """The trip of a supervisor that is still settling when the fault comes."""
    kept = run.log.time >= EVENT_START
    codes = np.zeros(len(kept), int)
    codes[kept] = supervisor.run(noisy(run, 0)[kept], np.diff(run.log.time, prepend=math.nan)[kept]).codes
    if not codes.any():
        return "no trip"
    return f"{first_time(run, codes != 0) - EVENT_START:.2f}, {supervisor.causes[codes[codes != 0][0]]}"


def faults(supervisor: StandardSupervisor, model: TableModel, runs: list[Run], seeds: int) -> bool:
    rows, in_time = [], True
    for run in runs:
        limits = model.turbine.limits
        breaks, limit = min(
            (first_time(run, np.abs(model.logged(run.log, name)) >= getattr(limits, name)), name) for name in OUTPUTS
        )
        found = histories(supervisor, run, seeds)
        trips = [first_time(run, each.codes != 0) for each in found]
        causes = ", ".join(sorted({supervisor.causes[each.codes[(each.codes != 0).argmax()]] for each in found}))
        when = (
            "no trip" if min(trips) == math.inf else f"{min(trips) - EVENT_START:.2f} to {max(trips) - EVENT_START:.2f}"
        )
        broken = (
            "none |" if breaks == math.inf else f"{limit} at {breaks - EVENT_START:.2f} | {breaks - max(trips):.2f}"
        )
        rows.append(f"{run.name} | {when} | {causes} | {broken} | {unsettled(supervisor, run)}")
        in_time &= min(trips) >= EVENT_START and (breaks == math.inf or max(trips) <= breaks - LEAST_WARNING)
    table(
        "fault, from 0 s | trip, s | cause | limit broken, s | least warning, s | trip if switched on at 0 s",
        rows,
    )
    return in_time


def start_ups(supervisor: StandardSupervisor, runs: list[Run], seeds: int) -> bool:
    rows, sound = [], True
    for run in runs:
        found = histories(supervisor, run, seeds)
        armed = [first_time(run, each.armed) for each in found]
        trip = min(first_time(run, each.codes != 0) for each in found)
        rows.append(f"{run.name} | {min(armed):g} to {max(armed):g} | {'none' if trip == math.inf else f'{trip:g}'}")
        sound &= max(armed) < math.inf and trip == math.inf
    table("start-up | armed, s | trip, s", rows)
    return sound


def main(
    certificate: Path, folder: Path, seeds: int, leave_out: bool, left_out: Path | None, write: Path | None
) -> bool:
    load_supervisor(certificate)  # which checks it, unless the cache has
    whole = permitted(load_certificate(certificate), DEFAULT_TIMING)
    model, supervisor = TableModel(turbine_of(whole)), build_standard(whole, DEFAULT_TIMING, "")
    calm, broken, starting = (
        read_runs(folder, tuple(f"measured/{kind}_*.csv" for kind in kinds))
        for kinds in (("normal", "etm"), ("fault",), ("start_up",))
    )
    if not (calm and broken and starting):
        raise safety.InputError(f"{folder}: measured/ lacks normal_*, fault_* or start_up_* runs")
    for run in (*calm, *broken, *starting) if write else ():
        write.mkdir(parents=True, exist_ok=True)
        frame = pd.DataFrame(noisy(run, 0), pd.Index(run.log.time, name="time"), supervisor.inputs)
        frame.to_csv(write / f"{run.name}.csv")
    print(*supervisor.notes, sep="\n")
    passed = [faults(supervisor, model, broken, seeds), start_ups(supervisor, starting, seeds)]
    records = read_records(model, folder) if leave_out else []
    judged = ((run, without_field(whole, records, run, left_out)) for run in calm)
    return turbulent(judged, np.mean(supervisor.bands, axis=1).round(6), seeds) and all(passed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("certificate", type=Path, help="the built-in turbine's, for a span of winds")
    parser.add_argument("folder", type=Path, help="of OpenFAST runs, with the standard sensors in measured/")
    parser.add_argument("--seeds", type=int, default=3, help="of the noise")
    parser.add_argument("--leave-out", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--left-out", type=Path, metavar="DIRECTORY", help="of build_estimator.py, to save refitting")
    parser.add_argument("--write", type=Path, metavar="DIRECTORY", help="for the logs as judged, to replay them")
    try:
        raise SystemExit(0 if main(**vars(parser.parse_args())) else 1)
    except (safety.InputError, safety.Invalid, OSError) as error:
        parser.error(str(error))
