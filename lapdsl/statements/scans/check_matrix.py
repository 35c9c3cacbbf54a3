"""`check` of a matrix in a file, or of sequenced samples: one row for each sample."""

from contextlib import ExitStack

from lapdsl.errors import LapError, located
from lapdsl.report.plots.picture import Plot
from lapdsl.result import Result
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import PlotKind
from lapdsl.statements.plots.table_plots import BY
from lapdsl.statements.scans.matrix_options import MATRIX_OPTIONS, TRANSFORM
from lapdsl.syntax import tree

OPTIONS = (*MATRIX_OPTIONS, TRANSFORM)

_COMPONENTS = (
    "In the plot of principal components each point is a sample, and those that are alike at most sites lie together. "
    "Clusters that the formula does not account for point to a batch or a mix-up."
)
_VALUES = "Each line is the distribution of one sample's values. A failed array has a shape of its own."
_NEAREST = "A sample far from its nearest neighbour is unlike any other, and two that are very near are repeats."


def is_of_matrix(result: Result) -> bool:
    return "sites" in result.info


def _plot(name: str, about: str, words: str) -> PlotKind:
    def draw(call: Call, result: Result) -> Plot:
        from lapdsl.figures.matrices import samples_plot

        with located(call.span("by")):
            return samples_plot(result, name, call.options["by"])

    return PlotKind(name, f"after `check` of a matrix, {about}", draw, words, (BY,), suits=is_of_matrix)


PLOTS = (
    _plot("samples", "`pca`, `values`, level, spread and distances", f"{_COMPONENTS}\n\n{_VALUES} {_NEAREST}"),
    _plot("pca", "the samples' first two principal components", _COMPONENTS),
    _plot("values", "the distribution of each sample's values", _VALUES),
)


def check_matrix(call: Call, node: tree.String) -> Result:
    import numpy as np

    from lapdsl.data.expressions.evaluate import select_rows
    from lapdsl.data.table import Factor, Table
    from lapdsl.scan import sources
    from lapdsl.scan.quality import samples
    from lapdsl.scan.quality.table import quality_table
    from lapdsl.scan.reading.samples import best_column
    from lapdsl.statements.scans.files import file_sites, filtered_sites, id_column, matrix_file
    from lapdsl.statements.scans.sample_files import is_sequenced

    for option in filter(call.given, ("draws", "seed")):
        raise LapError(f"`{option}` is for the check of a model; leave it out", call.span(option))
    if is_sequenced(call):
        rows = select_rows(call.state.where, call.table)
        if len(rows) < 2:
            raise LapError("there are fewer than two samples to check; look at the data, and at `where`")
        with ExitStack() as cleanup:
            sites = file_sites(call, node, rows, cleanup)
        assert sites.sequenced is not None
        measured = samples.measure(sites.source, len(sites.rows), mvalues=False)
        return quality_table(measured, sites, call.table, sites.sequenced.pattern.id_column)
    table = call.state.table
    column = id_column(call) if table is not None or call.given("id") else None
    with ExitStack() as cleanup, located(node.span):
        matrix = matrix_file(call, node.value, node.span, column).open(cleanup)
        column = column or (table and best_column(table, matrix.labels)) or None
        if table is None or column is None:  # with no sample sheet, every sample of the matrix is checked
            labels = tuple(dict.fromkeys(filter(None, matrix.labels)))
            table = Table({"sample": Factor(np.arange(len(labels)), labels)})
        rows = select_rows(call.state.where if column else None, table)
        if len(rows) < 2:
            raise LapError("there are fewer than two samples to check; look at the matrix's header, and at `where`")
        sites = filtered_sites(call, sources.from_matrices([matrix], table, column or "sample", rows, call.span("id")))
        measured = samples.measure(sites.source, len(sites.rows), sites.mvalues)
    return quality_table(measured, sites, table, column)
