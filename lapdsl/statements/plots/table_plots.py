"""The plots of the data themselves, which need no fit."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.convert import as_factor, as_numbers, identities, is_text
from lapdsl.data.expressions.evaluate import Scope, columns_in, select_rows
from lapdsl.data.selection import expand_columns
from lapdsl.data.table import Column, Factor, Numeric
from lapdsl.data.tidying.by_key import Groups
from lapdsl.errors import LapError
from lapdsl.figures.fitted import response_name
from lapdsl.figures.genes import MOST_GENES, gene_and_site
from lapdsl.figures.observed import Shown, Sight, observed_plot
from lapdsl.models.diagnostics.influence import subjects_of
from lapdsl.models.model import Model
from lapdsl.report.plots.picture import MAX_SERIES, Plot
from lapdsl.result import Result
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import PlotKind
from lapdsl.runtime.options import MODEL, Option
from lapdsl.runtime.scope import SessionScope
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import counted

_SITE = re.compile("cpg|site|probe|locus|position", re.IGNORECASE)
_TOP_SITES = 12  # of a scan's; and more than so many are split by gene without being asked
_MOST_SITES = 100

X = Option("x", "column", "the column along the x axis (data, pairs, sites)")
BY = Option("by", "column", "the factor whose levels get a colour each, or that orders a heatmap")
PANELS = Option(
    "panels",
    "texts",
    "the factor whose levels get a panel each; for sites also `gene`, `none`, or a title for each range that is listed "
    "(data, pairs, sites, a formula)",
)
_ID = Option("id", "column", "the subject, whose rows are joined by a line (pairs, a formula)")


def _shown(scope: Scope, node: tree.Node) -> Shown:
    return Shown(deparse(node).replace("`", ""), scope.column(node))


def panels_column(call: Call) -> str | None:
    """The one column that `panels=` names, if it is given."""
    names = call.options.get("panels") or (None,)
    if len(names) > 1:
        raise LapError("`panels` takes one column here", call.span("panels"))
    if names[0] and names[0].isdecimal():
        raise LapError(f"`panels` names a column; `ncol={names[0]}` puts so many panels in a row", call.span("panels"))
    return None if names[0] == "none" else names[0]


def given_column(call: Call, scope: Scope, option: str) -> Shown | None:
    """The column that an option names, if it is given."""
    name = panels_column(call) if option == "panels" else call.options.get(option)
    return None if name is None else _shown(scope, tree.Name(call.span(option), name, quoted=True))


def response_column(scope: Scope, node: tree.Node) -> Shown:
    """The numbers that a column or an expression gives."""
    shown = _shown(scope, node)
    if is_text(shown.column):
        cure = "`print table(a, b)` counts labels"
        raise LapError(f"`{shown.name}` is text, and numbers are needed here; {cure}", node.span)
    if isinstance(shown.column, Numeric):
        return shown
    return shown._replace(column=Numeric(as_numbers(shown.column, node.span)))


def _as_groups(shown: Shown) -> Shown:
    return shown._replace(column=as_factor(shown.column))


def _distinct(column: Column) -> int:
    return len(np.unique(identities(column)[~column.missing]))


def _is_covariate(shown: Shown) -> bool:
    return isinstance(shown.column, Numeric) and _distinct(shown.column) > MAX_SERIES


def current_rows(call: Call) -> tuple[Scope, list[str]]:
    """The rows that `where` keeps, and the line that says so."""
    where = call.state.where
    scope = SessionScope(call.table, select_rows(where, call.table), call=call)
    return scope, [] if where is None else [f"Where: {deparse(where)}"]


def _variables(node: tree.Node) -> Iterator[tuple[tree.Node, bool]]:
    """Those of a formula's right side, and whether each is a subject, as in `(1 | bird)`."""
    inner = tree.ungrouped(node)
    if isinstance(inner, tree.Binary) and inner.operator == "|" and inner is not node:
        yield inner.right, True
    elif isinstance(inner, tree.Binary) and inner.operator in ("+", "*", ":", "|"):
        yield from _variables(inner.left)
        yield from _variables(inner.right)
    elif not isinstance(inner, tree.Number):
        yield inner, False


def _formula(call: Call, _: object) -> Plot:
    node = tree.ungrouped(call.arguments[0])
    assert isinstance(node, tree.Tilde)
    if node.left is None:
        raise LapError("this has no response; write `plot y ~ x`, or `plot y ~ 1` for a histogram", node.span)
    scope, subtitle = current_rows(call)
    listed = list(dict.fromkeys(_variables(node.right)))
    subjects = [_shown(scope, part) for part, is_subject in listed if is_subject]
    subject = given_column(call, scope, "id") or next(iter(subjects), None)
    parts = [_shown(scope, part) for part, is_subject in listed if not is_subject]
    by, responses = given_column(call, scope, "by"), expand_columns([node.left], call.table)
    if len(responses) > 1:
        if subject:
            raise LapError("lines for subjects need one response; `stack` the columns first", node.left.span)
        return _of_columns(call, scope, subtitle, [node.left], [*filter(None, [by]), *parts])
    first = max(parts, key=_is_covariate, default=None)  # which belongs along the axis, wherever it was typed
    of_sites = bool(first and isinstance(first.column, Factor) and _SITE.search(first.name) and not subject)
    has_room = len(parts) + bool(by) < 3 or call.given("panels")
    split = _site_split(call, scope, first) if first and of_sites and has_room else given_column(call, scope, "panels")
    placed = [each.name for each in (by, split) if each]
    others = [part for part in parts if part is not first and part.name not in placed]
    order = [*filter(None, [first, by]), *others]
    if len(order) > (2 if split else 3) or len(subjects) > 1:
        raise LapError(
            "a plot shows three columns and one subject at most; `fit` the model, and `plot` that", node.span
        )
    if subject and not order:
        order, subject = [subject], None
    if order and (first is None or _distinct(order[0].column) == 2):  # as 0 and 1 for two groups
        order[0] = _as_groups(order[0])
    if split and not order:
        raise LapError(f"a histogram has one panel; `plot {deparse(node.left)} ~ {split.name}` shows the groups")
    sight = Sight(response_column(scope, responses[0]), *order)._replace(subject=subject)
    sight = sight._replace(panels=split or sight.panels)
    return observed_plot(sight, deparse(node), subtitle, of_sites, call.options["width"])


def _of_columns(
    call: Call, scope: Scope, subtitle: list[str], listed: Sequence[tree.Node], groups: Sequence[Shown]
) -> Plot:
    """Several columns side by side, as if stacked."""
    if len(groups) + call.given("panels") > 2:
        raise LapError("several columns can be split by two factors at most, for colours and for panels")
    nodes = expand_columns(listed, call.table)
    call.limit("rows", len(nodes) * len(scope))
    sites = [response_column(scope, node) for node in nodes]
    again: Ints = np.tile(np.arange(len(scope)), len(sites))
    values = Numeric(np.concatenate([as_numbers(site.column, call.node.span) for site in sites]))
    which = Factor(np.repeat(np.arange(len(sites)), len(scope)), tuple(site.name for site in sites))
    splits = [Shown(group.name, group.column.take(again)) for group in groups]
    names = ", ".join(which.levels) if len(sites) <= 4 else f"{len(sites):,} sites"
    title = " by ".join(filter(None, [names, " and ".join(group.name for group in groups)]))
    sight = Sight(Shown("value", values), Shown("site", which), *splits)
    if len(titles := call.options["panels"] or ()) > 1:
        sight = sight._replace(panels=_by_gene(which, _titled(call, listed, titles)))
    elif not sight.panels:
        sight = sight._replace(panels=_site_split(call, scope, Shown("site", which), again))
    return observed_plot(sight, title, subtitle, True, call.options["width"])


def _titled(call: Call, listed: Sequence[tree.Node], titles: Sequence[str]) -> list[str]:
    """For each column, the title of the range that it was listed in."""
    only = tree.ungrouped(listed[0])
    ranges = only.items if len(listed) == 1 and isinstance(only, tree.Vector) else listed
    if len(ranges) != len(titles):
        raise LapError(
            f"there are {len(titles)} titles for {counted(len(ranges), 'range')}; list a range for each, as in "
            "`plot sites CpG1:CpG8, CpG9:CpG20 panels=[H19, IGF2]`",
            call.span("panels"),
        )
    return [title for title, node in zip(titles, ranges, strict=True) for _ in expand_columns([node], call.table)]


def _site_split(call: Call, scope: Scope, sites: Shown, rows: Ints | None = None) -> Shown | None:
    """What sites go into panels by: a column at these `rows`, the last scan's annotation, or their names' genes."""
    factor, name = as_factor(sites.column), panels_column(call)
    genes = [gene_and_site(site)[0] for site in factor.levels]
    if name is None:
        evident = len(genes) > _TOP_SITES and all(genes) and 1 < len(set(genes)) <= min(len(genes) / 2, MOST_GENES)
        return _by_gene(factor, genes) if evident and not call.given("panels") else None
    if name not in scope.table.columns:
        annotated = {row.get("response"): row[name] for row in getattr(call.state.scan, "rows", ()) if name in row}
        if set(factor.levels) <= set(annotated):
            return _by_gene(factor, [str(annotated[site] or f"no {name}") for site in factor.levels])
        if name.lower() == "gene" and any(genes):
            return _by_gene(factor, [gene or "other sites" for gene in genes])
        if name.lower() == "gene":
            raise LapError(
                f"a name such as `{factor.levels[0]}` does not say its gene; list a range for each, as in `plot sites "
                "CpG1:CpG8, CpG9:CpG20 panels=[H19, IGF2]`, or first `scan` them with `annotate=`",
                call.span("panels"),
            )
    split = given_column(call, scope, "panels")
    return split and (split if rows is None else split._replace(column=split.column.take(rows)))


def _by_gene(sites: Factor, genes: Sequence[str]) -> Shown:
    """Each row's gene, from each site's. They keep the order in which they first come."""
    levels = list(dict.fromkeys(genes))
    return Shown("gene", Factor(np.array([*map(levels.index, genes), -1])[sites.codes], tuple(levels)))


def _model_columns(call: Call) -> tuple[Model, Scope, Shown, list[Shown]]:
    """The model, its rows, its response, and the data's columns in its terms and groups."""
    model = call.model()
    table = model.setting.table
    names = [name for term in model.formula.terms for name in term.columns]
    names += [name for node in model.formula.group_nodes for name in columns_in(node, table)]
    columns = [Shown(name, model.matrix.fitted_column(name)) for name in dict.fromkeys(names)]
    return model, Scope(table, model.rows), Shown(response_name(model), Numeric(model.fit.y[0])), columns


def _fixed(model: Model, columns: Sequence[Shown]) -> list[Shown]:
    return [each for each in columns if any(each.name in term.columns for term in model.formula.terms)]


def _colours(candidates: Iterator[Shown]) -> Shown | None:
    return next((each for each in candidates if 1 < _distinct(each.column) <= MAX_SERIES), None)


def _pairs(call: Call, _: object) -> Plot:
    if not (call.state.current or call.given("model")):
        raise LapError("`plot pairs` draws a model's subjects; before any fit, write `plot y ~ visit id=subject`")
    model, scope, response, columns = _model_columns(call)
    subject, fixed = given_column(call, scope, "id"), _fixed(model, columns)
    if subject is None and (own := subjects_of(model)):
        subject = Shown(*own)
    if subject is None and len(fixed) > 1:  # as in y ~ subject + treatment
        coded = {name for term in model.formula.terms if term.label in model.matrix.factors for name in term.columns}
        factors = [each for each in fixed if each.name in coded]
        subject = max(factors, key=lambda each: _distinct(each.column), default=None)
    if subject is None:
        raise LapError(f"`{model.formula.text}` has no subjects; name their column with `id=`")
    groups = Groups.of([subject.column], len(scope))
    varies = {each.name: groups.departures(each.column).any() for each in fixed}
    x = given_column(call, scope, "x") or next((each for each in fixed if varies[each.name]), None)
    if x is None:
        raise LapError(f"no term varies within `{subject.name}`; name the column for the axis with `x=`")
    between = (each for each in fixed if not varies[each.name] and each.name not in (subject.name, x.name))
    by = given_column(call, scope, "by") or _colours(between)
    sight = Sight(
        response, _as_groups(x) if _distinct(x.column) == 2 else x, by, given_column(call, scope, "panels"), subject
    )
    return observed_plot(sight, f"{response.name} by {x.name}, for each {subject.name}", model.setting.heading)


def _sites(call: Call, last: Result | None) -> Plot:
    scanned = last is not None and last.kind == "scan" and not call.given("model")
    if call.node.word or scanned:
        if call.given("x") or call.given("model"):
            raise LapError("here the columns themselves go along the axis; leave out `x=` and `model=`")
        scope, subtitle = current_rows(call)
        by = given_column(call, scope, "by")
        nodes = call.arguments if call.node.word else _best_columns(call, last)
        return _of_columns(call, scope, subtitle, nodes, [by] if by else [])
    if not (call.state.current or call.given("model")):
        raise LapError("name the columns, as in `plot sites CpG1:CpG9 by=group`; if stacked, `plot meth ~ cpg + group`")
    model, scope, response, columns = _model_columns(call)
    factors = [each for each in _fixed(model, columns) if isinstance(each.column, Factor)]
    x = given_column(call, scope, "x") or next((each for each in columns if _SITE.search(each.name)), None)
    x = x or max(factors, key=lambda each: _distinct(each.column), default=None)
    if x is None:
        raise LapError("name the column that says which site a row is with `x=`, or list them: `plot sites a:b by=g`")
    split = _site_split(call, scope, x)
    free = (each for each in _fixed(model, columns) if each.name not in (x.name, split and split.name))
    by = given_column(call, scope, "by") or _colours(free)
    title = f"{response.name} by {x.name}" + (f" and {by.name}" if by else "")
    return observed_plot(
        Sight(response, _as_groups(x), by, split), title, model.setting.heading, True, call.options["width"]
    )


def _best_columns(call: Call, scan: Result | None) -> list[tree.Node]:
    """The first sites of a scan's table, in the data's order. In panels there is room for more."""
    key = "exposure" if scan and scan.info["sites"] == 1 else "response"  # as in `scan [case] ~ 1 each=[CpG1:CpG9]`
    ranked = list(dict.fromkeys(row.get(key, row["response"]) for row in (scan.rows if scan else [])))
    best = set(ranked[: _MOST_SITES if call.given("panels") else _TOP_SITES])
    if not best or not best <= set(call.table.columns):
        raise LapError("the scan's sites are not columns of the data; `plot volcano` shows their effects")
    return [tree.Name(call.node.span, name, quoted=True) for name in call.table.columns if name in best]


FORMULA_PLOT = PlotKind(
    "formula",
    "the data, before any fit",
    _formula,
    "These are the data alone: nothing is fitted, and no bar is a confidence interval. Look for bends, unequal scatter "
    "and stray points before you choose a model.",
    (BY, PANELS, _ID),
)
TABLE_PLOTS = (
    PlotKind(
        "pairs",
        "each subject's rows, joined by a line",
        _pairs,
        "Each line is one subject, as observed. Lines that run side by side show an effect that the subjects share, "
        "however far apart they lie. Lines that fan out or cross call for a slope for each subject.",
        (MODEL, X, BY, PANELS, _ID),
    ),
    PlotKind(
        "sites",
        "several CpGs by group: those of a model of stacked rows, or as in `plot sites CpG1:CpG9 by=g`",
        _sites,
        "The points are the observations at each site, and beside them are each group's median and quartiles. The bars "
        "show scatter, not uncertainty, so whether they overlap is no test.",
        (MODEL, X, BY, PANELS),
    ),
)
