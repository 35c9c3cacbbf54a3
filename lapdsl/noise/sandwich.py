"""A calibration that is read from each row's own residual, and so assumes neither a law nor equal spread.

docs/method.md gives the recipe in full. H is the hat matrix of the model's columns, and h its diagonal.
"""

from functools import cached_property

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.noise.calibration import Calibration, Reference
from lapdsl.solvers.design.matrix import Design, gram, inner_products, ridged
from lapdsl.watch import tick

# These were chosen by simulation, to hold the level under unequal spread at the least cost in power under equal.
_POOLING = (1.4, 4.4)  # a row's variance is pooled by its leverage to this power: if spreads look alike, and if not
_TILT = 12.0  # the t² at which the reference's tail is matched, if spreads look alike
_DOUBT = 2.3  # the F statistic of unequal spread at which they look only half alike
_SMALL_GROUPS = 0.7  # in a test of several columns, a row's variance counts for the df as its leverage to this power

_ALONE = 1e-9  # 1 - leverage, for a row that settles a coefficient by itself
_MANY_ROWS, _MANY_CELLS = 50_000, 20_000_000  # rows, and hypotheses × rows, from which the df take a short cut
_SLIGHT = 0.005  # a row's share of a variance


class Rows:
    """The hat matrix of a design or of each member of a stack, without ever forming it."""

    def __init__(self, design: Design) -> None:
        self.q = (
            design.q if design.orthonormal else np.linalg.inv(np.linalg.cholesky(ridged(gram(design.q)))) @ design.q
        )
        self.leverage = np.minimum(np.einsum("kmn,kmn->kn", self.q, self.q), 1 - _ALONE)

    def smoothed(self, values: Floats) -> Floats:
        """Σⱼ Hᵢⱼ² vⱼ / hᵢ for values (k, n). In a one-way layout that is the mean of each row's group."""
        return np.einsum("kmn,kmn->kn", gram(self.q, values) @ self.q, self.q) / np.maximum(self.leverage, 1e-300)

    def unevenness(self, sizes: Floats) -> Floats:
        """Glejser's F statistic (k,): how far the residuals' sizes (k, n) follow the model's columns."""
        sizes = sizes - sizes.mean(axis=1, keepdims=True)
        explained = np.square(inner_products(self.q, sizes)).sum(axis=1) / max(self.q.shape[1] - 1, 1)
        return explained / np.maximum(np.square(sizes).mean(axis=1), 1e-300)


class Sandwich(Calibration):
    """The sandwich calibration of a deviance 2 Σ ρ(r), from each row's ρ′² (`squares`) and ρ″ (`slopes`), (k, n).

    The covariance is A⁻¹ X′ΩX A⁻¹, with A = X′ diag(ρ″) X. Ω holds ρ′²/(1 - leverage), as in HC2, except that a row of
    high leverage shows little of its own noise, and so takes part of its variance from the other rows.

    `sizes` (k, n) are the residuals with any wild ones clipped. `uneven` says that the spreads are known to differ.
    """

    measured = True
    directional = True

    def __init__(self, own: Calibration, squares: Floats, slopes: Floats, sizes: Floats, uneven: bool = False) -> None:
        super().__init__(own.law, *own.parts)
        self._known = np.isfinite(squares.sum(axis=1) + slopes.sum(axis=1))
        squares, slopes, sizes = (np.where(self._known[:, None], part, 1.0) for part in (squares, slopes, sizes))
        self._rows = Rows(self.design)
        self._bread = np.linalg.inv(ridged(gram(self.design.q, slopes)))
        self._moves = self._bread @ self.design.q  # (k, rank, n): how far each row's score moves coef
        leverage = np.clip(slopes * np.einsum("kmn,kmn->kn", self._moves, self.design.q), 0.0, 1 - _ALONE)
        free = 1 - leverage
        left = free.sum(axis=1, keepdims=True)
        self._pooled = squares.sum(axis=1, keepdims=True) / left
        shown = squares / free
        self._alike = (not uneven) / (1 + (self._rows.unevenness(np.sqrt(shown))[:, None] / _DOUBT) ** 4)
        # A row that is fitted by itself errs as a single row does, and not as the law's estimates from many rows do.
        single = slopes * slopes * (np.square(sizes).sum(axis=1, keepdims=True) / left)
        pooling = leverage ** (_POOLING[1] + (_POOLING[0] - _POOLING[1]) * self._alike)
        self._variances = (1 - pooling) * shown + pooling * (free * self._pooled + leverage * single)

    @cached_property
    def covariance(self) -> Floats:
        return np.where(self._known[:, None, None], gram(self._moves, self._variances), np.nan)

    @cached_property
    def _smoothed(self) -> Floats:
        """The variances as the df take them. Their noise would otherwise pass for real differences in spread."""
        h = self._rows.leverage
        return (1 - h) * self._rows.smoothed(self._variances) + h * self._pooled

    def _whitened(self, contrasts: Floats, bread: Floats) -> Floats:
        """The hypotheses as (k, t, q, rank), each written so that `bread` gives its q estimates the covariance I."""
        contrasts = contrasts / np.maximum(np.abs(contrasts).max(axis=-1, keepdims=True, initial=0.0), 1e-300)
        inner = contrasts @ bread[:, None] @ contrasts.swapaxes(-1, -2)
        root = np.linalg.cholesky(ridged(inner.reshape(-1, *inner.shape[2:])).reshape(inner.shape))
        return np.linalg.solve(root, contrasts)

    def df(self, contrasts: Floats) -> Floats:
        """The lesser of the df under the measured variances and those of least squares under equal ones."""
        count, tested = contrasts.shape[-3:-1]
        h, tilt = self._rows.leverage, _TILT * self._alike + 1e-3
        variances = [self._smoothed, *([self._smoothed * h**_SMALL_GROUPS] if tested > 1 else [])]
        found = [_matched_df(self._whitened(contrasts, self._bread), self._moves, one, h, tilt) for one in variances]
        q, plain = self.design.q, np.eye(self.design.rank)[None]
        if not self.design.orthonormal:
            plain = np.linalg.inv(ridged(gram(q)))
            q = plain @ q
        equal = _matched_df(self._whitened(contrasts, plain), q, np.ones_like(h), h, tilt)
        most = max(self.design.df_residual, 1)
        return np.broadcast_to(np.clip(np.fmin.reduce([*found, equal]), 1.0, most), (len(self.y), count))

    def large_sample(self, contrasts: Floats | None) -> Reference:
        """D_gen's factor is ζ/ν along the tested columns. The first df are Box's, less the bias from their noise."""
        assert contrasts is not None
        moves = self._whitened(contrasts, self._bread)[:, 0] @ self._moves
        tested, df = moves.shape[1], self.df(contrasts)[:, 0]
        total = np.einsum("kqn,kqn,kn->k", moves, moves, self._variances)
        factor = np.where(self._known, tested / np.maximum(total, 1e-300), np.nan)
        if tested == 1:
            return Reference(factor, df)
        shape = gram(moves, self._smoothed * self._rows.leverage**_SMALL_GROUPS)
        shape /= np.maximum(np.einsum("kii->k", shape), 1e-300)[:, None, None]
        box = 1 / np.maximum(np.square(shape).sum(axis=(1, 2)), 1 / tested)
        return Reference(factor, df, np.clip(box * (1 + tested / df) / (1 + box / (tested * df)), 1, tested))


def _matched_df(hypotheses: Floats, moves: Floats, variances: Floats, h: Floats, tilt: Floats) -> Floats:
    """The df (k, t) of a variance to which row i gives the share bᵢ, on 1 - hᵢ degrees of freedom.

    A χ² is matched to it where t² is `tilt`: with M = Σ bᵢ/(1 + tilt bᵢ/(1 - hᵢ)), the df are tilt M/(1 - M). A tilt of
    0 would give Satterthwaite's df, which are far too few when one row has a large share and many have small ones.

    If the work is great, each row that cannot have more than a slight share is given the most that it could have. That
    errs towards fewer df, and takes one matrix for all hypotheses.
    """
    count, n, covariance = hypotheses.shape[1], moves.shape[2], gram(moves, variances)

    def along(matrix: Floats) -> Floats:
        return np.einsum("ktqm,ktqm->kt", hypotheses @ matrix[:, None], hypotheses)

    totals = np.maximum(along(covariance), 1e-300)
    short = np.zeros(np.broadcast_shapes(totals.shape, tilt.shape))  # 1 - M
    if len(moves) == 1 and (n > _MANY_ROWS or count * n > _MANY_CELLS):
        least = max(np.linalg.eigvalsh(covariance)[0, 0], 1e-300)
        most = variances * np.einsum("kmn,kmn->kn", moves, moves) / (least * (1 - h))
        slight = most < _SLIGHT
        short += along(gram(moves, slight * variances * (1 - 1 / (1 + tilt * most)))) / totals
        moves, variances, h = (part[..., ~slight[0]] for part in (moves, variances, h))
    step = max(_MANY_CELLS // 20 // max(moves.shape[2] * hypotheses.shape[2], 1), 1)
    for own in (slice(start, start + step) for start in range(0, count, step)):
        tick()
        shares = np.square(hypotheses[:, own] @ moves[:, None]).sum(axis=2) * variances[:, None] / totals[:, own, None]
        weights = tilt[..., None] * shares / (1 - h[:, None])
        short[:, own] += (shares * weights / (1 + weights)).sum(axis=2)
    return tilt * (1 - short) / np.maximum(short, 1e-300)
