"""One statement that a session ran, as a methods paragraph needs it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lapdsl.manuscript.side_by_side import Beside
from lapdsl.models.comparison.table import Comparison, UnderEachLaw
from lapdsl.models.model import Model
from lapdsl.result import Result, subject_of
from lapdsl.syntax import tree
from lapdsl.wording import some

_MOST_NAMED = 12


class Done(NamedTuple):
    """A result, the statement that gave it, and the statements before that."""

    result: Result
    node: tree.Statement
    before: Sequence[tree.Statement]
    seed: int | None  # if it drew random numbers

    @property
    def model(self) -> Model | None:
        """The one that the result is about; of a table of tests, the largest."""
        tested = subject_of(self.result, Comparison) or subject_of(self.result, UnderEachLaw)
        return tested.model if tested else subject_of(self.result, Model)

    @property
    def columns(self) -> Sequence[Beside]:
        """Those of a table of models side by side; none for any other result."""
        return (subject_of(self.result, tuple) or ()) if self.result.kind == "models" else ()

    @property
    def models(self) -> list[Model]:
        """That model, or those that the result sets side by side."""
        return [self.model] if self.model else [one.model for one in self.columns]

    def is_about(self, model: Model) -> bool:
        return self.model is not None and self.model.fit is model.fit

    @property
    def lines(self) -> tuple[str, ...]:
        """Those above and below the result's table."""
        return (*self.result._view.above, *self.result._view.below)

    def typed(self, option: str) -> str | None:
        """An option's value as it was typed, without any quotes."""
        return typed(self.node, option)


def typed(node: tree.Statement, option: str) -> str | None:
    """The value of a statement's option as it was typed, without any quotes; None if it was left out."""
    value = next((keyword.value for keyword in node.options if keyword.key.name == option), None)
    if isinstance(value, tree.Vector):
        return named(item.span.text.strip("\"'`") for item in value.items)
    return value.span.text.strip("\"'`") if value else None


def named(names: Iterable[str]) -> str:
    """Names in a sentence: "a, b and c"."""
    distinct = list(dict.fromkeys(name.replace("`", "") for name in names))
    return some(distinct[: _MOST_NAMED - 1] if len(distinct) > _MOST_NAMED else distinct, len(distinct))


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"
