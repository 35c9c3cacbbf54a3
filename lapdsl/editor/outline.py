"""What a check knows of a session between two statements."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from lapdsl.editor.known_data import NOTHING, KnownData
from lapdsl.runtime.calls.known import Known


@dataclass(frozen=True, eq=False)
class Outline:
    """Until a script loads data, it may be meant for `-d` or for `source`, and so rely on what it does not make."""

    data: KnownData = NOTHING
    models: Mapping[str, str] = field(default_factory=dict)  # by name, the statement that makes each
    fitted: tuple[KnownData, ...] = ()  # the data of the models so far, which keep them when others are loaded
    known: Known = field(default_factory=Known)  # what R's calls know
    stands_alone: bool = False  # it has loaded data, so the models that it has made are taken to be all that there are
    is_blind: bool = False  # it has sourced a script that cannot be read, and may have any model
    doubted: frozenset[str] = frozenset()  # the names given by statements that have faults
    written: frozenset[Path] = frozenset()
    finished: bool = False  # by `quit`

    @property
    def knows_models(self) -> bool:
        return self.stands_alone and not self.is_blind

    def may_have_model(self, name: str) -> bool:
        """Whether the script itself gives that name."""
        return name in self.models or name in self.doubted

    def with_model(self, name: str | None = None, made_by: str = "") -> "Outline":
        """Once a model is fitted to the current data."""
        fitted = self.fitted if self.data in self.fitted else (*self.fitted, self.data)
        models = {**self.models, name: made_by} if name else self.models
        return replace(self, models=models, fitted=fitted, doubted=self.doubted - {name})

    def blinded(self) -> "Outline":
        return replace(self, data=self.data.opened(), is_blind=True)
