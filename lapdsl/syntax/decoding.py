"""The text of a script file, in whichever encoding an editor saved it."""

import codecs
from pathlib import Path

from lapdsl.errors import LapError

_MOST_BYTES = 40_000_000  # four bytes for each character of the longest script; /dev/zero must not fill the memory


def read_script(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return decode_script(file.read(_MOST_BYTES + 1), path.name)
    except OSError as error:
        raise LapError(f'cannot read "{path}": {error.strerror}') from None


def decode_script(content: bytes, name: str) -> str:
    """UTF-8 or UTF-16, with a byte order mark or without; failing those, Windows-1252."""
    if len(content) > _MOST_BYTES:
        raise LapError(f"{name} is too large for a script; data is loaded with -d or `data`")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in content[:2]:
        encodings = ["utf-16-le" if content[0] else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise LapError(f"{name} is not a text file, so it is no script; data is loaded with -d or `data`")
