"""The `plot` statement."""

from pathlib import Path
from typing import NamedTuple

from lapdsl.errors import LapError, located
from lapdsl.files import replacing
from lapdsl.report.plots.files import check_format, fonts_for
from lapdsl.report.plots.picture import Picture, Saved
from lapdsl.result import Note, Result, View, note, report, subject_of
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, PlotKind, maker_of, statement
from lapdsl.runtime.options import Option
from lapdsl.statements import declarations
from lapdsl.statements.plots.appearance import APPEARANCE, as_asked, check_size
from lapdsl.statements.plots.heatmap import HEATMAP, SHOW
from lapdsl.statements.plots.model_plots import MODEL_PLOTS
from lapdsl.statements.plots.table_plots import BY, FORMULA_PLOT, PANELS, TABLE_PLOTS
from lapdsl.syntax import tree
from lapdsl.syntax.values import text_of
from lapdsl.wording import listing, suggest

_OWN = (Option("to", "path", "a .png, .tiff, .svg or .pdf file to draw in, instead of the terminal"), *APPEARANCE)


class Drawn(NamedTuple):
    """A plot takes the place of the last result, so it hands that on to the next plot."""

    kind: PlotKind
    last: Result | None


_STANDING = (*MODEL_PLOTS, *TABLE_PLOTS, HEATMAP)  # these draw from the session, whatever the last result is
_KINDS = (*_STANDING, *(kind for declaration in declarations().values() for kind in declaration.plots))
_NAMES = tuple(dict.fromkeys(kind.name for kind in _KINDS))


def _plot(call: Call) -> Outcome:
    """Draw the data with the fit, the residuals, the law, or the last result.

    `plot y ~ x + g` draws the data before any fit: `x` along the axis, `g` in colours, and a third column in panels.
    Bare `plot` is `plot data`, unless the last result has a plot of its own. Files but SVG need the `plot` extra.
    The kinds:

    """
    last = call.state.last
    last = drawn.last if (drawn := subject_of(last, Drawn)) else last
    kind = _chosen_kind(call, last)
    path = _destination(call) if call.given("to") else None
    check_size(call)
    plot = as_asked(call, kind.draw(call, last))
    picture = plot.picture
    notes = [entry for entry in plot.notes if entry["message"] not in call.state.said]
    if path:
        with located(call.span("to")), replacing(path) as draft:
            picture.save(draft)
        notes += _unwritable(picture) if path.suffix.lower() != ".svg" else []
        picture = Saved(**vars(picture), where=call.options["to"])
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
    where = {"path": call.options["to"], "format": path and path.suffix.lower().removeprefix(".")}
    view = View(headings=(), below=tuple(plot.caption), figure=picture, subject=Drawn(kind, last))
    return call.state, report(
        "plot", rows, {"plot": kind.name, "title": picture.title, **where, **plot.info}, notes, view
    )


def _plot_sites(call: Call) -> Outcome:
    """Draw several columns, such as CpGs, side by side, with each group's rows, median and quartiles.

    Many sites with names such as `H19_CpG3` get a panel for each gene. Otherwise list a range for each gene, and name
    them: `plot sites CpG1:CpG8, CpG9:CpG20 panels=[H19, IGF2]`.
    """
    return _plot(call)


def _plot_heatmap(call: Call) -> Outcome:
    """Draw several columns, such as CpGs, as rows of colours, with the samples from left to right by group."""
    return _plot(call)


_plot.__doc__ = (_plot.__doc__ or "") + "\n    ".join(f"- `{kind.name}`: {kind.help}" for kind in _KINDS)
statement(
    "plot",
    topic="checks",
    usage="plot [KIND], or plot RESPONSE ~ COLUMNS",
    example="data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; plot; plot residuals",
    words=_NAMES,
    count=(0, 1),
    options=(*_OWN, *(option for kind in _KINDS for option in kind.options)),
    explain=lambda result, drawn: [drawn.kind.words],
)(_plot)


statement(
    "plot sites",
    topic="checks",
    usage="plot sites COLUMNS",
    example="data h19; plot sites CpG9:CpG13 by=parity",
    takes=("column",),
    count=(1, None),
    options=(*_OWN, BY, PANELS),
)(_plot_sites)


statement(
    "plot heatmap",
    topic="checks",
    usage="plot heatmap COLUMNS",
    example="data penguins; plot heatmap bill_length_mm:body_mass_g by=species",
    takes=("column",),
    count=(1, None),
    options=(*_OWN, BY, SHOW),
)(_plot_heatmap)


def _chosen_kind(call: Call, last: Result | None) -> PlotKind:
    """The first that has the name, if one was typed, and takes the options. The last result's own plots lead."""
    is_formula = bool(call.arguments) and isinstance(tree.ungrouped(call.arguments[0]), tree.Tilde)
    maker = last and maker_of(last)
    name = FORMULA_PLOT.name if is_formula and not call.node.word else _typed_kind(call)
    name = name or next(filter(call.given, _NAMES), None)  # as in `plot region=1`
    own = [kind for kind in (maker.plots if maker else ()) if last and kind.suits(last)]
    of_scan = declarations()["scan"].plots if call.state.scan else ()  # it may have taken long, and is still at hand
    if name is None:
        candidates = [*own[:1], _STANDING[0]]
    elif name == FORMULA_PLOT.name:
        candidates = [FORMULA_PLOT]
    elif not (candidates := _named(name, (*own, *_STANDING)) or _named(name, of_scan)):
        owner = next(each.name for each in declarations().values() if any(kind.name == name for kind in each.plots))
        instead = f"the last result is that of `{last.kind}`" if last else "there is none yet"
        instead += " for a model, and not a matrix" if last and last.kind == owner else ""
        raise LapError(f"`plot {name}` draws the result of `{owner}` and comes right after it, but {instead}")
    of_models = {"x", "by", "panels"} - {option.name for kind in own[:1] for option in kind.options}
    about_model = call.given("model") or (name is None and any(map(call.given, of_models)))
    kind = candidates[-1 if about_model else 0]
    taken = [option.name for option in (*_OWN, *kind.options)]
    if unknown := next((keyword.key.name for keyword in call.node.options if keyword.key.name not in taken), None):
        takers = [f"plot {other.name}" for other in _STANDING if any(one.name == unknown for one in other.options)]
        whose = f" of a {last.kind}" if last and len(candidates) > 1 and name and kind in own else ""
        elsewhere = f"; `{unknown}` is for {listing(takers)} of a model" if takers else ""
        typed = "y ~ x" if kind is FORMULA_PLOT else kind.name
        own_options = f"{listing(option.name for option in kind.options)}, besides" if kind.options else "only"
        message = f"`plot {typed}`{whose} takes {own_options} the options that every plot has{elsewhere}"
        raise LapError(message, call.span(unknown))
    return kind


def _named(name: str, kinds: tuple[PlotKind, ...]) -> list[PlotKind]:
    return [kind for kind in kinds if kind.name == name]


def _typed_kind(call: Call) -> str | None:
    if call.node.word:
        return call.node.word.name
    if not call.arguments:
        return None
    node = tree.ungrouped(call.arguments[0])
    word = text_of(node)
    if word in _NAMES:
        return word
    if word in call.state.models:
        message = f"`{word}` is a model; write `plot model={word}`"
    elif isinstance(node, tree.String) and "." in node.value:
        message = f"a file goes after `to=`, as in `plot to={node.span.text}`"
    elif call.state.table is not None and word in call.state.table.columns:
        message = f"`{word}` is a column; write `plot {node.span.text} ~ 1`, or for a model `plot x={node.span.text}`"
    else:
        message = f"no plot `{node.span.text[:40]}`{suggest(word or '', _NAMES) or f'; there are {listing(_NAMES)}'}"
    raise LapError(message, node.span)


def _destination(call: Call) -> Path:
    """Checked before any long work."""
    path = call.path_to_write(call.options["to"], call.span("to"))
    with located(call.span("to")):
        check_format(path.suffix.lower().removeprefix("."))
    return path


def _unwritable(picture: Picture) -> list[Note]:
    missing = fonts_for(picture)[1]
    message = f"No installed font has {listing(missing, most=6)}, so the file shows boxes there; .svg keeps the text."
    return [note("font", message)] if missing else []
