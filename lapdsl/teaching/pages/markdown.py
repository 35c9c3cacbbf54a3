"""Markdown as HTML, for a report and for the site."""

import re
from html import escape
from typing import Any

_FRONT_MATTER = re.compile(r"---[ \t]*\n(\w[\w-]*:.*?)\n(---|\.\.\.)[ \t]*(?=\n|\Z)", re.DOTALL)
_TITLE_FIELD = re.compile(r"""^title:[ \t]*(["']?)(.+)\1[ \t]*$""", re.MULTILINE)
_TITLE_LINE = re.compile(r"\s*# +(.+?)[ #]*(?=\n|\Z)")
_COMMENT = re.compile(r"<!--.*?(-->|\Z)", re.DOTALL)


def converter() -> Any:
    """A `MarkdownIt` that shows HTML as it is typed, and drops comments, since one may hold an answer."""
    from markdown_it import MarkdownIt
    from markdown_it.rules_block import html_block

    def comment(state: Any, line: int, end: int, silent: bool) -> bool:
        """Any other block of HTML would swallow the Markdown below it, fences included."""
        starts_one = state.src.startswith("<!--", state.bMarks[line] + state.tShift[line])
        return starts_one and html_block(state, line, end, silent)

    markdown = MarkdownIt("js-default", {"html": True})
    markdown.block.ruler.at("html_block", comment, {"alt": ["paragraph", "reference", "blockquote"]})
    markdown.add_render_rule("html_block", _as_text)
    markdown.add_render_rule("html_inline", _as_text)
    return markdown


def _as_text(_renderer: Any, tokens: list[Any], index: int, *_: Any) -> str:
    text = escape(_COMMENT.sub("", tokens[index].content).strip())
    return f"<p>{text}</p>" if text and tokens[index].block else text


def without_title(text: str) -> tuple[str | None, str]:
    """The title, from front matter or an opening heading; and the text with empty lines in place of those."""

    def blanked(found: re.Match[str]) -> str:
        return "\n" * found[0].count("\n") + found.string[found.end() :]

    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if front := _FRONT_MATTER.match(text):
        text = blanked(front)
        if field := _TITLE_FIELD.search(front[1]):
            return field[2], text
    heading = _TITLE_LINE.match(text)
    return (heading[1], blanked(heading)) if heading else (None, text)
