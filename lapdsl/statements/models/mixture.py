"""`mixture`: the classes that hide in one column."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from lapdsl.data.selection import check_new_name
from lapdsl.errors import LapError
from lapdsl.inference.tests.protocol import Draws
from lapdsl.models.smoothing.mixture import Classes, mixture_table
from lapdsl.models.smoothing.sample import Sample
from lapdsl.result import Result, subject_of
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, PlotKind, statement
from lapdsl.runtime.options import DRAWS, SEED, Option
from lapdsl.runtime.requests import chosen_setting

if TYPE_CHECKING:
    from lapdsl.report.plots.picture import Plot

_DRAWS = 199
_ROWS_A_COMPONENT = 4  # one more than its parameters
_PLOT_WORDS = (
    "The components add up to the dashed curve. Where they overlap much, a row could belong to either, and the "
    "number of components is uncertain too."
)


def _explain(result: Result, classes: Classes) -> Iterator[str]:
    yield (
        f"`{classes.sample.name}` is described as {classes.k} overlapping normal bells, each with its share of the "
        "rows. Bells that stand apart suggest classes, such as genotypes. Bells that overlap may only be imitating "
        "skew or heavy tails, so type `plot` before naming them."
    )
    if "models" in result.info:
        yield (
            "Each P comes from samples drawn from the mixture with fewer components, since χ² does not hold for the "
            "number of components. A small one says that those are too few to describe the shape."
        )


def _plot(call: Call, last: Result) -> Plot:
    from lapdsl.figures.samples import mixture_plot

    return mixture_plot(last)


@statement(
    "mixture",
    topic="models",
    usage="mixture Y",
    example="data penguins; mixture flipper_length_mm k=1:3 draws=49; plot",
    takes=("column", "expression"),
    count=(1, 1),
    options=(
        Option("k", "counts", "the number of components, or several to choose among", (2,), low=1, high=8),
        Option("equal", "flag", "whether all components have one SD", False),
        Option("column", "text", "a name for a new column that holds each row's likeliest component"),
        DRAWS._replace(help=f"with several `k`, the samples for each test; {_DRAWS} if left out"),
        SEED,
    ),
    explain=_explain,
    plots=(PlotKind("mixture", "the components of `mixture`", _plot, _PLOT_WORDS),),
)
def _mixture(call: Call) -> Outcome:
    """Describe a column as a mixture of normal components, found by EM from several starts.

    With several `k`, as in `k=1:3`, it shows the one with the least BIC, and tests each against the one before by a
    parametric bootstrap. A class that was read off a column cannot then be tested against that column.
    """
    counts, node, name = sorted(set(call.options["k"])), call.arguments[0], call.options["column"]
    sample = Sample.of(chosen_setting(call), node, _ROWS_A_COMPONENT * counts[-1])
    if sample.matrix.formula.terms:
        cure = "to allow for others, fit them, and then type `let r = residuals(); mixture r`"
        raise LapError(f"`mixture` takes one column; {cure}", node.span)
    if len(counts) == 1 and call.given("draws"):
        raise LapError("`draws` does nothing for one `k`; give several, as in `k=1:3`", call.span("draws"))
    if name in call.table.columns:
        raise LapError("`column` takes a name that no column has yet, as in `column=genotype`", call.span("column"))
    if name is not None:
        check_new_name(name, call.span("column"))
    draws = Draws(call.rng(), call.draws(_DRAWS)) if len(counts) > 1 else None
    result = mixture_table(sample, counts, call.options["equal"], draws)
    if name and (classes := subject_of(result, Classes)):
        return replace(call.state, table=call.table.with_column(name, classes.likeliest())), result
    return call.state, result
