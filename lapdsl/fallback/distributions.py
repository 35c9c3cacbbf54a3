"""χ², F and t, from the incomplete gamma and beta functions. A name that ends in c is an upper tail."""

import math

from lapdsl.fallback.elementary import elementwise
from lapdsl.fallback.incomplete import beta_odds, beta_tails_at_odds, gamma_point, gamma_tails

_AS_INFINITE = 1e20  # degrees of freedom beyond which t is normal to every digit


@elementwise
def chdtr(df: float, x: float) -> float:
    """P(χ² ≤ x)."""
    return gamma_tails(df / 2, x / 2).lower


@elementwise
def chdtrc(df: float, x: float) -> float:
    """P(χ² > x)."""
    return gamma_tails(df / 2, x / 2).upper


@elementwise
def chdtri(df: float, upper: float) -> float:
    """The x with P(χ² > x) = `upper`."""
    return 2 * gamma_point(df / 2, 1 - upper, upper)


@elementwise
def fdtrc(above: float, below: float, f: float) -> float:
    """P(F > f). F × above / below is the odds of a beta variable."""
    return beta_tails_at_odds(above / 2, below / 2, f * above / below).upper if below else math.nan


@elementwise
def fdtri(above: float, below: float, lower: float) -> float:
    """The f with P(F ≤ f) = `lower`, on `above` and `below` degrees of freedom."""
    return beta_odds(above / 2, below / 2, lower, 1 - lower) * below / above if above else math.nan


@elementwise
def stdtr(df: float, t: float) -> float:
    """t² is F on 1 and df degrees of freedom."""
    df = min(df, _AS_INFINITE)
    beyond = beta_tails_at_odds(0.5, df / 2, t * t / df).upper / 2 if df else math.nan
    return beyond if t < 0 else 1 - beyond


@elementwise
def stdtrit(df: float, lower: float) -> float:
    """The t with P(T ≤ t) = `lower`."""
    df, beyond = min(df, _AS_INFINITE), 2 * min(lower, 1 - lower)
    return math.copysign(math.sqrt(df * beta_odds(0.5, df / 2, 1 - beyond, beyond)), lower - 0.5)
