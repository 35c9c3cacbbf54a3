"""A column's cells as they were typed, kept in one string: a list of a million would take ten times the memory."""

from collections.abc import Iterable, Iterator
from itertools import count, pairwise

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.table import Numeric
from lapdsl.watch import tick

END = "\0"  # text files that hold one are refused as binary
_PIECE = 1 << 18


class Cells:
    """`text` has END before and after every cell, so that a search for END + x + END finds the cell x."""

    __slots__ = ("text",)

    def __init__(self, parts: Iterable[str]) -> None:
        """Each part is a cell, or several joined by END."""
        self.text = END.join(["", *parts, ""])

    def pieces(self) -> Iterator[str]:
        """Runs of cells joined by END."""
        start, last = 1, len(self.text) - 1
        while start <= last:
            tick()
            end = self.text.find(END, min(start + _PIECE, last))
            yield self.text[start:end]
            start = end + 1

    def last(self, many: int) -> list[str]:
        return self.text[self._start_of_last(many) + 1 :].split(END)[:-1]

    def drop_last(self, many: int) -> None:
        self.text = self.text[: self._start_of_last(many) + 1]

    def is_blank(self) -> bool:
        return not self.text.strip(END + " \t")

    def distinct(self) -> tuple[list[str], Ints]:
        """The different cells in order of appearance, and each row's index among them."""
        if (unique := self._all_different()) is not None:
            return unique, np.arange(len(unique))
        first: dict[str, int] = {}
        rows = count()
        parts = [np.fromiter(map(first.setdefault, piece.split(END), rows), np.intp) for piece in self.pieces()]
        first_rows = np.concatenate(parts)
        is_first = first_rows == np.arange(len(first_rows))
        return list(first), (np.cumsum(is_first) - 1)[first_rows]

    def _all_different(self) -> list[str] | None:
        """The cells, if no two are the same. For IDs this saves a dict, which would double the memory."""
        cells: list[str] = []
        for piece in self.pieces():
            more = piece.split(END)
            if not cells and len(set(more)) < len(more):
                return None
            cells += more
        hashes = np.sort(np.fromiter(map(hash, cells), np.int64, len(cells)))
        return None if (hashes[1:] == hashes[:-1]).any() else cells

    def _start_of_last(self, many: int) -> int:
        position = len(self.text) - 1
        for _ in range(many):
            position = max(0, self.text.rfind(END, 0, position))
        return position


class Converted(Cells):
    """A `column` that was read as numbers while its file was parsed. Only its last few cells are kept as text."""

    __slots__ = ("column",)

    def __init__(self, last_cells: Iterable[str], column: Numeric) -> None:
        super().__init__(last_cells)
        self.column = column


def by_column(text: str, width: int) -> list[str]:
    """Cells that are joined by END row after row, as one such text for each column.

    The bytes are moved by NumPy, since making a string for each cell would take most of a file's loading time.
    """
    source = np.frombuffer((text + END).encode("utf-8", "surrogatepass"), np.uint8)
    ends = np.flatnonzero(source == 0) + 1
    sizes = np.diff(ends, prepend=0).reshape(-1, width).T.ravel()
    new_ends = np.cumsum(sizes)
    shifts = (ends.reshape(-1, width).T.ravel() - new_ends).astype(np.int32)
    moved = source.take(np.repeat(shifts, sizes) + np.arange(len(source), dtype=np.int32)).tobytes()
    cuts = [0, *new_ends.reshape(width, -1)[:, -1].tolist()]
    return [moved[start : end - 1].decode("utf-8", "surrogatepass") for start, end in pairwise(cuts)]
