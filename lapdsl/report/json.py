"""A result or an error as one line of strict JSON."""

import json

from lapdsl.errors import LapError
from lapdsl.result import Result


def render(result: Result) -> str:
    """The result's kind, line, facts, rows and notes as one JSON object."""
    fields = {"kind": result.kind, "line": result.line, "info": result.info, "rows": result.rows, "notes": result.notes}
    return json.dumps(fields, allow_nan=False)


def render_error(error: LapError) -> str:
    """The error's place and message as one JSON object, of the kind `error`."""
    place = {"file": error.file, "line": error.line, "column": error.column}
    return json.dumps({"kind": "error", **place, "message": error.message})
