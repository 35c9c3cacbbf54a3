"""`lapdsl --check` and `lapdsl lsp`."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from lapdsl.data.bundled import CREDITS
from lapdsl.editor.checker import MOST_FAULTS, Checker
from lapdsl.editor.outline import Outline
from lapdsl.errors import LapError
from lapdsl.extras import require
from lapdsl.report.console import Console
from lapdsl.syntax.decoding import decode_script, read_script
from lapdsl.syntax.deparse import quote_text
from lapdsl.wording import counted


def check(files: Sequence[str], typed: str | None, data: str | None, console: Console) -> bool:
    """Report the faults of some files, or else of the `typed` statements, and return whether there are none.

    The file `-` is standard input. `data` is loaded before each script, as `-d` loads it.
    """
    first, count = _preloaded(data), 0
    for name in files or ["<-e>"]:
        try:
            text, name, folder = _script(name) if typed is None else (typed, name, Path.cwd())
            faults = Checker().check(text, name, folder, first).faults
        except LapError as error:
            faults = [error]
        for fault in faults:
            console.error(fault)
        if len(faults) >= MOST_FAULTS:
            console.say(f"lapdsl: the check of {name} stopped at {MOST_FAULTS} faults")
        count += len(faults)
    console.say(f"{counted(count, 'fault') if count else 'No faults'} found in {counted(len(files) or 1, 'script')}.")
    return not count


def _script(name: str) -> tuple[str, str, Path]:
    """A script's text, the name to cite, and the folder from which its paths start."""
    if name == "-":
        return decode_script(sys.stdin.buffer.read(), "standard input"), "<stdin>", Path.cwd()
    path = Path(name)
    return read_script(path), name, path.absolute().parent if path.is_file() else Path.cwd()


def _preloaded(data: str | None) -> Outline:
    if data is None:
        return Outline()
    is_bundled = data.removesuffix(".csv") in CREDITS and not os.path.isfile(data)
    checked = Checker().check(f"data {data.removesuffix('.csv') if is_bundled else quote_text(data)}", "-d", Path.cwd())
    if checked.faults:
        raise LapError(checked.faults[0].message)
    return checked.last


def serve(argv: list[str]) -> int:
    """Run `lapdsl lsp` with the arguments that follow it, and return the exit status."""
    about = "A language server on the standard streams, for an editor to start: faults, completion and help."
    parser = argparse.ArgumentParser(prog="lapdsl lsp", description=about, allow_abbrev=False)
    parser.add_argument("--stdio", action="store_true", help="changes nothing; some editors add it")
    try:
        parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    require("pygls.lsp.server", "editor", "the language server")
    from lapdsl.editor.server import language_server

    if sys.stdin.isatty():
        Console().say("lapdsl: this waits for an editor, and Ctrl-D leaves; for a script's faults, use --check")
    language_server().start_io()
    return 0
