"""Rewrite the simulated study of docs/sequencing.md: Bismark's coverage files of four patients and four controls."""

import gzip
from pathlib import Path

import numpy as np
from scipy import signal, special

FOLDER = Path(__file__).parent.parent / "docs" / "study" / "reads"
SAMPLES, CPGS, WIDTH = 8, 800, 14  # CpGs on each chromosome, and in each true region
REGIONS = {"chr1": {150: 2.0, 560: -1.8}, "chr2": {390: 2.2}}  # each one's first CpG, and its effect in log odds


def wandering(rng: np.random.Generator, shape: tuple[int, ...], likeness: float) -> np.ndarray:
    """Standard normal values, each with this correlation to the last."""
    return signal.lfilter([np.sqrt(1 - likeness**2)], [1, -likeness], rng.normal(size=shape))


def main() -> None:
    rng, is_patient = np.random.default_rng(1), np.arange(SAMPLES) >= SAMPLES // 2
    lines: list[list[str]] = [[] for _ in range(SAMPLES)]
    for chromosome, regions in REGIONS.items():
        bases, effects = 10_000 + np.cumsum(1 + rng.geometric(0.02, CPGS)), np.zeros(CPGS)
        for first, effect in regions.items():
            effects[first : first + WIDTH] = effect
        level = 0.5 + wandering(rng, (CPGS,), 0.95) + 0.3 * wandering(rng, (SAMPLES, CPGS), 0.7)
        reads = rng.negative_binomial(5, 0.2, level.shape)
        methylated = rng.binomial(reads, special.expit(level + (is_patient[:, None] - 0.5) * effects))
        for own, *counts in zip(lines, methylated, reads, strict=True):
            rows = zip(bases, *counts, strict=True)
            own += [f"{chromosome}\t{at}\t{at}\t{100 * m / n:.4g}\t{m}\t{n - m}\n" for at, m, n in rows if n]
    FOLDER.mkdir(exist_ok=True)
    sheet = [f"S{i + 1},{('control', 'patient')[int(is_patient[i])]},{rng.integers(30, 70)}\n" for i in range(SAMPLES)]
    (FOLDER / "samples.csv").write_text("".join(["sample,group,age\n", *sheet]))
    for number, own in enumerate(lines, 1):
        (FOLDER / f"S{number}.cov.gz").write_bytes(gzip.compress("".join(own).encode(), mtime=0))


if __name__ == "__main__":
    main()
