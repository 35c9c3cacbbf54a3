"""What the names of a script stand for. R chooses a method by what made its argument, and so must a translation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from lapdsl.syntax import tree

if TYPE_CHECKING:
    from lapdsl.data.table import Table

MIXED = ("lmer", "glmer", "glmer.nb", "glmmTMB")  # the calls that read `(1 | g)` as groups
LINKED = ("glm", "glm.nb", *MIXED[1:])


class Moment(NamedTuple):
    """The session's data and `where` when a name was given. The table is None while a script is only checked."""

    table: Table | None = None
    where: tree.Node | None = None


class Fitted(NamedTuple):
    """How a model was made: by the function `kind`, or by one of our own statements if that is None."""

    kind: str | None = None
    law: str = ""  # what follows `noise`
    formula: tree.Tilde | None = None  # as first typed
    steps: tuple[str, ...] = ()  # that formula and each update of it; none if a search chose the terms
    options: str = ""  # of `fit`
    subset: str | None = None  # the condition of its own rows
    moment: Moment = Moment()

    @property
    def is_normal(self) -> bool:
        """Whether it is by least squares, with or without groups."""
        return self.law == "normal"

    @property
    def is_mixed(self) -> bool:
        """Whether it was made by a call that takes group terms, and has any."""
        return self.kind in MIXED and (self.formula is None or bool(group_terms(self.formula)))

    @property
    def is_linked(self) -> bool:
        """Whether it is of counts or proportions, whose mean has a link."""
        return self.kind in LINKED and not self.is_normal

    @property
    def is_counts(self) -> bool:
        """Whether it has a link and a likelihood, which the quasi families lack."""
        return self.is_linked and "dispersion" not in self.law


class Alias(NamedTuple):
    """A name for a call that makes no model, such as `table(a, b)`. Using the name repeats the call."""

    node: tree.Node
    moment: Moment


@dataclass(frozen=True)
class Known:
    models: Mapping[str, Fitted] = field(default_factory=dict)
    aliases: Mapping[str, Alias] = field(default_factory=dict)
    frame: str | None = None  # the name by which calls know the current data, as the `d` of `data=d`

    def naming(self, name: str, value: Fitted | Alias | None) -> Known:
        """With a new meaning for a name, or none. An alias that used its old meaning is forgotten."""
        models = {own: model for own, model in self.models.items() if own != name}
        aliases = {own: alias for own, alias in self.aliases.items() if own != name and not uses(alias.node, name)}
        if isinstance(value, Fitted):
            models[name] = value
        elif value:
            aliases[name] = value
        return replace(self, models=models, aliases=aliases)

    def after(self, statement: tree.Statement) -> Known:
        """Once one of our own statements has run."""
        if statement.target:
            return self.naming(statement.target.name, Fitted())
        return replace(self, frame=None) if statement.name.name == "data" and statement.arguments else self


def group_terms(formula: tree.Tilde) -> list[tree.Binary]:
    """Return what stands within the brackets of each `(1 | g)` and `(x || g)`."""
    bracketed = (part.inner for part in formula.right.walk() if isinstance(part, tree.Group))
    return [inner for inner in bracketed if isinstance(inner, tree.Binary) and inner.operator in ("|", "||")]


def uses(node: tree.Node, name: str) -> bool:
    """Whether a name is among a call's arguments, at any depth. The columns in its formulas do not count."""
    if isinstance(node, tree.Part):
        return uses(node.owner, name)
    if isinstance(node, tree.Binary) and node.operator == "/":
        return uses(node.chain()[0], name)
    if isinstance(node, tree.Apply | tree.Keyword | tree.Group):
        return any(uses(child, name) for child in node.children())
    return isinstance(node, tree.Name) and node.name == name
