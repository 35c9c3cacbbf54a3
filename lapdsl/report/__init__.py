"""Results as text, JSON, CSV, Markdown, LaTeX, HTML, Word and Excel. Each renderer serves every kind of result."""

from importlib import import_module

from lapdsl.result import Result

FORMATS = ("text", "json", "csv", "markdown", "latex", "html")


def export(result: Result, output_format: str) -> str:
    """A result in one of `FORMATS`, with every row of its table."""
    render = import_module(f"{__name__}.{output_format}").render
    return str(render(result, most_rows=None) if output_format in ("text", "html") else render(result))
