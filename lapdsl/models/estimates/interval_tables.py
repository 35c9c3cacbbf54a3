"""The tables of `confint` and `estimate`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.wald import coefficients
from lapdsl.models.estimates.coefficients import folds_of
from lapdsl.models.estimates.intervals import TITLES, Intervals, named
from lapdsl.models.model import Model
from lapdsl.models.scales import response_scale
from lapdsl.result import Heading, Note, Result, View, note, report


def confint_table(model: Model, level: float, found: Intervals, exponentiate: bool) -> Result:
    estimates, label = coefficients(model.fit).estimate, "Estimate"
    if exponentiate:
        scale = response_scale(model)
        ratio = scale.ratio if scale and scale.log_base == 1 else None
        estimates, found = _exponentials(estimates, found)
        label = ratio or "exp(Estimate)"
        if not ratio:
            message = (
                f"These are ratios only if `{model.formula.response_text}` is fitted on a natural-log scale, and "
                "neither the law nor the formula says so. `means … scale=response` transforms other scales back."
            )
            found.basis.notes.append(note("ratio", message))
    result = _table("confint", model, level, model.matrix.names, estimates, found, label)
    baseline = (
        ("The intercept is the baseline itself, and not a ratio",) if exponentiate and model.formula.intercept else ()
    )
    view = replace(result._view, below=baseline, folds=folds_of(model))
    return replace(result, info=result.info | ({"exp": True} if exponentiate else {}), _view=view)


def _exponentials(estimates: Floats, found: Intervals) -> tuple[Floats, Intervals]:
    """The ends go through exp, and the standard error by its slope."""
    with np.errstate(all="ignore"):
        values, replicates = np.exp(estimates), None if found.replicates is None else np.exp(found.replicates)
        return values, found._replace(
            se=found.se * values, lower=np.exp(found.lower), upper=np.exp(found.upper), replicates=replicates
        )


def estimate_table(
    model: Model, level: float, names: Sequence[str], estimates: Floats, found: Intervals, show_tests: bool
) -> Result:
    """The rows always have their tests; people see them if `show_tests`."""
    assert found.tests is not None
    nulls, statistic, p_value = found.tests
    if show_tests and (never := named(names, np.isnan(statistic) & (found.se > 0))):
        message = f"No coefficients bring {never} to its null value, so there is no P value. A ratio's is `null=1`."
        found.basis.notes.append(note("null", message))
    tests = {"null": nulls, "statistic": statistic, "p_value": p_value}
    result = _table("estimate", model, level, names, estimates, found, further=tests)
    if not show_tests:
        return replace(result, _view=replace(result._view, below=("To test a value, add `null=` and that value",)))
    letter = "z" if found.dfs is None or np.isnan(found.dfs).all() else "t"
    headings = [Heading("null", "Null")] if np.ptp(nulls) else []
    if found.replicates is None:
        headings.append(Heading("statistic", f"{letter} value"))
    line = f"P values test whether each is {'its null value' if np.ptp(nulls) else f'{nulls[0]:.10g}'}"
    if found.replicates is not None:
        line += ": 1 - P is the level at which the interval reaches it"
    headings = [*(result._view.headings or ()), *headings, Heading("p_value", "P value", "stars")]
    return replace(result, _view=replace(result._view, headings=tuple(headings), below=(line,)))


def _table(
    kind: str,
    model: Model,
    level: float,
    names: Sequence[str],
    estimates: Floats,
    found: Intervals,
    label: str = "Estimate",
    further: Mapping[str, Floats] | None = None,
) -> Result:
    dfs = np.full(len(names), np.nan) if found.dfs is None else found.dfs
    columns: dict[str, Any] = {"term": names, "estimate": estimates, "se": found.se, "lower": found.lower}
    columns |= {"upper": found.upper, "df": dfs, **(further or {})}
    headings = [Heading("term", "", "text"), Heading("estimate", label)]
    if found.replicates is not None:
        columns["bias"] = np.where(np.isnan(found.se), np.nan, _finite_means(found.replicates) - estimates)
        headings.append(Heading("bias", "Bias"))
    headings += [
        Heading("se", "Std. Error"),
        *([Heading("df", "Df")] if np.any(dfs % 1 > 0) else []),
        Heading("lower", f"{50 - 50 * level:.10g} %"),
        Heading("upper", f"{50 + 50 * level:.10g} %"),
    ]
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    how = "; ".join(filter(None, [f"Intervals: {100 * level:.10g} %, {TITLES[found.method]}", found.basis.text]))
    view = View(f"Model: {model.formula.text}", (*model.heading, how), tuple(headings), subject=model)
    notes: list[Note] = [*model.notes, *found.basis.notes]
    return report(kind, rows, {"method": found.method, "level": level, **found.basis.info}, notes, view)


def _finite_means(values: Floats) -> Floats:
    finite = np.isfinite(values)
    return (np.where(finite, values, 0.0) / np.maximum(finite.sum(axis=0), 1)).sum(axis=0)
