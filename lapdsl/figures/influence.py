"""`plot influence`: Cook's distances, and the residuals and leverages that make them."""

import numpy as np

from lapdsl.errors import LapError
from lapdsl.inference.diagnostics.thorough import hat_values
from lapdsl.models.diagnostics.influence import distances_of, subjects_of
from lapdsl.models.model import Model
from lapdsl.report.plots.picture import GREY, Axis, Mark, Panel, Picture, Plot, rule

_NAMED = 3
_MOST_STEMS = 200
_MOST_TICKS = 30  # subjects that are named along the axis


def influence_plot(model: Model) -> Plot:
    """Cook's distance for each row or subject; for rows, also the residuals against the leverages."""
    found, subjects = distances_of(model), subjects_of(model)
    if isinstance(found, str):
        raise LapError(f"there are no Cook's distances to draw: {found}")
    values, known = found.values, np.flatnonzero(np.isfinite(found.values))
    worst = known[np.argsort(-values[known], kind="stable")[:_NAMED]]
    if subjects:
        labels, places = subjects.labels.levels, np.arange(1.0, len(values) + 1)
        names, texts = dict(zip(places.tolist(), labels, strict=True)), [labels[unit] for unit in worst]
        across = Axis(subjects.name, names) if len(names) <= _MOST_TICKS else Axis(f"{subjects.name}, in order")
    else:
        places, across = model.rows + 1.0, Axis("row")
        texts = [f"{place:.0f}" for place in places[worst]]
    marks = [Mark("points", places, values), Mark("labels", places[worst], values[worst], texts=texts)]
    if len(known) <= _MOST_STEMS:
        heights = values[known, None] * [0, 1, np.nan]
        marks.insert(0, Mark("line", np.repeat(places[known], 3), heights.ravel(), colour=GREY))
    marks.append(rule(y=[0, found.limit] if values[worst[0]] > found.limit / 2 else [0]))
    panels = [Panel(across, Axis("Cook's distance"), marks)]
    if not subjects:
        hat, residuals = hat_values(model.fit), model.fit.residuals
        marks = [rule(y=[0]), Mark("points", hat, residuals), Mark("labels", hat[worst], residuals[worst], texts=texts)]
        panels.append(Panel(Axis("leverage"), Axis("residual" if model.law.additive else "Pearson residual"), marks))

    unit = subjects.name if subjects else "row"
    caption = [f"The largest is {values[worst[0]]:.3g}, for {unit} {texts[0]}."]
    if values[worst[0]] > found.limit and not len(found.influential):
        caption.append("A median-like fit jumps by as much when an ordinary row is left out, so none stands out.")
    if len(found.tried) < len(values):
        caption.append(f"Only the {len(found.tried):,} most suspect of {len(values):,} were refitted.")
    if lost := len(found.tried) - len(known):
        caption.append(f"No distance is drawn for {lost:,} without which the model cannot be fitted.")
    largest = [{"unit": text, "distance": values[i]} for text, i in zip(texts, worst, strict=True)]
    picture = Picture(f"Influence on {model.formula.text}", "; ".join(model.heading), panels)
    return Plot(picture, caption, {"unit": unit, "largest": largest}, model.caveats())
