"""The data in words."""

from collections.abc import Iterator

from lapdsl.result import Result
from lapdsl.wording import counted


def data(result: Result, _: None) -> Iterator[str]:
    rows, info = result.rows, result.info
    numbers = sum(row["type"] == "number" for row in rows)
    yield (
        f"{info['name']} has {counted(info['n'], 'row')}, each one observation, and {counted(len(rows), 'column')}: "
        f"{numbers:,} of numbers and {len(rows) - numbers:,} of labels. In a formula a column of numbers gets a slope, "
        "and one of labels a value for each group; `factor(x)` makes groups of numbers."
    )
    if gaps := sum(bool(row["missing"]) for row in rows):
        yield f"Values are missing in {counted(gaps, 'column')}. A fit leaves out the rows that lack a value it needs."
