"""Run the benchmarks beside their peers, and print the table in docs/benchmarks.md.

Usage: python scripts/benchmarks/run.py [--scale 0.1] [PART ...]

Needs the `benchmark` extra, and R with quantreg, MASS, sandwich, limma, lmerTest, glmmTMB, glmnet,
data.table, DSS and edgeR.
"""

import argparse
from importlib import import_module

PARTS = (
    "fitting", "reading", "scanning", "panels", "sequencing", "tables", "mixed",
    "mixed_counts", "penalties", "marking", "browser",
)  # fmt: skip

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all if none is named")
    parser.add_argument("--scale", type=float, default=1.0, help="shrink the large problems by this factor")
    options = parser.parse_args()
    print("| work | measured |\n|---|---|")
    for part in options.parts or PARTS:
        for what, figure in import_module(part).measure(options.scale):
            print(f"| {what} | {figure} |", flush=True)
