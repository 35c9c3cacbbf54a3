"""What every solver returns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats


class Solution(NamedTuple):
    """The optimal fits of a batch of k responses."""

    coef: Floats  # (k, rank), coordinates in the design's q
    residuals: Floats  # (k, n), scaled by the weights so that all rows have the same noise
    deviance: Floats  # (k,); infinite where no fit is feasible, NaN where none was found
    unique: Bools | None = None  # (k,); None where that is always so, or was not asked
    doubt: Floats | None = None  # (k,): how far in deviance other local optima lay from this one
    nuisance: Floats | None = None  # (k, d): the law's own parameters, if each model estimates them afresh

    def better_of(self, other: Solution) -> Solution:
        """Each response's fit with the lower deviance; this one's on a tie."""
        wins = other.deviance < self.deviance
        ours, theirs = self.nuisance, other.nuisance
        return self._replace(
            nuisance=None if ours is None or theirs is None else np.where(wins[:, None], theirs, ours),
            coef=np.where(wins[:, None], other.coef, self.coef),
            residuals=np.where(wins[:, None], other.residuals, self.residuals),
            deviance=np.where(wins, other.deviance, self.deviance),
        )
