"""Optional packages, imported on use."""

import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from lapdsl.errors import LapError


def install_command(extra: str) -> str:
    """Plain `pip` if that is this Python's. It is not under `scripts/run`, whose environment is never activated."""
    import shutil

    found, python = shutil.which("pip"), sys.executable
    ours = found is not None and Path(found).parent == Path(python).parent
    pip = "pip" if ours else f'"{python}" -m pip' if " " in python else f"{python} -m pip"
    return f'{pip} install ".[{extra}]"'


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it. `purpose` is the subject of the message: "reading Excel files"."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise LapError(
            f"{purpose} needs {package}, which is not installed; in lapdsl's folder run: {install_command(extra)}"
        ) from None
