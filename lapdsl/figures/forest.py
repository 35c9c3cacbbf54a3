"""`plot forest`: estimates one below another, each with its interval."""

import re
from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.inference.covariance import Estimates
from lapdsl.inference.wald import coefficients
from lapdsl.models.model import Model
from lapdsl.report.plots.picture import INK, Axis, Mark, Panel, Picture, Plot, percent, rule
from lapdsl.report.plots.scales import extent
from lapdsl.result import Result
from lapdsl.wording import listing

_MOST = 60
_SCAN_LEVEL = 0.95  # of a scan's intervals, which takes no `level`
_INTERCEPT = "(Intercept)"
_RATIOS = {"log": "ratio", "logit": "odds ratio"}  # what exp(coefficient) is, by the link


class Forest(NamedTuple):
    """`null` is the value of no effect, if there is one. Where it is 1, the estimates are ratios."""

    names: Sequence[str]
    numbers: Floats  # (3, estimates): each one, and the ends of its interval
    what: str
    null: float | None


def has_intervals(result: Result | None) -> bool:
    """Whether a result is a table of estimates with their limits."""
    return bool(result and result.rows and {"estimate", "lower", "upper"} <= set(result.rows[0]))


def result_forest(result: Result) -> Plot:
    """Of a table with intervals, such as `confint`'s or `means`'. The columns before the estimates name its rows."""
    view = result._view
    headings = view.headings or ()
    keys = [heading.key for heading in headings]
    leading, what = headings[: keys.index("estimate")], headings[keys.index("estimate")].label
    leading = tuple(heading for heading in leading if heading.style != "count" or heading is headings[0])

    def cell(label: str, value: object) -> str:
        return f"{label} = {value:.6g}" if isinstance(value, int | float) else str(value)

    shown = [{**row, **cells} for row, cells in zip(result.rows, view.cells or repeat({}), strict=False)]
    names = [
        ", ".join(cell(each.label, row[each.key]) for each in leading if row[each.key] is not None) or str(number)
        for number, row in enumerate(shown, 1)
    ]
    numbers = np.array([[row[key] for row in result.rows] for key in ("estimate", "lower", "upper")], float)
    null: float | None = None
    if re.search(r"\bratios?\b", f"{view.title.partition(':')[0]} {what}", re.IGNORECASE):
        null, what = 1.0, "ratio"
    elif "exp" in result.info:
        null = 1.0
    elif "null" in result.rows[0] and "p_value" in keys:  # the value that was tested
        tested = {row["null"] for row in result.rows}
        null = tested.pop() if len(tested) == 1 else None
    elif result.kind in ("confint", "scan") or keys[0] == "contrast":
        null = 0.0
    level = result.info.get("level", _SCAN_LEVEL)
    subtitle = "; ".join(view.above)
    if "Intervals" not in subtitle:
        subtitle += f"; {percent(level)} intervals"
    plot = _plot(Forest(names, numbers, what.lower(), null), view.title, subtitle)
    return plot._replace(caption=[*view.below, *plot.caption], info={"level": level, **plot.info}, notes=result.notes)


def model_forest(model: Model, level: float, summary: Result | None) -> Plot:
    """Wald intervals; with the standard errors of a `summary`, if that is given."""
    found, above = coefficients(model.fit), model.heading
    notes = model.caveats()
    if summary:
        se, dfs = (np.array([row[key] for row in summary.rows], float) for key in ("se", "df"))
        if len(se) == len(found.se):
            found = Estimates(found.estimate, se, dfs if isinstance(found.df, np.ndarray) else found.df)
            notes, above = [each for each in summary.notes if each not in model.notes], summary._view.above
    forest = Forest(model.matrix.names, np.array([found.estimate, *found.interval(level)]), "coefficient", 0.0)
    if ratio := _RATIOS.get(model.law.link.name):
        forest = Forest(forest.names, np.exp(np.clip(forest.numbers, -100, 100)), ratio, 1.0)
    plot = _plot(forest, model.formula.text, "; ".join([*above, f"{percent(level)} Wald intervals"]))
    return plot._replace(info={"level": level, **plot.info}, notes=notes)


def _plot(forest: Forest, title: str, subtitle: str) -> Plot:
    names, caption = np.array([name.replace("`", "") for name in forest.names], object), []
    wanted = names != _INTERCEPT if len(names) > 1 else np.ones(len(names), bool)
    known = np.isfinite(forest.numbers[0])
    if (wanted & ~known).any():
        caption.append(f"There is no estimate for {listing(names[wanted & ~known], most=6)}.")
    shown = np.flatnonzero(wanted & known)
    if not len(shown):
        raise LapError("there are no estimates to draw")
    if len(shown) > _MOST:
        caption.append(f"These are the first {_MOST} of {len(shown):,}; draw fewer after `confint` or `means`.")
    names, numbers = names[shown[:_MOST]], forest.numbers[:, shown[:_MOST]]
    log, nulls = forest.null == 1 and bool(np.all(numbers[0] > 0)), [] if forest.null is None else [forest.null]
    spanned = np.append(numbers, nulls)
    low, high = np.exp(extent([np.log(spanned[spanned > 0])])) if log else extent([spanned])
    estimates, lower, upper = numbers
    if (open_ended := np.isnan(lower) | np.isnan(upper)).any():
        caption.append(f"A limit is missing for {listing(names[open_ended], most=6)}, so the line runs to the edge.")
    far = (low / 1e3, high * 1e3) if log else (4 * low - 3 * high, 4 * high - 3 * low)  # for a wider `xlim`
    ends = np.column_stack([np.fmax(lower, far[0]), np.fmin(upper, far[1]), np.full(len(names), np.nan)])
    heights = np.arange(len(names), dtype=float)[::-1]
    marks = [
        rule(x=nulls),
        Mark("line", ends.ravel(), np.repeat(heights, 3), colour=INK),
        Mark("estimates", estimates, heights),
    ]
    up = Axis("", dict(zip(heights.tolist(), names, strict=True)), (-0.6, len(names) - 0.4))
    panel = Panel(Axis(forest.what, limits=(low, high), log=log), up, marks)
    keys = ("name", "estimate", "lower", "upper")
    rows = [dict(zip(keys, row, strict=True)) for row in zip(names, *numbers, strict=True)]
    return Plot(Picture(title, subtitle, [panel]), caption, {"estimates": rows})
