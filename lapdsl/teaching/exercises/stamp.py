"""Whose an answer is and which data it was worked on, as the comments at its head record them."""

from __future__ import annotations

import hashlib
import re
import unicodedata
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from lapdsl.data.table import Table

_FIELD = re.compile(r"^#[ \t]*lapdsl (student|data|format):[ \t]*(.*?)[ \t\r]*$", re.MULTILINE)
_VALUE = r"""(?:"[^"]*"|'[^']*'|[^\s"',]+)"""
_OPENING = re.compile(rf"({_VALUE})(?:[\s,]+(?:student\s*=\s*|--student[\s=]+)({_VALUE}))?")


class Opening(NamedTuple):
    exercise: str
    student: str


def opening_of(argument: str) -> Opening | None:
    """What follows `learn` in a notebook or a shell: `5 student="Ada Lovelace"`, or the same with `--student`."""
    found = _OPENING.fullmatch(argument.strip())
    return found and Opening(*(text[1:-1] if text[:1] in "\"'" else text for text in found.groups("")))


class Stamp(NamedTuple):
    """Each is empty if the answer does not say, as in one that was written in an editor.

    `format` is the newest that the saving release could read. Releases began to write it with format 3.
    """

    student: str = ""
    fingerprint: str = ""
    format: str = ""

    @classmethod
    def read(cls, answer: str) -> Stamp:
        fields = dict(reversed(_FIELD.findall(answer)))  # the first of each counts
        return cls(fields.get("student", ""), fields.get("data", ""), fields.get("format", ""))

    @property
    def lines(self) -> list[str]:
        fields = {"student": " ".join(self.student.split()), "data": self.fingerprint, "format": self.format}
        return [f"# lapdsl {name}: {value}" for name, value in fields.items() if value]


def name_key(student: str) -> str:
    """What counts of a name: "Ada Lovelace" is ada_lovelace."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", student).casefold()))


def seed_of(student: str, drawing: int = 0) -> int:
    """Teachers rely on this to stay as it is."""
    return int.from_bytes(hashlib.sha256(f"{name_key(student)}/{drawing}".encode()).digest()[:6], "big")


def fingerprint(table: Table) -> str:
    """A digest of the columns' names and values.

    Numbers count to 7 digits, since a browser's logarithm and the marker's may differ in the last bit of a draw.
    """
    from lapdsl.data.convert import labels_of
    from lapdsl.data.table import Numeric

    digest = hashlib.sha256()
    for name, column in table.columns.items():
        if isinstance(column, Numeric):
            cells = [f"{value + 0.0:.6e}" for value in column.values.tolist()]  # adding 0 drops the sign of -0
        else:
            cells = [label or "" for label in labels_of(column)]
        digest.update("\0".join([name, *cells, ""]).encode(errors="replace"))
    return digest.hexdigest()[:12]
