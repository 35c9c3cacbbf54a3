"""What the tables of estimates share: columns of numbers with intervals, and the labels beside them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.convert import as_keys, labels_of
from lapdsl.data.table import Column, Dates, Factor
from lapdsl.errors import LapError
from lapdsl.inference.covariance import Estimates
from lapdsl.inference.separation import Runaways
from lapdsl.models.model import Model
from lapdsl.noise.link import IDENTITY, Inverse
from lapdsl.noise.reference import two_sided
from lapdsl.result import Heading


def typical_group(model: Model) -> list[str]:
    """Return the line that says estimates are for a typical group, if the model has groups. Refuse matched sets."""
    if model.formula.matched:
        raise LapError("a conditional model leaves each set's own odds unknown; `confint` and `estimate` compare them")
    names = ", ".join(dict.fromkeys(term.name for term in model.formula.groups))
    return [f"For a typical level of {names}, whose own effect is 0"] if names and model.effects else []


def transformed(
    found: Estimates, margin: Floats, mean: Inverse = IDENTITY.mean, infinite: Runaways | None = None
) -> dict[str, Floats]:
    """Return the columns of estimates, standard errors and intervals, after an inverse link such as exp.

    The interval's ends go through the link, and the standard error is multiplied by its slope. An `infinite` estimate
    has no standard error, and gets the profile interval of the level that its margin stands for.
    """
    with np.errstate(all="ignore"):
        estimate, slope = mean(found.estimate)
        se, ends = found.se * np.abs(slope), np.array([found.estimate - margin, found.estimate + margin])
        if infinite is not None and infinite.which.any():
            se[infinite.which] = np.nan
            ends[:, infinite.which] = infinite.ends(1 - two_sided(margin / found.se, found.df))
        return {"estimate": estimate, "se": se, "lower": _limit(mean, ends[0]), "upper": _limit(mean, ends[1])}


def _limit(mean: Inverse, ends: Floats) -> Floats:
    """Transform some ends. An inverse link keeps its values finite and above 0, but an infinite end need not be."""
    values = mean(ends)[0]
    limits = np.select([np.abs(values) < 1e-100, values > 1e100], [0.0, np.inf], values)
    return np.where(np.isinf(ends), limits, values)


def tabulated(
    labels: Mapping[str, Column],
    numbers: Mapping[str, Floats],
    level: float,
    lead: Mapping[str, list[Any]] | None = None,
) -> tuple[list[dict[str, Any]], tuple[Heading, ...]]:
    """Rows and headings: `lead`, then data columns, then numbers. A column named like a key gets an underscore."""
    columns = dict(lead or {})
    headings = [Heading(key, key.capitalize(), "text") for key in columns]
    for name, column in labels.items():
        key = name
        while key in columns or key in numbers or (key != name and key in labels):
            key += "_"
        if isinstance(column, Dates):
            column = as_keys(column)
        columns[key] = labels_of(column) if isinstance(column, Factor) else column.values.tolist()
        headings.append(Heading(key, name, "text" if isinstance(column, Factor) else "number"))
    percent = f"{100 * level:.10g}%"
    shown = {"estimate": "Estimate", "se": "Std. Error", "lower": f"Lower {percent}", "upper": f"Upper {percent}"}
    for key, values in numbers.items():
        columns[key] = values.tolist()
        if key not in ("df", "statistic"):
            headings.append(Heading(key, shown[key]) if key in shown else Heading(key, "P value", "stars"))
    if "df" in numbers and np.any(numbers["df"] % 1 > 0):  # Satterthwaite's; whole ones are the model's residual df
        headings.insert([heading.key for heading in headings].index("se") + 1, Heading("df", "Df"))
    return rows_of(columns), tuple(headings)


def rows_of(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Turn columns of equal length into a result's rows."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
