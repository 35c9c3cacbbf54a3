"""`plot path`: a penalised model's coefficients, and its error in held-out rows, against lambda."""

import numpy as np

from lapdsl.models.penalised.model import Penalised
from lapdsl.models.penalised.tables import error_name
from lapdsl.report.plots.picture import GREY, Axis, Mark, Panel, Picture, Plot, rule

_NAMED = 6
_MOST_CURVES = 100


def path_plot(model: Penalised) -> Plot:
    """The coefficients against lambda; if that was cross-validated, also the error in held-out rows."""
    lambdas, scaled = model.path.lambdas, (model.path.beta * model.problem.sds).T
    reach = np.abs(scaled).max(axis=1)
    ranked = np.lexsort((-reach, -model.sizes))
    ranked = ranked[reach[ranked] > 0]
    named, others = ranked[:_NAMED], ranked[_NAMED:_MOST_CURVES]
    across, chosen = Axis("lambda", log=True), rule(x=[model.strength])
    broken = np.column_stack([scaled[others], np.full(len(others), np.nan)]).ravel()
    marks = [Mark("line", np.tile(np.append(lambdas, np.nan), len(others)), broken, colour=GREY), chosen]
    marks += [Mark("line", lambdas, scaled[j], label=model.matrix.names[j], colour=i) for i, j in enumerate(named)]
    panels = [Panel(across, Axis("coefficient × SD"), marks if len(others) else marks[1:])]
    if model.validated:
        error, se, _ = model.validated[1]
        marks = [Mark("band", lambdas, low=error - se, high=error + se), Mark("line", lambdas, error), chosen]
        panels.append(Panel(across, Axis(f"held-out {error_name(model)}"), marks))
    caption = [f"The dashed line is the model's lambda, {model.strength:.4g}."]
    if len(ranked) > _MOST_CURVES:
        caption.append(f"Only the {_MOST_CURVES} largest of {len(ranked):,} coefficients are drawn.")
    picture = Picture(f"The {model.penalty} path of {model.formula.text}", "; ".join(model.heading), panels)
    return Plot(picture, caption, {"lambda": model.strength, "largest": [model.matrix.names[j] for j in named]})
