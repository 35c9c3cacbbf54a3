"""The role by which each piece of a script is coloured, at the prompt and by Pygments."""

from collections.abc import Collection, Iterator

from lapdsl.statements import declarations
from lapdsl.syntax.tokens import Token, scan


def coloured(text: str, commands: Collection[str] = ()) -> Iterator[Token]:
    """The tokens of a text, in which a word has the role of a statement only once it is one that exists.

    `commands` are further first words, such as the `hint` of an exercise.
    """
    known, first = {*declarations(), *commands}, ""
    for token in scan(text):
        if token.role == "statement":
            first = token.text
        name = first if token.role == "statement" else f"{first} {token.text}"
        if token.role in ("statement", "word") and name not in known:
            token = token._replace(role="function" if text.startswith("(", token.end) else "name")
        yield token
