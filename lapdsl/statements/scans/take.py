"""`take`: make columns of the last scan's sites."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.selection import is_range
from lapdsl.data.table import Numeric
from lapdsl.errors import LapError
from lapdsl.explanation import matrices
from lapdsl.result import Heading, Result, View, note, report, subject_of
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import Option
from lapdsl.scan.output.results import Sites
from lapdsl.scan.reading.positions import Positions
from lapdsl.scan.reading.probes import are_listed
from lapdsl.scan.taking import Site, read_sites
from lapdsl.statements.data.columns import effect_on_where
from lapdsl.statements.scans.matrix_options import TRANSFORM
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import quote_name
from lapdsl.syntax.values import text_of
from lapdsl.wording import counted, listing, shown, suggest

_MOST = 5_000
_COMPARED = 20_000  # names, in the search for one that is spelled alike
_HEADINGS = (Heading("column", "Column", "text"), Heading("n", "n", "count"))


@statement(
    "take",
    topic="models",
    usage="take SITE, ..., or take top=NUMBER",
    example="data h19; scan [CpG9, CpG13] ~ parity transform=mvalue; take top=1",
    takes=("text",),
    count=(0, None),
    options=(
        Option("top", "count", "take this many of the sites with the least P", low=1, high=_MOST),
        TRANSFORM._replace(help="`none` gives the values as they are in the file; the scan's if left out"),
    ),
    explain=matrices.take,
)
def _take(call: Call) -> Outcome:
    """Make columns of the last scan's sites, to plot them or fit them one by one.

    The values are those that the scan tested, so M values after `transform=mvalue`. Every row of the data that has a
    sample in the matrix gets one, whatever `where` selects. Counts also get a column of their trials. Of
    sequenced samples, only those that the scan used get values.
    """
    scan, table = call.state.scan, call.table
    sites = subject_of(scan, Sites)
    if scan is None or sites is None or sites.origin is None:
        raise LapError('there is no scan yet to take sites from; run one, as in `scan "betas.csv" ~ age id=sample`')
    (every, least), found = sites.least(), sites.origin
    names: Sequence[str] = every if isinstance(every, Positions) else every.tolist()
    places = _chosen(call, scan, least, names)
    wanted = [Site(names[place], 0 if found.sequenced else names[:place].count(names[place])) for place in places]
    if found.regions and call.given("transform"):
        raise LapError("a region is the mean of its sites as they were tested; leave this out", call.span("transform"))
    mvalues = call.options["transform"] == "mvalue" if call.given("transform") else found.mvalues
    rows, notes, replaced = [], [], []
    for place, site, taken in zip(places, wanted, read_sites(found, wanted, table, mvalues), strict=True):
        name = f"{site.name}.{site.earlier}" if site.earlier else site.name
        if mvalues and not found.files:
            name = f"{name}_mvalue"  # beside the column that it comes from
        columns = {name: taken.values} | ({} if taken.trials is None else {f"{name}_trials": taken.trials})
        for key, values in columns.items():
            old = table.columns.get(key)
            if old is not None and not (isinstance(old, Numeric) and np.array_equal(old.values, values, True)):
                replaced.append(key)
            table = table.with_column(key, Numeric(values))
        count = np.count_nonzero(~np.isnan(taken.values))
        rows.append({"response": site.name, "column": name, "n": count, "p_value": least[place]})
    if replaced:
        notes.append(note("header", f"The data already had {listing(replaced)}, which now hold the sites' values."))
    response = quote_name(rows[0]["column"])
    if found.has_trials:
        trials = quote_name(f"{rows[0]['column']}_trials")
        response = f"cbind({response}, {trials} - {response})"
    what = counted(len(rows), "region" if found.regions else "site")
    above = f"Took {what} from {found.name}{', as M values' if mvalues else ''}."
    below = f"To look at one, write {response} on the left of a formula in `fit`, and then `plot`."
    info = {"columns": [row["column"] for row in rows], "transform": "mvalue" if mvalues else "none"}
    in_scan = Heading("p_value", "Least P in the scan" if sites.hypotheses[1:] else "P in the scan", "p")
    view = View(above=(above,), headings=(*_HEADINGS, in_scan), below=(below,))
    return replace(call.state, table=table), report("take", rows, info, notes + effect_on_where(call, table), view)


def _chosen(call: Call, scan: Result, least: Floats, names: Sequence[str]) -> list[int]:
    """Places among the scan's sites: those named, and then the top ones by their `least` P."""
    nodes = [item for node in call.arguments for item in (node.items if isinstance(node, tree.Vector) else (node,))]
    if not nodes and not call.options["top"]:
        raise LapError(f"`take` needs sites, as in `take {quote_name(names[0])}` or `take top=3`")
    exposures = {facts.get("exposure") for facts in scan.info.get("hypotheses", ())} - {None}
    if exposure := next((node for node in nodes if text_of(node) in exposures), None):
        raise LapError(f"`{text_of(exposure)}` was an exposure, and so is in the data already", exposure.span)
    places = [place for node in nodes for place in _places(node, names)]
    if call.options["top"]:
        if not (count := np.count_nonzero(np.isfinite(least))):
            raise LapError("the scan could test no site, so there is no top; name the sites", call.span("top"))
        last = min(call.options["top"], count) - 1
        tested = np.flatnonzero(least <= np.partition(least, last)[last])
        # Equal P values go in the order of the scan's table.
        listed = {row.get("response"): rank for rank, row in reversed(list(enumerate(scan.rows)))}
        ranks = [listed.get(names[place], len(listed)) for place in tested.tolist()]
        places += tested[np.lexsort((np.array(ranks), least[tested]))[: call.options["top"]]].tolist()
    return list(dict.fromkeys(places))


def _places(node: tree.Node, names: Sequence[str]) -> list[int]:
    """A name such as chr1:10100 needs no quotes. One without EPIC v2's suffix stands for all the site's probes.

    A range, such as `CpG1:CpG9`, goes by the order of the scan's sites.
    """
    name = node.name if isinstance(node, tree.Name) else node.value if isinstance(node, tree.String) else node.span.text
    if isinstance(names, Positions):
        if (place := int(names.find([name])[0])) < 0:
            hint = f"its sites are named by the position of their C, counted from 1, such as {shown(names[0])}"
            raise LapError(f"the last scan has no site {shown(name)}; {hint}", node.span)
        return [place]
    if name not in names and is_range(node):
        first, last = (_places(end, names) for end in node.children())
        return list(range(first[0], last[-1] + 1) if first <= last else range(first[-1], last[0] - 1, -1))
    if name not in names:
        if probes := np.flatnonzero(are_listed(names, frozenset([name]))).tolist():
            return probes
        near = [other for other in names if other[:4].lower() == name[:4].lower()][:_COMPARED]
        hint = suggest(name, near) or f"; its sites have names such as {shown(names[0])}"
        raise LapError(f"the last scan has no site {shown(name)}{hint}", node.span)
    if (count := names.count(name)) > 1:
        raise LapError(f"{count:,} sites are called {shown(name)}; `take top=` tells them apart by P", node.span)
    return [names.index(name)]
