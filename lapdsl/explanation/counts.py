"""A table of counts in words."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lapdsl.explanation.words import degrees, how_often, number, p_is, percent
from lapdsl.result import Result

_STATISTICS = {
    "chisq": ("Pearson's χ²", "adds up (count - expected)² / expected over the cells"),
    "yates": (
        "Pearson's χ², with Yates's continuity correction",
        "adds up (count - expected)² / expected over the cells, after taking a half off each difference",
    ),
    "lr": ("Deviance (likelihood ratio)", "adds up 2 × count × log(count / expected) over the cells"),
}


def test_name(info: Mapping[str, Any], df: int, chosen: bool) -> str:
    """The test as a heading names it. Any random tables were `chosen` by us, and not asked for."""
    if info["test"] != "exact":
        name = _STATISTICS[info["test"]][0]
    else:
        name = "Fisher's exact" if len(info["columns"]) == 2 else f"Exact {'binomial' if df == 1 else 'multinomial'}"
    if "draws" not in info:
        return name
    return f"{name}, from {info['draws']:,} random tables" + (", as there are too many to list" if chosen else "")


def interval_line(info: Mapping[str, Any], estimate: float, lower: float, upper: float) -> str:
    """The sentence under a table with 1 df: its odds ratio, or its first level's share."""
    if len(info["columns"]) == 1:
        what = f"Share of {info['levels'][0][0]}"
    else:
        counts, (down, across) = np.array(info["counts"]), info["levels"]
        first, second = (down[index] for index in np.flatnonzero(counts.any(axis=1)))
        outcome = across[int(counts.any(axis=0).argmax())]
        what = f"Odds ratio of {info['columns'][1]} {outcome}, for {info['columns'][0]} {first} against {second}"
    estimated, low, high = ("Inf" if math.isinf(value) else number(value) for value in (estimate, lower, upper))
    return f"{what}: {estimated}, with a {percent(info['level'])} interval from {low} to {high}"


def table(result: Result, _: None) -> Iterator[str]:
    """Say what was counted, and how the test came about."""
    info, last = result.info, result.rows[-1]
    names = [f"`{name}`" for name in info["columns"]]
    where = f" where `{info['where']}`" if info["where"] else ""
    yield f"This counts {info['n']:,} cases{where} by {' and '.join(names)}. The last row has the totals."
    if info["test"] == "none":
        return
    if len(names) == 2:
        yield (
            f"The null hypothesis is that {names[0]} and {names[1]} are independent, so that every row has the same "
            "shares but for chance. A cell's expected count is then its row's total times its column's, over the whole."
        )
    else:
        yield "The null hypothesis is that the counts differ from the expected ones only by chance."
    if info["test"] == "exact":
        kept = "as likely as this one or less" if info["alternative"] == "two.sided" else "at least as far to that side"
        how = f"The exact test adds up the chances of all tables with the same totals that are {kept}."
    else:
        words = _STATISTICS[info["test"]][1]
        how = f"The statistic {words}: {number(last['statistic'])}, on {degrees(last['df'])}."
    if "draws" in info:
        how += f" Its P was estimated from {info['draws']:,} random tables with those totals."
    yield f"{how} The least expected count is {number(info['least_expected'], 3)}."
    yield (
        f"{p_is(last['p_value'])}: if the null hypothesis were true, a table so far from it would turn up "
        f"{how_often(last['p_value'])}. That is not the chance that the hypothesis is true, and the size of a "
        "difference is in the shares. The test takes the cases as independent, so count each subject once."
    )
