"""Time and memory of `field power-curve` on a generated year of a farm, beside pandas reading the same file.

python benchmarks/field_scale.py [--turbines N] [--days N]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import featherline, measure
from scipy.signal import lfilter


def write_farm(folder: Path, turbines: int, days: int) -> int:
    """Two rows of turbines, one waking the other. The first turbine loses 3% from halfway."""
    rng, count = np.random.default_rng(0), 144 * days
    wind = 6.4 * np.hypot(*lfilter([0.2], [1, -0.98], rng.standard_normal((2, count))))
    direction = np.cumsum(rng.normal(0, 8, count)) % 360
    stamps = np.datetime_as_string(np.datetime64("2023-01-01T00:00:00") + 600 * np.arange(count)).tolist()
    with open(folder / "scada.csv", "w") as scada, open(folder / "layout.csv", "w") as layout:
        scada.write("Wind_turbine_name,Date_time,Ba_avg,P_avg,Ws_avg,Va_avg,Ot_avg,Ya_avg,Wa_avg\n")
        layout.write("turbine,easting,northing,rotor_diameter\n")
        for k in range(turbines):
            layout.write(f"T{k:02},{700 * (k // 2)},{500 * (k % 2)},82\n")
            local = wind * (1 - 0.25 * np.exp(-((((direction - 180 * (k % 2) + 180) % 360 - 180) / 10) ** 2)))
            power = 2000 / (1 + np.exp(-(local - 8.5) / 1.3)) * rng.normal(1, 0.04, count) * (rng.random(count) > 0.01)
            power[count // 2 :] *= 0.97 if k == 0 else 1
            vane = (direction + rng.normal(0, 3, count)) % 360
            rows = zip(stamps, power.tolist(), local.tolist(), vane.tolist(), strict=True)
            scada.writelines(
                f"T{k:02},{t}+01:00,-0.99,{p:.2f},{v:.2f},1.25,9.51,{d:.2f},{d:.2f}\n" for t, p, v, d in rows
            )
    return turbines * count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turbines", type=int, default=50)
    parser.add_argument("--days", type=int, default=365)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows, scada = write_farm(folder, options.turbines, options.days), folder / "scada.csv"
        plain = measure(sys.executable, "-c", "import sys, pandas; pandas.read_csv(sys.argv[1])", scada)
        run = featherline("field", "power-curve", scada, "--layout", folder / "layout.csv", "-o", folder)
        print(f"{rows:,} rows, {scada.stat().st_size / 2**20:.0f} MiB")
    for label, each in (("pandas.read_csv", plain), ("field power-curve", run)):
        print(f"{label} | {each.cells()} | {each.cpu_seconds:.1f} s of CPU")
    print(f"CPU time over pandas': {run.cpu_seconds / plain.cpu_seconds:.1f}")
    print("shifted:", [name for name, each in run.report["turbines"].items() if (each["shift"] or {}).get("detected")])


if __name__ == "__main__":
    main()
