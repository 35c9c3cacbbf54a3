"""The notes on a test that is too coarse for its study, and so finds little or nothing."""

from collections.abc import Iterator

import numpy as np

from lapdsl.result import Note, note
from lapdsl.scan.advice import better_test
from lapdsl.scan.designs import Models
from lapdsl.scan.doubts import FEWEST_SITES
from lapdsl.scan.findings import FDR
from lapdsl.scan.run import Scanned

_BY_SHUFFLES_OR_RANKS = ("pooled", "permutation", "exact", "rank")
_FEW_SAMPLES = 24  # beyond which two groups have shuffles enough for any array
_SHUFFLES = 20_000
_MANY_ONES = 0.1  # the share of P values of 1 that is worth a note


def resolution_notes(scanned: Scanned) -> Iterator[Note]:
    plan, p = scanned.plan, scanned.found.records["p_value"][scanned.found.standing]
    if plan.moderated or len(p) < FEWEST_SITES:
        return
    if plan.test.name in _BY_SHUFFLES_OR_RANKS and (floor := _least_p(plan.models)):
        # Under the pooled test a real effect comes back in that share of its own shuffles, however many sites have one.
        needed = np.inf if floor > FDR else 1 if plan.test.pools else int(np.ceil(floor * len(p) / FDR))
        cause = f"With so few samples, 1 shuffle in {1 / floor:,.0f} gives the very same groups"
        if needed > 1 and not (scanned.fdr <= FDR).any():
            effect = "cannot find anything" if needed == np.inf else f"cannot find fewer than about {needed:,} sites"
            message = f"{cause}, so this test {effect} at 5 % FDR, however large the effects.{better_test(plan)}"
            yield note("resolution", message)
    if (share := np.mean(p >= 1 - 1e-9)) > _MANY_ONES and share * len(p) >= 10:
        message = (
            f"{100 * share:.2g} % of the P values are exactly 1: with few samples or many ties, both models often fit "
            f"equally well. So the inflation factor and the QQ plot say little.{better_test(plan)}"
        )
        yield note("resolution", message)


def _least_p(models: Models) -> float:
    """The share of shuffles that give back the tested columns, if the samples are few; or else 0."""
    large = models.complete.large
    if large.n > _FEW_SAMPLES or not models.structure.plain:
        return 0.0
    tested = models.tested_columns(models.complete)[0]
    orders = models.structure.shuffles(np.random.default_rng(0), _SHUFFLES, large.n)
    overlap = np.square(tested[:, orders].transpose(1, 0, 2) @ tested.T).sum(axis=(1, 2))
    return float(np.mean(overlap > len(tested) - 1e-6))
