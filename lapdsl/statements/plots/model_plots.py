"""The plots of a fitted model."""

from lapdsl.errors import LapError, located
from lapdsl.figures.curves import profile_plot
from lapdsl.figures.effects import Effects
from lapdsl.figures.fitted import Sight, data_plot
from lapdsl.figures.forest import has_intervals, model_forest, result_forest
from lapdsl.figures.influence import influence_plot
from lapdsl.figures.laws import noise_plot
from lapdsl.figures.path import path_plot
from lapdsl.figures.residuals import fewest_draws, qq_plot, residual_plot
from lapdsl.models.model import Model
from lapdsl.models.penalised.model import Penalised
from lapdsl.noise.structured.base import Structured
from lapdsl.report.plots.picture import MAX_PANELS, MAX_SERIES, Plot
from lapdsl.result import Result, subject_of
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import PlotKind
from lapdsl.runtime.options import DRAWS, LEVEL, MODEL, SEED, Option
from lapdsl.statements.plots.table_plots import BY, PANELS, X, panels_column
from lapdsl.wording import listing, suggest

_DRAWS = 499
_QUICK_CELLS = 5_000_000  # draws × rows × columns that are refitted without being asked
_SEARCH = 50  # how much dearer a fit is that has to look among local optima


def _about(model: Model, plot: Plot) -> Plot:
    info = {"formula": model.formula.text, "law": model.law.name, "n": len(model.rows), **plot.info}
    return plot._replace(info=info, notes=[*model.notes, *plot.notes])


def _residuals(call: Call, _: object) -> Plot:
    return _about(model := call.model(), residual_plot(model))


def _qq(call: Call, _: object) -> Plot:
    return _about(model := call.model(), qq_plot(model, call.options["level"], _draws(call, model), call.rng()))


def _profile(call: Call, _: object) -> Plot:
    return _about(model := call.model(), profile_plot(model, _profiled(call, model), call.options["level"]))


def _influence(call: Call, _: object) -> Plot:
    return _about(model := call.model(), influence_plot(model))


def _forest(call: Call, last: Result | None) -> Plot:
    if last and has_intervals(last) and not call.given("model"):
        if call.given("level"):
            raise LapError(f"these are the intervals of `{last.kind}`; give `level=` there", call.span("level"))
        return result_forest(last)
    summarised = subject_of(last, Model) if last and last.kind == "summary" and not call.given("model") else None
    model = call.showing(summarised) if summarised else call.model()
    if isinstance(model, Penalised):
        model.require("plot")
    return _about(model, model_forest(model, call.options["level"], last if summarised else None))


def _noise(call: Call, _: object) -> Plot:
    model = call.model() if call.given("model") else call.state.current
    law = model.law if model and call.given("model") else call.law
    if not model or isinstance(model, Penalised) or model.law.stated != law.stated:  # a penalty estimates no scale
        return noise_plot(law, None)
    fit = call.showing(model).fit
    return noise_plot(fit.law.base if isinstance(fit.law, Structured) else fit.law, fit.dispersion)


def _path(call: Call, _: object) -> Plot:
    if not isinstance(model := call.model(task="plot path"), Penalised):
        raise LapError("`plot path` draws a penalised model; make one with `fit y ~ . penalty=lasso`")
    return _about(model, path_plot(model))


def _data(call: Call, _: object) -> Plot:
    model = call.model()
    if model.formula.matched:
        raise LapError("a conditional model leaves each set's own odds unknown; `plot profile` draws its coefficients")
    effects = Effects(model, call.options["level"])
    asked = Sight(call.options["x"], call.options["by"], panels_column(call))
    for option, name in asked._asdict().items():
        if name is not None and name not in effects.columns:
            known = f"; it has {listing(effects.columns)}" if effects.columns else ""
            message = f"`{model.formula.text}` has no term in `{name}`{suggest(name, effects.columns) or known}"
            raise LapError(message, call.span(option))
    for option, name, most, what in (
        ("by", asked.by, MAX_SERIES, "colours"),
        ("panels", asked.panels, MAX_PANELS, "panels"),
    ):
        if name is None:
            continue
        with located(call.span(option)):
            if asked.count(name) > 1:
                raise LapError("`x`, `by` and `panels` must be different columns")
            if name not in effects.factors:
                raise LapError(
                    f"`{option}` takes a factor, and `{name}` is a covariate; put it along the axis with `x=`"
                )
            if (count := effects.size(name)) > most:
                raise LapError(f"`{name}` has {count:,} levels, and {most} {what} fit; give it as `x=`")
    return _about(model, data_plot(effects, call.options["level"], asked))


def _draws(call: Call, model: Model) -> int:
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


_TERM = Option("term", "texts", "the coefficients or terms; all but the intercept if left out (profile)")
_REFITS = DRAWS._replace(help="the refits behind the envelope; 499 if left out, or fewer for a large model (qq)")

MODEL_PLOTS = (
    PlotKind(
        "data",
        "the rows, with the fitted groups or curves and their intervals",
        _data,
        "The points are the observations, and the marks or lines the model's fit. Look for a pattern that it misses, "
        "for unequal scatter, and for single points that could be steering it.",
        (MODEL, X, BY, PANELS, LEVEL),
    ),
    PlotKind(
        "residuals",
        "their histogram against the law and the normal, and their trend along the fitted values",
        _residuals,
        "A residual is an observation minus its fitted value, rescaled for weights and for counts. If the model is "
        "right, residuals have the law's shape, where one is drawn, and show no trend or funnel against the fitted "
        "values. A curve there suggests a missing term, and a funnel a transformation or weights.",
        (MODEL,),
    ),
    PlotKind(
        "qq",
        "the sorted residuals within a simulated envelope",
        _qq,
        "The sorted residuals are set against what the law expects of them. If the law is right they stay near the "
        "line and mostly within the simulated envelope. Ends that bend away steeply mean heavier tails than the "
        "law's.",
        (MODEL, LEVEL, _REFITS, SEED),
    ),
    PlotKind(
        "noise",
        "the law's density, with log g and its derivatives",
        _noise,
        "This is the law itself, not your data: the higher its density, the more common errors of that size. `plot "
        "residuals` sets the data beside it.",
        (MODEL,),
    ),
    PlotKind(
        "profile",
        "D_gen against each coefficient, with the cut-off for its interval",
        _profile,
        "Each curve shows how much worse the best fit gets when one coefficient is held at a value. The values for "
        "which it stays within the cut-off make the confidence interval. Along a flat bottom all fit equally well.",
        (MODEL, _TERM, LEVEL),
    ),
    PlotKind(
        "influence",
        "Cook's distance for each row, or for each subject of a grouped model",
        _influence,
        "Cook's distance says how far the estimates move, against their standard errors, when one row or subject is "
        "left out. Near 1 is far. It takes unusual predictors (leverage) and a response off the others' trend. Look "
        "at such rows, but do not drop them for that alone.",
        (MODEL,),
    ),
    PlotKind(
        "forest",
        "the coefficients with their intervals; right after `confint`, `means` or the like, that table's",
        _forest,
        "Each point is an estimate, and its line the interval. One that crosses the dashed line, where there is one, "
        "leaves room for no effect. Whether two intervals overlap is no test of their difference.",
        (MODEL, LEVEL),
    ),
    PlotKind(
        "path",
        "a ridge's or lasso's coefficients, and its cross-validated error, against lambda",
        _path,
        "Each curve is one coefficient, for a change of one SD in its column. The penalty grows to the right, and "
        "pulls them all to 0. If lambda was cross-validated, a second panel shows the error in held-out rows, with a "
        "band of one standard error: where that is flat, the choice of lambda matters little.",
        (MODEL,),
    ),
)
