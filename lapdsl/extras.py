"""Optional packages, imported on use."""

from importlib import import_module
from typing import Any

from lapdsl.errors import LapError


def install_command(extra: str) -> str:
    return f'pip install ".[{extra}]"'


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it. `purpose` is the subject of the message: "reading Excel files"."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise LapError(
            f"{purpose} needs {package}, which is not installed; in lapdsl's folder run: {install_command(extra)}"
        ) from None
