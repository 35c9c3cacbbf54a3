"""The classes that hide in one column, and how many there are."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.table import Factor
from lapdsl.inference.smoothing.mixture import FEW_ROWS, NARROWEST, Mixture, Search, bootstrap_test, least_gap
from lapdsl.inference.tests.protocol import Draws
from lapdsl.models.smoothing.sample import Sample
from lapdsl.result import Heading, Note, Result, View, note, report

_HEADINGS = (Heading("component", "Component"), Heading("share", "Share"), Heading("mean", "Mean"), Heading("sd", "SD"))
_LAST_STEPS, _LAST_TOLERANCE = 5_000, 1e-10  # EM crawls near its peak, and printed digits need it to arrive


class Classes(NamedTuple):
    """One fitted mixture in the column's own units, in order of the means."""

    sample: Sample
    mixture: Mixture
    bic: float
    notes: list[Note]

    @property
    def k(self) -> int:
        return self.mixture.share.shape[1]

    @property
    def components(self) -> Floats:
        """Share, mean and SD (k, 3)."""
        return np.concatenate(self.mixture[:3]).T

    def likeliest(self) -> Factor:
        """For every row of the table; missing where it was not used."""
        codes = np.full(len(self.sample.setting.table), -1)
        codes[self.sample.matrix.rows] = self.mixture.memberships(self.sample.y[None])[0][0].argmax(axis=0)
        return Factor(codes, tuple(str(j + 1) for j in range(self.k)))


def mixture_table(sample: Sample, counts: Sequence[int], equal: bool, draws: Draws | None) -> Result:
    """The components of the mixture with the least BIC. With `draws`, each count is tested against the one before."""
    deviation = float(sample.y.std())
    y = ((sample.y - sample.y.mean()) / deviation)[None]
    search = Search(equal, max(NARROWEST, min(least_gap(y[0]) / 2, 0.9)))  # nor is an SD finer than the rounding
    fits = [_fitted(sample, search, y, k) for k in counts]
    tried: list[dict[str, Any]] = [
        {"k": fit.k, "loglik": fit.mixture.loglik[0], "bic": fit.bic, "statistic": None, "p_value": None}
        for fit in fits
    ]
    best = min(fits, key=lambda fit: fit.bic)
    rows = [
        {"component": j + 1, "share": share, "mean": mean, "sd": sd}
        for j, (share, mean, sd) in enumerate(best.components)
    ]
    info = {"k": best.k, "loglik": best.mixture.loglik[0], "bic": best.bic, "n": len(sample.y), "equal": equal}
    notes, choice = [*sample.notes, *best.notes], []
    if draws:
        for before, entry in pairwise(tried):
            entry["statistic"], entry["p_value"] = bootstrap_test(search, y, before["k"], entry["k"], draws)
        info |= {"models": tried, "draws": draws.number}
        choice.append(f"The table is of k = {best.k}, whose BIC is least. Each P is from {draws.number:,} draws.")
        notes += sample.dependence_notes(sample.y)
    below = (*(_line(entry, before) for before, entry in pairwise([{}, *tried])), *choice)
    view = View(f"Normal mixture of {sample.name}", tuple(sample.setting.heading), _HEADINGS, below, subject=best)
    return report("mixture", rows, info, notes, view)


def _fitted(sample: Sample, search: Search, y: Floats, k: int) -> Classes:
    n, deviation = y.shape[1], float(sample.y.std())
    found = search.climb(y, search.fit(y, k), _LAST_STEPS, _LAST_TOLERANCE)
    order = np.argsort(found.mean[0], kind="stable")
    share, mean, sd = (part[:, order] for part in found[:3])
    own = Mixture(share, sample.y.mean() + deviation * mean, deviation * sd, found.loglik - n * np.log(deviation))
    notes = []
    if sd.min() <= search.floor * (1 + 1e-9):
        message = (
            f"The SD of component {sd.argmin() + 1} is held at {own.sd.min():.3g}, or it would shrink onto a few or "
            "tied values, which makes any mixture look good. Unless such a spike is real, try `equal=true` or a "
            "smaller `k`."
        )
        notes.append(note("collapse", message))
    elif k > 1 and (found.spurious(n)[0] or share.min() * n < FEW_ROWS):
        message = (
            f"Component {share.argmin() + 1} rests on about {share.min() * n:.0f} of the rows, so it may be outliers "
            "or chance. Try `equal=true` or a smaller `k`."
        )
        notes.append(note("collapse", message))
    return Classes(sample, own, float(search.parameters(k) * np.log(n) - 2 * own.loglik[0]), notes)


def _line(entry: dict[str, Any], before: dict[str, Any]) -> str:
    test = f"; P = {entry['p_value']:.3g} against k = {before['k']}" if entry["p_value"] else ""
    return f"k = {entry['k']}: log-likelihood {entry['loglik']:.2f}, BIC {entry['bic']:.2f}{test}"
