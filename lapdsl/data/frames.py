"""Tables from Python objects."""

from typing import Any

from lapdsl.data.reader import Loaded, _column
from lapdsl.data.table import Table


def read_frame(data: Any) -> Loaded:
    return Loaded(Table({name: _column(list(data[name])) for name in getattr(data, "columns", data)}), [], [])
