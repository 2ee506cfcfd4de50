"""False trips in hours of closed loop on noisy standard sensors, and the gust train at every wind.

python benchmarks/supervised_hours.py CERTIFICATE [--hours 30] [--seed 0] [--gust-seeds 3]

The hours are shared equally among the bands' centres, in runs of ten minutes whose turbulence is not scaled. A wind
that leaves the span stops the turbine by design, so those trips are counted apart. The exit status is 1 if there is any
other trip, or the gust train breaks a limit with either kind of sensors.
"""

import argparse
import math
from collections import Counter
from pathlib import Path

import numpy as np

import safety
from polymodels.turbine.closed_loop import NORMAL_SECONDS, TIME_STEP, run_closed_loop
from polymodels.turbine.model import TableModel
from polymodels.turbine.turbulence import turbulent_wind
from safety.jobs.closed_loop import supervised_turbine
from safety.supervisor import StandardSupervisor
from safety.supervisor.load import AnySupervisor
from safety.supervisor.tables import WIND
from safety.supervisor.timing import DEFAULT_TIMING, SENSOR_SETS, STANDARD
from safety.supervisor.trials.protection import watch
from safety.supervisor.trials.situations import GUST_TRAIN, compare
from safety.turbine_api import DEFAULT_OVERSPEED

ONE_TRIP = 10.0  # s; refusals closer together than this count as one
OUT_OF_SPAN = "wind out of every band"


def centers_of(supervisor: AnySupervisor) -> list[float]:
    return [round((low + high) / 2, 6) for low, high in supervisor.regions]


def false_trips(model: TableModel, supervisor: StandardSupervisor, hours: float, first_seed: int) -> bool:
    """Time and trips go to the band that is nearest the estimated wind."""
    centers, step = np.array(centers_of(supervisor)), supervisor.timing.sample_time
    seeds = range(first_seed, first_seed + math.ceil(hours * 3600 / NORMAL_SECONDS / len(centers)))
    armed, unarmed, causes = np.zeros(len(centers)), np.zeros(len(centers)), [Counter[str]() for _ in centers]
    for k, mean in enumerate(centers):
        for seed in seeds:
            wind = turbulent_wind(model, mean, round(NORMAL_SECONDS / TIME_STEP), TIME_STEP, seed)
            noise = seed * len(centers) + k
            times, history = watch(model, supervisor, run_closed_loop(model, wind), NORMAL_SECONDS, noise)
            band = np.searchsorted((centers[1:] + centers[:-1]) / 2, history.estimates[:, WIND])
            armed += np.bincount(band, history.armed, len(centers)) * step / 3600
            unarmed += np.bincount(band, ~history.armed, len(centers)) * step / 3600
            refused = np.flatnonzero(history.codes)
            for row in refused[np.diff(times[refused], prepend=-math.inf) > ONE_TRIP]:
                causes[band[row]][supervisor.causes[history.codes[row]]] += 1
    print("| band, m/s | hours armed | not armed | trips | an hour | causes | the wind left the span |")
    print("|---" * 7 + "|")
    for center, on, off, found in zip(centers, armed, unarmed, causes, strict=True):
        left = sum(found.pop(cause) for cause in list(found) if cause.startswith(OUT_OF_SPAN))
        named = ", ".join(f"{cause} {count}" for cause, count in found.most_common())
        rate = found.total() / (on + off) if on + off else 0
        print(f"| {center:g} | {on:.2f} | {off:.2f} | {found.total()} | {rate:.2g} | {named} | {left} |")
    trips = sum(found.total() for found in causes)
    print(f"\n{trips} false trips in {armed.sum() + unarmed.sum():.1f} hours, seeds {seeds[0]} to {seeds[-1]}\n")
    return not trips


def gust_train(model: TableModel, supervisors: list[AnySupervisor], seeds: range) -> bool:
    """At every whole wind in the span: the largest share of any limit over the seeds, and that run's trip."""
    centers, kept = centers_of(supervisors[0]), True
    print("| gust train, m/s |", " | ".join(f"{each.sensors} sensors" for each in supervisors), "|")
    print("|---" * (1 + len(supervisors)) + "|")
    for wind in range(math.ceil(centers[0]), math.floor(centers[-1]) + 1):
        cells = []
        for supervisor in supervisors:
            found = (compare(model, supervisor, wind, seed, DEFAULT_OVERSPEED, [GUST_TRAIN])[0] for seed in seeds)
            worst = max((each.outcomes[-1] for each in found), key=lambda outcome: max(outcome.peaks.values()))
            share, name = max((share, name) for name, share in worst.peaks.items())
            trip = "no trip" if worst.trip_time is None else f"{worst.cause} at {worst.trip_time:g} s"
            cells.append(f"{name} {share:.0%}; {trip}")
            kept &= not (worst.broken or worst.left_tables)
        print(f"| {wind} |", " | ".join(cells), "|", flush=True)
    return kept


def main(certificate: Path, hours: float, seed: int, gust_seeds: int) -> bool:
    loaded = {kind: supervised_turbine(certificate, DEFAULT_TIMING, kind, "this benchmark") for kind in SENSOR_SETS}
    model, standard = loaded[STANDARD]
    assert isinstance(standard, StandardSupervisor)
    quiet = hours <= 0 or false_trips(model, standard, hours, seed)
    supervisors = [supervisor for _, supervisor in loaded.values()]
    return (gust_seeds <= 0 or gust_train(model, supervisors, range(seed, seed + gust_seeds))) and quiet


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("certificate", type=Path, help="a turbine's certificate for a span of winds")
    parser.add_argument("--hours", type=float, default=30.0)
    parser.add_argument("--seed", type=int, default=0, help="the first of the seeds")
    parser.add_argument("--gust-seeds", type=int, default=3)
    try:
        raise SystemExit(0 if main(**vars(parser.parse_args())) else 1)
    except (safety.InputError, safety.Invalid, OSError) as error:
        parser.error(str(error))
