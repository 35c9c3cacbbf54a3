"""Optional packages, imported on use.

One that is installed can fail to load with any exception: `OSError` from a missing library, `ImportError` from a DLL or
a dependency, `ValueError` from having been built for another NumPy.
"""

import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from lapdsl.errors import LapError

IN_BROWSER = sys.platform == "emscripten"

_INSTEAD = {
    "excel": "save the sheet as CSV, and open that",
    "office": "save it as .html or .csv, which Word and Excel open",
    "parquet": "use CSV",
    "plot": "save the plot as .svg",
    "spss": "export the data as CSV, and open that",
}


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say how to get it. `purpose` is the subject of the message: "reading Excel files"."""
    try:
        return import_module(module)
    except Exception as error:
        package = module.partition(".")[0]
        if is_installed(package):
            raise unloadable(package, purpose, error) from error
        if IN_BROWSER:
            raise beyond_browser(purpose, package, extra) from None
        install = f'{_pip()} install ".[{extra}]"'
        message = f"{purpose} needs {package}, which is not installed; in lapdsl's folder run: {install}"
        raise LapError(message) from None


def optional(module: str) -> Any:
    """A module that lapdsl can do without, or None if it is missing or does not load."""
    try:
        return import_module(module)
    except Exception:
        return None


def unloadable(package: str, purpose: str, error: Exception) -> LapError:
    """The error for a package that is installed, and failed with `error` to load itself or one of its parts."""
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
    return LapError(
        f"{purpose} needs {package}, which is installed but does not load ({cause}); "
        f"mend that, or reinstall it and what it needs with: {_pip()} install --force-reinstall {package}"
    )


def beyond_browser(purpose: str, lacking: str, extra: str = "") -> LapError:
    """The error for work that needs the package `lacking`, which a browser does not have."""
    cure = _INSTEAD.get(extra, "install lapdsl for that")
    return LapError(f"{purpose} needs {lacking}, which lapdsl does not have in a browser; {cure}")


def destination(path: Path) -> Path:
    """Where to write a file. A page has only its own folder, from which it offers each file as a download."""
    if IN_BROWSER and not (path.parent.is_dir() and path.resolve().is_relative_to(Path.cwd())):
        return Path.cwd() / path.name
    return path


def is_installed(package: str) -> bool:
    """Whether a package is there, without importing it."""
    from importlib.util import find_spec

    spec = find_spec(package)
    return spec is not None and spec.origin is not None  # a mere folder of that name has no origin


def _pip() -> str:
    """Plain `pip` if that is this Python's. It is not under `scripts/run`, whose environment is never activated."""
    import shutil

    found, python = shutil.which("pip"), sys.executable
    if found is not None and Path(found).parent == Path(python).parent:
        return "pip"
    return f'"{python}" -m pip' if " " in python else f"{python} -m pip"
