"""`power` and `simulate` in words."""

from collections.abc import Iterator

from lapdsl.explanation.words import percent
from lapdsl.result import Result
from lapdsl.wording import counted


def power(result: Result, _: None) -> Iterator[str]:
    """Explain a table of simulated power, with its largest study as an example."""
    info = result.info
    yield (
        f"For each size, {info['draws']:,} studies were simulated from the stated truth, with noise that follows the "
        f"law. A test's power is the share of them in which it gave P ≤ {info['alpha']:g}. Where that truth has no "
        "effect, it is the share of false alarms."
    )
    if rows := [row for row in result.rows if row["power"] is not None]:
        row = max(rows, key=lambda row: (row["total"], row["power"]))
        error = f", give or take {100 * row['se']:.2g} points from the simulation" if row["se"] else ""
        yield (
            f"With {row['total']:,} rows in all, the `{row['test']}` test reports an effect in {percent(row['power'])} "
            f"of these studies{error}."
        )
    yield (
        "Power is for planning. It holds only if the effect and the law are as assumed, and worked out from a fitted "
        "effect it adds nothing to that study's own P value."
    )


def simulate(result: Result, _: None) -> Iterator[str]:
    """Explain where simulated responses came from, and what they can be used for."""
    yield (
        f"The {counted(result.info['n'], 'response')} came at random from the {result.info['law']} law, around "
        "values that are therefore known. Fit a model to them to see how near a study of this size comes to the truth."
    )
    yield "Each `simulate` draws afresh, and `seed` makes the draws repeatable. Models fitted before keep their data."
