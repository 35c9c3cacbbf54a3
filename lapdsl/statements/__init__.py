"""The statements of the language, one module for each family."""

from collections.abc import Iterator
from importlib import import_module
from pkgutil import walk_packages

from lapdsl.runtime.declare import DECLARED, Declaration

# Looked in first, so that a common script imports only the modules that it needs.
_COMMON = ("data.load", "models.noise", "models.fit", "models.compare")


def _load() -> Iterator[None]:
    for module in _COMMON:
        import_module(f"{__name__}.{module}")
        yield
    for found in walk_packages(__path__, f"{__name__}."):
        import_module(found.name)
        yield


def find(name: str) -> Declaration | None:
    loading = _load()
    while name not in DECLARED and next(loading, False) is None:
        pass
    return DECLARED.get(name)


def declarations() -> dict[str, Declaration]:
    """Every statement, by name."""
    list(_load())
    return dict(sorted(DECLARED.items()))
