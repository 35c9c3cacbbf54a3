"""The tables of `confint` and `estimate`."""

from collections.abc import Sequence

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.models.estimates.coefficients import folds_of
from lapdsl.models.estimates.intervals import TITLES, Intervals, named
from lapdsl.models.estimates.table import rows_of
from lapdsl.models.model import Model
from lapdsl.models.scales import response_scale
from lapdsl.result import Heading, Result, View, note, report


def confint_table(model: Model, level: float, found: Intervals, exponentiate: bool) -> Result:
    """Make the table of `confint`: of the coefficients, or if `exponentiate` of their exponentials."""
    label, baseline = "Estimate", exponentiate and model.formula.intercept
    if exponentiate:
        scale = response_scale(model)
        ratio = scale.ratio if scale and scale.log_base == 1 else None
        found, label = _exponentials(found), ratio or "exp(Estimate)"
        if not ratio:
            message = (
                f"These are ratios only if `{model.formula.response_text}` is fitted on a natural-log scale, and "
                "neither the law nor the formula says so. `means … scale=response` transforms other scales back."
            )
            found.uncertainty.notes.append(note("ratio", message))
    below = ("The intercept is the baseline itself, and not a ratio",) if baseline else ()
    view = View(below=below, folds=folds_of(model))
    return _table("confint", model, level, model.matrix.names, found, view, label)


def _exponentials(found: Intervals) -> Intervals:
    """The estimates and ends go through exp, and the standard error by its slope."""
    with np.errstate(all="ignore"):
        columns = found.columns | {key: np.exp(found.columns[key]) for key in ("estimate", "lower", "upper")}
        columns["se"] = columns["se"] * columns["estimate"]
        replicates = None if found.replicates is None else np.exp(found.replicates)
    uncertainty = found.uncertainty._replace(info=found.uncertainty.info | {"exp": True})
    return Intervals(found.method, columns, uncertainty, replicates)


def estimate_table(model: Model, level: float, names: Sequence[str], found: Intervals, show_tests: bool) -> Result:
    """Make the table of `estimate`. Its rows always hold their tests, and people see those if `show_tests`."""
    if not show_tests:
        return _table(
            "estimate", model, level, names, found, View(below=("To test a value, add `null=` and that value",))
        )
    nulls, statistic, se, dfs = (found.columns[key] for key in ("null", "statistic", "se", "df"))
    if never := named(names, np.isnan(statistic) & (se > 0)):
        message = f"No coefficients bring {never} to its null value, so there is no P value. A ratio's is `null=1`."
        found.uncertainty.notes.append(note("null", message))
    headings = [Heading("null", "Null")] if np.ptp(nulls) else []
    line = f"P values test whether each is {'its null value' if np.ptp(nulls) else f'{nulls[0]:.10g}'}"
    if found.replicates is None:
        headings.append(Heading("statistic", "z value" if np.isnan(dfs).all() else "t value"))
    else:
        line += ": 1 - P is the level at which the interval reaches it"
    view = View(headings=(*headings, Heading("p_value", "P value", "stars")), below=(line,))
    return _table("estimate", model, level, names, found, view)


def _table(
    kind: str, model: Model, level: float, names: Sequence[str], found: Intervals, view: View, label: str = "Estimate"
) -> Result:
    """`view` has what is particular to the statement, such as headings that follow the intervals'."""
    method, columns, (_, info, text, notes, _), replicates = found
    headings = [Heading("term", "", "text"), Heading("estimate", label)]
    if replicates is not None:
        bias = _finite_means(replicates) - columns["estimate"]
        columns = columns | {"bias": np.where(np.isnan(columns["se"]), np.nan, bias)}
        headings.append(Heading("bias", "Bias"))
    elif text:
        text = f"standard errors: {text}"
    headings += [
        Heading("se", "Std. Error"),
        *([Heading("df", "Df")] if np.any(columns["df"] % 1 > 0) else []),
        Heading("lower", f"{50 - 50 * level:.10g} %"),
        Heading("upper", f"{50 + 50 * level:.10g} %"),
        *(view.headings or ()),
    ]
    how = "; ".join(filter(None, [f"Intervals: {100 * level:.10g} %, {TITLES[method]}", text]))
    title = f"Model: {model.formula.text}"
    view = View(title, (*model.heading, how), tuple(headings), view.below, subject=model, folds=view.folds)
    info = {"method": method, "level": level, **info}
    return report(kind, rows_of({"term": names, **columns}), info, [*model.notes, *notes], view)


def _finite_means(values: Floats) -> Floats:
    finite = np.isfinite(values)
    return (np.where(finite, values, 0.0) / np.maximum(finite.sum(axis=0), 1)).sum(axis=0)
