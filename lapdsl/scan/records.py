"""What workers send back: a few numbers for each site, and tallies for the notes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapdsl.arrays import Floats, Ints
from lapdsl.noise.finding import Finding
from lapdsl.result import Note
from lapdsl.scan.linear import MEASURES
from lapdsl.scan.pilot import Pilot
from lapdsl.scan.reading.positions import Positions
from lapdsl.scan.spool import Spool

FDR = 0.05  # at which a site counts as found
LEVEL = 0.95  # of the intervals
EXAMPLES = 3  # of each kind, that a note names
IN_MEMORY = 1_000_000  # sequenced sites, beyond which their records go to temporary files

RECORD = np.dtype(
    [
        ("n", np.int32),
        ("df", np.int32),
        ("term", np.int32),  # which of the tested coefficients is the estimate
        ("estimate", float),
        ("se", float),
        ("margin", float),  # half the width of the interval
        ("delta", float),
        ("statistic", float),
        ("p_value", float),
        ("status", np.uint8),
    ],
    align=True,
)
_NUMBERS = ("estimate", "se", "margin", "delta", "statistic", "p_value")


class Status(IntEnum):
    """Users see these names, in lower case."""

    OK = 0
    EMPTY = 1
    CONSTANT = 2
    SPARSE = 3
    ALIASED = 4
    PERFECT = 5
    INFEASIBLE = 6
    UNREADABLE = 7
    INVALID = 8
    FAILED = 9


STATUS_NAMES = np.array([status.name.lower() for status in Status], dtype=object)


class Spilled:
    """Records on disk, with a file for each field. `spilled["se"]` is an array, as it is of records in memory.

    Such an array takes memory only where it is read or written, and only until it is dropped.
    """

    def __init__(self, spools: dict[str, Spool] | None = None, sites: Ints | slice = np.s_[:]) -> None:
        self._spools, self._sites = spools or {key: Spool() for key in RECORD.names or ()}, sites

    def append(self, rows: Floats) -> None:
        for key, spool in self._spools.items():
            spool.append(rows[key].tobytes())

    def __getitem__(self, key: str) -> Floats:
        return self._spools[key].mapped(RECORD[key])[self._sites]

    def of(self, sites: Ints | slice) -> Spilled:
        return Spilled(self._spools, sites)


class Derived:
    """A column that is worked out from spilled records, for just the sites that are asked for."""

    def __init__(self, rows: Spilled, formula: Callable[[Any], NDArray[Any]], size: int) -> None:
        self._rows, self._formula, self._size = rows, formula, size
        self.dtype = self[:0].dtype

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, sites: Ints | slice) -> NDArray[Any]:
        return self._formula(self._rows.of(sites))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self[:], dtype, copy=copy)


@dataclass
class Records:
    """What is known of a run of sites. `records["p_value"]` is one field of RECORD, for each site."""

    names: Sequence[str]
    rows: Floats | Spilled  # of the type RECORD
    reasons: dict[Status, dict[int, str]] = field(default_factory=dict)  # by site, for the first few with a status
    failures: dict[str, tuple[str, Finding]] = field(default_factory=dict)  # by check, the first site that has it
    tallies: Counter[str] = field(default_factory=Counter)
    notes: list[Note] = field(default_factory=list)
    measures: Floats = field(default_factory=lambda: np.empty(0, MEASURES))  # of the standing sites
    addends: tuple[Floats, ...] = ()  # what each site adds to its regions
    pilot: Pilot | None = None  # those of a block's sites that may belong to it

    def __getitem__(self, key: str) -> Floats:
        return self.rows[key]

    def __len__(self) -> int:
        return len(self.names)

    def column(self, formula: Callable[[Any], NDArray[Any]]) -> Any:
        """`formula(rows)` for every site: an array, or one that is `Derived` if the records are on disk."""
        return Derived(self.rows, formula, len(self)) if isinstance(self.rows, Spilled) else formula(self.rows)

    @classmethod
    def blank(cls, names: Sequence[str]) -> Records:
        records = np.zeros(len(names), RECORD)
        for key in _NUMBERS:
            records[key] = np.nan
        return cls(names, records)

    @classmethod
    def joined(cls, parts: Iterable[Records]) -> Records:
        """The arrays grow in place. Joining them at the end would take twice their memory."""
        whole, records, measures = cls.blank([]), bytearray(), bytearray()
        names, positions, done, spilled = list[str](), list[Positions](), 0, None
        for part in parts:
            assert not isinstance(part.rows, Spilled)
            for status, reasons in part.reasons.items():
                kept = whole.reasons.setdefault(status, {})
                kept |= {done + site: reasons[site] for site in sorted(reasons)[: EXAMPLES - len(kept)]}
            whole.failures = part.failures | whole.failures
            records += part.rows.tobytes()
            measures += part.measures.tobytes()
            done += len(part)
            if isinstance(part.names, Positions):
                positions.append(part.names)
            else:
                names += part.names
            if positions and done > IN_MEMORY:
                spilled = spilled or Spilled()
                spilled.append(np.frombuffer(records, RECORD))
                records = bytearray()
            whole.tallies += part.tallies
            whole.notes += part.notes
        whole.names = Positions.joined(positions) if positions else names
        whole.rows, whole.measures = spilled or np.frombuffer(records, RECORD), np.frombuffer(measures, MEASURES)
        return whole

    @property
    def standing(self) -> Ints:
        """The sites that nothing has ruled out."""
        return np.flatnonzero(self["status"] == Status.OK)

    def blank_untested(self) -> None:
        untested = np.flatnonzero(self["status"] != Status.OK)
        for key in _NUMBERS:
            self[key][untested] = np.nan

    def rule_out(self, sites: Ints | int, status: Status, reason: str | None = None) -> None:
        """Give sites a status, unless they have one. A reason goes with a single site."""
        statuses = self["status"]
        if reason is not None and statuses[sites] == Status.OK:
            self.reasons.setdefault(status, {})[int(sites)] = reason
        statuses[sites] = np.where(statuses[sites] == Status.OK, status, statuses[sites])
