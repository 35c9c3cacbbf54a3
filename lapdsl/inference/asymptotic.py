"""The tests that need no random draws. Each takes a batch: a `Trial`, a model and a larger one."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.reference import deviance_tail
from lapdsl.inference.trial import Trial
from lapdsl.noise.location import working
from lapdsl.solvers.design import Design, combine, inner_products, least_squares


class Verdict(NamedTuple):
    """One value for each response. `df` is an F reference's second df; `draws` is set for a Monte Carlo P."""

    statistic: Floats
    p_value: Floats
    df: int | None = None
    draws: int | None = None

    @property
    def reference(self) -> str:
        return "monte-carlo" if self.draws else "chisq" if self.df is None else "F"

    @property
    def mc_error(self) -> Floats:
        return np.sqrt(self.p_value * (1 - self.p_value) / (self.draws or np.nan))


def _verdict(chisq: Floats, tested: int, df: int | None) -> Verdict:
    """A statistic on the χ² scale, shown as F if that is its reference."""
    return Verdict(chisq if df is None else chisq / tested, deviance_tail(chisq, tested, df), df)


def lr(trial: Trial, small: Design, large: Design) -> Verdict:
    """D_gen against χ², or D_gen/df against F if the scale was estimated."""
    d_gen = trial.d_gen(small, large)
    verdict = _verdict(d_gen, large.rank - small.rank, trial.dispersion.df)
    return verdict if trial.law.reports_f else verdict._replace(statistic=d_gen)


def wald(trial: Trial, small: Design, large: Design, se: str | None = None) -> Verdict:
    """The tested coefficients' distance from zero, measured by their covariance."""
    solution, contrasts = trial.solution(large, central=True), _contrasts(small, large)
    origin = large.coordinates(small.linear(np.zeros((1, small.rank))))  # not zero if the offsets differ
    distance = ((solution.coef - origin)[:, None] @ contrasts.transpose(0, 2, 1))[:, 0]
    covariance = trial.law.covariance(large, trial.y, solution, trial.dispersion, se)
    covariance = contrasts @ covariance @ contrasts.transpose(0, 2, 1)
    known = np.isfinite(covariance).all(axis=(1, 2)) & np.isfinite(solution.deviance)
    inverse = np.linalg.pinv(np.where(known[:, None, None], covariance, 0.0), hermitian=True)
    chisq = np.where(known, np.einsum("ki,kij,kj->k", distance, inverse, distance), np.nan)
    return _verdict(chisq, large.rank - small.rank, trial.dispersion.df)


def score(trial: Trial, small: Design, large: Design) -> Verdict:
    """The slope of the law's own log-likelihood at the smaller model, towards the larger."""
    solution = trial.solution(small)
    scores, weights = trial.law.scores(small, trial.y, solution, trial.dispersion)
    known = np.isfinite(solution.deviance + trial.dispersion.scale) & np.isfinite(scores).all(axis=1)
    scores = np.where(known[:, None], scores, 0.0)
    chisq = np.where(known, _explained(small, large, scores, weights), np.nan)
    return _verdict(chisq, large.rank - small.rank, trial.dispersion.df)


def rank(trial: Trial, small: Design, large: Design) -> Verdict:
    """Wilcoxon regression rank scores of the smaller model, against F. It takes nothing from the law."""
    from lapdsl.solvers.ranks import wilcoxon_scores

    chisq = 12 * _explained(small, large, wilcoxon_scores(small, working(small, trial.y)[0]), None)
    return _verdict(chisq, large.rank - small.rank, large.df_residual)


def _contrasts(small: Design, large: Design) -> Floats:
    """`large.beyond(small)`, with a leading axis; for stacks, that of each member."""
    if large.orthonormal and small.orthonormal:
        return large.beyond(small)[None]
    inside = np.linalg.pinv(large.q.transpose(0, 2, 1)) @ small.q.transpose(0, 2, 1)
    return np.linalg.svd(inside)[0][:, :, small.rank :].transpose(0, 2, 1)


def _explained(small: Design, large: Design, scores: Floats, weights: Floats | None) -> Floats:
    """The scores' sum of squares along the tested columns, after regressing those on the smaller model's."""

    def along(design: Design) -> Floats:
        if weights is None and design.orthonormal:
            return combine(design.q, inner_products(design.q, scores))
        q = design.q if weights is None else design.q * np.sqrt(weights)[:, None]
        return combine(q, least_squares(q, scores))

    return np.square(along(large) - along(small)).sum(axis=1)


TESTS: dict[str, Callable[[Trial, Design, Design], Verdict]] = {"lr": lr, "wald": wald, "score": score, "rank": rank}
