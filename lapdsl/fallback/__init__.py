"""The special functions that lapdsl takes from SciPy, written with `math` and NumPy alone.

This package exists only because the offline site has no SciPy: PyPI has no wheel of it for Pyodide, from which to build
one. `lapdsl.special` turns to it where SciPy is absent, and tests hold it to SciPy's answers.
"""

from lapdsl.fallback.distributions import chdtr, chdtrc, chdtri, fdtrc, fdtri, stdtr, stdtrit
from lapdsl.fallback.elementary import entr, expit, log_expit, logit
from lapdsl.fallback.gamma import betaln, digamma, gammaln, polygamma
from lapdsl.fallback.incomplete import betaincinv, gammainc, gammaincc, gammaincinv
from lapdsl.fallback.nonnegative import nnls
from lapdsl.fallback.normal import erfcx, log_ndtr, ndtr, ndtri, roots_hermitenorm

__all__ = [
    "betaincinv", "betaln", "chdtr", "chdtrc", "chdtri", "digamma", "entr", "erfcx", "expit", "fdtrc", "fdtri",
    "gammainc", "gammaincc", "gammaincinv", "gammaln", "log_expit", "log_ndtr", "logit", "ndtr", "ndtri", "nnls",
    "polygamma", "roots_hermitenorm", "stdtr", "stdtrit",
]  # fmt: skip
