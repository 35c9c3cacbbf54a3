"""Doubts about a result, and the one rule for which of them it shows."""

from collections.abc import Iterable
from typing import NamedTuple

from lapdsl.inference.tests.protocol import Assumes, Test
from lapdsl.noise.law import Law
from lapdsl.result import Note, note


class Caveat(NamedTuple):
    """A note, and the assumption that it threatens. With none, it bears on every result."""

    code: str
    message: str
    threatens: Assumes | None = None

    def bears_on(self, assumed: Assumes) -> bool:
        return self.threatens is None or self.threatens in assumed

    @property
    def note(self) -> Note:
        return note(self.code, self.message)


SELECTED = Caveat(
    "selected",
    "The terms were chosen by `step` or a lasso on these same data, so P values are too small, intervals too short "
    "and effects too large. Use this model to predict, and test in a model that you chose beforehand, or on new data.",
)


def shown_under(caveats: Iterable[Caveat], assumed: Assumes) -> list[Note]:
    return [caveat.note for caveat in caveats if caveat.bears_on(assumed)]


def shown_with(caveats: Iterable[Caveat], test: Test, law: Law) -> list[Note]:
    """The notes that go with a test's P values, in whichever statement."""
    return shown_under(caveats, test.assumes(law))
