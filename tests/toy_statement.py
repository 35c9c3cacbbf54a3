"""A whole statement in one file, with its explanation and its plot, to show what adding one takes."""

import numpy as np

from lapdsl.models.model import Model
from lapdsl.report.plots.picture import Axis, Mark, Panel, Picture, Plot
from lapdsl.result import View, report, subject_of
from lapdsl.runtime.declare import PlotKind, statement
from lapdsl.runtime.options import MODEL, Option


def explain(result, model):
    yield f"`{model.formula.text}` misses row {result.rows[0]['row']} by the most."


def draw(call, result):
    sizes = np.sort(np.abs(subject_of(result, Model).fit.residuals))[::-1]
    panel = Panel(Axis("place"), Axis("size"), [Mark("points", np.arange(1.0, len(sizes) + 1), sizes)])
    return Plot(Picture("Residuals by size", "", [panel]))


@statement(
    "worst",
    topic="checks",
    usage="worst",
    example="data sim1; fit y ~ treatment; worst top=2",
    options=(Option("top", "count", "the number of rows to show", 3, low=1), MODEL),
    explain=explain,
    plots=(PlotKind("worst", "the residuals by size", draw, "A cliff on the left means outliers."),),
)
def worst(call):
    """List the rows that the model fits worst."""
    model = call.model()
    order = np.argsort(-np.abs(model.fit.residuals))[: call.options["top"]]
    rows = [{"row": model.rows[i] + 1, "residual": model.fit.residuals[i]} for i in order]
    return call.state, report("worst", rows, view=View(subject=model))
