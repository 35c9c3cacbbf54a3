"""Tables from Python: a dict of columns, or a pandas or polars frame. All is copied, and neither is imported."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from lapdsl.data.convert import recode
from lapdsl.data.levels import label_value
from lapdsl.data.reading.cells import END, Cells
from lapdsl.data.reading.columns import ColumnReader
from lapdsl.data.reading.formats.narrow import widened
from lapdsl.data.reading.log import DETECT, Loaded, Log, Settings
from lapdsl.data.reading.reader import unique_names
from lapdsl.data.reading.suspects import point_out
from lapdsl.data.spelling import EXACT
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.wording import number_label

_UNCONVERTIBLE = (TypeError, ValueError, OverflowError, NotImplementedError)


def read_frame(data: Any) -> Loaded:
    """The table in a dict of columns or a frame, with notes on how it was read."""
    log = Log("the data", unit="item")
    return log.loaded(replace(read_columns(_named_columns(data), DETECT, log), name="data"))


def read_columns(given: list[tuple[Any, Any]], settings: Settings, log: Log) -> Table:
    """A table from pairs of a name and a list, array, series or finished column."""

    def place(row: int) -> str:
        return f"row {row + 1}"

    names = unique_names([_name(key) for key, _ in given], log)
    reader = ColumnReader(settings, log, place, missing=("",))
    columns = {name: _taken(name, values, reader) for name, (_, values) in zip(names, given, strict=True)}
    table = Table(columns, log.name)
    for name, column in columns.items():
        if len(column) != len(table):
            lengths = f"`{names[0]}` has {len(table):,} values and `{name}` {len(column):,}"
            raise LapError(f"the columns differ in length: {lengths}")
    if not len(table):
        raise LapError(f"{log.name} has no {'rows' if columns else 'columns'}")
    point_out(table, place, log)
    return table


def _named_columns(data: Any) -> list[tuple[Any, Any]]:
    if isinstance(data, Mapping):
        return list(data.items())
    if hasattr(data, "get_columns"):
        return [(series.name, series) for series in data.get_columns()]
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        # An index with a name is a variable that `set_index` or `groupby` put there.
        levels = [(i, name) for i, name in enumerate(data.index.names) if name is not None and name not in data.columns]
        return [*((name, data.index.get_level_values(i).to_series()) for i, name in levels), *data.items()]
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [(name, data[name]) for name in data.dtype.names]
    hint = "; call its `collect()` first" if hasattr(type(data), "collect") else ""
    raise LapError(
        "data is a path, a bundled set's name, a dict of columns, or a pandas or polars frame, "
        f"not of the type {type(data).__name__}{hint}"
    )


def _name(key: Any) -> str:
    return unicodedata.normalize("NFC", ".".join(filter(None, map(str, key))) if isinstance(key, tuple) else str(key))


def _taken(name: str, values: Any, reader: ColumnReader) -> Column:
    """The column, with narrow numbers as they were typed and without the cells that `na=` lists."""
    kind = str(getattr(values, "dtype", getattr(values, "type", type(values).__name__)))
    refusal = LapError(f"the column `{name}` has the type {kind}, which cannot be read; cast it to 64 bits or to text")
    if kind in ("Int128", "UInt128"):  # polars panics when NumPy asks for these
        raise refusal
    try:
        column = _column(name, values, reader)
    except BaseException as error:
        if isinstance(error, _UNCONVERTIBLE) or type(error).__name__ == "PanicException":
            raise refusal from None
        raise
    if isinstance(column, Factor):
        kept = [level for level in column.levels if level not in reader.extra]
        return column if len(kept) == len(column.levels) else recode(column, kept)
    if narrow := _narrow_type(kind):
        column = Numeric(widened(column.values.astype(narrow)))
    if reader.extra:
        column.values[np.isin(column.values, list(map(label_value, reader.extra)))] = np.nan
    return column


def _narrow_type(kind: str) -> type | None:
    """The NumPy type for what NumPy, pandas, polars or Arrow call a float of under 64 bits."""
    found = re.match(r"(?:sparse\[)?(?:(float16|halffloat)|float32|float$|float\[|[<>]f4)", kind.lower())
    return found and (np.float16 if found[1] else np.float32)


def _from_arrow(name: str, values: Any, reader: ColumnReader) -> Column:
    if hasattr(values.type, "value_type") and hasattr(values.type, "index_type"):  # a dictionary
        whole = values.combine_chunks() if hasattr(values, "combine_chunks") else values
        categories = whole.dictionary.to_pylist()
        if narrow := _narrow_type(str(values.type.value_type)):
            categories = widened(np.array(categories, narrow)).tolist()
        return _categorical(name, categories, np.array(whole.indices.cast("int64").fill_null(-1), dtype=np.intp))
    if str(values.type) in ("double", "float") or (not values.null_count and re.match(r"u?int", str(values.type))):
        return _column(name, np.asarray(values), reader)
    return _column(name, values.to_pylist(), reader)


def _column(name: str, values: Any, reader: ColumnReader) -> Column:
    if isinstance(values, Numeric | Factor):
        return values
    if hasattr(values, "to_pylist"):
        return _from_arrow(name, values, reader)
    dtype = getattr(values, "dtype", None)
    if str(dtype) == "category":
        categorical = getattr(values, "cat", values)
        categories = categorical.categories
        if narrow := _narrow_type(str(categories.dtype)):
            categories = widened(np.array(categories, narrow)).tolist()
        return _categorical(name, list(categories), np.array(categorical.codes, dtype=np.intp))
    if type(dtype).__name__ in ("Enum", "Categorical"):
        return _polars_categorical(name, values)
    is_sequence = isinstance(values, Sequence) or hasattr(values, "__array__")
    if not is_sequence or isinstance(values, str | bytes) or getattr(values, "ndim", 1) != 1:
        raise LapError(f"the column `{name}` must be a list, a series or an array of one dimension")
    if str(dtype).lower().startswith(("float", "int", "uint")) and type(values).__name__ != "MaskedArray":
        array = np.asarray(values)  # of objects, if pandas has nulls in it; a masked array would lose its mask
        if array.dtype.kind in "fiu":
            floats = array.astype(float)
            if "float" in str(dtype).lower() or not (np.abs(floats) >= EXACT).any():
                return Numeric(floats)
    if isinstance(values, np.ndarray) and values.dtype.kind in "mM":
        values = [None if np.isnat(value) else str(value) for value in values]
    items = values.to_list() if hasattr(values, "to_list") else values.tolist() if hasattr(values, "tolist") else values
    return _from_objects(name, [None if _is_null(item) else item for item in items], reader)


def _is_null(item: Any) -> bool:
    return item is None or type(item).__name__ in ("NAType", "NaTType") or (isinstance(item, Real) and item != item)


def _from_objects(name: str, items: list[Any], reader: ColumnReader) -> Column:
    kinds = set(map(type, items)) - {type(None)}
    if kinds and kinds <= {bool, np.bool_}:
        return Factor(np.array([-1 if item is None else int(item) for item in items]), ("FALSE", "TRUE"), logical=True)
    for kind in kinds:
        if issubclass(kind, list | tuple | dict | set | np.ndarray | complex | np.complexfloating):
            rule = "a cell is a real number, text or a truth value"
            raise LapError(f"the column `{name}` holds a {kind.__name__}; {rule}")
    numeric = all(issubclass(kind, Real | Decimal) for kind in kinds)
    if numeric and not any(isinstance(item, Integral) and abs(int(item)) > EXACT for item in items):
        return Numeric(np.array([np.nan if item is None else _number(item) for item in items], dtype=float))
    cells = Cells("" if item is None else _text(item).replace(END, " ") for item in items)
    if all(issubclass(kind, str) for kind in kinds) and not cells.text.strip(END + "0123456789"):
        return reader.labels(name, cells)  # digits that were made text on purpose
    column = reader.read(name, cells)
    if isinstance(column, Numeric) and not numeric:
        reader.log.note("format", f"`{name}` holds numbers as text, and was read as numbers; `factor` makes it labels")
    return column


def _number(item: Any) -> float:
    return float(str(item) if isinstance(item, np.float32 | np.float16) else item)


def _text(item: Any) -> str:
    return item.decode("utf-8", "replace") if isinstance(item, bytes) else str(item)


def _categorical(name: str, categories: list[Any], codes: Any) -> Factor:
    def label(item: Any) -> str:
        if isinstance(item, bool | np.bool_):
            return str(item).upper()
        return number_label(item) if isinstance(item, float) else unicodedata.normalize("NFC", _text(item))

    levels = tuple(map(label, categories))
    if len(set(levels)) < len(levels):
        raise LapError(f"two categories of `{name}` are written the same; rename one")
    return Factor(codes, levels)


def _polars_categorical(name: str, series: Any) -> Factor:
    labels = series.to_list()
    # An Enum states its order. A Categorical has only the order in which polars sorts it.
    is_enum = type(series.dtype).__name__ == "Enum"
    categories = (series.dtype.categories if is_enum else series.drop_nulls().unique().sort()).to_list()
    code = {category: i for i, category in enumerate(categories)}
    return _categorical(name, categories, np.array([code.get(label, -1) for label in labels], dtype=np.intp))
