"""How well `noise from` recovers a known law: the table in docs/estimating-noise.md."""

import numpy as np
from tabulate import tabulate

from lapdsl.inference.errors_law import estimate_law
from lapdsl.inference.errors_likelihood import Sample
from lapdsl.noise import families
from lapdsl.noise.shapes import gauss_legendre

RUNS = 100
PAPER = (53.41, 0.0314)
CELLS = [
    (*PAPER, 200, False),
    (*PAPER, 5_000, False),
    (*PAPER, 5_000, True),
    (*PAPER, 10**8, False),
    (*PAPER, 10**12, False),
    (*PAPER, 10**13, False),
    (2.0, 0.4, 5_000, False),
    (2.0, 0.4, 50_000, False),
]


def sample(rng: np.random.Generator, p: float, q: float, n: int, duplicates: bool) -> Sample:
    law = families()["hermite"].build(p=p, q=q)
    if n <= 10**6:
        return Sample.of(law.errors(rng, p, (n,)) - (law.errors(rng, p, (n,)) if duplicates else 0))
    # Too many to draw one by one. Counts at quadrature points give every smooth statistic the same mean and variance.
    u, weights = (part.ravel() for part in gauss_legendre(np.linspace(0, 1, 51), 8))
    chances = weights * np.exp(-p * u) * (1 + q * (u**3 - 3 * u))
    return Sample(u, rng.multinomial(n, chances[::-1] / chances.sum())[::-1].astype(float))


def row(p: float, q: float, n: int, duplicates: bool) -> dict[str, str]:
    rng = np.random.default_rng(n)
    found = [estimate_law(sample(rng, p, q, n, duplicates), convolved=duplicates) for _ in range(RUNS)]
    cells = {"p, q": f"{p:g}, {q:g}", "n": f"{n:,} {'pairs' if duplicates else 'errors'}"}
    for name, truth in (("p", p), ("q", q)):
        estimate, se = np.array([getattr(one, name)[:2] for one in found]).T
        cells[f"mean {name}"] = f"{estimate.mean():.4g}"
        cells[f"miss of {name}"] = f"{np.sqrt(np.mean((estimate - truth) ** 2)):.2g}"
        cells[f"SE of {name}"] = f"{np.sqrt(np.nanmean(se**2)):.2g}" if np.isfinite(se).any() else "none"
    return cells | {"q on an edge": f"{np.mean([one.q.edge for one in found]):.0%}"}


if __name__ == "__main__":
    print(tabulate([row(*cell) for cell in CELLS], "keys", "github", disable_numparse=True))
