"""Where a scan's sites come from: the options about files, and what they open."""

from contextlib import ExitStack

from lapdsl.arrays import Ints
from lapdsl.data.reading.log import Settings
from lapdsl.errors import LapError, Span, located
from lapdsl.models.setting import Setting
from lapdsl.noise.law import Law
from lapdsl.runtime.call import Call
from lapdsl.runtime.options import Option
from lapdsl.scan import sources
from lapdsl.scan.reading.annotation import Manifest, read_manifest
from lapdsl.scan.reading.matrix import MatrixFile, stamp_of
from lapdsl.scan.reading.samples import Samples
from lapdsl.scan.reading.site_list import read_names
from lapdsl.scan.sequencing.pattern import Pattern
from lapdsl.statements.scans.matrix_options import MATRIX_OPTIONS, SEQUENCING_OPTIONS
from lapdsl.statements.scans.sample_files import is_sequenced, opened_samples, read_samples
from lapdsl.syntax import tree
from lapdsl.wording import listing, suggest

FILE_OPTIONS = (
    MATRIX_OPTIONS[0],
    Option("annotate", "path", "a manifest, whose gene and position columns are joined by site"),
    Option("trials", "path", "for counts out of trials, a matrix like the first that holds the numbers of trials"),
    *MATRIX_OPTIONS[1:],
)

_FOR_FILES = ("trials", *(option.name for option in MATRIX_OPTIONS))


def sites_and_manifest(
    call: Call, setting: Setting, node: tree.Tilde, rows: Ints, own_laws: bool, cleanup: ExitStack
) -> tuple[sources.Origin, Manifest | None]:
    """The sites on the left of the formula, on those of `rows` that they have; and what `annotate=` says of them.

    Sequenced samples are only opened, so that any other mistake is found before `read_samples` does the long work.
    """
    if isinstance(node.left, tree.String):
        sites = opened_sites(call, node.left, rows, cleanup)
    else:
        sites = sources.from_columns(setting, node, rows, own_laws)
        sites = filtered_sites(call, sites) if call.options["transform"] == "mvalue" else sites
    if not call.options["annotate"]:
        return sites, None
    path = call.path_to_read(call.options["annotate"], call.span("annotate"))
    with located(call.span("annotate")):
        return sites, read_manifest(path)


def check_file_options(call: Call, law: Law, from_file: bool) -> None:
    """Refuse those that would do nothing."""
    for option in () if from_file else _FOR_FILES:
        if call.given(option):
            why = 'is for a matrix in a file, as in `scan "betas.csv" ~ age id=sample`; leave it out'
            raise LapError(f"`{option}` {why}", call.span(option))
    if is_sequenced(call) and not (law.discrete and law.link.highest == 1):
        raise LapError(
            f"sequenced samples give counts of reads, which are not for the {law.name} law; type `noise auto`"
        )
    if call.given("trials") and not (law.discrete and law.link.highest == 1):
        raise LapError("`trials` is for counts out of trials; type `noise binomial` first", call.span("trials"))


def id_column(call: Call) -> str | None:
    table = call.table
    column = call.options["id"] or ("id" if "id" in table.columns else table.row_names)
    if column is not None and column not in table.columns:
        hint = suggest(column, table.columns) or f"; the columns are {listing(table.columns)}"
        raise LapError(f"no column `{column}`{hint}", call.span("id"))
    return column


def matrix_file(call: Call, text: str, span: Span, column: str | None) -> MatrixFile:
    options, path = call.options, call.path_to_read(text, span)
    for option in (option.name for option in SEQUENCING_OPTIONS if call.given(option.name)):
        if option != "coverage" or not call.given("trials"):
            why = 'is for sequenced samples, each with a file of its own, as in "cov/{sample}.cov.gz"; leave it out'
            raise LapError(f"`{option}` {why}", call.span(option))
    if options["transpose"] and options["measure"]:
        raise LapError("`measure` is for samples in columns; leave it or `transpose` out", call.span("measure"))
    settings = Settings(**{name: options[name] for name in Settings._fields})
    return MatrixFile(path, settings, options["transpose"], column, options["measure"], stamp_of(path))


def filtered_sites(call: Call, sites: sources.Origin) -> sources.Origin:
    """Apply `exclude=` and `coverage=`, and read percentages for `transform=`."""
    mvalues, sites = call.options.get("transform") == "mvalue", sites._replace(coverage=call.options["coverage"])
    if not call.options["exclude"]:
        return sources.filtered(sites, mvalues)
    path = call.path_to_read(call.options["exclude"], call.span("exclude"))
    with located(call.span("exclude")):
        names = read_names(path)
    return sources.filtered(sites, mvalues, names)._replace(excluded=path.name)


def file_sites(call: Call, node: tree.String, rows: Ints, cleanup: ExitStack) -> sources.Origin:
    """The sites of the matrix or the samples' files that `node` names, on those of `rows` that they have."""
    return read_samples(call, opened_sites(call, node, rows, cleanup), cleanup)


def sample_ids(call: Call, node: tree.String) -> list[str]:
    """The name by which each row of the data is matched with a sample of what `node` names."""
    column = id_column(call)
    if is_sequenced(call):
        with located(node.span):
            return Pattern(node.value, call.options["id"]).ids(call.table)
    return Samples(call.table, column, ()).ids if column else list(map(str, range(len(call.table))))


def opened_sites(call: Call, node: tree.String, rows: Ints, cleanup: ExitStack) -> sources.Origin:
    if is_sequenced(call):
        return filtered_sites(call, opened_samples(call, node, rows))
    options, column, files, matrices = call.options, id_column(call), [], []
    named = [(node.value, node.span), *([(options["trials"], call.span("trials"))] if options["trials"] else [])]
    for text, span in named:
        with located(span):
            files.append(matrix_file(call, text, span, column))
            matrices.append(files[-1].open(cleanup))
    sites = sources.from_matrices(matrices, call.table, column, rows, call.span("id"))
    return filtered_sites(call, sites._replace(files=files))
