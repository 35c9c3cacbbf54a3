"""`scan`: test one model at many sites."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lapdsl.models.comparison import STRATA, TESTS
from lapdsl.runtime.declare import statement
from lapdsl.runtime.options import DRAWS, SEED, Option
from lapdsl.statements.data import READING
from lapdsl.statements.fit import CONTRASTS, WEIGHTS

if TYPE_CHECKING:
    from lapdsl.runtime.call import Call
    from lapdsl.runtime.declare import Outcome


@statement(
    "scan",
    topic="models",
    usage='scan "matrix" ~ TERMS id=COLUMN, or scan [RESPONSE, ...] ~ TERMS',
    example="data h19; scan [CpG9, CpG13] ~ parity",
    takes=("formula", "path"),
    count=(1, 1),
    options=(
        Option("drop", "expression", "the term to test, or a list of terms to test together; all of them if left out"),
        Option("id", "column", "the column that holds the names of the matrix's samples"),
        Option("test", "choice", "the test; any but `pooled` is `compare`'s", "pooled", ("pooled", *TESTS)),
        Option("to", "path", "a file for every site's row: .csv or .tsv, gzipped or not, or .parquet"),
        Option("top", "count", "the number of sites to show; if left out, 10, or all of up to 200", low=0),
        Option("transform", "choice", "`mvalue` tests log2(y / (1 - y))", "none", ("none", "mvalue")),
        Option("annotate", "path", "a manifest, whose gene and position columns are joined by site"),
        Option("trials", "path", "under `noise binomial`, a matrix like the first that holds the numbers of trials"),
        Option("transpose", "flag", "the matrix has samples in rows and sites in columns", False),
        WEIGHTS,
        CONTRASTS,
        DRAWS._replace(help="random draws: 9,999 at each site if left out; for `pooled`, at least 30,000 in all"),
        SEED,
        STRATA._replace(help="for `pooled` and `permutation`: shuffle only within these blocks or pairs"),
        Option("workers", "count", "the number of threads; one for each core if left out", low=1, high=1024),
        Option("cluster", "text", 'the address of a Dask scheduler to run on, such as "tcp://127.0.0.1:8786"'),
        *READING,
    ),
)
def _scan(call: Call) -> Outcome:
    """Test a model at every site of a matrix, or for each of several columns.

    Each site is a response, and the model is tested against the same without the terms in `drop`. A matrix has sites
    in rows and samples in columns: CSV or TSV, gzipped or not, a GEO series matrix, Parquet or Excel. Its samples are
    matched by name with the column `id` of the current data. A site that cannot be tested gets a status, and the scan
    goes on. The default test takes its null distribution from shuffles pooled over all sites, so that its level does
    not rest on the noise law. The options of `data` say how to read the matrix.
    """
    from lapdsl.scan.statement import run

    return call.state, run(call)
