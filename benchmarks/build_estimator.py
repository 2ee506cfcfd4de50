"""Regenerate the built-in turbine's `[estimator]` table, and print its evidence.

python benchmarks/build_estimator.py FOLDER [-o FILE] [--leave-out DIRECTORY] [--deck NREL-5MW.fst]

With --leave-out, each run in a normal run's wind field is also judged by a calibration and a bound made without that
field, and those are written to DIRECTORY/FIELD.toml as turbine files.
"""

import argparse
from pathlib import Path

import numpy as np
from estimator_runs import estimator_without, read_records

from polymodels.errors import InputError
from polymodels.files import write_atomically
from polymodels.turbine.estimator.bound import worst_share
from polymodels.turbine.estimator.build import estimator_tables
from polymodels.turbine.estimator.records import Record
from polymodels.turbine.estimator.sizing import errors_of, fit_estimator, simulated_records
from polymodels.turbine.estimator_settings import ESTIMATED, EstimatorSettings, dump_estimator
from polymodels.turbine.fitting.from_deck import turbine_from_deck
from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import BUILT_IN, DATA, load_turbine

HEADER = "# Written by benchmarks/build_estimator.py. docs/estimator.md explains the keys.\n\n"
UNSEEN_SEED = 7300


def row(name: str, values: np.ndarray) -> str:
    return f"| {name} | {' | '.join(f'{value:.2g}' for value in values)} |"


def judge(name: str, model: TableModel, settings: EstimatorSettings, records: list[Record]) -> None:
    errors = errors_of(estimator_tables(model, settings), records)
    shares = worst_share(settings.errors, *errors)
    print(f"{name}: {(shares > 1).sum()} of {len(shares)} samples outside, the furthest at {shares.max():.2f}")
    print(row("rms", np.sqrt(np.square(errors.values).mean(axis=0))))
    print(row("largest", np.abs(errors.values).max(axis=0)), flush=True)


def judge_without_logs(deck: Path, folder: Path) -> None:
    model = TableModel(turbine_from_deck(deck, {}).turbine)
    judge("from the deck alone", model, fit_estimator(model, []), read_records(model, folder))


def build(folder: Path, output: Path, leave_out: Path | None) -> None:
    model = TableModel(load_turbine())
    records = read_records(model, folder)
    settings = fit_estimator(model, records)
    write_atomically(output, HEADER + dump_estimator(settings))
    print(settings.evidence, f"| half-extent | {' | '.join(ESTIMATED)} |", sep="\n")
    for each in settings.errors:
        extents = [dict(zip(e.variables, np.linalg.norm(e.factor, axis=1), strict=True)) for e in each.ellipsoids]
        print(row(f"{each.low:g} to {each.high:g}", [min(e.get(name, np.inf) for e in extents) for name in ESTIMATED]))
    judge("extreme turbulence", model, settings, read_records(model, folder, ("measured/etm_*.csv",)))
    for step in (0.01, 0.05, 0.1):
        unseen = simulated_records(model, settings, UNSEEN_SEED, step)
        judge(f"closed loop in new winds, every {step:g} s", model, settings, unseen)
    if leave_out:
        leave_out.mkdir(parents=True, exist_ok=True)
        for field in (record.field for record in records if record.name.startswith("normal_")):
            without = estimator_without(model, records, field)
            write_atomically(leave_out / f"{field}.toml", f'extends = "{BUILT_IN}"\n\n{dump_estimator(without)}')
            for record in records:
                if record.field == field:
                    judge(record.name, model, without, [record])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="of OpenFAST runs, with the standard sensors in measured/")
    parser.add_argument("-o", "--output", type=Path, default=DATA / f"{BUILT_IN}_estimator.toml")
    parser.add_argument("--leave-out", type=Path, metavar="DIRECTORY")
    parser.add_argument("--deck", type=Path, help="the NREL 5-MW's, to judge the bound that needs no logs")
    arguments = parser.parse_args()
    try:
        build(arguments.folder, arguments.output, arguments.leave_out)
        if arguments.deck:
            judge_without_logs(arguments.deck, arguments.folder)
    except InputError as error:
        parser.error(str(error))
