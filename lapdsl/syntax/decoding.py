"""The text of a script file, in whichever encoding an editor saved it."""

from pathlib import Path

from lapdsl.encoding import decode
from lapdsl.errors import LapError

PAGE_SUFFIXES = (".md", ".markdown", ".qmd", ".rmd")  # of the files whose statements stand in `lap` blocks
_MOST_BYTES = 40_000_000  # four bytes for each character of the longest script; /dev/zero must not fill the memory


def read_script(path: Path) -> str:
    """The text of the script at this path."""
    try:
        with path.open("rb") as file:
            return decode_script(file.read(_MOST_BYTES + 1), path.name)
    except OSError as error:
        raise LapError(f'cannot read "{path}": {error.strerror}') from None


def decode_script(content: bytes, name: str) -> str:
    """A script's bytes as text. `name` is what an error calls them."""
    if len(content) > _MOST_BYTES:
        raise LapError(f"{name} is too large for a script; data is loaded with -d or `data`")
    text = decode(content, name).text
    if "\0" in text:
        raise LapError(f"{name} is not a text file; save a script as UTF-8, and load data with -d or `data`")
    return text
