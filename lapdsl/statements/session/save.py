"""The `save` statement."""

from dataclasses import replace
from pathlib import Path

from lapdsl.errors import LapError, located
from lapdsl.files import replacing, write_text
from lapdsl.noise import default_law
from lapdsl.report import csv, export, office
from lapdsl.report.plots.picture import Picture
from lapdsl.result import Note, Result, View, report, subject_of
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.replay import replay_of
from lapdsl.statements.plots.appearance import DPI
from lapdsl.statements.session.control import quoted_path
from lapdsl.syntax import tree
from lapdsl.wording import counted, listing

_FORMATS = {
    ".csv": "csv", ".tsv": "tsv", ".json": "json", ".md": "markdown", ".tex": "latex", ".html": "html", ".htm": "html",
    ".txt": "text", ".docx": "word", ".xlsx": "excel", ".png": "png", ".svg": "svg", ".pdf": "pdf", ".tiff": "tiff",
    ".tif": "tiff", ".bed": "bed", ".lap": "script",
}  # fmt: skip
_PICTURES = ("png", "tiff", "svg", "pdf")
_BARE_TABLES = ("csv", "tsv")


@statement(
    "save",
    topic="session",
    usage='save "path"',
    example='data sim1\nfit y ~ treatment\ncompare y ~ 1\nsave "table.tex"\nsave "session.lap"',
    takes=("path",),
    count=(1, 1),
    options=(DPI,),
    keeps_last=True,
)
def save(call: Call) -> Outcome:
    """Write the last result, or the session so far, to a file.

    The extension picks the form: .csv, .tsv and .json hold the numbers at full precision; .md, .tex, .html, .txt and
    .docx the table as it is printed, with its notes; .xlsx both, with numbers as numbers; .png, .tiff, .svg and .pdf
    the last plot; .bed what `regions` found. With .lap, the statements that succeeded are written as a script that
    gives the same results. A file is written whole or not at all, and one that the script reads is never replaced.
    `save data` writes the data themselves.
    """
    if call.arguments[0].span.text == "data":
        raise LapError('`save data` needs a file\'s name, as in `save data "clean.csv"`')
    node = quoted_path(call)
    path = call.path_to_write(node.value, node.span)
    with located(node.span):
        form = format_of(node)
        if call.given("dpi") and form not in _PICTURES:
            raise LapError("`dpi` is for a picture's file; leave it out", call.span("dpi"))
        what, notes = _save_session(call, path) if form == "script" else _save_result(call, path, form)
    above = [f'Saved {what} to "{node.value}".']
    if notes:
        above.append("That file has no place for these notes, which belong with it:")
    return call.state, report("save", info={"path": node.value, "format": form}, notes=notes, view=View("", (*above,)))


def format_of(path: tree.String) -> str:
    """What `save` writes to a file of this name."""
    if (form := _FORMATS.get(Path(path.value).suffix.lower())) is None:
        message = f"the file's extension says what to write, and is one of {listing(_FORMATS, 'or', len(_FORMATS))}"
        raise LapError(message, path.span)
    return form


def _save_session(call: Call, path: Path) -> tuple[str, list[Note]]:
    statements = replay_of(call.state, path.parent, call.run_afresh)
    if not statements:
        raise LapError("no statement has run yet, so there is no session to save")
    law = f"noise {default_law().name}"  # so that the script means the same whatever a later release starts with
    write_text(path, "\n".join(statements if statements[0] == law else [law, *statements]))
    return counted(len(statements), "statement"), []


def _save_result(call: Call, path: Path, form: str) -> tuple[str, list[Note]]:
    if (result := call.state.last) is None:
        raise LapError("there is no result to save yet; `save` comes after a statement such as `fit` or `compare`")
    if form in _PICTURES:
        if (figure := result._view.figure) is None:
            raise LapError(f"the last result, of `{result.kind}`, is no picture; `plot` makes one")
        if call.given("dpi") and isinstance(figure, Picture):
            figure = replace(figure, dpi=call.options["dpi"])
        with replacing(path) as draft:
            figure.save(draft)
        return "the plot", result.notes
    if form == "bed":
        return _save_regions(result, path)
    if form in _BARE_TABLES and not result.rows:
        raise LapError(f"the last result, of `{result.kind}`, has no table; save it as .txt or .json")
    if path.suffix.lower() in office.SUFFIXES:
        office.write_result(path, result)
    else:
        write_text(path, _document(result, form))
    return f"the result of `{result.kind}`", result.notes if form in _BARE_TABLES else []


def _save_regions(result: Result, path: Path) -> tuple[str, list[Note]]:
    """Plots of the regions may have come in between."""
    from lapdsl.scan.regions.bed import write_bed
    from lapdsl.statements.plots.plot import Drawn

    result = (drawn.last if (drawn := subject_of(result, Drawn)) else None) or result
    if result.kind != "regions":
        raise LapError(f"a .bed file holds the result of `regions`, and the last result is that of `{result.kind}`")
    write_bed(path, result.rows)
    return counted(len(result.rows), "region"), result.notes


def _document(result: Result, form: str) -> str:
    if form == "html":
        from lapdsl.report.page import document

        return document(result.kind, export(result, form))
    return csv.render(result, "\t") if form == "tsv" else export(result, form)
