"""A calibration for counts whose weights say how much each row counts, as a survey's do, and not how precise it is."""

from functools import cached_property

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.noise.calibration import Adjusted, Calibration, Reference
from lapdsl.solvers.design.matrix import gram


class Sampled(Adjusted):
    """A row of weight w has w times the `information` (k, n) of a single row, but its score has w² times the variance.

    So the covariance is a sandwich, and the likelihood ratio is divided by the mean design effect of the tested
    columns, which is Rao and Scott's first-order correction.
    """

    directional = True

    def __init__(self, before: Calibration, information: Floats, weights: Floats) -> None:
        super().__init__(before)
        self._information, self._weights = information, weights
        self._moves = before.covariance @ self.design.q

    @cached_property
    def covariance(self) -> Floats:
        return gram(self._moves, self._information * self._weights)

    def _design_effect(self, contrasts: Floats | None) -> Floats:
        """The mean of the weights, in which each row counts by its share of the information about what is tested."""
        assert contrasts is not None
        along = contrasts.reshape(-1, *contrasts.shape[-2:]) @ self._moves * np.sqrt(self._information)[:, None]
        basis = np.linalg.qr(np.nan_to_num(along).transpose(0, 2, 1)).Q
        return (np.square(basis).mean(axis=2) * self._weights).sum(axis=1)

    def reference(self, contrasts: Floats | None) -> Reference:
        before = self.before.reference(contrasts)
        return before._replace(factor=before.factor / self._design_effect(contrasts))

    def large_sample(self, contrasts: Floats | None) -> Reference:
        before = self.before.large_sample(contrasts)
        return before._replace(factor=before.factor / self._design_effect(contrasts))
