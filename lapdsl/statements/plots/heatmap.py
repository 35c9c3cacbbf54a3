"""`plot heatmap`, of the columns that are listed or of the last scan."""

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.convert import as_numbers
from lapdsl.data.expressions.evaluate import Scope
from lapdsl.data.selection import expand_columns
from lapdsl.errors import LapError, Span
from lapdsl.figures.heatmaps import MOST_SITES, alike_together, correlation_heatmap, sample_heatmap, tests_heatmap
from lapdsl.figures.observed import Shown
from lapdsl.report.plots.picture import Plot
from lapdsl.result import subject_of
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import PlotKind
from lapdsl.runtime.options import Option
from lapdsl.scan.output.results import Sites
from lapdsl.scan.taking import Site, read_sites
from lapdsl.statements.plots.table_plots import BY, current_rows, given_column, response_column
from lapdsl.syntax import tree

SHOW = Option(
    "show",
    "choice",
    "what the colours are: `z`, each site's SDs from its mean; its `values`; or the sites' `correlation` (heatmap)",
    "z",
    ("z", "values", "correlation"),
)
_TOP = Option("top", "count", "how many of a scan's best sites to draw (heatmap)", 40, low=1, high=MOST_SITES)
_SPLITS = ("exposure", "contrast")  # the keys by which a scan can have several rows for a site


def _heatmap(call: Call, _: object) -> Plot:
    scope, subtitle = current_rows(call)
    if not len(scope):
        raise LapError("there are no rows to draw: `where` keeps none")
    by = given_column(call, scope, "by")
    if call.node.word:
        nodes = expand_columns(call.arguments, call.table)
        if len(nodes) > MOST_SITES:
            raise LapError(
                f"a heatmap has room for {MOST_SITES} columns; `scan` these, and `plot heatmap` draws the best"
            )
        columns = [response_column(scope, node) for node in nodes]
        values = np.array([as_numbers(each.column, call.node.span) for each in columns])
        return _of_values(call, [each.name for each in columns], values, by, subtitle)
    scan, sites = call.state.scan, subject_of(call.state.scan, Sites)
    if scan is None or sites is None:
        raise LapError("name the columns, as in `plot heatmap CpG1:CpG9 by=group`, or `scan` them first")
    keys = [key for key in _SPLITS if any(row.get(key) for row in scan.rows)]
    if keys and len(scan.rows) == len(sites.response) and not any(map(call.given, ("by", "show", "top"))):
        return tests_heatmap(scan.rows, keys, scan._view.title)
    names, values, chosen = _best_sites(call, sites, scope, bool(keys))
    if chosen:
        subtitle.append(f"The {len(names)} sites with the least P")
    plot = _of_values(call, names, values, by or _tested_column(sites, scope, call.node.span), subtitle)
    warning = ["The sites were chosen because they differ, so their pattern is no further evidence."] if chosen else []
    return plot._replace(caption=[*plot.caption, *warning])


def _of_values(call: Call, names: list[str], values: Floats, by: Shown | None, subtitle: list[str]) -> Plot:
    if call.options["show"] != "correlation":
        return sample_heatmap(names, values, by, call.options["show"] == "z", subtitle)
    if call.given("by"):
        raise LapError("correlations are of all the rows; choose a group with `where`", call.span("by"))
    return correlation_heatmap(names, values, subtitle)


def _best_sites(call: Call, sites: Sites, scope: Scope, has_splits: bool) -> tuple[list[str], Floats, bool]:
    """Return their names, their values as they were tested, and whether any tested site was left out.

    A list keeps its order, and a matrix's sites go by their pattern.
    """
    origin, names, tested = sites.origin, sites.response, np.count_nonzero(np.isfinite(sites.p_value))
    if origin is None or not tested:
        raise LapError("the scan could test no site, so there is nothing to draw; its `status` column says why")
    best, chosen = dict[str, int](), False
    for place in np.argsort(sites.p_value, kind="stable")[:tested]:  # NaN sorts last
        if chosen := len(best) == call.options["top"] and names[place] not in best:
            break
        best.setdefault(names[place], place)
    listed, are_unique = sorted(best, key=best.__getitem__), has_splits or origin.sequenced
    wanted = [Site(name, 0 if are_unique else names[: best[name]].tolist().count(name)) for name in listed]
    rows = []
    for taken in read_sites(origin, wanted, call.table, origin.mvalues):
        shares = taken.values / (1.0 if taken.trials is None else np.where(taken.trials > 0, taken.trials, np.nan))
        rows.append(shares if scope.rows is None else shares[scope.rows])
    order = alike_together(np.array(rows)) if origin.files else np.arange(len(rows))
    return [listed[place] for place in order], np.array(rows)[order], chosen


def _tested_column(sites: Sites, scope: Scope, span: Span) -> Shown | None:
    """The first column of the term that the scan tested, if the data still have it."""
    terms = sites.study.asked.question.dropped if sites.study else ()
    name = next((name for term in terms for name in term.columns if name in scope.table.columns), None)
    return None if name is None else Shown(name, scope.column(tree.Name(span, name, quoted=True)))


HEATMAP = PlotKind(
    "heatmap",
    "the last scan's best sites in each sample, or as in `plot heatmap CpG1:CpG9 by=g`",
    _heatmap,
    "Each cell's colour is one number, which the key gives. Bands that follow the groups suggest sites that differ, "
    "and a stripe down them all a sample that is amiss. The eye finds patterns in noise too, so this is no test.",
    (BY, SHOW, _TOP),
)
