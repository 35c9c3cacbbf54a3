"""`fit` and `summary` of counts and proportions with group terms, beside the faster of glmer and glmmTMB.

Usage: python scripts/benchmarks/mixed_counts.py [SCALE]

Both sides start from a table in memory, and their estimates must agree. Times are the processor's, after one small fit
that loads the libraries. Ours include the default P values and the notes' checks.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from fitting import against, agree
from mixed import Table, rscript
from scipy.special import expit

import lapdsl

R_TIMING = """
suppressMessages({library(lme4); library(glmmTMB)}); a <- commandArgs(TRUE); d <- read.csv(a[1])
invisible(glmer(count ~ (1 | bird), d[1:80, ], poisson)); invisible(glmmTMB(count ~ (1 | bird), d[1:80, ], poisson))
for (case in strsplit(a[-1], ";")) {
  used <- system.time(s <- coef(summary(do.call(case[1], list(as.formula(case[3]), d, case[2])))))
  cat(used[["user.self"]] + used[["sys.self"]], (if (is.list(s)) s$cond else s)["x", 1], "")
}
"""
TERMS = {"nested": "(1 | nest) + (1 | bird)", "crossed": "(1 | bird) + (1 | site)", "slopes": "(x | bird)"}
LAWS = {  # the response, R's family, and the peers that have it
    "binomial": ("cbind(hits, reads - hits)", "binomial", ("glmer", "glmmTMB")),
    "poisson": ("count", "poisson", ("glmer", "glmmTMB")),
    "beta": ("share", "beta_family", ("glmmTMB",)),
    "betabinomial": ("cbind(wide, reads - wide)", "betabinomial", ("glmmTMB",)),
    "negbin": ("clumped", "nbinom2", ("glmmTMB",)),
}
SMALL = [("binomial", "crossed"), ("poisson", "slopes"), ("beta", "nested"), ("negbin", "slopes")]
LARGE = [("binomial", "crossed"), ("poisson", "nested"), ("betabinomial", "crossed")]


def study(birds: int) -> Table:
    """Ten sites of each bird, and four birds in each nest."""
    rng, n = np.random.default_rng(1), 10 * birds
    (bird, site), x, reads = np.divmod(np.arange(n), 10), rng.normal(size=n), rng.integers(10, 40, n)
    own, slope, shared, of_site = 0.4 * rng.normal(size=(4, max(birds, 10)))
    eta = 0.3 * (bird % 2) + (0.5 + 0.5 * slope[bird]) * x + own[bird] + shared[bird // 4] + of_site[site]
    share = rng.beta(15 * expit(eta), 15 * expit(-eta))
    return {
        "bird": bird,
        "nest": bird // 4,
        "site": site,
        "arm": bird % 2,
        "x": x,
        "reads": reads,
        "share": share,
        "hits": rng.binomial(reads, expit(eta)),
        "wide": rng.binomial(reads, share),
        "count": rng.poisson(np.exp(eta + 2)),
        "clumped": rng.poisson(np.exp(eta + 2) * rng.gamma(3, 1 / 3, n)),
    }


def formula(law: str, terms: str) -> str:
    return f"{LAWS[law][0]} ~ arm + x + {TERMS[terms]}"


def ours(table: Table, law: str, terms: str) -> tuple[float, float]:
    """The time, and the slope of x."""
    session, start = lapdsl.Session(table), time.process_time()
    estimate = session.run(f"noise {law}; fit {formula(law, terms)}; summary")[-1].rows[-1]["estimate"]
    return time.process_time() - start, estimate


def theirs(table: Table, cases: list[tuple[str, str]]) -> Iterator[tuple[float, float, str]]:
    """For each case, the faster peer's time, slope and name."""
    calls = [f"{peer};{LAWS[law][1]};{formula(law, terms)}" for law, terms in cases for peer in LAWS[law][2]]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        np.savetxt(path, np.column_stack(list(table.values())), "%.17g", ",", header=",".join(table), comments="")
        numbers = map(float, rscript(R_TIMING, path, *calls).split())
    for law, _ in cases:
        yield min((next(numbers), next(numbers), peer) for peer in LAWS[law][2])


def measure(scale: float) -> Iterator[tuple[str, str]]:
    ours(study(8), "betabinomial", "crossed")
    for birds, cases in ((24, SMALL), (max(round(500 * scale), 24), LARGE)):
        table = study(birds)
        for (law, terms), (peer_seconds, expected, peer) in zip(cases, theirs(table, cases), strict=True):
            seconds, estimate = ours(table, law, terms)
            agree(estimate, expected, 1e-3)
            yield f"`noise {law}`, {terms}, {10 * birds:,} rows of {birds} birds", against(seconds, peer_seconds, peer)


if __name__ == "__main__":
    for what, figure in measure(float(sys.argv[1]) if sys.argv[1:] else 1.0):
        print(f"| {what} | {figure} |", flush=True)
