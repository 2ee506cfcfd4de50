"""`verify` with default settings on each problem file given, as a whole process."""

import argparse
import statistics
import tempfile
from pathlib import Path

from measure import featherline


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--timeout", default="60")
    parser.add_argument("--solver", default="auto")
    arguments = parser.parse_args()
    print("| problem | verdict | time | memory | barrier degrees, or reason |\n" + "|---" * 5 + "|")
    runs = []
    for path in arguments.files:
        with tempfile.TemporaryDirectory() as out:
            run = featherline("verify", path, "--timeout", arguments.timeout, "--solver", arguments.solver, "-o", out)
        degrees = ", ".join(str(barrier["degree"]) for barrier in run.report.get("barriers", []))
        note = degrees or run.report.get("reason") or run.report.get("error", "")
        print(f"| {path.stem} | {run.report.get('verdict', 'bad input')} | {run.cells()} | {note} |", flush=True)
        runs.append(run)
    proved = sum(run.status == 0 for run in runs)
    print(f"\n{proved} of {len(runs)} proved; median {statistics.median(run.seconds for run in runs):.2f} s")


if __name__ == "__main__":
    main()
