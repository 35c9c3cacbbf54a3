"""Whose an answer is and which data it was worked on, as the comments at its head record them."""

from __future__ import annotations

import hashlib
import re
import unicodedata
from typing import NamedTuple

from lapdsl.data.convert import labels_of
from lapdsl.data.table import Numeric, Table

_FIELD = re.compile(r"^#[ \t]*lapdsl (student|data|format):[ \t]*(.*?)[ \t\r]*$", re.MULTILINE)


class Stamp(NamedTuple):
    """An answer's student, data and format. Each is empty if the answer does not say, as when written in an editor.

    `format` is the newest that the saving release could read. Releases began to write it with format 3.
    """

    student: str = ""
    fingerprint: str = ""
    format: str = ""

    @classmethod
    def read(cls, answer: str) -> Stamp:
        """Return the stamp in an answer's comments."""
        fields = dict(reversed(_FIELD.findall(answer)))  # the first of each counts
        return cls(fields.get("student", ""), fields.get("data", ""), fields.get("format", ""))

    @property
    def lines(self) -> list[str]:
        fields = {"student": " ".join(self.student.split()), "data": self.fingerprint, "format": self.format}
        return [f"# lapdsl {name}: {value}" for name, value in fields.items() if value]


def name_key(student: str) -> str:
    """Return the letters and digits of a name in lower case, so that "Ada Lovelace" matches ada_lovelace."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", student).casefold()))


def seed_of(student: str, drawing: int = 0) -> int:
    """Return the seed of a student's data. It must never change, or answers already handed in would lose their data."""
    return int.from_bytes(hashlib.sha256(f"{name_key(student)}/{drawing}".encode()).digest()[:6], "big")


def fingerprint(table: Table) -> str:
    """Return a short digest of the columns' names and values.

    Numbers count to 7 digits, since a browser's logarithm and the marker's may differ in the last bit of a draw.
    """
    digest = hashlib.sha256()
    for name, column in table.columns.items():
        if isinstance(column, Numeric):
            cells = [f"{value + 0.0:.6e}" for value in column.values.tolist()]  # adding 0 drops the sign of -0
        else:
            cells = [label or "" for label in labels_of(column)]
        digest.update("\0".join([name, *cells, ""]).encode(errors="replace"))
    return digest.hexdigest()[:12]
