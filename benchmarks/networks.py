"""Chains of Duffing oscillators by the joint and the compositional method, each as a whole process.

Run `python benchmarks/networks.py [MASSES ...]`. It fails if a compositional proof fails or outgrows its bounds.
"""

import sys
import tempfile
from pathlib import Path

from measure import Run, featherline

SIZES = (3, 5, 10, 20, 40, 100)
TIMEOUT = 300  # seconds
MAX_BYTES = 4 * 2**30
MAX_GROWTH = 15  # from 10 masses to 100
METHODS = ("joint", "compositional")


def chain(count: int) -> str:
    masses = range(1, count + 1)
    lines = [f'name = "chain of {count} Duffing oscillators"', "[states]"]
    lines += [f"{name}{k} = [-2, 2]" for k in masses for name in "xv"]
    lines += ["[disturbances]", "d = [-0.1, 0.1]", "[dynamics]"]
    for k in masses:
        pull = "".join(f" + 0.1*x{j}" for j in (k - 1, k + 1) if j in masses) + " + d" * (k == 1)
        lines += [f'x{k} = "v{k}"', f'v{k} = "-x{k} - v{k} - 0.1*x{k}^3{pull}"']
    ball = " + ".join(f"x{k}^2 + v{k}^2" for k in masses)
    lines += ["[initial]", f'where = ["{ball} <= 0.25"]']
    lines += [f'[[unsafe]]\nwhere = ["x{k}^2 >= 2.25"]' for k in masses]
    lines += ["[subsystems]", *(f'mass{k} = ["x{k}", "v{k}"]' for k in masses)]
    return "\n".join(lines) + "\n"


def prove_and_check(problem: Path, method: str) -> tuple[Run, Run] | None:
    output = problem.with_suffix(f".{method}")
    proof = featherline("verify", problem, "--method", method, "--timeout", TIMEOUT, "--output", output)
    if proof.report.get("verdict") != "proved":
        return None
    check = featherline("check", output / "certificate.json")
    return (proof, check) if check.status == 0 else None


def main(sizes: list[int]) -> int:
    seconds: dict[str, dict[int, float]] = {method: {} for method in METHODS}
    failed = set()
    print("| masses | method | verify | peak memory | check |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as directory:
        for count in sizes:
            problem = Path(directory) / f"chain_{count}.toml"
            problem.write_text(chain(count))
            for method in (each for each in METHODS if each not in failed):
                if (runs := prove_and_check(problem, method)) is None:
                    failed.add(method)
                    print(f"| {count} | {method} | not proved; no longer chain is tried | | |", flush=True)
                    continue
                proof, check = runs
                seconds[method][count] = proof.seconds + check.seconds
                print(f"| {count} | {method} | {proof.cells()} | {check.seconds:.1f} s |", flush=True)
                if method == "compositional" and (proof.peak_bytes > MAX_BYTES or seconds[method][count] > TIMEOUT):
                    failed.add(method)
    joint, parts = (seconds[method] for method in METHODS)
    behind = max((count for count in parts if joint.get(count, float("inf")) <= parts[count]), default=0)
    ahead = [count for count in parts if count > behind]
    print(f"\nThe joint method is overtaken from {min(ahead)} masses." if ahead else "\nThe joint method stays ahead.")
    if {10, 100} <= parts.keys():
        print(f"100 masses take {parts[100] / parts[10]:.1f} times as long as 10 (at most {MAX_GROWTH}).")
        if parts[100] > MAX_GROWTH * parts[10]:
            return 1
    return int("compositional" in failed)


if __name__ == "__main__":
    sys.exit(main(sorted(map(int, sys.argv[1:])) or list(SIZES)))
