"""The whole span of winds as one job, then the check of its certificate: time, peak memory and each band's radius."""

import argparse

from measure import featherline


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", help="the directory to keep the certificate in")
    job = featherline("envelope", "--wind", "4:32", "--no-cache", "-o", parser.parse_args().output)
    print(f"{job.report['verdict']} {job.report['reason']}\n| job | {job.cells()} | {job.cpu_seconds:.0f} s of CPU |")
    for key, form in (("wind", "g"), ("radius", ".2f"), ("radius_upper", ".1f"), ("binding", "")):
        print(f"| {key} |", *(f"{band[key]:{form}} |" for band in job.report["envelopes"]), flush=True)
    check = featherline("check", job.report["certificate"])
    print(f"| check: {check.report['valid']} | {check.cells()} | {check.cpu_seconds:.0f} s of CPU |")


if __name__ == "__main__":
    main()
