"""Tables from Python: a dict of columns, or a pandas or polars frame. All is copied, and neither is imported."""

import unicodedata
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from lapdsl.data.reading.cells import END, Cells
from lapdsl.data.reading.columns import ColumnReader
from lapdsl.data.reading.log import DETECT, Loaded, Log
from lapdsl.data.reading.reader import unique_names
from lapdsl.data.reading.suspects import point_out
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.wording import number_label

_EXACT = 2**53  # larger whole numbers may lose digits as floats


def read_frame(data: Any) -> Loaded:
    def place(row: int) -> str:
        return f"row {row + 1}"

    log = Log("the data", unit="item")
    given = _named_columns(data)
    names = unique_names([_name(key) for key, _ in given], log)
    reader = ColumnReader(DETECT, log, place, missing=("",))
    columns = {name: _column(name, values, reader) for name, (_, values) in zip(names, given, strict=True)}
    table = Table(columns)
    for name, column in columns.items():
        if len(column) != len(table):
            lengths = f"`{names[0]}` has {len(table):,} values and `{name}` {len(column):,}"
            raise LapError(f"the columns differ in length: {lengths}")
    if not len(table):
        raise LapError(f"the data has no {'rows' if columns else 'columns'}")
    point_out(table, place, log)
    return log.loaded(table)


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


def _column(name: str, values: Any, reader: ColumnReader) -> Column:
    dtype = getattr(values, "dtype", None)
    if str(dtype) == "category":
        categorical = getattr(values, "cat", values)
        return _categorical(name, list(categorical.categories), np.array(categorical.codes, dtype=np.intp))
    if type(dtype).__name__ in ("Enum", "Categorical"):
        return _polars_categorical(name, values)
    is_sequence = isinstance(values, Sequence) or hasattr(values, "__array__")
    if not is_sequence or isinstance(values, str | bytes) or getattr(values, "ndim", 1) != 1:
        raise LapError(f"the column `{name}` must be a list, a series or an array of one dimension")
    if str(dtype).lower().startswith(("float", "int", "uint")) and type(values).__name__ != "MaskedArray":
        array = np.asarray(values)  # of objects, if pandas has nulls in it; a masked array would lose its mask
        if array.dtype.kind in "fiu":
            floats = array.astype(float)
            if "float" in str(dtype).lower() or not (np.abs(floats) >= _EXACT).any():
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
    if numeric and not any(isinstance(item, Integral) and abs(int(item)) > _EXACT for item in items):
        return Numeric(np.array([np.nan if item is None else float(item) for item in items], dtype=float))
    cells = Cells("" if item is None else _text(item).replace(END, " ") for item in items)
    if all(issubclass(kind, str) for kind in kinds) and not cells.text.strip(END + "0123456789"):
        return reader.labels(name, cells)  # digits that were made text on purpose
    column = reader.read(name, cells)
    if isinstance(column, Numeric) and not numeric:
        reader.log.note("format", f"`{name}` holds numbers as text, and was read as numbers; `factor` makes it labels")
    return column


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
