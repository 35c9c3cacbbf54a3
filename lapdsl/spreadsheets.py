"""The apostrophe that keeps a spreadsheet from running text, such as `=1+1` or `+/+`, as a formula."""

import re

_FORMULA = re.compile(r"\s*[-+=@＝＋－＠]")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def guarded(text: str) -> str:
    """The text, with an apostrophe before it if a spreadsheet would run it."""
    return f"'{text}" if would_run(text) else text


def unguarded(texts: list[str]) -> list[str]:
    """Undoes `guarded`. If any of the texts lacks a guard that it needs, then the apostrophes mean something else."""
    bare = [text[1:] if text[:1] == "'" and would_run(text[1:]) else text for text in texts]
    return bare if bare != texts and not any(map(would_run, texts)) else texts


def would_run(text: str) -> bool:
    """Whether a spreadsheet would take the text for a formula. A signed number is none."""
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)
