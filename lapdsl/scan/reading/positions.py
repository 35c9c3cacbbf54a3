"""The names of sequenced sites, such as chr1:10100, kept as numbers. A genome has too many to make a string of each."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapdsl.arrays import Ints

LAST_BASE = 2**31 - 1  # as in BAM files

_NAME = re.compile(r"(.+):(0|[1-9][0-9]{0,9})")
_TENS = 10 ** np.arange(1, 10, dtype=np.int32)
_STRINGS = 20_000  # that are made at once


class Positions(Sequence[str]):
    """Sites in order, by chromosome and then by base, each of them once. It can stand for an array of their names."""

    dtype = np.dtype(object)

    def __init__(self, chromosomes: Sequence[str], codes: Ints, bases: Ints) -> None:
        self.chromosomes = chromosomes
        self.codes = codes.astype(np.min_scalar_type(len(chromosomes)), copy=False)
        self.bases = bases.astype(np.int32, copy=False)

    @classmethod
    def joined(cls, parts: Sequence[Positions]) -> Positions:
        numbers: dict[str, int] = {}
        maps = [[numbers.setdefault(name, len(numbers)) for name in part.chromosomes] for part in parts]
        kind = np.min_scalar_type(len(numbers))
        codes = [np.array(own, kind)[part.codes] for own, part in zip(maps, parts, strict=True)]
        return cls(list(numbers), np.concatenate(codes), np.concatenate([part.bases for part in parts]))

    def __len__(self) -> int:
        return len(self.bases)

    def __getitem__(self, which: Any) -> Any:
        """One site's name; or the Positions of a slice or an array of them."""
        if isinstance(which, int | np.integer):
            return f"{self.chromosomes[self.codes[which]]}:{self.bases[which]}"
        return Positions(self.chromosomes, self.codes[which], self.bases[which])

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), _STRINGS):
            yield from self[start : start + _STRINGS].tolist()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.tolist(), dtype or object)

    def tolist(self) -> list[str]:
        pairs = zip(self.codes.tolist(), self.bases.tolist(), strict=True)
        return [f"{self.chromosomes[code]}:{base}" for code, base in pairs]

    def find(self, names: Iterable[str]) -> Ints:
        """For each of these names, its index among the sites, or -1."""
        numbers = {name: code for code, name in enumerate(self.chromosomes)}
        matches = (_NAME.fullmatch(name) if name.rpartition(":")[0] in numbers else None for name in names)
        pairs = [(numbers[match[1]], int(match[2])) if match else (-1, -1) for match in matches]
        codes, bases = np.array(pairs, np.int64).reshape(-1, 2).T
        found = np.full(len(codes), -1)
        known = np.flatnonzero((codes >= 0) & (bases <= LAST_BASE))
        known = known[np.argsort(codes[known])]
        present, starts = np.unique(codes[known], return_index=True)
        for code, asked in zip(present.astype(self.codes.dtype), np.split(known, starts)[1:], strict=True):
            first, last = np.searchsorted(self.codes, code), np.searchsorted(self.codes, code, "right")
            if last > first:
                at = first + np.searchsorted(self.bases[first : last - 1], bases[asked].astype(np.int32))
                found[asked] = np.where(self.bases[at] == bases[asked], at, -1)
        return found


class Chromosomes:
    """Stands for an array of each site's chromosome, in one byte for each instead of eight."""

    def __init__(self, names: NDArray[Any], codes: Ints) -> None:
        self._names, self._codes = names, codes

    def __getitem__(self, which: Ints | slice) -> Chromosomes:
        return Chromosomes(self._names, self._codes[which])

    def __ne__(self, other: Any) -> Any:
        """Site by site, against one name or against another part of the same whole."""
        return (self._names != other)[self._codes] if isinstance(other, str) else self._codes != other._codes

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self._names[self._codes], dtype)

    def tolist(self) -> list[str]:
        return list(np.asarray(self))


def checksums(names: Sequence[str]) -> Ints:
    """The CRC-32 of each name.

    It is linear in the bits of a text. So that of a position is the one of its chromosome followed by as many zeros as
    it has digits, changed by what each digit adds.
    """
    if not isinstance(names, Positions):
        return np.fromiter(map(zlib.crc32, map(str.encode, names)), np.uint32, len(names))
    zeros = [[zlib.crc32(f"{name}:{'0' * digits}".encode()) for digits in range(1, 11)] for name in names.chromosomes]
    start = np.array(zeros, np.uint32).reshape(-1, 10)[names.codes, np.searchsorted(_TENS, names.bases, "right")]
    high, low = np.divmod(names.bases, 100_000)
    return start ^ _added_by_digits(0)[low] ^ _added_by_digits(5)[high]


@cache
def _added_by_digits(following: int) -> Ints:
    """What each number of five digits adds to a CRC-32, when so many more characters follow it."""
    added = np.zeros(1, np.uint32)
    for rest in reversed(range(following, following + 5)):
        sums = np.array([zlib.crc32(bytes([digit]) + bytes(rest)) for digit in range(10)], np.uint32)
        added = (added[:, None] ^ sums ^ sums[0]).ravel()
    return added


def without_prefix(chromosome: str) -> str:
    """`chr7` as `7`."""
    return re.sub(r"(?i)^chr(omosome)?[ _]?(?=.)", "", chromosome)


def chromosome_order(chromosome: str) -> tuple[int, int, str]:
    """A key for sorting: numbers, then X, Y and the mitochondrion, then anything else."""
    name = without_prefix(chromosome)
    if name.isdecimal():
        return 0, int(name[:18]), chromosome
    return 1, {"X": 0, "Y": 1, "M": 2, "MT": 2}.get(name.upper(), 3), chromosome
