"""Results, messages and errors as HTML for a live page, and as a few words for a screen reader."""

import base64
import re
from collections.abc import Callable, Iterator
from html import escape
from itertools import groupby
from pathlib import Path
from time import monotonic

from lapdsl.errors import LapError
from lapdsl.report import html
from lapdsl.report.console import Console
from lapdsl.report.page import highlighted
from lapdsl.result import Result
from lapdsl.wording import counted

INPUT = "<input>"  # the name under which the prompt's errors cite what was typed
_ITEM = re.compile(r" (?:([0-9]+)[.)]|[-*])  (.*)")  # as an exercise's prose has it
_POLL_SECONDS = 0.1  # asking whether Stop was pressed takes about a millisecond
_REACH = 100  # characters shown on either side of an error's place


class Output(Console):
    """Collects what a terminal would be shown. `report` shows progress, and `stopped` says if Stop was pressed."""

    def __init__(self, report: Callable[[str, float | None], None], stopped: Callable[[], bool]) -> None:
        super().__init__()
        self._report, self.stopped, self._next_poll = report, stopped, 0.0
        self.begin(None)

    def begin(self, width: int | None) -> None:
        """Start on the output of another input, whose plots are to be so many pixels wide."""
        self.width = width
        self.parts: list[str] = []
        self.spoken: list[str] = []
        self.failed = False

    def emit(self, _statement: object, result: Result | None) -> None:
        if result is None:
            return
        view, markup = result._view, html.render(result, width=self.width)
        if p_value := next((heading for heading in view.headings or () if heading.key == "p_value"), None):
            markup = markup.replace("<table>", f'<table data-p="{escape(p_value.label)}">')  # to be kept in sight
        self.parts.append(markup)
        title = view.title or (view.figure.title if view.figure else next(iter(view.above), result.kind))
        self.spoken.append(f"{title}, with {counted(len(result.notes), 'note')}." if result.notes else f"{title}.")

    def show(self, message: str, style: str = "plain") -> None:
        """`style` is the tone of an exercise's message."""
        body = f'<pre class="script">{highlighted(message)}</pre>' if style == "code" else paragraphs(message)
        self.parts.append(f'<div class="message {style}">{body}</div>')
        self.spoken.append(message)

    def say(self, message: str, style: str = "") -> None:
        """The prompt says something only of an input that it has undone."""
        self.failed = True
        self.show(message.strip().partition(" The Up arrow")[0], "warning")  # which a phone does not have

    def error(self, error: LapError) -> None:
        self.failed = True
        heading, excerpt = "Error", ""
        if span := error._span:
            of_file = "" if error.file == INPUT else f" of {error.file}"
            heading = f"Error at line {span.line}, column {span.column}{of_file}"
            before = span.source.text[span.start - span.column + 1 : span.start][-_REACH:]
            rest = span.source.text[span.start :].partition("\n")[0][:_REACH]
            length = span.end - span.start
            left, marked, right = map(html.preformatted, (before, rest[:length] or " ", rest[length:]))
            excerpt = f"<pre>{left}<mark>{marked}</mark>{right}</pre>"
        cause = error.message.replace(f"{Path.cwd()}/", "")  # that folder means nothing to the reader
        message = f"<p><strong>{html.preformatted(heading)}:</strong> {html.prose([cause])}</p>"
        self.parts.append(f'<div class="fault">{message}{excerpt}</div>')
        self.spoken.append(f"{heading}: {cause}")

    def progress(self, label: str, done: int, total: int | None) -> None:
        if monotonic() < self._next_poll:
            return
        self._next_poll = monotonic() + _POLL_SECONDS
        if self.stopped():
            raise KeyboardInterrupt
        words = f"{label[:1].upper()}{label[1:]}: {done:,}"
        self._report(f"{words} of {total:,}" if total else words, done / total if total else None)

    def suggest(self, statement: str, label: str) -> None:
        """A button that runs a statement."""
        button = f'<button type="button" data-run="{escape(statement)}">{html.preformatted(label)}</button>'
        self.parts.append(f"<p>{button}</p>")

    def offer(self, *paths: Path) -> None:
        """Links that save the files which a statement has written, since the page's own folder is only in memory."""
        for path in paths:
            address = f"data:application/octet-stream;base64,{base64.b64encode(path.read_bytes()).decode()}"
            label = f"Download {html.preformatted(path.name)}"
            self.parts.append(f'<p><a class="button" download="{escape(path.name)}" href="{address}">{label}</a></p>')
            self.spoken.append(f"There is a link to download {path.name}.")


def paragraphs(text: str) -> str:
    """Return an exercise's prose as HTML. Each line is a paragraph, a list's item, or indented to stay as it is."""
    return "".join(_blocks(text.split("\n")))


def _blocks(lines: list[str]) -> Iterator[str]:
    for tag, group in groupby(lines, _tag_of):
        run = list(group)
        if tag == "pre":
            yield "<pre>{}</pre>".format(html.preformatted("\n".join(run)))
        elif tag == "p":
            yield from (f"<p>{html.prose([line])}</p>" for line in run if line)
        else:
            items = [item for line in run if (item := _ITEM.fullmatch(line))]
            start = f' start="{items[0][1]}"' if tag == "ol" else ""
            yield f"<{tag}{start}>{''.join(f'<li>{html.prose([item[2]])}</li>' for item in items)}</{tag}>"


def _tag_of(line: str) -> str:
    if item := _ITEM.fullmatch(line):
        return "ol" if item[1] else "ul"
    return "pre" if line[:1].isspace() else "p"
