"""Turn bytes into text. This is the only place that asks which encoding a file is in."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from lapdsl.errors import LapError

ENCODINGS = ("utf_16", "utf_8", "cp1252")


class Decoded(NamedTuple):
    """`text.encode(encoding)` writes the text back as it was saved, with a byte-order mark if it had one."""

    text: str
    encoding: str


def decode(content: bytes, name: str, among: Sequence[str] = ENCODINGS) -> Decoded:
    """Read the bytes in the first of the encodings `among` that suits them. `name` is what an error calls them."""
    if content.isascii():  # which is the same text in all of them, and spares most runs an import
        return Decoded(content.decode("ascii"), "utf_8")
    from charset_normalizer import from_bytes

    # A table's few symbols, such as ± and µ, are too little for the library to judge by how the text reads.
    matches = from_bytes(content, cp_isolation=list(among), threshold=math.inf, preemptive_behaviour=False)
    if not matches:
        raise LapError(f"{name} holds binary data, or text in an unusual encoding; save it as text in UTF-8")
    match = min(matches, key=lambda match: among.index(match.encoding))
    return Decoded(str(match), "utf_8_sig" if match.bom and match.encoding == "utf_8" else match.encoding)
