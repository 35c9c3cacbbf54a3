"""The `plot` statement."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from lapdsl.errors import LapError, located
from lapdsl.files import replacing
from lapdsl.result import Note, Result, View, note, report
from lapdsl.runtime.declare import statement
from lapdsl.runtime.options import DRAWS, LEVEL, MODEL, SEED, Option, text_of
from lapdsl.syntax import tree
from lapdsl.wording import listing, suggest

if TYPE_CHECKING:
    from pathlib import Path

    from lapdsl.models.model import Model
    from lapdsl.report.plots.picture import Picture, Plot
    from lapdsl.runtime.call import Call
    from lapdsl.runtime.declare import Outcome

# The options that each plot takes, besides `to` and `title`.
_Takes = dict[str, tuple[str, ...]]
_OF_MODELS: _Takes = {
    "data": ("model", "x", "by", "level"),
    "residuals": ("model",),
    "qq": ("model", "level", "draws", "seed"),
    "noise": ("model",),
    "profile": ("model", "term", "level"),
}
_OF_RESULTS: dict[str, _Takes] = {
    "power": {"power": ()},
    "scan": {"scan": ("level",), "qq": ("level",), "volcano": (), "manhattan": ()},
}
_KINDS = tuple(dict.fromkeys([*_OF_MODELS, *_OF_RESULTS["power"], *_OF_RESULTS["scan"]]))
_DRAWS = 499
_QUICK_CELLS = 5_000_000  # draws × rows × columns that are refitted without being asked
_SEARCH = 50  # how much dearer a fit is that has to look among local optima


class _Kept(NamedTuple):
    """A plot takes the place of the last result, so it hands that on to the next plot."""

    result: Result | None


@statement(
    "plot",
    topic="checks",
    usage="plot [KIND]",
    example="data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; plot; plot residuals",
    words=_KINDS,
    count=(0, 1),
    options=(
        Option("to", "path", "a .png, .svg or .pdf file to draw in, instead of the terminal"),
        Option("title", "text", "a title of your own"),
        Option("x", "column", "the column along the x axis (data)"),
        Option("by", "column", "the factor whose levels get a colour each (data)"),
        Option("term", "texts", "the coefficients or terms; all but the intercept if left out (profile)"),
        LEVEL,
        DRAWS._replace(help="the refits behind the envelope; 499 if left out, or fewer for a large model (qq)"),
        SEED,
        MODEL,
    ),
)
def _plot(call: Call) -> Outcome:
    """Draw the data with the fit, the residuals, the law, or the last `power` or `scan`.

    Bare `plot` is `plot data`, unless it follows a `power` or a `scan`. Files need the `plot` extra. The kinds:

    - `data`: the rows, with the fitted groups or curves and their intervals
    - `residuals`: their histogram against the law and the normal, and their trend along the fitted values
    - `qq`: the sorted residuals within a simulated envelope; after a scan, the P values
    - `noise`: the law's density, with log g and its derivatives
    - `profile`: D_gen against each coefficient, with the cut-off for its interval
    - `power`: the last `power`, as a curve for each test
    - `scan`: the last scan's `qq`, `volcano` and, where positions are known, `manhattan`
    """
    from lapdsl.report.plots.picture import Saved

    last = call.state.last
    last = last._view.detail.result if last and isinstance(last._view.detail, _Kept) else last
    kind, source = _subject(call, last)
    path = _destination(call) if call.given("to") else None
    plot = _of_result(call, kind, source) if source else _of_model(call, kind)
    picture, notes = plot.picture, list(plot.notes)
    if call.given("title"):
        picture = replace(picture, title=call.options["title"])
    if path:
        with located(call.span("to")), replacing(path) as draft:
            picture.save(draft)
        notes += _unwritable(picture) if path.suffix.lower() != ".svg" else []
        picture = Saved(picture.title, picture.subtitle, picture.panels, call.options["to"])
    rows = [
        {
            "panel": number,
            "title": panel.title or None,
            "x": panel.x.label,
            "y": panel.y.label,
            "series": [*panel.legend],
        }
        for number, panel in enumerate(picture.panels, 1)
    ]
    where = {"path": path and str(path), "format": path and path.suffix.lower().removeprefix(".")}
    view = View(headings=(), below=tuple(plot.caption), figure=picture, detail=_Kept(last))
    return call.state, report("plot", rows, {"plot": kind, "title": picture.title, **where, **plot.info}, notes, view)


def _subject(call: Call, last: Result | None) -> tuple[str, Result | None]:
    """The kind of plot, and the result that it shows if it shows no model."""
    offered = _OF_RESULTS.get(last.kind, {}) if last else {}
    kind = _typed_kind(call)
    if kind is None:
        about_model = any(map(call.given, ("model", "x", "by")))
        kind = last.kind if last and offered and not about_model else "data"
    from_result = kind in offered and not (kind in _OF_MODELS and call.given("model"))
    if not from_result and kind not in _OF_MODELS:
        maker = next(name for name, kinds in _OF_RESULTS.items() if kind in kinds)
        instead = f"the last result is that of `{last.kind}`" if last else "there is none yet"
        raise LapError(f"`plot {kind}` draws the result of `{maker}` and comes right after it, but {instead}")
    taken = ("to", "title", *(offered if from_result else _OF_MODELS)[kind])
    for name in (keyword.key.name for keyword in call.node.options):
        if name not in taken:
            owners = [f"plot {other}" for other, options in _OF_MODELS.items() if name in options]
            message = f"`plot {kind}`{' of a scan' * (from_result and kind == 'qq')} takes {listing(taken)}"
            raise LapError(f"{message}; `{name}` is for {listing(owners)} of a model", call.span(name))
    return kind, last if from_result else None


def _typed_kind(call: Call) -> str | None:
    if not call.arguments:
        return None
    node = tree.ungrouped(call.arguments[0])
    word = text_of(node)
    if word in _KINDS:
        return word
    if isinstance(node, tree.Tilde):
        message = f"`plot` draws a fitted model; type `fit {node.span.text}`, and then `plot`"
    elif word in call.state.models:
        message = f"`{word}` is a model; write `plot model={word}`"
    elif isinstance(node, tree.String) and "." in node.value:
        message = f"a file goes after `to=`, as in `plot to={node.span.text}`"
    elif call.state.table is not None and word in call.state.table.columns:
        message = f"`{word}` is a column; fit a model with it, and write `plot x={node.span.text}`"
    else:
        message = f"no plot `{node.span.text[:40]}`{suggest(word or '', _KINDS) or f'; there are {listing(_KINDS)}'}"
    raise LapError(message, node.span)


def _destination(call: Call) -> Path:
    """Checked before any long work."""
    from lapdsl.report.plots.files import FORMATS, matplotlib

    path = call.path_to_write(call.options["to"], call.span("to"))
    with located(call.span("to")):
        if path.suffix.lower().removeprefix(".") not in FORMATS:
            raise LapError(f"a plot's file ends in {listing((f'.{form}' for form in FORMATS), 'or')}")
        matplotlib()
    return path


def _unwritable(picture: Picture) -> list[Note]:
    from lapdsl.report.plots.files import fonts_for

    missing = fonts_for(picture)[1]
    message = f"No installed font has {listing(missing, most=6)}, so the file shows boxes there; .svg keeps the text."
    return [note("font", message)] if missing else []


def _of_result(call: Call, kind: str, source: Result) -> Plot:
    if kind == "power":
        from lapdsl.figures.curves import power_plot

        return power_plot(source)
    from lapdsl.figures.sites import scan_plot

    return scan_plot(source, kind, call.options["level"])


def _of_model(call: Call, kind: str) -> Plot:
    from lapdsl.figures import curves, laws, residuals

    if kind == "noise":
        chosen = call.model() if call.given("model") else call.state.current
        law = chosen.law if chosen and call.given("model") else call.law
        return laws.noise_plot(law, chosen.fit.dispersion if chosen and chosen.law == law else None)
    model, level = call.model(), call.options["level"]
    if kind == "data":
        plot = _data(call, model)
    elif kind == "residuals":
        plot = residuals.residual_plot(model)
    elif kind == "qq":
        plot = residuals.qq_plot(model, level, _draws(call, model), call.rng())
    else:
        plot = curves.profile_plot(model, _profiled(call, model), level)
    info = {"formula": model.formula.text, "law": model.law.name, "n": len(model.rows), **plot.info}
    return plot._replace(info=info, notes=[*model.notes, *plot.notes])


def _data(call: Call, model: Model) -> Plot:
    from lapdsl.figures.effects import Effects
    from lapdsl.figures.fitted import data_plot
    from lapdsl.report.plots.picture import MAX_SERIES

    effects, x, by = Effects(model, call.options["level"]), call.options["x"], call.options["by"]
    for option, name in (("x", x), ("by", by)):
        if name is not None and name not in effects.columns:
            known = f"; it has {listing(effects.columns)}" if effects.columns else ""
            message = f"`{model.formula.text}` has no term in `{name}`{suggest(name, effects.columns) or known}"
            raise LapError(message, call.span(option))
    if by is not None:
        with located(call.span("by")):
            if by == x:
                raise LapError("`x` and `by` must be different columns")
            if by not in effects.factors:
                raise LapError(f"`by` takes a factor, and `{by}` is a covariate; put it along the axis with `x=`")
            if (count := effects.size(by)) > MAX_SERIES:
                raise LapError(f"`{by}` has {count:,} levels, and there are {MAX_SERIES} colours; give it as `x=`")
    return data_plot(effects, call.options["level"], x, by)


def _draws(call: Call, model: Model) -> int:
    from lapdsl.figures.residuals import fewest_draws

    design, fewest = model.fit.design, fewest_draws(call.options["level"])
    if fewest > (DRAWS.high or 0) // 100:
        raise LapError("an envelope at this level would take too many refits; try `level=0.999`", call.span("level"))
    cost = design.n * max(design.rank, 1) * (1 if model.fit.solution.doubt is None else _SEARCH)
    draws = call.draws(max(min(_QUICK_CELLS // cost, _DRAWS), fewest))
    if draws < fewest:
        raise LapError(f"an envelope at this level needs at least {fewest:,} draws", call.span("draws"))
    return draws


def _profiled(call: Call, model: Model) -> list[int]:
    """The columns of the model matrix that `term=` names, by their own name or their term's."""
    names, kept = model.matrix.names, model.fit.design.kept.tolist()
    if not kept:
        raise LapError(f"`{model.formula.text}` has no coefficient to profile")
    if not call.given("term"):
        return [j for j in kept if model.matrix.assign[j]] or kept
    known = {block.term.label: range(len(names))[block.columns] for block in model.matrix.blocks}
    known |= {name: range(j, j + 1) for j, name in enumerate(names)}
    known = {name.replace("`", ""): columns for name, columns in known.items()} | known
    for name in call.options["term"]:
        if name not in known:
            hint = suggest(name, known) or f"; there are {listing(names)}"
            raise LapError(f"the model has no coefficient or term `{name[:60]}`{hint}", call.span("term"))
        if not set(known[name]) & set(kept):
            raise LapError(f"`{name}` is aliased with earlier columns, so it has no profile", call.span("term"))
    return list(dict.fromkeys(j for name in call.options["term"] for j in known[name] if j in kept))
