"""The statements of the language, one module for each family."""

from importlib import import_module
from pkgutil import walk_packages

from lapdsl.runtime.declare import DECLARED, Declaration

_MODULES = [found.name for found in walk_packages(__path__, f"{__name__}.")]


def find(name: str) -> Declaration | None:
    """The statement of this name, if there is one.

    The module of the same name is tried first, so that a short script imports little that it does not need.
    """
    likely = ".load" if name == "data" else f".{name.replace(' ', '_')}"
    for module in sorted(_MODULES, key=lambda module: not module.endswith(likely)):
        if name not in DECLARED:
            import_module(module)
    return DECLARED.get(name)


def declarations() -> dict[str, Declaration]:
    """Every statement, by name."""
    for module in _MODULES:
        import_module(module)
    return dict(sorted(DECLARED.items()))
