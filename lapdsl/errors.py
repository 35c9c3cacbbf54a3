"""The one error that users see, and the place in a script that it points to."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


class Source(NamedTuple):
    """A script's text and the name under which errors cite it. A translation's `origin` is the call that was typed."""

    name: str
    text: str
    origin: Span | None = None


class Span(NamedTuple):
    """The characters `start:end` of a script."""

    source: Source
    start: int
    end: int

    def to(self, other: Span) -> Span:
        return Span(self.source, min(self.start, other.start), max(self.end, other.end))

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def typed(self) -> Span:
        """The place in what the user typed. For part of a translation that is the same words in its call, if they are
        there, and otherwise the whole call.
        """
        call = self.source.origin
        if call is None:
            return self
        found = re.search(rf"(?<![\w.]){re.escape(self.text)}(?![\w.])", call.text)
        return Span(call.source, call.start + found.start(), call.start + found.end()) if found else call

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)


class LapError(Exception):
    """A fault in a script or its data.

    `message` says what happened and what to type next; `file`, `line` and `column` say where, when that is known.
    The numerical core raises it without a place, and the session adds the statement's.
    """

    def __init__(self, message: str, span: Span | None = None) -> None:
        super().__init__(message)
        self.message = message
        self._span = span and span.typed

    @property
    def file(self) -> str | None:
        return self._span.source.name if self._span else None

    @property
    def line(self) -> int | None:
        return self._span.line if self._span else None

    @property
    def column(self) -> int | None:
        return self._span.column if self._span else None

    def __str__(self) -> str:
        if self._span is None:
            return self.message
        return f"{self.file}:{self.line}:{self.column}: {self.message}\n{_excerpt(self._span)}"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.message, self._span)


def span_of(error: LapError) -> Span | None:
    """An error's place, which is kept out of its public names."""
    return error._span


@contextmanager
def located(span: Span) -> Iterator[None]:
    """Give `span` to any error raised inside that has no place yet."""
    try:
        yield
    except LapError as error:
        error._span = error._span or span.typed
        raise


def _excerpt(span: Span, reach: int = 100) -> str:
    """The source line, cut to `reach` characters either side, with carets under the span."""
    from unicodedata import combining, east_asian_width

    def width(part: str) -> int:
        return sum(0 if combining(c) else 2 if east_asian_width(c) in "WF" else 1 for c in part)

    text = span.source.text
    before = text[span.start - span.column + 1 : span.start][-reach:]
    after = text[span.start : span.start + reach].split("\n")[0].rstrip()
    line = "".join(c if c.isprintable() else " " for c in before + after)
    return f"  {line}\n  {' ' * width(before)}{'^' * max(1, width(after[: span.end - span.start]))}"
