"""Measure by simulation whether the tests, notes and intervals do what they claim, and print Markdown tables.

    python -m scripts.calibration                  every section
    python -m scripts.calibration notes intervals  some of them
    python -m scripts.calibration --share 0.05     a twentieth of the runs, for a quick look

Every cell has a seed of its own, so a section gives the same figures alone as with the rest. The exit status is 1 if
a target is missed by more than two standard errors.
"""

from __future__ import annotations

import argparse
import sys
import time
from importlib import import_module

from .report import Report

MODULES = (
    "defaults", "named", "sections", "robust", "mixed_normal", "few_groups", "mixed_counts", "forgotten", "questions",
    "imputation", "smoothing", "contingency", "table1", "diagnostics", "recovery", "marking", "regions",
)  # fmt: skip
SECTIONS = {name: run for module in MODULES for name, run in import_module(f".{module}", __package__).SECTIONS.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="section", help=", ".join(SECTIONS))
    parser.add_argument("--share", type=float, default=1.0, help="of the full number of runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}; there are {', '.join(SECTIONS)}")
    report = Report(arguments.share)
    for name in arguments.sections or SECTIONS:
        start = time.process_time()
        SECTIONS[name](report)
        print(f"{name}: {time.process_time() - start:.0f} s of CPU", file=sys.stderr)
    return int(report.missed > 0)


if __name__ == "__main__":
    sys.exit(main())
