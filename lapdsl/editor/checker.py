"""Find all the faults of a script that can be found without running it. `--check` and the server both ask here."""

from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from lapdsl.editor.documents import Broken, scripts_in, statements_in
from lapdsl.editor.guessing import after_unread
from lapdsl.editor.names import faults_in_names, files_written
from lapdsl.editor.outline import Outline
from lapdsl.editor.rehearsal import LEAVE_THE_DATA, OutOfReach, Rehearsal, call_of, file_read
from lapdsl.errors import LapError, Source, Span, span_of
from lapdsl.interpreter import MAX_SOURCE_DEPTH
from lapdsl.report.console import as_error
from lapdsl.runtime.binding import Bound, bind
from lapdsl.runtime.calls.translation import OfCall, translate
from lapdsl.runtime.state import State
from lapdsl.statements import declarations, find
from lapdsl.statements.session.control import quoted_path
from lapdsl.syntax import tree
from lapdsl.syntax.decoding import read_script

MOST_FAULTS = 100  # of one file; a text with more is hardly a script
_MOST_SOURCED = 200  # scripts in one check


@dataclass
class Checked:
    """The outcome of a check. Every fault has a place in the file that was checked."""

    first: Outline
    scripts: list[Span] = field(default_factory=list)
    faults: list[LapError] = field(default_factory=list)
    steps: list[tuple[Span, Outline]] = field(default_factory=list)  # each statement, and what is known after it

    def outline_before(self, offset: int) -> Outline:
        """What is known after the statements that end before this character."""
        done = bisect_right(self.steps, offset, key=lambda step: step[0].end)
        return self.steps[done - 1][1] if done else self.first

    def outline_after(self, offset: int) -> Outline:
        """What is known after the statement that holds this character."""
        begun = bisect_right(self.steps, offset, key=lambda step: step[0].start)
        return self.steps[begun - 1][1] if begun else self.first

    @property
    def last(self) -> Outline:
        return self.steps[-1][1] if self.steps else self.first


class Checker:
    """Checks one file, again and again if need be. It reads data files and scripts, and fits and writes nothing."""

    def __init__(self) -> None:
        self._rehearsal = Rehearsal()
        self._sourced = 0

    def check(self, text: str, name: str, folder: Path | None, first: Outline | None = None) -> Checked:
        """Check the text of the file `name`, whose paths start from `folder`. Without a folder they go unchecked."""
        self._rehearsal.begin()
        self._sourced = 0
        return self._check(text, name, folder, first or Outline(), 0)

    def _check(self, text: str, name: str, folder: Path | None, first: Outline, depth: int) -> Checked:
        checked = Checked(first)
        try:
            checked.scripts = scripts_in(text, name)
            for line in (line for script in checked.scripts for line in statements_in(script)):
                found: list[LapError] = []
                checked.steps.append((line.span, self._line(line, checked.last, folder, depth, found)))
                checked.faults += _placed(found, line.span)
                if len(checked.faults) >= MOST_FAULTS:
                    del checked.faults[MOST_FAULTS:]
                    break
        except LapError as error:
            checked.faults.append(LapError(error.message, span_of(error) or Span(Source(name, text), 0, 0)))
        return checked

    def _line(
        self, line: tree.Statement | Broken, before: Outline, folder: Path | None, depth: int, found: list[LapError]
    ) -> Outline:
        """What is known after one line, which is a statement or stands for some. Its faults are added to `found`."""
        if isinstance(line, Broken):
            found.append(line.error)
            return after_unread(line.span, before, folder)
        if _rests_on_unknown_names(line, before):
            return after_unread(line.span, before, folder)
        data = before.data
        try:
            translation = translate(line, before.known, find, data.table if data.is_exact else None, data.where)
            outline = replace(before, known=translation.known)
            for statement in translation.statements:
                bound = _bound_without_faults(statement, found)
                if bound is None:
                    return after_unread(line.span, before, folder)
                # Without the data a translation cannot tell their name from a model's or a column's: `summary(d)`.
                is_blurred = isinstance(translation, OfCall) and not data.is_exact and _is_of_one_name(statement)
                if not (outline.finished or is_blurred):
                    outline = self._statement(bound, outline, folder, depth, found)
        except Exception as error:
            found.append(as_error(error))
            return after_unread(line.span, before, folder)
        is_borrowed = isinstance(translation, OfCall) and "where" in translation.borrows
        return replace(outline, data=data) if is_borrowed else outline

    def _statement(
        self, bound: Bound, before: Outline, folder: Path | None, depth: int, found: list[LapError]
    ) -> Outline:
        node, name = bound.node, bound.declaration.name
        faults = faults_in_names(bound, before, folder)
        found += faults
        if name == "source":
            return before.blinded() if faults else self._source(bound, before, folder, depth, found)
        # After a script that cannot be read, any file may be one that it has written.
        step = bound, before.data, None if before.is_blind else folder, before.written
        data = None
        if not faults:
            try:
                data = self._rehearsal.after(*step)
            except LapError as error:
                found.append(error)
        data = data or self._rehearsal.after_fault(*step)
        loads = name == "data" and bool(node.arguments)
        after = replace(
            before,
            data=data,
            stands_alone=before.stands_alone or loads,
            written=before.written | files_written(bound, folder),
            finished=name == "quit",
        )
        made = node.target.name if node.target else None
        return after.with_model(made, node.span.typed.text) if bound.declaration.names_model else after

    def _source(self, bound: Bound, before: Outline, folder: Path | None, depth: int, found: list[LapError]) -> Outline:
        """Follow a sourced script. Its faults are shown at the statement that sources it."""
        call = call_of(bound, State(), folder)
        given = quoted_path(call)
        self._sourced += 1
        if depth >= MAX_SOURCE_DEPTH:
            raise LapError(f"scripts source one another more than {MAX_SOURCE_DEPTH} deep; does one source itself?")
        is_there = False
        with suppress(OutOfReach):
            is_there = file_read(bound, folder, before.written) is not None
        if not is_there or self._sourced > _MOST_SOURCED:
            return before.blinded()
        path = call.path_to_read(given.value, given.span)
        checked = self._check(read_script(path), path.name, path.parent, before, depth + 1)
        for fault in checked.faults:
            is_cited = fault.message.startswith("in the sourced ")
            message = fault.message if is_cited else f"in the sourced {fault.file}, line {fault.line}: {fault.message}"
            found.append(LapError(message, given.span))
        return checked.last


def _bound_without_faults(node: tree.Statement, found: list[LapError]) -> Bound | None:
    """The statement, less each option that has a fault, so that its other faults are found too; None if that fails."""
    options, failed = node.options, False
    while True:
        try:
            bound = bind(replace(node, options=options), find, declarations)
        except LapError as error:
            at = span_of(error)
            sound = tuple(each for each in options if not (at and each.span.start <= at.start < each.span.end))
            is_of_option = len(sound) < len(options) and node.span.typed is node.span
            if is_of_option or not failed:  # what a statement lacks without that option is no further fault
                found.append(error)
            if not is_of_option or len(found) >= MOST_FAULTS:
                return None
            options, failed = sound, True
        else:
            # A statement that makes or reads columns may do so otherwise without the option.
            return bound if not failed or bound.declaration.name in LEAVE_THE_DATA else None


def _placed(faults: list[LapError], line: Span) -> list[LapError]:
    """The faults of a line, each once and in order. One that has no place within the line gets all of it."""
    places = {}
    for fault in faults:
        span = span_of(fault)
        is_within = span is not None and span.source is line.source and line.start <= span.start <= line.end
        span = span if span and is_within else line
        places[span.start, fault.message] = span
    return [LapError(message, places[start, message]) for start, message in sorted(places, key=lambda key: key[0])]


def _is_of_one_name(statement: tree.Statement) -> bool:
    is_lone = len(statement.arguments) == 1 and isinstance(statement.arguments[0], tree.Name)
    return is_lone and statement.name.name in ("summary", "print", "describe")


def _rests_on_unknown_names(line: tree.Statement, outline: Outline) -> bool:
    """Whether this is a call of R's that may use a name whose meaning was lost, and so cannot be translated."""
    if not isinstance(line, tree.Bare):
        is_lone_name = not (line.target or line.children() or find(line.name.name))
        return is_lone_name and (outline.is_blind or line.name.name in outline.doubted)
    return outline.is_blind or any(isinstance(part, tree.Name) and part.name in outline.doubted for part in line.walk())
