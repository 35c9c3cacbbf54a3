"""The command line."""

from __future__ import annotations

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import LazyLoader, find_spec, module_from_spec
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from lapdsl.errors import LapError
from lapdsl.report import FORMATS
from lapdsl.report.console import Console, as_error
from lapdsl.result import Result
from lapdsl.version import __version__
from lapdsl.wording import suggest

if TYPE_CHECKING:
    from lapdsl.report.page import Page
    from lapdsl.syntax.tree import Statement

OK, SCRIPT_ERROR, FAILED_EXPECTATION, INTERRUPTED, CLOSED_PIPE = 0, 1, 3, 130, 141

_DATA_FILES = (
    ".csv",
    ".tsv",
    ".xlsx",
    ".xls",
    ".gz",
    ".parquet",
    ".sav",
    ".zsav",
    ".dta",
    ".sas7bdat",
    ".xpt",
    ".pzfx",
)

_EPILOG = """\
examples:
  lapdsl                          the prompt; type `help` there
  lapdsl analysis.lap --report analysis.html
  lapdsl notes.md --report notes.html
  lapdsl -d sim1 -e "noise p=53.41 q=0.0314; fit y ~ treatment; compare y ~ 1"
  lapdsl --check a.lap b.lap      find faults without fitting or writing anything
  lapdsl learn                    exercises at the prompt; see `lapdsl learn --help`
  lapdsl grade EXERCISE ANSWERS   mark a class; see `lapdsl grade --help`
  lapdsl site --to FOLDER         web pages that need no install; see `lapdsl site --help`
  lapdsl kernel install           a kernel for Jupyter and Quarto
  lapdsl lsp                      a language server, for an editor to start

exit status: 0 success, 1 an error in the script or its data, 2 a wrong command
line, 3 a failed `expect`, 130 interrupted
"""


class _Script(NamedTuple):
    text: str
    name: str
    folder: Path | None = None

    @property
    def is_notes(self) -> bool:
        from lapdsl.syntax.decoding import PAGE_SUFFIXES

        return self.name.lower().endswith(PAGE_SUFFIXES)

    @property
    def statements(self) -> str:
        if not self.is_notes:
            return self.text
        from lapdsl.teaching.pages.markdown import statements_in

        return statements_in(self.text)


def main(argv: list[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    owns_process = argv is None
    if argv is None:
        argv = sys.argv[1:]
        _start_faster()
        _fill_closed_streams()
    console = Console()
    try:
        try:
            if argv[:1] in (["learn"], ["grade"]):
                from lapdsl.teaching.cli import main as teach

                return teach(argv)
            if argv[:1] == ["site"]:
                from lapdsl.site.cli import main as write_site

                return write_site(argv)
            if argv[:1] == ["kernel"]:
                from lapdsl.jupyter.kernel import main as kernel

                return kernel(argv[1:])
            if argv[:1] == ["lsp"]:
                from lapdsl.editor.cli import serve

                return serve(argv[1:])
            return _main(argv, console, owns_process)
        except BrokenPipeError:
            raise
        except Exception as error:
            console.error(as_error(error))
            return SCRIPT_ERROR
    except KeyboardInterrupt:
        console.say("lapdsl: interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        return CLOSED_PIPE


def _start_faster() -> None:
    # OpenBLAS's idle threads spin for a while after loading, and take the processor from the imports that follow.
    # This sends them to sleep sooner. It gains as much as using one thread, and large fits still get them all.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # Imports make many objects and no garbage, and at exit none needs collecting.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _defer_numpy_tools() -> None:
    """Make NumPy's Fortran wrapper and test tools load when they are first used, and not when they are first named.

    SciPy names every part of NumPy as it starts, and these two, which nothing here uses, take an eighth of a short run.
    """
    import numpy

    for name in ("f2py", "testing"):
        if f"numpy.{name}" not in sys.modules and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)


def _fill_closed_streams() -> None:
    """A scheduler may start a job without some of its standard streams."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode, encoding="utf-8"))  # noqa: SIM115


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lapdsl",
        description="Compare nested linear models under sharply peaked, heavy-tailed noise.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("script", nargs="?", help="a script or a Markdown page to run; - reads a script from standard input")
    add("-e", "--execute", action="append", metavar="TEXT", help="statements to run; may be repeated")
    add("-d", "--data", help="a data file, or the name of a bundled set, to load first")
    add("-i", "--interactive", action="store_true", help="stay at the prompt afterwards")
    add("--format", choices=FORMATS, default="text", metavar="FORMAT", help=f"{', '.join(FORMATS)}; text by default")
    add("--report", type=Path, metavar="FILE", help="also write statements, tables and plots to .html, .docx or .xlsx")
    add("--check", action="store_true", help="list the faults of one script or several, and run nothing")
    add("--safe", action="store_true", help="let the script reach no files, and limit its rows, draws and time")
    add("--version", action="version", version=f"lapdsl {__version__}")
    return parser


def _main(argv: list[str], console: Console, owns_process: bool) -> int:
    parser = _parser()
    try:
        options, further = parser.parse_known_args(argv)
        if further and not (options.check and all(word == "-" or word[:1] != "-" for word in further)):
            parser.error(f"unrecognized arguments: {' '.join(further)}")
        options.scripts = [options.script, *further] if options.script else further
        if fault := _fault_in(options):
            parser.error(fault)
    except SystemExit as stop:
        return int(stop.code or 0)
    console.use(options.format)
    if owns_process:
        _defer_numpy_tools()
    if options.check:
        from lapdsl.editor.cli import check

        typed = "\n".join(options.execute) if options.execute else None
        files = options.scripts or ([] if options.execute else ["-"])
        return OK if check(files, typed, options.data, console) else SCRIPT_ERROR
    return _Run(options, console).status()


def _fault_in(options: argparse.Namespace) -> str | None:
    script, report = options.script, options.report
    if script and options.execute:
        return f"give a script or -e, not both; to load data, write -d {script}"
    if options.check and (options.interactive or options.safe or report):
        return "--check runs nothing, so it goes with none of -i, --safe and --report"
    if options.check and not (options.scripts or options.execute) and sys.stdin.isatty():
        return "--check needs a script, as in: lapdsl --check analysis.lap"
    for script in (name for name in options.scripts if name != "-"):
        if not os.path.exists(script):
            return f'no script "{script}"{_instead_of(script)}'
        if script.lower().endswith(".exercise") and not options.check:
            return f'"{script}" is an exercise; work on it with: lapdsl learn {script}'
        if script.lower().endswith(_DATA_FILES):
            return f'"{script}" is data, not a script; load it with: lapdsl -d {script}'
    if report:
        if report.suffix.lower() not in (".html", ".htm", ".docx", ".xlsx"):
            return f'--report takes its form from the name, so "{report}" must end in .html, .docx or .xlsx'
        if not os.path.isdir(report.parent):
            return f"--report: there is no folder {report.parent}"
    return None


def _instead_of(script: str) -> str:
    """What may have been meant by the name of a script that does not exist."""
    from lapdsl.data.bundled import CREDITS

    if script in CREDITS:
        return f"; load that bundled set with: lapdsl -d {script}"
    if script == "help" or ";" in script or " ~" in script:
        return "; statements go after -e, as in: lapdsl -e help"
    folder = os.path.dirname(script) or "."
    beside = os.listdir(folder) if os.path.isdir(folder) and os.access(folder, os.R_OK) else []
    return suggest(os.path.basename(script), [*beside, "learn", "grade", "site", "kernel", "lsp"])


class _Run:
    """One command line's work: the data, the script, the prompt and the report, each if it is asked for."""

    def __init__(self, options: argparse.Namespace, console: Console) -> None:
        from lapdsl.interpreter import Interpreter

        self.options = options
        self.console = console
        self.interpreter = Interpreter(options.safe, console.progress)
        self.script: _Script | None = None
        self.page: Page | None = None
        if options.report:
            from lapdsl.report import office, page

            if options.report.suffix.lower() in office.SUFFIXES:
                office.require_writable(options.report)
            self.page = page.Page(Path(options.script).name if options.script not in (None, "-") else "Analysis")

    def status(self) -> int:
        try:
            status, at_prompt = self._run_script()
            if at_prompt and not self.interpreter.state.finished:
                from lapdsl.repl.loop import Repl

                if self.page:
                    self.page.settle(undone=False)
                after = self.page.settle if self.page else None
                Repl(self.interpreter, self.console, after=after, emit=self._emit).run()
                return OK
            return status
        except KeyboardInterrupt:
            if self.page:
                self.page.add_error(LapError("interrupted before the end of the script"))
            raise
        finally:
            if self.page:
                self.page.write(self.options.report, self._inputs())

    def _inputs(self) -> Iterator[Path]:
        """The files that were read, and those that would have been but for an error."""
        from lapdsl.syntax.paths import files_read

        yield from self.interpreter.state.inputs
        if self.options.data:
            yield Path(os.path.expanduser(self.options.data))
        if self.script:
            yield from files_read(self.script.statements, self.script.folder or Path())

    def _run_script(self) -> tuple[int, bool]:
        """The script's exit status, and whether the prompt follows."""
        options = self.options
        try:
            script = self.script = self._read_script()
            if options.data is not None:
                self._load_data()
            if script is None:
                return OK, True
            if script.is_notes:
                from lapdsl.files import keeping
                from lapdsl.teaching.pages.course_notes import run_notes

                with keeping(self._inputs):  # a block must spare what later blocks read
                    run_notes(*script, self.interpreter, self._emit, self.page)
            else:
                self.interpreter.execute(script.text, self._emit, script.name, script.folder)
        except BrokenPipeError:
            raise
        except Exception as raised:
            error = as_error(raised)
            if self.page:
                self.page.add_error(error)
            self.console.error(error)
            return SCRIPT_ERROR, options.interactive
        return FAILED_EXPECTATION if self.console.failed_expectation else OK, options.interactive

    def _read_script(self) -> _Script | None:
        from lapdsl.syntax.decoding import decode_script, read_script

        options = self.options
        if options.execute:
            return _Script("\n".join(options.execute), "<-e>")
        if options.script not in (None, "-"):
            path = Path(options.script)
            self._protect(path)
            return _Script(read_script(path), options.script, path.absolute().parent if path.is_file() else None)
        if options.script == "-" or not (options.interactive or sys.stdin.isatty()):
            self._protect(Path("/dev/stdin"))  # which leads to the file in `lapdsl < analysis.lap`
            return _Script(decode_script(sys.stdin.buffer.read(), "standard input"), "<stdin>")
        return None

    def _protect(self, script: Path) -> None:
        if script.is_file():
            self.interpreter.state = replace(self.interpreter.state, inputs=frozenset({script.resolve()}))

    def _load_data(self) -> None:
        from lapdsl.statements.data.load import preload

        self.interpreter.state, noted = preload(self.interpreter.state, self.options.data)
        self._emit(self.interpreter.state.history[-1].node, noted)

    def _emit(self, node: Statement, result: Result | None) -> None:
        if self.page:
            self.page.add(node, result)
        self.console.emit(node, result)
