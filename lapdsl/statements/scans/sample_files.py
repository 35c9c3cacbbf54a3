"""Sequenced samples: from a path such as "cov/{sample}.cov.gz" to a file for each row of the data, and their sites."""

import os
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.errors import LapError, Span, located
from lapdsl.extras import require
from lapdsl.result import note
from lapdsl.runtime.call import Call
from lapdsl.scan.engine import Source
from lapdsl.scan.reading.blocks import in_parts
from lapdsl.scan.sequencing.formats import Wanted
from lapdsl.scan.sequencing.pattern import Pattern, is_pattern
from lapdsl.scan.sources import Origin, from_pileup
from lapdsl.statements.data.load import READING
from lapdsl.syntax import tree
from lapdsl.wording import counted, listing, shown, some

_FOR_MATRICES = ("trials", "transpose", "measure", *(option.name for option in READING))


def is_sequenced(call: Call) -> bool:
    """Whether the statement's path names a file for each sample. A file that has braces in its own name is a matrix."""
    node = _path_node(call)
    if not (isinstance(node, tree.String) and is_pattern(node.value)):
        return False
    return call.safe or not os.path.isfile(call.folder / os.path.expanduser(node.value))


def _path_node(call: Call) -> tree.Node:
    node = tree.ungrouped(call.arguments[0])
    return (node.left or node) if isinstance(node, tree.Tilde) else node


def _wanted(call: Call) -> Wanted:
    return Wanted(call.options["strands"] == "add", call.options["context"], call.options["modification"])


def opened_samples(call: Call, node: tree.String, rows: Ints) -> Origin:
    """The files of these rows, of which only the first lines have been read. It has no sites until `read_samples`."""
    for option in filter(call.given, _FOR_MATRICES):
        raise LapError(
            f"`{option}` is for a matrix, and not for a file of each sample; leave it out", call.span(option)
        )
    if call.options.get("transform") == "mvalue":
        raise LapError("counts of reads have no M values; leave `transform` out", call.span("transform"))
    pattern, table, notes = Pattern(node.value, call.options["id"]), call.table, []
    with located(node.span):
        names, ids = pattern.paths(table), pattern.ids(table)
        if nameless := [table.place(row) for row in rows.tolist() if not (names[row] and ids[row])]:
            lacked = listing([*pattern.columns, *filter(None, [pattern.id_name])], "or")
            if len(nameless) == len(rows):
                raise LapError(f"no row in use has a file, since each lacks {lacked}")
            places = some(nameless[:3], len(nameless))
            notes.append(note("dropped", f"Left out {counted(len(nameless), 'sample')} with no {lacked}: {places}."))
        used = [row for row in rows.tolist() if names[row] and ids[row]]
        paths = _existing(call, [names[row] for row in used], node.span)
        require("pyarrow.csv", "fast", "reading sequenced samples")
        from lapdsl.scan.sequencing.files import SampleFiles

        files, first_with = SampleFiles(pattern, [ids[row] for row in used], paths, _wanted(call)), dict[str, int]()
        for row in used:
            if first_with.setdefault(ids[row], row) != row:
                both = f"{table.place(first_with[ids[row]])} and {table.place(row)}"
                raise LapError(
                    f"the samples in {both} are both called {shown(ids[row])}; each needs an `id` of its own"
                )
    unread = Source(lambda: in_parts([], 1), 0)
    return Origin(node.value, unread, np.array(used), notes, [files.log], ids=files.ids, sequenced=files)


def _existing(call: Call, names: list[str], span: Span) -> list[tuple[str, Path]]:
    """One error tells of all the files that are missing."""
    paths, errors = [], {}
    for name in names:
        try:
            paths.append((name, call.path_to_read(name, span)))
        except LapError as error:
            errors[name] = error
    if errors:
        first, *others = errors
        also = f" (also missing: {some(others[:3], len(others))})" if others and not call.safe else ""
        raise LapError(f"{errors[first].message}{also}", span)
    return paths


def read_samples(call: Call, sites: Origin, cleanup: ExitStack) -> Origin:
    """With the sites of any sequenced samples, whose files are now read through."""
    if not (files := sites.sequenced):
        return sites
    with located(_path_node(call).span):
        if cluster := call.options.get("cluster"):
            pileup = files.pileup_on(cluster, [files.files[0].path.parent, call.folder], cleanup)
        else:
            pileup = files.pileup(call.options.get("workers"))
    notes = [*sites.notes, *files.notes(pileup, _wanted(call))]
    return sites._replace(source=sites.filtering(from_pileup(pileup)), notes=notes)
