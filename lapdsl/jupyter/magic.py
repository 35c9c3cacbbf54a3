"""The `%%lap` cell magic for Jupyter and IPython, which `%load_ext lapdsl` brings."""

import re
from typing import Any

from IPython.core.magic import no_var_expand
from IPython.display import display

from lapdsl.errors import LapError
from lapdsl.report.characters import visible_lines
from lapdsl.session import Session

_DATA = re.compile(r"""(?:-d|--data)\s+(?:"([^"]+)"|'([^']+)'|(\S+))""")


def register(shell: Any) -> None:
    """Give an IPython shell the magic, with a session of its own."""
    session = Session()

    def lap(line: str, cell: str) -> None:
        """Run a cell of lapdsl. All such cells share one session, and one that fails changes nothing.

        `%%lap -d NAME` first loads the frame or dict in that Python variable, or else that file or bundled set.
        """
        try:
            session._stream(cell, display, _data(line.strip(), shell.user_ns))
        except LapError as error:
            # IPython shows these lines in place of a traceback, and still stops a "Run all".
            lines = visible_lines(str(error))
            error._render_traceback_ = lambda: lines  # type: ignore[attr-defined]
            raise

    shell.register_magic_function(no_var_expand(lap), "cell", "lap")


def _data(line: str, variables: dict[str, Any]) -> Any:
    if not line:
        return None
    found = _DATA.fullmatch(line)
    if not found:
        raise LapError('the first line is `%%lap`, `%%lap -d VARIABLE` or `%%lap -d "file.csv"`; statements go below')
    quoted, bare = found[1] or found[2], found[3]
    if bare in variables and variables[bare] is None:
        raise LapError(f"`{bare}` is None, not data")
    return quoted or variables.get(bare, bare)
