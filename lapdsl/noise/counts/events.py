"""Bartlett's correction for counts with few events, where the likelihood ratio runs higher than χ²."""

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.noise.calibration import Adjusted, Calibration, Reference
from lapdsl.solvers.design.matrix import gram, ridged

# For a one-way layout the statistic's mean exceeds its df by about a sixth of Σ 1/information over the groups.
# Covariates and separation add to that, and simulations ask for this share.
_SHARE = 0.25
_LEAST, _MOST = 1.08, 2.0  # factors: χ² holds up to the first, and the statistic never runs higher than the second


class _FewEvents(Adjusted):
    """Wald intervals need no correction: few events make them too wide, if anything."""

    directional = True

    def __init__(self, before: Calibration, moves: Floats, information: Floats) -> None:
        super().__init__(before)
        self._moves, self._information = moves, information

    def reference(self, contrasts: Floats | None) -> Reference:
        """The factor is 1 + 0.25 Σ (h₁² - h₀²)/w over the df, where w is a row's information, and h₁ and h₀ are its
        leverages in the two models.
        """
        assert contrasts is not None
        tested, w = contrasts.shape[-2], self._information
        along = contrasts.reshape(-1, *contrasts.shape[-2:]) @ self._moves
        gained = w * (np.linalg.solve(ridged(gram(along, w)), along) * along).sum(axis=1)
        leverage = w * (self._moves * self.design.q).sum(axis=1)
        factor = 1 + _SHARE * (gained * (2 * leverage - gained) / w).sum(axis=1) / tested
        before = self.before.reference(contrasts if self.before.directional else None)
        return before.over(np.where(factor > _LEAST, np.minimum(factor, _MOST), 1.0), "so few events")


def few_events(before: Calibration, information: Floats, weights: Floats) -> Calibration:
    """Add Bartlett's correction to a calibration, if the events are few enough for any test to need it.

    `information` (k, n) is each row's at the fit. Rows that are fitted with certainty have none, so each is averaged
    with what a typical row of its weight has.
    """
    typical = weights * (information.sum(axis=1) / weights.sum(axis=1))[:, None]
    information, q = np.nan_to_num((information + typical) / 2) + 1e-12, before.design.q
    moves = np.linalg.inv(ridged(gram(q, information))) @ q
    if 1 + _SHARE * (information * np.square((moves * q).sum(axis=1))).sum(axis=1).max() <= _LEAST:
        return before
    return _FewEvents(before, moves, information)
