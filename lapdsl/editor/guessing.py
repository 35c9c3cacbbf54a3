"""What a line that has a fault may have been meant to do. It is taken to do all of that, so no other fault follows."""

from collections import defaultdict
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

from lapdsl.editor.known_data import NOTHING, KnownData
from lapdsl.editor.outline import Outline
from lapdsl.editor.rehearsal import LEAVE_THE_DATA, place_of
from lapdsl.errors import Span
from lapdsl.statements import declarations
from lapdsl.syntax.tokens import scan


def after_unread(line: Span, before: Outline, folder: Path | None) -> Outline:
    """What is known after a line that cannot be followed, judged by its words alone."""
    text, words, is_call = line.text, defaultdict[str, list[str]](list), False
    for token in scan(text):
        words[token.role].append(token.text.strip("`\"'").replace("`", ""))
        is_call |= token.role == "statement" and text.startswith("(", token.end)
    typed, target = next(iter(words["statement"]), ""), next(iter(words["target"]), None)
    nearest = get_close_matches(typed[:100], declarations(), n=1, cutoff=1 if is_call else 0.6)
    name = "data" if typed.startswith(("read.", "read_")) else next(iter(nearest), "")
    if name == "source":
        return before.blinded()

    fits = declarations()[name].names_model if name else bool(target or is_call or "~" in words["operator"])
    after = replace(before, data=_data_after(name, target, words, before.data))
    if name == "save" or "to" in words["option"]:
        places = (place_of(string, folder) for string in words["string"])
        after = replace(after, written=after.written | {place for place in places if place})
    after = after.with_model() if fits else after
    return replace(after, doubted=after.doubted | {target}) if target else after


def _data_after(name: str, target: str | None, words: dict[str, list[str]], data: KnownData) -> KnownData:
    if name == "data":
        return NOTHING
    if target and not (name and declarations()[name].names_model):  # R's way to make a column, or to choose rows
        return data.with_possible([target.rpartition("$")[2]])
    if name == "where":
        return data.with_possible(())
    if name in ("let", "factor", "fill"):
        return data.with_possible(words["option"] if name == "let" and words["option"] else words["name"])
    if not name:
        return data.with_possible(words["option"]) if words["option"] else data
    return data if name in LEAVE_THE_DATA else data.opened()
