"""`plot data`: the rows, with the fitted groups or curves.

One column goes along x, on a log axis if the formula takes only its logarithm. A further factor of up to 8 levels goes
into colours, with each curve over that level's own range, and another into panels, up to 24 combinations. A larger
model gets an adjusted panel for each column. Under a link, rows are adjusted on the link's scale, so counts with an
offset appear as if all had one exposure. Where no average can be estimated, y is drawn against the fitted values.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lapdsl import watch
from lapdsl.arrays import Floats
from lapdsl.data.convert import drop_unused
from lapdsl.data.table import Factor
from lapdsl.errors import LapError
from lapdsl.figures.effects import Effect, Effects
from lapdsl.figures.strips import Slot
from lapdsl.models.model import Model
from lapdsl.report.plots.picture import INK, MAX_PANELS, MAX_SERIES, Axis, Mark, Panel, Picture, Plot, percent
from lapdsl.report.plots.scales import extent
from lapdsl.wording import listing

_MOST_CURVES = 24
_MOST_GROUPS = 12  # along x, where each is split further
_BINS = 10


class Sight(NamedTuple):
    """The columns that go along x, into colours, and into panels."""

    x: str | None
    by: str | None = None
    panels: str | None = None


def data_plot(effects: Effects, level: float, asked: Sight) -> Plot:
    """The rows and the fit, with the columns where they are `asked` for. The formula decides the rest."""
    model, sights = effects.model, _sights(effects, *asked)
    found = {sight: _found(effects, sight) for sight in sights[:MAX_PANELS]}
    panels = [panel for sight, own in found.items() if own for panel in _panels(effects, sight, own)]
    lost = [sight.x or "the mean" for sight, own in found.items() if not own]
    caption = _caption(effects, {sight: own for sight, own in found.items() if own}) if panels else []
    subtitle = [*model.heading, f"{percent(level)} confidence intervals"]
    if lost:
        caption.append(
            f"The fit cannot be averaged along {listing(lost)}, as with an empty cell or confounded columns, so the "
            "response is shown against the fitted values."
        )
        subtitle = subtitle if panels else list(model.heading)
        panels.append(_against_fitted(model))
    if rest := [sight.x for sight in sights[MAX_PANELS:]]:
        caption.append(f"There is no room for {listing(rest, most=6)}; `x=` picks one.")
    limits = (-0.06, 1.06) if _proportions(model) else _view([mark for panel in panels for mark in panel.marks])
    panels = [panel._replace(y=panel.y._replace(limits=limits)) for panel in panels]
    if len(sights) > 1:  # "data" and "fit" in every panel would only be in the way
        panels = [panel if panel.legend_title else _unlabelled(panel) for panel in panels]
    picture = Picture(model.formula.text, "; ".join(subtitle), panels)
    return Plot(picture, caption, {"level": level}, model.caveats())


def _sights(effects: Effects, x: str | None, by: str | None, panels: str | None) -> list[Sight]:
    """All the columns in one view if they fit; else one for each, split by a factor that it interacts with."""
    free: Sequence[str | None] = [name for name in effects.columns if name not in (by, panels)]
    free = free or [None]
    first = x or next((name for name in free if name in effects.grid.held), free[0])
    others = [name for name in dict.fromkeys([by, *free]) if name is not None and name != first]
    sizes = [effects.size(name) if name in effects.factors else np.inf for name in others]
    if panels:
        return [Sight(first, others[0] if others and sizes[0] <= MAX_SERIES else None, panels)]
    crowded = first in effects.factors and effects.size(first) > _MOST_GROUPS and not x
    if not others or (len(others) <= 2 and max(sizes) <= MAX_SERIES and np.prod(sizes) <= _MOST_CURVES and not crowded):
        return [Sight(first, *others)]

    def partner(name: str | None) -> str | None:
        met = (other for term in effects.model.formula.terms if name in term.columns for other in term.columns)
        few = [
            other for other in met if other != name and other in effects.factors and effects.size(other) <= MAX_SERIES
        ]
        return by or next(iter(few), None)

    return [Sight(name, partner(name)) for name in ([x] if x else free)]


def _found(effects: Effects, sight: Sight) -> list[Effect]:
    """Empty if the fit cannot be estimated anywhere in this view."""
    x, by, split = sight
    try:
        found = effects.along(x, [name for name in (by, split) if name])
    except LapError:  # a term is undefined at the averages, or there are too many levels to average over
        watch.tick()  # unless it was the time limit, which this raises again
        return []
    return found if any(np.isfinite(effect.estimate).any() for effect in found) else []


def _panels(effects: Effects, sight: Sight, found: Sequence[Effect]) -> list[Panel]:
    x, by, split = sight
    binary, curved = _binary(effects.model), x in effects.grid.held
    if x is None:
        across = Axis("", {0.0: "all rows"}, (-1.0, 1.0))
    elif curved:
        log, places = effects.logarithmic(x), [effect.at for effect in found]
        low, high = np.exp(extent(map(np.log, places))) if log else extent(places)
        across = Axis(x, limits=(low, high), log=log)
    else:
        across = Axis(x, dict(enumerate(effects.factors[x].levels)), (-0.6, effects.size(x) - 0.4))
    name = response_name(effects.model)
    if effects.hidden(sight):
        name += ", adjusted"
    panels = []
    for code, level in enumerate(effects.factors[split].levels if split else [""]):
        marks: list[Mark] = []
        for effect in (effect for effect in found if not split or effect.levels[-1] == code):
            colour, count = (effect.levels[0], effects.size(by)) if by else (0, 1)
            own = _curve(effect, binary) if curved else _groups(effect, binary, Slot(colour, count))
            if by:
                own = [mark._replace(label=effects.factors[by].levels[colour], colour=colour) for mark in own]
            marks += own
        title = f"{split} = {level}" if split else ""
        panels.append(Panel(across, Axis(name), marks, title, by or ""))
    return panels


def _unlabelled(panel: Panel) -> Panel:
    return panel._replace(marks=[mark._replace(label="") for mark in panel.marks])


def _view(marks: Sequence[Mark]) -> tuple[float, float]:
    """Limits for every point, and for curves and intervals unless they go so far that nothing else could be read."""
    low, high = extent(mark.y for mark in marks if mark.kind in ("points", "estimates"))
    return extent(np.clip(y, 2 * low - high, 2 * high - low) for mark in marks for y in (mark.y, mark.low, mark.high))


def _groups(effect: Effect, binary: bool, slot: Slot) -> list[Mark]:
    """Each group's rows, and on their right its estimate."""
    if binary:
        x, y = _shares(effect, effect.x)
        points, at = Mark("points", slot.shifted(x, -0.1), y, label="observed share"), slot.shifted(effect.at, 0.1)
    else:
        points, at = Mark("points", slot.scattered(effect.x, effect.y), effect.y, label="data"), slot.beside(effect.at)
    return [points, Mark("estimates", at, effect.estimate, effect.lower, effect.upper, "fit", INK)]


def _curve(effect: Effect, binary: bool) -> list[Mark]:
    points = Mark("points", effect.x, effect.y, label="data")
    if binary:
        count = min(max(len(effect.x) // 8, 2), _BINS)
        few = len(np.unique(effect.x)) <= count
        cuts = np.unique(effect.x) if few else np.quantile(effect.x, np.arange(1, count) / count)
        points = Mark("points", *_shares(effect, np.searchsorted(cuts, effect.x)), label="observed share")
    if len(effect.at) == 1:
        return [points, Mark("estimates", effect.at, effect.estimate, effect.lower, effect.upper, "fit", INK)]
    band = Mark("band", effect.at, low=effect.lower, high=effect.upper, label="interval", colour=INK)
    return [band, points, Mark("line", effect.at, effect.estimate, label="fit", colour=INK)]


def _shares(effect: Effect, bins: Floats) -> tuple[Floats, Floats]:
    """The mean x and the share of successes in each bin."""
    codes = np.unique(bins, return_inverse=True)[1]
    x, y = (
        np.bincount(codes, effect.weights * v) / np.bincount(codes, effect.weights) for v in (effect.x, effect.expected)
    )
    return x, np.clip(y, 0, 1)


def _proportions(model: Model) -> bool:
    return model.law.link.highest == 1


def _binary(model: Model) -> bool:
    """Whether the rows are single trials, of which only shares can be told from a curve."""
    return _proportions(model) and bool(np.isin(model.fit.y, (0, 1)).all())


def response_name(model: Model) -> str:
    """What an axis calls the response, such as "share with sex = male"."""
    response, text = model.matrix.response, model.formula.response_text.replace("`", "")
    if isinstance(response, Factor) and not response.logical:
        return f"share with {text} = {drop_unused(response).levels[-1]}"
    if isinstance(response, tuple):
        return "share of successes"
    return f"share with {text}" if _binary(model) else text


def _against_fitted(model: Model) -> Panel:
    fitted = model.fit.fitted
    ends = np.array([fitted.min(), fitted.max()])
    marks = [Mark("points", fitted, model.fit.y[0], label="data"), Mark("line", ends, ends, label="fit", colour=INK)]
    return Panel(Axis("fitted value"), Axis(response_name(model)), marks)


def _caption(effects: Effects, sights: Mapping[Sight, list[Effect]]) -> list[str]:
    lines = []
    if any(effects.hidden(sight) for sight in sights):
        lines.append(
            "Adjusted: what a panel does not show is held at its average, as in `means`, and each point keeps its "
            "residual."
        )
    if _binary(effects.model):
        binned = any(sight.x in effects.grid.held for sight in sights)
        lines.append(f"Points are the shares observed in {'bins of about equal count' if binned else 'each group'}.")
    for sight, found in sights.items():
        if missing := len(effects.model.rows) - sum(int(np.isfinite(effect.y).sum()) for effect in found):
            lines.append(
                f"Along `{sight.x}`, {missing:,} of the rows cannot be drawn: they have no value there, or the fit has "
                "no average at it."
            )
    return lines
