"""How a Markdown page is read, be it course notes, a page of the site or a student's answer."""

import re
from html import escape
from typing import Any, NamedTuple

_FRONT_MATTER = re.compile(r"---[ \t]*\n(\w[\w-]*:.*?)\n(---|\.\.\.)[ \t]*(?=\n|\Z)", re.DOTALL)
_TITLE_FIELD = re.compile(r"""^title:[ \t]*(["']?)(.+)\1[ \t]*$""", re.MULTILINE)
_TITLE_LINE = re.compile(r"\s*# +(.+?)[ #]*(?=\n|\Z)")
_COMMENT = re.compile(r"<!--.*?(-->|\Z)", re.DOTALL)
_LAP = re.compile(r"\s*\{?\s*\.?(lap|lapdsl)(?![\w.+-])", re.IGNORECASE)  # also Quarto's {lap} and Pandoc's {.lap}


class Block(NamedTuple):
    """A `lap` block's statements. With its fences it fills `lines[start:end]` of its page."""

    text: str
    start: int
    end: int


def block_of(token: Any) -> Block | None:
    """Return the block that one of markdown-it's tokens is, or None if it is no `lap` block or is not to be run."""
    if token.type != "fence" or not _LAP.match(token.info) or _turns_off(token, "eval"):
        return None
    return Block(token.content.removesuffix("\n"), *token.map)


def is_hidden(token: Any) -> bool:
    """Whether a token is a block whose code Quarto or R Markdown would keep from the page's readers."""
    return token.type == "fence" and (_turns_off(token, "echo") or _turns_off(token, "include"))


def _turns_off(fence: Any, option: str) -> bool:
    """Quarto has a block's options in its first lines, and R Markdown in the braces above them."""
    in_lines = re.match(rf"(#\|.*\n)*#\|[ \t]*{option}:[ \t]*false\b", fence.content, re.IGNORECASE)
    return bool(in_lines or re.search(rf"\b{option}\s*=\s*(FALSE|F|false)\b", fence.info))


def blocks_in(page: str) -> list[Block]:
    """Return the blocks that are to be run, in their order."""
    return [block for token in converter().disable("inline").parse(page) if (block := block_of(token))]


def statements_in(page: str) -> str:
    """Return the page's blocks as one script."""
    return "\n".join(block.text for block in blocks_in(page))


def is_page(text: str) -> bool:
    """Whether a text has the opening of a `lap` block, be it one to run or not."""
    return any(_LAP.match(info) for info in re.findall(r"^[-*>.)0-9 \t]*(?:`{3,}|~{3,})([^`\n]*)$", text, re.MULTILINE))


def converter() -> Any:
    """Return a `MarkdownIt` that shows HTML as it is typed.

    It drops comments, and hidden blocks that are not to be run, since either may hold an answer.
    """
    from markdown_it import MarkdownIt
    from markdown_it.rules_block import html_block

    def comment(state: Any, line: int, end: int, silent: bool) -> bool:
        """Any other block of HTML would swallow the Markdown below it, fences included."""
        starts_one = state.src.startswith("<!--", state.bMarks[line] + state.tShift[line])
        return starts_one and html_block(state, line, end, silent)

    def drop_hidden(state: Any) -> None:
        state.tokens[:] = [token for token in state.tokens if block_of(token) or not is_hidden(token)]

    markdown = MarkdownIt("js-default", {"html": True})
    markdown.block.ruler.at("html_block", comment, {"alt": ["paragraph", "reference", "blockquote"]})
    markdown.core.ruler.push("drop_hidden", drop_hidden)
    markdown.add_render_rule("html_block", _as_text)
    markdown.add_render_rule("html_inline", _as_text)
    return markdown


def _as_text(_renderer: Any, tokens: list[Any], index: int, *_: Any) -> str:
    text = escape(_COMMENT.sub("", tokens[index].content).strip())
    return f"<p>{text}</p>" if text and tokens[index].block else text


def without_title(text: str) -> tuple[str | None, str]:
    """Return the title, from front matter or an opening heading, and the text with empty lines in place of those."""

    def blanked(found: re.Match[str]) -> str:
        return "\n" * found[0].count("\n") + found.string[found.end() :]

    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if front := _FRONT_MATTER.match(text):
        text = blanked(front)
        if field := _TITLE_FIELD.search(front[1]):
            return field[2], text
    heading = _TITLE_LINE.match(text)
    return (heading[1], blanked(heading)) if heading else (None, text)
