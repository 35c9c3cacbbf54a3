"""`smooth`: a curve or a density that assumes no form."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from lapdsl.errors import LapError, located
from lapdsl.models.smoothing.sample import Sample
from lapdsl.models.smoothing.smooth import METHODS, Smooth, density_smooth, kernel_smooth, lowess_smooth
from lapdsl.result import Result
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, PlotKind, statement
from lapdsl.runtime.options import LEVEL, Option
from lapdsl.runtime.requests import chosen_setting

if TYPE_CHECKING:
    from lapdsl.report.plots.picture import Plot

_FEWEST_ROWS = 5
_PLOT_WORDS = (
    "The curve follows the data nearby, and assumes no form. Any band holds a separate interval at each point, so "
    "it is no test of the whole curve's shape."
)


def _explain(result: Result, smooth: Smooth) -> Iterator[str]:
    if smooth.is_density:
        yield f"Each value of `{smooth.sample.name}` is spread into a small bell, and the density is their average."
    else:
        yield (
            f"At each `{smooth.x_name}` the estimate is the typical `{smooth.sample.name}` of the rows nearby, with "
            "the nearest counting most. The noise law plays no part."
        )
    yield (
        "More smoothing hides real bends, and less invents some. A peak is always drawn too low and a dip too shallow, "
        f"and the intervals {'allow for that' if smooth.unbiased else 'show chance alone'}. This describes the data "
        "and tests nothing; to test a bend, compare `y ~ x` with `y ~ ns(x, df=4)`."
    )


def _plot(call: Call, last: Result) -> Plot:
    from lapdsl.figures.samples import smooth_plot

    return smooth_plot(last)


@statement(
    "smooth",
    topic="models",
    usage="smooth Y ~ X\nsmooth Y",
    example="data engel; smooth foodexp ~ income at=[500, 1000, 1500]; plot",
    takes=("formula",),
    count=(1, 1),
    options=(
        Option("method", "choice", "a local line, a local mean, or LOWESS, which resists outliers", "linear", METHODS),
        Option("bandwidth", "number", "the SD of the normal kernel; by cross-validation if left out", low=0),
        Option("span", "number", "for LOWESS: the share of rows behind each point; 2/3 if left out", low=0),
        Option("bounds", "numbers", "where a density is reflected, such as [0, 100]", infinite=True),
        Option("at", "numbers", "where to give the estimate"),
        LEVEL,
    ),
    explain=_explain,
    plots=(PlotKind("smooth", "the curve of `smooth`", _plot, _PLOT_WORDS),),
)
def _smooth(call: Call) -> Outcome:
    """Estimate a curve of y against x, or the density of y, without assuming its form.

    A density is reflected at 0 if no value is below it, and also at 1 for proportions, or at 100 if that is the
    largest value.
    """
    node, options = call.arguments[0], call.options
    sample = Sample.of(chosen_setting(call), node, _FEWEST_ROWS)
    kind = options["method"] if sample.matrix.formula.terms else "density"
    _refuse_idle_options(call, kind)
    with located(node.span):
        if kind == "density":
            smooth = density_smooth(sample, options["bandwidth"], _bounds(call), options["level"])
        elif kind == "lowess":
            smooth = lowess_smooth(sample, options["span"] or 2 / 3, options["level"])
        else:
            smooth = kernel_smooth(sample, kind, options["bandwidth"], options["level"])
    return call.state, smooth.table(options["at"])


def _refuse_idle_options(call: Call, kind: str) -> None:
    faults = {
        "method": kind == "density" and "is for a curve, as in `smooth y ~ x`",
        "bounds": kind != "density" and "is for a density, as in `smooth y`",
        "bandwidth": kind == "lowess" and "is not for LOWESS, which takes a share of the rows, as in `span=0.5`",
        "span": kind != "lowess" and "is for `method=lowess`; give a `bandwidth`",
    }
    if (call.options["span"] or 0) > 1:
        raise LapError("`span` is a share of the rows, and at most 1", call.span("span"))
    for option, fault in faults.items():
        if fault and call.given(option):
            raise LapError(f"`{option}` {fault}", call.span(option))


def _bounds(call: Call) -> tuple[float, float] | None:
    bounds = call.options["bounds"]
    if bounds and (len(bounds) != 2 or any(1e100 < abs(bound) < float("inf") for bound in bounds)):
        raise LapError("`bounds` takes a lower and an upper one, as in [0, 1] or [0, inf]", call.span("bounds"))
    return bounds
