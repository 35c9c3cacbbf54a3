"""What is being typed at the end of a text. A pure function of that text: no session, no terminal."""

from typing import Literal, NamedTuple

from lapdsl.syntax.tokens import Token, scan

Slot = Literal["statement", "argument", "value", "option", "nothing"]

_WORDS = ("statement", "word", "name", "function", "option", "target")


class Context(NamedTuple):
    """`slot` is what can stand here.

    It is a `statement`'s name; an `argument`, or an operand inside one; the `value` of `option`; the name of a
    further `option`, since what came before is complete; or `nothing`, as in a comment.
    """

    slot: Slot
    prefix: str = ""  # what has been typed of it, without its opening quote
    quote: str = ""
    statement: str = ""
    names: tuple[str, ...] = ()  # the names among the arguments so far
    first: bool = False  # whether no argument has been begun, or just one word
    given: tuple[str, ...] = ()  # the options so far
    option: str | None = None
    function: str | None = None  # the innermost open call
    compared: str | None = None  # the name before `==`, `!=` or `%in%`, when the value is due
    after_comma: bool = False
    assigning: bool = False  # after `m <-`
    called: bool = False  # the first word is called, as in `lm(`


def context_at(text: str) -> Context:
    """What can be typed at the end of this text, and what stands before it in its statement."""
    everything = list(scan(text))
    ends = [place for place, token in enumerate(everything) if token.role == "end"]
    everything = everything[ends[-1] + 1 :] if ends else everything
    last = everything[-1] if everything else None
    tokens = [token for token in everything if token.role not in ("space", "comment")]

    prefix = quote = ""
    if last and not last.closed:
        if last.text[:3] in ('"""', "'''"):
            return Context("nothing")
        quote, prefix = last.text[0], tokens.pop().text[1:]
    elif last and last.role in _WORDS and not last.text.startswith("`"):
        prefix = tokens.pop().text
    elif last and last.role not in ("space", "operator") and last.text not in ("(", "["):
        return Context("nothing")

    at = next((place for place, token in enumerate(tokens) if token.role == "statement"), None)
    if at is None and any(token.role != "target" and token.text not in ("<-", "=") for token in tokens):
        return _within(tokens)._replace(prefix=prefix, quote=quote, statement="print")  # as in `2 * `
    if at is None:
        return Context("nothing") if quote else Context("statement", prefix, assigning=bool(tokens))
    first, rest = tokens[at], tokens[at + 1 :]
    called = text.startswith("(", first.end)
    return _within(rest)._replace(prefix=prefix, quote=quote, statement=first.text, called=called)


def _within(tokens: list[Token]) -> Context:
    """The context after these tokens, which follow a statement's name."""
    names: list[str] = []
    given: list[str] = []
    opened: list[int] = []
    for place, token in enumerate(tokens):
        if token.role == "bracket":
            opened = [*opened, place] if token.text in "([" else opened[:-1]
        elif token.role == "option" and not opened:
            given.append(_bare(token))
        elif token.role in ("name", "word") and not given:
            names.append(_bare(token))

    after_comma = bool(tokens) and tokens[-1].text == "," and not opened
    due = not tokens or tokens[-1].role == "operator" or tokens[-1].text in ("(", "[")
    slot: Slot = "nothing" if opened else "option"
    if due and not (after_comma and given):
        slot = "value" if given else "argument"
    # The list in `x %in% c("a", ` belongs to the comparison before it, and is no call.
    call = tokens[opened[-1] - 1] if opened and opened[-1] and tokens[opened[-1] - 1].role == "function" else None
    listed = opened and (tokens[opened[-1]].text == "[" or (call and call.text == "c"))
    before = tokens[: opened[-1] - bool(call)] if listed else tokens
    compares = len(before) > 1 and before[-1].text in ("==", "!=", "%in%") and before[-2].role == "name"
    return Context(
        slot,
        names=tuple(names),
        first=len(tokens) == len(names) <= 1,
        given=tuple(given),
        option=given[-1] if slot == "value" else None,
        function=call.text if call and not listed else None,
        compared=_bare(before[-2]) if compares else None,
        after_comma=after_comma,
    )


def _bare(token: Token) -> str:
    return token.text.strip("`")
