"""Results, errors and progress on the standard streams, for the command line and the REPL."""

import errno
import io
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from time import monotonic
from typing import TextIO

from lapdsl.errors import LapError
from lapdsl.report import export, text
from lapdsl.report.characters import encodable, visible, visible_lines
from lapdsl.result import Note, Result, note
from lapdsl.watch import Pace

_QUIET_SECONDS = 0.5
_REDRAW_SECONDS = 0.1


def uses_color(stream: TextIO) -> bool:
    """Whether the stream is a terminal that shows colours, and whose user has not turned them off."""
    if os.name == "nt" and not {"WT_SESSION", "TERM", "TERM_PROGRAM"} & os.environ.keys():
        return False  # the old Windows console prints escape sequences as they are
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def terminal_width(stream: TextIO) -> int | None:
    """The terminal's width in characters; None if the stream is no terminal."""
    try:
        return max(20, os.get_terminal_size(stream.fileno()).columns or 80)
    except (OSError, ValueError):
        return None


def as_error(error: Exception) -> LapError:
    """What users see of an exception. One that we did not foresee is a bug, and LAPDSL_DEBUG raises it again."""
    if isinstance(error, LapError):
        return error
    if os.environ.get("LAPDSL_DEBUG", "0") not in ("", "0"):
        raise error
    return LapError(
        f"this is a bug in lapdsl, not in your script ({type(error).__name__}: {str(error)[:200]}); "
        "run again with LAPDSL_DEBUG=1 and report what that prints"
    )


def _write(line: str) -> None:
    try:
        print(encodable(line, sys.stdout.encoding or "utf-8"), flush=True)
    except OSError as error:
        # Python flushes standard output again as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError) or error.errno == errno.EINVAL:  # the latter is Windows' closed pipe
            raise BrokenPipeError from None
        raise LapError(f"cannot write the output: {error.strerror}") from None


class Console:
    """Prints each result as it comes, in one of `FORMATS`, and remembers whether an `expect` has failed."""

    def __init__(self) -> None:
        self.format = "text"
        self.failed_expectation = False
        self.pager: Callable[[str], Iterable[str]] | None = None  # parts long output, and waits between the parts
        self._printed = False
        self._progress_line = ""
        self._notes_above: Sequence[Note] = ()
        self.restart_clock()

    def use(self, output_format: str) -> None:
        """Print in this format. All but text are bound for files, and so UTF-8 whatever the console's encoding."""
        self.format = output_format
        if output_format != "text" and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")

    def restart_clock(self) -> None:
        """Work starts now; progress is shown once it has lasted a while."""
        self._next_redraw, self._pace = monotonic() + _QUIET_SECONDS, Pace()

    def emit(self, _statement: object, result: Result | None) -> None:
        self.clear_progress()
        if result is not None:
            if result.kind == "expect" and any(row.get("passed") is False for row in result.rows):
                self.failed_expectation = True
            self._print(self._render(result))
        self.restart_clock()

    def show(self, message: str, style: str = "") -> None:
        """Prose among the results, wrapped to the terminal. It goes to standard error in formats for programs."""
        if self.format != "text":
            self.say(message, style)
            return
        out = sys.stdout
        width = min(terminal_width(out) or text.PROSE_WIDTH, text.PROSE_WIDTH)
        lines = text.prose([message], width, out.encoding or "utf-8", style if uses_color(out) else "")
        self._print("\n".join(lines))

    def end_block(self) -> None:
        """Leave a blank line after what has been printed, so that the next result needs none before it."""
        if self._printed and self.format != "json":
            _write("")
        self._printed = False

    def error(self, error: LapError) -> None:
        self.clear_progress()
        if self.format == "json":
            from lapdsl.report.json import render_error

            _write(render_error(error))
        else:
            self.say(str(error) if error.file else f"lapdsl: {error}", text.RED)

    def say(self, message: str, style: str = "") -> None:
        """A message on standard error. `style` colours its first line, and carets."""
        self.clear_progress()
        encoding, width = sys.stderr.encoding or "utf-8", terminal_width(sys.stderr)
        first, *rest = visible_lines(encodable(message, encoding))
        # Only a terminal gets it broken between words; in a log it stays one line.
        head = text.prose([first], width, encoding) if width else [first]
        for number, line in enumerate([*head, *rest]):
            marked = number < len(head) or not line.strip(" ^")
            print(text.paint(line, style if marked and uses_color(sys.stderr) else ""), file=sys.stderr, flush=True)

    def progress(self, label: str, done: int, total: int | None) -> None:
        if monotonic() < self._next_redraw:
            return
        self._next_redraw = monotonic() + _REDRAW_SECONDS
        if width := terminal_width(sys.stderr):
            share = f" of {total:,} ({done / total:.0%})" if total else ""
            left = self._pace.time_left(label, done, total)
            line = encodable(visible(f"{label}: {done:,}{share}{left}"), "ascii")[: width - 1]
            self._progress_line = line.ljust(len(self._progress_line))
            print(f"\r{self._progress_line}", end="", file=sys.stderr, flush=True)

    def clear_progress(self) -> None:
        if self._progress_line:
            print(f"\r{' ' * len(self._progress_line)}\r", end="", file=sys.stderr, flush=True)
            self._progress_line = ""

    def _render(self, result: Result) -> str:
        if self.format == "text":
            out = sys.stdout
            width, encoding = terminal_width(out), out.encoding or "utf-8"
            return text.render(self._briefer(result), width=width, color=uses_color(out), encoding=encoding)
        if self.format == "csv":
            # CSV has no place for words, and a warning must not be lost.
            for aside in text.note_lines(result) if result.rows else [text.render(result)]:
                self.say(aside)
        return export(result, self.format)

    def _briefer(self, result: Result) -> Result:
        """The result for the screen, on which a note that the last one had is not spelled out again."""
        above, self._notes_above = self._notes_above, result.notes
        notes = [note(entry["code"], "As above.") if entry in above else entry for entry in result.notes]
        return replace(result, notes=[entry for place, entry in enumerate(notes) if entry not in notes[:place]])

    def _print(self, output: str) -> None:
        if output:
            self.end_block()
            for part in self.pager(output) if self.pager and self.format == "text" else [output]:
                _write(part)
            self._printed = True
