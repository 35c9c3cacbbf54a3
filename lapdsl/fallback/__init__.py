"""The special functions that lapdsl takes from SciPy, written with `math` and NumPy alone.

This package exists only because the offline site has no SciPy: PyPI has no wheel of it for Pyodide, from which to build
one. `lapdsl.special` turns to it where SciPy is absent, and tests hold it to SciPy's answers.
"""

from lapdsl.fallback.distributions import chdtr, chdtrc, chdtri, fdtr, fdtrc, fdtri, stdtr, stdtrit
from lapdsl.fallback.elementary import entr, expit, log_expit, logit, logsumexp, xlog1py, xlogy
from lapdsl.fallback.gamma import betaln, digamma, gammaln, polygamma
from lapdsl.fallback.incomplete import betainc, betaincinv, gammainc, gammaincc, gammainccinv, gammaincinv
from lapdsl.fallback.nonnegative import nnls
from lapdsl.fallback.normal import erfcx, log_ndtr, ndtr, ndtri, roots_hermitenorm

__all__ = [
    "betainc", "betaincinv", "betaln", "chdtr", "chdtrc", "chdtri", "digamma", "entr", "erfcx", "expit", "fdtr",
    "fdtrc", "fdtri", "gammainc", "gammaincc", "gammainccinv", "gammaincinv", "gammaln", "log_expit", "log_ndtr",
    "logit", "logsumexp", "ndtr", "ndtri", "nnls", "polygamma", "roots_hermitenorm", "stdtr", "stdtrit", "xlog1py",
    "xlogy",
]  # fmt: skip
