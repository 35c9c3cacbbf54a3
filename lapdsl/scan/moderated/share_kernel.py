"""`CountsForm._profile` in loops for Numba, for the usual case: counts out of few trials, with the logit link.

Only a large scan imports this. It takes the steps of `counts.py`, with the formulas of `overdispersed.py`, in 32 bits.
Every innermost loop runs over the LANES sites that are worked on together, and has no branch or call, so that the
processor does eight or sixteen of them at once. That is why the logarithm and the exponential are written out.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy import float32 as real

from lapdsl.arrays import Floats
from lapdsl.scan.moderated.counts import LONGEST_STEP, MOST_STEPS, PRIOR_IN_DROP, SETTLED
from lapdsl.scan.moderated.overdispersed import FURTHEST, LEAST_CURVATURE
from lapdsl.solvers.least_squares.weighted import LOST

LANES = 64

_FLAGS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract", "nnan", "ninf", "nsz"}}
_entry: Callable[..., Any] = numba.njit(**_FLAGS)
_inner: Callable[..., Any] = numba.njit(**_FLAGS, _nrt=False)  # without reference counts
_inline: Callable[..., Any] = numba.njit(**_FLAGS, _nrt=False, forceinline=True)

_ZERO, _HALF, _ONE = real(0), real(0.5), real(1)
_LOST, _TINY = real(LOST * np.finfo(real).eps), np.finfo(real).tiny


class _Study(NamedTuple):
    q: Floats  # (m, n)
    columns: Floats  # (n, m): the same, transposed
    pairs: Floats  # (m(m + 1)/2, n): the products of q's rows, by `_at`. The smaller model's come first
    offset: Floats  # (n,)


class _Sites(NamedTuple):
    """Each is (n, LANES)."""

    successes: Floats
    failures: Floats
    half: Floats


class _Fit(NamedTuple):
    coef: Floats  # (its rank, LANES)
    linear: Floats  # (n, LANES), without the offset
    moving: Floats  # (LANES,): 1 for the sites whose steps are taken, and 0 for those that have settled
    tops: Floats  # (2, LANES): `_Step.highest` of the last step, without the prior and with its share in a drop


class _Scratch(NamedTuple):
    """Each has LANES columns."""

    slope: Floats  # for each sample, as the next two
    prior_slope: Floats
    curvature: Floats
    lower: Floats  # Cholesky's factor, by `_at`, with the inverse of its diagonal
    first: Floats  # for each coefficient, as the next
    second: Floats


def profile(
    q: Floats, kept: int, effects: Floats, thetas: Floats, offset: Floats, successes: Floats, failures: Floats
) -> list[Floats]:
    """The fields of a `Profile`, at thetas (grid, n), for counts (n, k)."""
    (n, k), rows = successes.shape, np.tril_indices(len(q))
    study = _Study(
        *(np.array(part, real, order="C") for part in (q, q.T, q[rows[0]] * q[rows[1]], offset + np.zeros(n)))
    )
    counts = np.zeros((2, n, -(-k // LANES) * LANES), real)
    counts[0, :, :k], counts[1, :, :k] = successes, failures
    out = np.empty((len(thetas), 2 + 2 * len(effects), counts.shape[2]))
    _profile(study, kept, np.ascontiguousarray(effects, real), np.ascontiguousarray(thetas, real), counts, out)
    return [out[:, 0, :k], out[:, 1, :k], *np.split(out[:, 2:, :k], 2, axis=1)]


@_inline
def _log(x: Any) -> Any:
    """For x = 2ᵉf with f within a factor √2 of 1, e log 2 + 2 artanh((f - 1)/(f + 1))."""
    bits = real(x).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    f = np.int32(bits - np.int32(exponent << 23)).view(real)
    s = (f - _ONE) / (f + _ONE)
    z = s * s
    return real(exponent) * real(0.69314718) + s * (
        real(2) + z * (real(0.66666776) + z * (real(0.39977542) + z * real(0.29871728)))
    )


@_inline
def _exp(x: Any) -> Any:
    """2ᵉ times Taylor's series of what is left, for |x| < 80."""
    exponent = np.floor(x * real(1.44269504) + _HALF)
    r = x - exponent * real(0.693359375) + exponent * real(2.12194440e-4)
    series = real(1 / 6) + r * (real(1 / 24) + r * (real(1 / 120) + r * real(1 / 720)))
    return (_ONE + r * (_ONE + r * (_HALF + r * series))) * np.int32(np.int32(np.int32(exponent) + 127) << 23).view(
        real
    )


@_inline
def _rise(a: Any, count: Any) -> tuple[Any, Any, Any, Any]:
    """That of `overdispersed.py`, but its value lacks the log of the share, which comes last. Two can share one log."""
    total, low = a + count, a + _HALF
    high, share = total + _HALF, a / total
    inverse = _ONE / low
    growth, ratio = _log(_ONE + count * inverse), count / high
    value = count * _log(high) + low * growth + ratio / (real(24) * low + real(3.1))
    return value, a * growth + _ONE - share, a * a * inverse * ratio + _ONE - share * share, share


@_inline
def _mean(linear: Any) -> tuple[Any, Any]:
    """The probabilities of success and of failure."""
    odds = _exp(min(max(linear, real(-FURTHEST)), real(FURTHEST)))
    rest = _ONE / (_ONE + odds)
    return odds * rest, rest


@_inner
def _local(sites: _Sites, linear: Floats, offset: Floats, theta: Floats, work: _Scratch, sums: Floats) -> None:
    """`Shares.local`. The log-likelihood and the log prior go to `sums`."""
    successes, failures, halves = sites
    slopes, prior_slopes, curvatures = work.slope, work.prior_slope, work.curvature
    means, rests = shares, variances = work.first[0], work.second[0]  # each is done with before the next is made
    _fill(sums, _ZERO)
    for i in range(len(linear)):
        precision, shift = _ONE / theta[i], offset[i]
        for lane in range(LANES):  # one long loop would keep the processor waiting for each result in turn
            means[lane], rests[lane] = _mean(linear[i, lane] + shift)
        for lane in range(LANES):
            mean, rest, half = means[lane], rests[lane], halves[i, lane]
            of_successes, slope_up, curvature_up, share_up = _rise(mean * precision, successes[i, lane])
            of_failures, slope_down, curvature_down, share_down = _rise(rest * precision, failures[i, lane])
            slope, bend = rest * slope_up - mean * slope_down, rest - mean
            in_mean = rest * rest * (curvature_up + half) + mean * mean * (curvature_down + half)
            slopes[i, lane], prior_slopes[i, lane] = slope, half * bend
            curvatures[i, lane] = max(in_mean - (slope + half * bend) * bend, real(LEAST_CURVATURE) * in_mean)
            sums[0, lane] += of_successes + of_failures
            shares[lane], variances[lane] = share_up * share_down, mean * rest
        for lane in range(LANES):
            sums[0, lane] += _log(shares[lane])
            sums[1, lane] += halves[i, lane] * _log(variances[lane])


@_inner
def _fill(values: Floats, value: Any) -> None:
    for row in range(len(values)):
        for lane in range(LANES):
            values[row, lane] = value


@_inner
def _product(matrix: Floats, values: Floats, rows: int, terms: int, out: Floats) -> None:
    """out[:rows] = matrix[:rows, :terms] @ values[:terms]. Four terms at a time save loads and stores."""
    for row in range(rows):
        for lane in range(LANES):
            out[row, lane] = _ZERO
        for i in range(0, terms - 3, 4):
            a, b, c, d = matrix[row, i], matrix[row, i + 1], matrix[row, i + 2], matrix[row, i + 3]
            for lane in range(LANES):
                out[row, lane] += (
                    a * values[i, lane] + b * values[i + 1, lane] + c * values[i + 2, lane] + d * values[i + 3, lane]
                )
        for i in range(terms - terms % 4, terms):
            a = matrix[row, i]
            for lane in range(LANES):
                out[row, lane] += a * values[i, lane]


@_inline
def _at(row: int, column: int) -> int:
    """The place of an entry in a lower triangle that is stored by rows."""
    return row * (row + 1) // 2 + column


@_inner
def _subtract(out: Floats, a: Floats, b: Floats) -> None:
    for lane in range(LANES):
        out[lane] -= a[lane] * b[lane]


@_inner
def _scale(out: Floats, factors: Floats) -> None:
    for lane in range(LANES):
        out[lane] *= factors[lane]


@_inner
def _factorise(study: _Study, m: int, work: _Scratch) -> None:
    """`Triangle.of` the first m rows of q, with the curvatures as weights."""
    lower, least = work.lower, work.second[0]
    _product(study.pairs, work.curvature, _at(m, 0), len(work.curvature), lower)
    for j in range(m):
        diagonal = lower[_at(j, j)]
        for lane in range(LANES):
            least[lane] = _LOST * diagonal[lane] + _TINY
        for row in range(j, m):
            for earlier in range(j):
                _subtract(lower[_at(row, j)], lower[_at(row, earlier)], lower[_at(j, earlier)])
        for lane in range(LANES):
            diagonal[lane] = real(diagonal[lane] > least[lane]) / np.sqrt(max(diagonal[lane], least[lane]))
        for row in range(j + 1, m):
            _scale(lower[_at(row, j)], diagonal)


@_inner
def _whiten(lower: Floats, m: int, values: Floats) -> None:
    """L⁻¹ values, in place."""
    for j in range(m):
        for earlier in range(j):
            _subtract(values[j], lower[_at(j, earlier)], values[earlier])
        _scale(values[j], lower[_at(j, j)])


@_inner
def _unwhiten(lower: Floats, m: int, values: Floats) -> None:
    """L'⁻¹ values, in place."""
    for j in range(m - 1, -1, -1):
        _scale(values[j], lower[_at(j, j)])
        for earlier in range(j):
            _subtract(values[earlier], lower[_at(j, earlier)], values[j])


@_inner
def _variance(combination: Floats, work: _Scratch, out: Floats) -> None:
    """Of one combination (m,) of the coefficients, under the last factorisation."""
    values = work.first
    for j in range(len(combination)):
        _fill(values[j : j + 1], combination[j])
    _whiten(work.lower, len(combination), values)
    for lane in range(LANES):
        out[lane] = _ZERO
    for j in range(len(combination)):
        for lane in range(LANES):
            out[lane] += values[j, lane] * values[j, lane]


@_inner
def _step(study: _Study, sites: _Sites, theta: Floats, fit: _Fit, work: _Scratch, settled: Any) -> int:
    """`_Step.of`, in place. Sites stop moving after a step shorter than `settled`. Returns how many still move."""
    (coef, linear, moving, tops), n, m = fit, len(fit.linear), len(fit.coef)
    _local(sites, linear, study.offset, theta, work, tops)
    _factorise(study, m, work)
    step, prior, change, factor = work.first, work.second, work.slope, work.prior_slope[0]
    _product(study.q, work.slope, m, n, step)
    _product(study.q, work.prior_slope, m, n, prior)
    _whiten(work.lower, m, step)
    _whiten(work.lower, m, prior)
    for lane in range(LANES):
        tops[1, lane] = tops[0, lane] + real(PRIOR_IN_DROP) * tops[1, lane]
        factor[lane] = _ZERO
    for j in range(m):
        for lane in range(LANES):
            alone, shrunk = step[j, lane], step[j, lane] + real(PRIOR_IN_DROP) * prior[j, lane]
            tops[0, lane] += _HALF * alone * alone
            tops[1, lane] += _HALF * shrunk * shrunk
            step[j, lane] = alone + prior[j, lane]
    _unwhiten(work.lower, m, step)
    _product(study.columns, step, n, m, change)
    for i in range(n):
        for lane in range(LANES):
            factor[lane] = max(factor[lane], abs(change[i, lane]))
    going = 0
    for lane in range(LANES):
        longest = factor[lane]
        factor[lane] = -moving[lane] * real(LONGEST_STEP) / max(longest, real(LONGEST_STEP))
        moving[lane] *= real(longest >= settled)
        going += moving[lane] > _ZERO
    for j in range(m):
        _subtract(coef[j], factor, step[j])
    for i in range(n):
        _subtract(linear[i], factor, change[i])
    return going


@_inner
def _settle(study: _Study, sites: _Sites, theta: Floats, fit: _Fit, work: _Scratch) -> None:
    """`_fitted`."""
    (coef, linear, moving, _), n, m = fit, len(fit.linear), len(fit.coef)
    for i in range(n):
        shift = study.offset[i]
        for lane in range(LANES):
            up, down = sites.successes[i, lane] + _HALF, sites.failures[i, lane] + _HALF
            work.curvature[i, lane] = weight = (up + down - _ONE) * up * down / ((up + down) * (up + down))
            work.slope[i, lane] = weight * (_log(up / down) - shift)
    _factorise(study, m, work)
    _product(study.q, work.slope, m, n, coef)
    _whiten(work.lower, m, coef)
    _unwhiten(work.lower, m, coef)
    _product(study.columns, coef, n, m, linear)
    _fill(moving[None], _ONE)
    for _ in range(MOST_STEPS):
        if not _step(study, sites, theta, fit, work, real(SETTLED)):
            break
    _fill(moving[None], _ONE)


@_inner
def _halves(study: _Study, sites: _Sites, theta: Floats, work: _Scratch) -> None:
    """Half of each row's leverage, when it is weighted as this θ would have it."""
    for i in range(len(theta)):
        own = theta[i]
        for lane in range(LANES):
            trials = sites.successes[i, lane] + sites.failures[i, lane]
            work.curvature[i, lane] = trials / (_ONE + trials * own)
    _factorise(study, len(study.q), work)
    for i in range(len(theta)):
        _variance(study.columns[i], work, sites.half[i])
        for lane in range(LANES):
            sites.half[i, lane] *= _HALF * work.curvature[i, lane]


@_inner
def _spend(study: _Study, sites: _Sites, linear: Floats, spent: Floats) -> None:
    """What each row spends on the coefficients, which is less than its half where it has few events."""
    for i in range(len(linear)):
        shift = study.offset[i]
        for lane in range(LANES):
            (mean, rest), half = _mean(linear[i, lane] + shift), sites.half[i, lane]
            events = min(mean, rest) * (sites.successes[i, lane] + sites.failures[i, lane] + half + half) - half
            spent[i, lane] = min(max(_HALF * events, _ZERO), half)


@_inner
def _add_rest(sites: _Sites, theta: Floats, spent: Floats, loglik: Floats) -> None:
    """The part of the log-likelihood that no fit changes, and that for what is `spent`."""
    for i in range(len(theta)):
        own = theta[i]
        for lane in range(LANES):
            trials = sites.successes[i, lane] + sites.failures[i, lane]
            value, _, _, share = _rise(_ONE / own, trials)
            inverse = _log(share)  # of 1 + trials θ
            loglik[lane] -= value + inverse + spent[i, lane] * (inverse + _log(_ONE + own))


@_entry
def _profile(study: _Study, kept: int, effects: Floats, thetas: Floats, counts: Floats, out: Floats) -> None:
    """Fill in `out` (grid, 2 + 2t, k): the log-likelihood, the drop, the estimates and their variances."""
    (m, n), t = study.q.shape, len(effects)
    rows, coefs, sums = np.zeros((9, n, LANES), real), np.zeros((4, m, LANES), real), np.zeros((4, 2, LANES), real)
    sites, spent, results = _Sites(rows[0], rows[1], rows[2]), rows[3], np.zeros((2 + 2 * t, LANES), real)
    work = _Scratch(rows[4], rows[5], rows[6], np.zeros((_at(m, 0), LANES), real), coefs[0], coefs[1])
    large, small = _Fit(coefs[2], rows[7], sums[0, 0], sums[1]), _Fit(coefs[3, :kept], rows[8], sums[2, 0], sums[3])
    for start in range(0, counts.shape[2], LANES):
        for side in range(2):
            for i in range(n):
                for lane in range(LANES):
                    rows[side, i, lane] = counts[side, i, np.uint64(start + lane)]
        _halves(study, sites, thetas[len(thetas) // 2], work)
        _settle(study, sites, thetas[0], small, work)
        _settle(study, sites, thetas[0], large, work)
        _spend(study, sites, large.linear, spent)
        for point in range(len(thetas)):
            _step(study, sites, thetas[point], small, work, _ZERO)
            _step(study, sites, thetas[point], large, work, _ZERO)
            for lane in range(LANES):
                results[0, lane] = large.tops[0, lane]
                results[1, lane] = max(real(2) * (large.tops[1, lane] - small.tops[1, lane]), _ZERO)
            _add_rest(sites, thetas[point], spent, results[0])
            _product(effects, large.coef, t, m, results[2:])
            for effect in range(t):
                _variance(effects[effect], work, results[2 + t + effect])
            for row in range(len(results)):
                for lane in range(LANES):
                    out[point, row, np.uint64(start + lane)] = results[row, lane]
