"""Write a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lapdsl.errors import LapError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, with the same extension. It becomes `path` only if the block ends without an error."""
    target = path.resolve()
    draft = target.with_name(f".{os.urandom(6).hex()}{''.join(path.suffixes[-2:])}")
    try:
        if target.exists() and not target.is_file():
            raise LapError(f'cannot write "{path}": it is not an ordinary file')
        try:
            yield draft
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise LapError(f'cannot write "{path}": {error.strerror or error}') from None
