"""Small pieces of messages: lists, counts, quotations, numbers and suggestions."""

import math
from collections.abc import Iterable, Sequence


def suggest(word: str, choices: Iterable[str]) -> str:
    """The clause "; did you mean `x`?" for the choice closest to `word`, or "" when none is close."""
    from difflib import get_close_matches

    folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold()[:100], folded, n=1)
    return f"; did you mean `{folded[close[0]]}`?" if close else ""


def listing(words: Iterable[object], joiner: str = "and", most: int = 12) -> str:
    """Words as a message lists them: "`a`, `b` and `c`", cut short after `most`."""
    quoted = [f"`{word}`" for word in words]
    return some(quoted[: most - 1] if len(quoted) > most else quoted, len(quoted), joiner)


def some(first: Sequence[str], total: int, joiner: str = "and") -> str:
    """The first few of `total` things, as in "a, b and 7 more"."""
    words = [*first, f"{total - len(first):,} more"] if total > len(first) else list(first)
    return f" {joiner} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def plural(count: int, thing: str) -> str:
    """The word, with an s unless the count is 1."""
    return thing if count == 1 else f"{thing}s"


def counted(count: int, thing: str) -> str:
    """A count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {plural(count, thing)}"


def shown(text: str, most: int = 40) -> str:
    """A file's text as a message quotes it: short, and with nothing that a terminal would obey."""
    text = text if len(text) <= most else f"{text[: most - 1]}…"
    return f"`{''.join(c if c.isprintable() else ' ' for c in text)}`"


def number_label(x: float) -> str:
    """A number as R's `as.character` writes it: 15 digits at most, with an exponent only where that is shorter."""
    if math.isnan(x):
        return "NaN"
    if math.isinf(x):
        return "Inf" if x > 0 else "-Inf"
    if x == 0 or (x % 1 == 0 and x % 10_000 != 0 and abs(x) < 1e15):  # as most IDs are, and no exponent is shorter
        return str(int(x))
    mantissa, exponent = f"{x:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    fixed, scientific = f"{x:.{max(decimals, 0)}f}", f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) else scientific
