"""Write a file whole or not at all, and never over one that must be kept."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from lapdsl.errors import LapError

_drafts: set[Path] = set()  # being written now


def require_replaceable(path: Path) -> None:
    """What `replacing` refuses, for those who would know before a long job."""
    if not path.exists():
        return
    if not path.is_file():
        raise LapError(f'cannot write "{path}": it is not an ordinary file')
    # Renaming asks only the folder's leave, and would replace a file that its owner has protected.
    if not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
        raise LapError(f'cannot write "{path}": it is read-only')


@contextmanager
def replacing(path: Path, costly: bool = False) -> Iterator[Path]:
    """A draft to write to, with the same extension. It becomes `path` only if the block ends without an error.

    A `costly` draft that cannot take that place is kept beside it, and the error says where.
    """
    target = path.resolve()
    draft = target.with_name(f".{os.urandom(6).hex()}{''.join(path.suffixes[-2:])}")
    try:
        if not costly:
            require_replaceable(path)
        with _temporary(draft):
            yield draft
            try:
                require_replaceable(path)
                if target.exists():
                    draft.chmod(target.stat().st_mode)
                draft.replace(target)
            except (OSError, LapError) as error:
                if not costly:
                    raise
                cause = error.strerror or error if isinstance(error, OSError) else error.message.rpartition(": ")[2]
                raise LapError(
                    f'cannot replace "{path}" ({cause}), perhaps because a program such as Excel has it open; '
                    f'the results are safe in "{_keep(draft, target)}"'
                ) from None
    except OSError as error:
        raise LapError(f'cannot write "{path}": {error.strerror or error}') from None


def _keep(draft: Path, target: Path) -> Path:
    """Move a draft to the first free name such as hits-1.csv."""
    import shutil

    ending = "".join(target.suffixes[-2:]) if target.suffix.lower() == ".gz" else target.suffix
    spares = (target.with_name(f"{target.name.removesuffix(ending)}-{number}{ending}") for number in count(1))
    spare = next(spare for spare in spares if not os.path.lexists(spare))
    return Path(shutil.move(draft, spare))


@contextmanager
def _temporary(draft: Path) -> Iterator[None]:
    """Remove `draft` when the block ends, even if SIGTERM or SIGHUP ends it.

    Those kill Python without running `finally`, so they are caught for as long as the block lasts. A signal that the
    program ignores or handles itself is left alone.
    """
    import signal

    def clean_up_and_die(number: int, _: object) -> None:
        for path in list(_drafts):
            with suppress(OSError):
                path.unlink()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
        raise SystemExit(128 + number)  # a container's first process survives its own signal

    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    with ExitStack() as afterwards:
        for number in endings:
            if signal.getsignal(number) == signal.SIG_DFL:
                with suppress(ValueError):  # only the main thread may catch signals
                    signal.signal(number, clean_up_and_die)
                    afterwards.callback(signal.signal, number, signal.SIG_DFL)
        _drafts.add(draft)
        afterwards.callback(_drafts.discard, draft)
        afterwards.callback(draft.unlink, missing_ok=True)
        yield


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Write these lines, and a line break after the last."""
    with replacing(path) as draft:
        draft.write_text(text + "\n", encoding=encoding, errors="backslashreplace")


def is_among(path: Path, others: Iterable[Path | None]) -> bool:
    """Whether `path` is an existing file and one of `others`, under whatever name."""
    return os.path.exists(path) and any(other and os.path.exists(other) and path.samefile(other) for other in others)
