"""Coefficients that run off to infinity, as when a group has no events. Only the deviance can test those."""

import numpy as np

from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests.asymptotic import lr
from lapdsl.watch import tick

_RUNAWAY = 1e3  # a variance of the linear predictor, which no finite fit of counts has


def infinite_columns(fit: Fit) -> list[int]:
    """List the columns whose coefficients have no finite estimate. Under a trusted law none is listed, as in R."""
    if fit.law.trusted or type(fit) is not Fit or not any(found.check == "separation" for found in fit.findings):
        return []
    design = fit.design
    rows, reach = design.coefficient_rows()[design.kept], np.square(design.r[:, design.kept]).sum(axis=0) / design.n
    variances = np.einsum("ti,ij,tj->t", rows, fit.own_calibration.covariance[0], rows)
    return design.kept[variances * reach > _RUNAWAY].tolist()


def deviance_p_value(fit: Fit, column: int) -> float:
    """Return the P value that one coefficient is 0, from the fall in deviance, which needs no standard error."""
    tick()
    without = fit.design.restricted(fit.design.coefficient_rows()[column], 0.0)
    return float(lr(NestedFits(fit), without, fit.design, corrected=True).p_value[0])
