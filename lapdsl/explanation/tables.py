"""The data in words."""

import re
from collections.abc import Iterator

from lapdsl.result import Result
from lapdsl.wording import counted, listing


def data(result: Result, _: None) -> Iterator[str]:
    """Explain the listing of a table's columns, and how a formula uses each kind."""
    rows, info = result.rows, result.info
    numbers = sum(row["type"] == "number" for row in rows)
    yield (
        f"{info['name']} has {counted(info['n'], 'row')}, each one observation, and {counted(len(rows), 'column')}: "
        f"{numbers:,} of numbers and {len(rows) - numbers:,} of labels. In a formula a column of numbers gets a slope, "
        "and one of labels a value for each group; `factor(x)` makes groups of numbers."
    )
    if gaps := sum(bool(row["missing"]) for row in rows):
        yield f"Values are missing in {counted(gaps, 'column')}. A fit leaves out the rows that lack a value it needs."


def show(result: Result, _: None) -> Iterator[str]:
    """Explain which rows `show` printed."""
    info = result.info
    yield (
        f"These are the first {info['shown']:,} of the {counted(info['n'], 'row')}{_under(result)}. Numbers are "
        "rounded here but not in the data, and a blank is a missing value. `describe` sums up all the rows."
    )


def describe(result: Result, _: None) -> Iterator[str]:
    """Explain the summaries that `describe` gives of numbers and of labels."""
    rows, info = result.rows, result.info
    groups = f", in {counted(info['groups'], 'group')} by {listing(info['by'])}" if info["by"] else ""
    yield f"This describes {counted(info['n'], 'row')}{_under(result)}{groups}. It fits no model and tests nothing."
    if any("mean" in row for row in rows):
        yield (
            "For numbers, n counts the values that are there. The mean and SD go with the normal law, and one far "
            "value moves both. The median and MAD hardly move: the MAD is the median distance from the median, "
            "times 1.4826 to equal the SD for normal data. The middle half of the values lies between Q1 and Q3. "
            "These spreads describe single values, not the uncertainty of a mean; `means` gives that after a `fit`."
        )
    if any("share" in row for row in rows):
        yield "For labels, n counts the rows at each level, and the share is of the group's rows that have a label."
    yield "Every row counts once, so a subject with several rows counts several times; `average` gives it one."


def calculation(result: Result, _: None) -> Iterator[str]:
    """Explain the value of an expression, and define the summary functions that it calls."""
    info = result.info
    over = f", worked out over {counted(info['n'], 'row')}{_under(result)}" if "n" in info else ""
    yield f"This is the value of `{info['expression']}`{over}. It comes with no standard error and no test."
    called = set(re.findall(r"([\w.]+)\(", info["expression"]))
    yield from (words for function, words in _FUNCTIONS.items() if function in called)


_FUNCTIONS = {
    "sd": "The SD is the square root of the sum of squared distances from the mean, divided by n - 1.",
    "var": "The variance is the sum of squared distances from the mean, divided by n - 1.",
    "mad": "The MAD is the median distance from the median, by default times 1.4826 to equal the SD for normal data.",
    "quantile": "A quantile is read off the sorted values at position 1 + p(n - 1), between two of them if need be.",
    "cor": (
        "A correlation runs from -1 to 1. Pearson's, the default, measures a straight-line trend and follows outliers; "
        '`method="spearman"` and `"kendall"` use only the order of the values. To test a trend, type `fit y ~ x` and '
        "then `compare y ~ 1`."
    ),
    "table": "Each count is the number of rows with that combination of labels.",
}


def join(result: Result, _: None) -> Iterator[str]:
    """Explain how many rows found a match in the other table, and what follows for a fit."""
    info = result.info
    yield (
        f"Each of the {counted(info['n'], 'row')} looked in {info['name']} for the one row with the same "
        f"{listing(info['by'])}, exactly as typed, and {info['matched']:,} found it. No row was added or lost."
    )
    if info["unmatched"]:
        yield "In the others the new columns are missing, so a fit that uses one of those leaves such rows out."
    yield (
        "Rows that share a key now share the joined values, and are still no more subjects than before. Account for "
        "that in the model, or `average` them first."
    )


def stack(result: Result, _: None) -> Iterator[str]:
    """Explain how columns became rows, and warn that one subject's rows are not independent."""
    info = result.info
    yield (
        f"Each of {counted(info['before'], 'row')} became {len(info['stacked']):,}, one for each of "
        f"{listing(info['stacked'], most=6)}. `{info['names']}` says which column a row came from, `{info['values']}` "
        f"holds its value, and the other columns are repeated. Missing values keep their rows ({info['missing']:,})."
    )
    yield (
        "Rows that came from one line are measurements of one subject, and not independent. A fit that ignores this "
        "gives wrong P values for differences between subjects: put the subject in the model as a group, as in "
        f"`(1 | id)`, or take one `{info['names']}` at a time with `where`."
    )


def unstack(result: Result, _: None) -> Iterator[str]:
    """Explain how rows that share a key became one row with several columns."""
    info = result.info
    yield (
        f"Rows with the same {listing(info['by'])} became one, so {info['before']:,} are now {info['n']:,}. Each value "
        f"of {listing(info['values'])} went into the column that its `{info['names']}` names. Nothing was averaged, "
        "and `stack` makes the long form again."
    )


def average(result: Result, _: None) -> Iterator[str]:
    """Explain how replicates were averaged, and how to weight groups of unequal size."""
    info = result.info
    yield (
        f"Rows with the same {listing(info['by'])} became one, so {info['before']:,} are now {info['n']:,}, each with "
        f"its group's {info['using']} of {listing(info['values'], most=6)}. That suits technical replicates: fitted as "
        "separate rows they would count as more subjects than there are, and make P values too small."
    )
    if info["fewest"] < info["most"]:
        yield (
            f"The groups had from {info['fewest']:,} to {info['most']:,} rows, and now count alike. That is right when "
            "subjects differ more than replicates do. Otherwise add `count=n`, and fit with `weights=n`; or with "
            "`weights=sqrt(n)` under a Laplace-type law or `noise quantile`, where a weight divides the scale."
        )


def models(result: Result, _: None) -> Iterator[str]:
    """Explain what named models keep, and how to use them."""
    yield (
        f"The session holds {counted(result.info['named'], 'named model')}. Each keeps the rows and the law that it "
        "was fitted with, whatever has changed since. Statements use the current one unless you name another, as in "
        "`summary m`; `compare m0, m1` needs two that were fitted to the same data under the same law."
    )


def _under(result: Result) -> str:
    return f" where `{result.info['where']}`" if result.info.get("where") else ""
