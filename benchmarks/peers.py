"""The same barrier programs on other solvers and in other SOS tools. Prints Markdown; see docs/peers.md."""

import argparse
import json
import math
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict, dataclass
from pathlib import Path

from peer_problems import PROBLEMS, WARM_UP
from peer_tools import CONE_SOLVERS, TOOLS, WHOLE_TOOLS, backend, cone_of

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
NOT_INSTALLED = 3  # a worker's exit status


@dataclass(frozen=True)
class Result:
    seconds: float
    mebibytes: float
    optimum: float

    @staticmethod
    def since(started: float, optimum: float) -> "Result":
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return Result(time.process_time() - started, peak, optimum)


Column = list[Result | str]  # start-up, then each problem; a string says why there is no result


def work(tool: str, limit: float, first: int, log: Path) -> None:
    """Runs in a fresh process. The CPU timer's default action ends it, even inside compiled code."""
    with log.open("w", buffering=1) as lines:
        if tool == "Featherline":
            backend("structured", WARM_UP)()  # the warm-up is too small to make `auto` load the kernels
        try:
            optimum = TOOLS[tool](WARM_UP)()
        except ModuleNotFoundError:
            sys.exit(NOT_INSTALLED)
        print(json.dumps(asdict(Result.since(0, optimum))), file=lines)
        for problem in PROBLEMS[first:]:
            timed = TOOLS[tool](problem)
            signal.setitimer(signal.ITIMER_PROF, limit)
            started = time.process_time()
            result = Result.since(started, timed())
            signal.setitimer(signal.ITIMER_PROF, 0)
            print(json.dumps(asdict(result)), file=lines)


def measure(tool: str, limit: float) -> Column:
    """After a problem that ends its process, a new process takes the rest."""
    column: Column = []
    while len(column) <= len(PROBLEMS):
        first = max(len(column) - 1, 0)
        with tempfile.NamedTemporaryFile("r") as log:
            command = [sys.executable, __file__, "--limit", str(limit), "--worker", tool, str(first), log.name]
            status = subprocess.run(command, env=os.environ | ONE_THREAD, stdout=subprocess.DEVNULL).returncode
            results = [Result(**json.loads(line)) for line in log]
        if not results:
            reason = "not installed" if status == NOT_INSTALLED else "crashed"
            return column + [reason] * (len(PROBLEMS) + 1 - len(column))
        column += results[1:] if column else results
        if len(column) <= len(PROBLEMS):
            column.append(f"over {limit:g} s" if status == -signal.SIGPROF else "crashed")
    return column


def cell(result: Result | str, ours: Result | str) -> str:
    if isinstance(result, str):
        return result
    if math.isnan(result.optimum):
        return f"failed after {result.seconds:.2f} s"
    ratio = f" (**{result.seconds / ours.seconds:.1f}x**)" if isinstance(ours, Result) and ours is not result else ""
    return f"{result.seconds:.3f} s{ratio}, {result.mebibytes:.0f} MiB<br>{result.optimum:.6f}"


def print_table(title: str, columns: dict[str, Column]) -> None:
    """The first column is ours."""
    print(f"\n## {title}\n\n| problem, states, degree | {' | '.join(columns)} |\n" + "|---" * (len(columns) + 1) + "|")
    labels = ["start-up", *(f"{each.name}, {each.states}, {each.degree}" for each in PROBLEMS)]
    for label, *row in zip(labels, *columns.values(), strict=True):
        print(f"| {label} | {' | '.join(cell(result, row[0]) for result in row)} |", flush=True)


def print_crossover(structured: Column, clarabel: Column) -> None:
    print("\n## Crossover\n\n| widest block | work | Clarabel | structured | with its load |\n" + "|---" * 5 + "|")
    ours, theirs = structured[0], clarabel[0]
    load = ours.seconds - theirs.seconds if isinstance(ours, Result) and isinstance(theirs, Result) else math.nan
    for problem, ours, theirs in zip(PROBLEMS, structured[1:], clarabel[1:], strict=True):
        if isinstance(ours, Result):
            sizes = cone_of(problem).sizes
            other = theirs if isinstance(theirs, str) else f"{theirs.seconds:.2f} s"
            size = f"{sizes.max()} | {((sizes * (sizes + 1) / 2.0) ** 3).sum():.1e}"
            print(f"| {size} | {other} | {ours.seconds:.2f} s | {ours.seconds + load:.2f} s |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=10, help="CPU seconds for one tool on one problem")
    parser.add_argument("--worker", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if not 0 < arguments.limit < 1e6:
        parser.error("--limit must lie between 0 and 1e6")
    if arguments.worker:
        tool, first, log = arguments.worker
        work(tool, arguments.limit, int(first), Path(log))
        return
    print("Each cell: CPU time (ratio to ours), peak memory, and below them the optimum.")
    solvers = {tool: measure(tool, arguments.limit) for tool in CONE_SOLVERS}
    print_table("Solving the same cone program", solvers)
    print_table("Building and solving", {tool: measure(tool, arguments.limit) for tool in WHOLE_TOOLS})
    print_crossover(solvers["structured"], solvers["Clarabel"])


if __name__ == "__main__":
    main()
