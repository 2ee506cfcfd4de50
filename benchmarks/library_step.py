"""The size of the controller library, and the time of one step with its estimator.

python benchmarks/library_step.py CERTIFICATE LOG...
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from polymodels.logs import read_log
from polymodels.turbine.estimator.sensors import logged_readings, with_noise
from safety.supervisor import load_supervisor
from safety.supervisor.export.formats import LIBRARY, export_text

TARGET_KIB, TARGET_MICROSECONDS = 600, 2.0
# A sample's time is the least of several passes over its run, which leaves out interruptions but not cache misses.
# It includes one reading of the clock. The supervisor works on after a trip, so refused samples are timed too.
DRIVER = """
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#define FEATHERLINE_DECLARATIONS_ONLY
#include "library.c"
static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (t.tv_sec % 1000) * 1e6 + t.tv_nsec / 1e3;
}
int main(int count, char **arguments) {
    size_t rows = (size_t)atol(arguments[1]), k;
    double elapsed = atof(arguments[2]), *x = malloc(rows * FEATHERLINE_INPUTS * sizeof *x);
    double *least = malloc(rows * sizeof *least);
    featherline_state state;
    if (count != 3 || fread(x, FEATHERLINE_INPUTS * sizeof *x, rows, stdin) != rows) return 1;
    for (int pass = 0; pass < 9; pass++) {
        featherline_reset(&state);
        for (k = 0; k < rows; k++) {
            double start = now(), each;
            featherline_step_after(&state, x + k * FEATHERLINE_INPUTS, elapsed);
            each = now() - start;
            if (!pass || (each > 0 && each < least[k])) least[k] = each;
        }
    }
    fwrite(least, sizeof *least, rows, stdout);
    return featherline_self_test();
}
"""


def build(source: str, folder: Path) -> None:
    """The library as the manual builds it, and a driver that calls into it."""
    (folder / "library.c").write_text(source)
    (folder / "driver.c").write_text(DRIVER)
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", "library.c", "-ldl", "-o", "library.so"], cwd=folder, check=True)
    subprocess.run(["cc", "-O2", "driver.c", folder / "library.so", "-o", "driver"], cwd=folder, check=True)
    built, written = ((folder / name).stat().st_size / 1024 for name in ("library.so", "library.c"))
    print(f"library {built:.0f} KiB, {built / TARGET_KIB:.2f} of the target; its source {written:.0f} KiB")


def main(certificate: str, *logs: str) -> None:
    supervisor, rng = load_supervisor(certificate, sensors="standard"), np.random.default_rng(0)
    times: dict[str, list[float]] = {"not armed": [], "armed and accepted": [], "refused": []}
    print(f"{len(supervisor.regions)} bands")
    with tempfile.TemporaryDirectory() as folder:
        build(export_text(supervisor, LIBRARY), Path(folder))
        for log in map(read_log, logs):
            spacing = float(np.median(np.diff(log.time)))
            rows = with_noise(logged_readings(log), spacing, rng)
            command = [f"{folder}/driver", str(len(rows)), repr(spacing)]
            each = np.frombuffer(subprocess.run(command, input=rows.tobytes(), capture_output=True, check=True).stdout)
            codes, armed, _ = supervisor.run(rows, spacing)
            for name, chosen in zip(times, (~armed & (codes == 0), armed & (codes == 0), codes != 0), strict=True):
                times[name] += each[chosen].tolist()
    for name, found in times.items():
        if found:
            print(
                f"step, {name} ({len(found)} samples): mean {np.mean(found):.2f} us, 99% {np.quantile(found, 0.99):.2f}"
                f" us, most {max(found):.2f} us; the mean is {np.mean(found) / TARGET_MICROSECONDS:.2f} of the target"
            )


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
