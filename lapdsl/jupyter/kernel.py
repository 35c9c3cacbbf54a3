"""The Jupyter kernel, and `lapdsl kernel install`, which tells Jupyter of it."""

import argparse
import json
import signal
import sys
from pathlib import Path
from typing import Any, ClassVar

from lapdsl.errors import LapError
from lapdsl.extras import require
from lapdsl.files import write_text
from lapdsl.jupyter.interrupts import Interrupts
from lapdsl.repl.lines import goes_on
from lapdsl.report.characters import visible_lines
from lapdsl.report.console import Console, as_error
from lapdsl.version import __version__

_PURPOSE = "the Jupyter kernel"
_INTERRUPTED = LapError("Interrupted; the session is as it was.")

Reply = dict[str, Any]


def main(argv: list[str]) -> int:
    """Run `lapdsl kernel` with the arguments that follow it, and return the exit status."""
    if argv[:1] == ["run"]:  # Jupyter's own call, whose flags are ipykernel's
        application = require("ipykernel.kernelapp", "kernel", _PURPOSE).IPKernelApp
        application.launch_instance(argv[1:], kernel_class=_kernel_class())
        return 0
    about = "Let Jupyter, and Quarto, run notebooks of lapdsl with this Python."
    parser = argparse.ArgumentParser(prog="lapdsl kernel", description=about, allow_abbrev=False)
    parser.add_argument("action", choices=["install"])
    place = parser.add_mutually_exclusive_group()
    place.add_argument("--prefix", metavar="FOLDER", help="install for the Jupyter in that folder, not for this user")
    place.add_argument(
        "--sys-prefix", dest="prefix", action="store_const", const=sys.prefix, help="install for this environment"
    )
    try:
        options = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    Console().show(f'Installed the kernel in "{install(options.prefix)}". In Jupyter, choose lapdsl for a notebook.')
    return 0


def install(prefix: str | None) -> Path:
    """Describe the kernel to the Jupyter in `prefix`, or else to this user's. Return the description's folder."""
    require("ipykernel", "kernel", _PURPOSE)
    own = require("jupyter_core.paths", "kernel", _PURPOSE).jupyter_data_dir()
    folder = (Path(prefix, "share", "jupyter") if prefix else Path(own)) / "kernels" / "lapdsl"
    # With -P the notebook's folder is not searched for modules.
    command = [sys.executable, "-P", "-m", "lapdsl", "kernel", "run", "-f", "{connection_file}"]
    description = {"argv": command, "display_name": "lapdsl", "language": "lap"}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise LapError(f'cannot write "{error.filename}": {error.strerror}; choose a place with --prefix') from None
    write_text(folder / "kernel.json", json.dumps(description, indent=1))
    return folder


def _kernel_class() -> type:
    """Made on demand, since its base is in an extra."""
    from ipykernel.kernelbase import Kernel

    from lapdsl.jupyter.cells import Cells

    class LapKernel(Kernel):
        implementation = "lapdsl"
        implementation_version = __version__
        banner = f"lapdsl {__version__}. `help` lists the statements, and `learn` the exercises."
        language_info: ClassVar[Reply] = {  # type: ignore[misc]
            "name": "lap", "version": __version__, "mimetype": "text/x-rsrc", "file_extension": ".lap",
            "codemirror_mode": "r", "pygments_lexer": "lap",
        }  # fmt: skip

        def __init__(self, **settings: Any) -> None:
            super().__init__(**settings)
            self._interrupts = Interrupts()
            self._cells, self._silent = Cells(self._display, self._interrupts.raise_if_due), False

        def pre_handler_hook(self) -> None:
            """Called before each request; ipykernel puts the saved handler back after it."""
            self._interrupts.heard = False
            self.saved_sigint_handler = signal.signal(signal.SIGINT, self._interrupts.hear)

        def _display(self, data: dict[str, str], metadata: Reply) -> None:
            if not self._silent:
                self._send("display_data", {"data": data, "metadata": metadata})

        def _send(self, kind: str, content: Reply) -> None:
            self._interrupts.during(lambda: self.send_response(self.iopub_socket, kind, content), allowed=False)

        async def do_execute(self, code: str, silent: bool, *_: Any, **__: Any) -> Reply:
            self._silent = silent
            try:
                self._interrupts.during(lambda: self._cells.run(code), allowed=True)
            except KeyboardInterrupt:
                return self._failed(_INTERRUPTED)
            except Exception as raised:  # compiled code can turn an interrupt into another exception
                return self._failed(_INTERRUPTED if self._interrupts.heard else as_error(raised))
            return {"status": "ok", "execution_count": self.execution_count, "payload": [], "user_expressions": {}}

        def _failed(self, error: LapError) -> Reply:
            content = {"ename": "LapError", "evalue": error.message, "traceback": visible_lines(str(error))}
            self._send("error", content)
            return content | {"status": "error", "execution_count": self.execution_count}

        async def do_complete(self, code: str, cursor_pos: int) -> Reply:
            choices = self._cells.prompt.choices(code[:cursor_pos])
            return {
                "status": "ok",
                "matches": [choice.text for choice in choices],
                "cursor_start": cursor_pos - (choices[0].replaces if choices else 0),
                "cursor_end": cursor_pos,
                "metadata": {},
            }

        async def do_inspect(self, code: str, cursor_pos: int, *_: Any, **__: Any) -> Reply:
            text = self._cells.help_at(code, cursor_pos)
            return {"status": "ok", "found": bool(text), "data": {"text/plain": text} if text else {}, "metadata": {}}

        async def do_is_complete(self, code: str) -> Reply:
            unfinished = goes_on(code, self._cells.prompt.commands)
            return {"status": "incomplete", "indent": ""} if unfinished else {"status": "complete"}

    return LapKernel
