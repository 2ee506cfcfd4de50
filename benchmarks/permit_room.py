"""What a permit costs to prove, and what the error, the look-ahead and the quadratic form cost of each band's room.

python benchmarks/permit_room.py CERTIFICATE LOG...

The logs are cut down to the standard sensors and made noisy. Each row is for the barrier and the estimate that come
nearest to refusal in that band alone; where bands overlap, the supervisor takes the better one.
"""

import json
import sys
import time
from itertools import groupby

import numpy as np

from polymodels.logs import read_log
from polymodels.turbine.estimator.batch import estimate_states
from polymodels.turbine.estimator.build import estimator_tables
from polymodels.turbine.estimator.sensors import NOISE_SAMPLE_TIME, logged_readings, with_noise
from polymodels.turbine.estimator.tables import SETTLING_SECONDS
from polymodels.turbine.model import TableModel
from safety.checking.matching import turbine_of
from safety.checking.source import load_certificate
from safety.supervisor import Timing
from safety.supervisor.permit import permit_of
from safety.supervisor.permit.room import room_costs
from safety.supervisor.standard.build import permitted


def main(path: str, *logs: str) -> None:
    bare = {key: value for key, value in load_certificate(path).items() if key != "permit"}
    start = time.process_time()
    certificate = permitted(bare, Timing(), jobs=1)
    seconds, permit = time.process_time() - start, permit_of(certificate)
    size = len(json.dumps(certificate["permit"], separators=(",", ":"))) / 1e6
    print(f"{len(permit.regions)} bands found and checked in {seconds:.0f} s; {size:.1f} MB of certificate")
    print(f"{len(permit.tables['permit_coefficient'])} coefficients", *permit.notes, sep="\n")

    tables, random, runs = estimator_tables(TableModel(turbine_of(certificate))), np.random.default_rng(0), []
    for log in map(read_log, logs):
        estimates = estimate_states(tables, log.time, with_noise(logged_readings(log), NOISE_SAMPLE_TIME, random))
        runs.append(estimates[log.time >= log.time[0] + SETTLING_SECONDS])
    estimates = np.vstack(runs)
    print(f"{np.count_nonzero(permit.evaluate(estimates))} of {len(estimates)} estimates are refused or in no band")
    print("\n| band, m/s | barrier | room | error | look-ahead | form | left | refused |", "|---" * 8 + "|", sep="\n")
    for wind, rooms in groupby(room_costs(certificate, estimates), lambda each: each.wind):
        worst = min(rooms, key=lambda each: each.left)
        costs = " | ".join(f"{x:.2f}" for x in (worst.room, worst.error, worst.look_ahead, worst.form, worst.left))
        print(f"| {wind:g} | `{worst.barrier}` | {costs} | {worst.refused:.2%} |")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
