"""`predict`: the response at typed values, at a file's rows, or at the fitted rows."""

import numpy as np

from lapdsl.data.table import Column, Factor, Table
from lapdsl.errors import LapError, located
from lapdsl.explanation import estimates
from lapdsl.models.estimates.prediction import prediction_table
from lapdsl.models.model import Model
from lapdsl.models.penalised import tables
from lapdsl.models.penalised.model import Penalised
from lapdsl.result import Note
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import LEVEL, Option
from lapdsl.runtime.requests import chosen_uncertainty, refuse_options
from lapdsl.runtime.values import ERRORS, typed_values
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import listing


@statement(
    "predict",
    topic="models",
    usage='predict [MODEL,] ["path"] [COLUMN=VALUES ...]',
    example="data engel; fit foodexp ~ income; predict income=[500, 1000] interval=prediction",
    takes=("model", "path"),
    count=(0, 2),
    options=(
        Option(
            "interval",
            "choice",
            "for the fitted value, or for one new observation",
            "confidence",
            ("confidence", "prediction"),
        ),
        LEVEL,
        *ERRORS,
    ),
    free="a column of the model, and its value or values",
    explain=estimates.predictions,
)
def predict(call: Call) -> Outcome:
    """Predict the response at typed values, at a file's rows, or with neither at the fitted rows.

    A single value is repeated for every row, as in `predict x=1:5 sex="f"`, and may be added to a file's columns. A
    column called `level` or `interval` goes in backticks.
    """
    model, path = _arguments(call)
    for name in {"model", "newdata"} & set(call.free) - set(model.formula.columns):
        raise LapError('a model or a file comes first, without `=`: `predict full, "new.csv"`', call.free[name].span)
    new, notes = _new_rows(call, model, path, typed_values(call, model, ERRORS))
    if isinstance(model, Penalised):
        refuse_options(call, model)
        return call.state, tables.prediction_table(model, new, notes)
    uncertainty = chosen_uncertainty(call, model)
    with located(call.span("interval")):
        return call.state, prediction_table(
            model, new, call.options["level"], call.options["interval"], uncertainty, notes
        )


def _arguments(call: Call) -> tuple[Model, tree.String | None]:
    for part in call.node.walk():
        if isinstance(part, tree.Apply) and part.function.name in ("data.frame", "list", "expand.grid"):
            raise LapError('give the values as options, as in `predict x=[1, 2] g="a"`, or in a file', part.span)
    paths = [node for node in call.arguments if isinstance(node, tree.String)]
    models = [node for node in call.arguments if not isinstance(node, tree.String)]
    if len(paths) > 1 or len(models) > 1:
        raise LapError(
            '`predict` takes one model and one file, as in `predict full, "new.csv"`', call.arguments[1].span
        )
    if models and isinstance(node := models[0], tree.Name) and node.name not in call.state.models:
        if call.state.current and node.name in call.state.current.formula.columns:
            raise LapError(f"give `{node.name}` its values, as in `predict {node.span.text}=[1, 2]`", node.span)
        if node.name.lower().endswith((".csv", ".tsv", ".txt", ".xlsx", ".gz")):
            raise LapError(f'a path goes in quotes: predict "{node.name}"', node.span)
    return call.model(models[0] if models else None), paths[0] if paths else None


def _new_rows(
    call: Call, model: Model, path: tree.String | None, typed: dict[str, Column]
) -> tuple[Table | None, list[Note]]:
    """The rows to predict, or None for the fitted ones; and what the file's reader has to say."""
    if path is None and not typed:
        return None, []
    table, notes = _read(call, path) if path else (Table({}, "the list"), [])
    length = len(table) if path else max(map(len, typed.values()))
    call.limit("rows", length)
    for name, column in typed.items():
        if len(column) not in (1, length):
            message = f"`{name}` has {len(column):,} values for {length:,} rows; give one value, or one for each row"
            raise LapError(message, call.free[name].span)
        table = table.with_column(name, column.take(np.arange(length) % len(column)))
    if absent := [name for name in model.formula.columns if name not in table.columns]:
        raise LapError(f"the model also needs {listing(absent)}; {_how_to_give(absent[0], call, model)}")
    return table, notes


def _read(call: Call, path: tree.String) -> tuple[Table, list[Note]]:
    from lapdsl.data.reading.reader import read_file, read_text

    with located(path.span):
        if path.triple:
            loaded = read_text(path.value, script=path.span.source.name, first_line=path.span.line)
        else:
            loaded = read_file(call.path_to_read(path.value, path.span))
    return loaded.table, list(loaded.notes)


def _how_to_give(name: str, call: Call, model: Model) -> str:
    if name in ("interval", "level"):
        return f"as `{name}` is also an option of `predict`, put the column's name in backticks"
    column = model.matrix.fitted_column(name)
    example = f'"{column.levels[column.codes[0]]}"' if isinstance(column, Factor) else f"{column.values[0]:g}"
    return f"add, say, `{quote_name(name)}={example}`"
