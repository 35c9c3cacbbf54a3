"""Results as text, JSON, CSV, Markdown, LaTeX and HTML. Each renderer is written once, for every kind of result."""

from collections.abc import Callable
from importlib import import_module

from lapdsl.result import Result

FORMATS = ("text", "json", "csv", "markdown", "latex", "html")


def renderer(name: str) -> Callable[[Result], str]:
    """The `render` function of one of `FORMATS`."""
    render: Callable[[Result], str] = import_module(f"{__name__}.{name}").render
    return render
