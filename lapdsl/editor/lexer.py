"""The lexer that Pygments finds under the name `lap`, for Sphinx, MkDocs, minted and `pygmentize`."""

from collections.abc import Iterator
from typing import Any

from pygments.lexer import Lexer
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

_TYPES = {
    "statement": Keyword,
    "word": Keyword,
    "target": Name.Variable,
    "option": Name.Attribute,
    "function": Name.Function,
    "name": Name,
    "number": Number,
    "string": String,
    "operator": Operator,
    "bracket": Punctuation,
    "end": Punctuation,
    "comment": Comment.Single,
}


class LapLexer(Lexer):
    """Colours a script as the prompt does."""

    name = "lapdsl"
    aliases = ("lap", "lapdsl")
    filenames = ("*.lap",)
    mimetypes = ("text/x-lapdsl",)

    def get_tokens_unprocessed(self, text: str) -> Iterator[tuple[int, Any, str]]:
        # Pygments imports every installed lexer to look for any one, so the statements are loaded only now.
        from lapdsl.repl.colours import coloured

        for token in coloured(text):
            yield token.start, Whitespace if token.text.isspace() else _TYPES.get(token.role, Text), token.text
