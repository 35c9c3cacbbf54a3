"""Write a file whole or not at all, and never over one that must be kept.

All writing passes through `replacing`, which keeps

- a file that is read-only, or is no ordinary file;
- an exercise that has solutions;
- a Word file or a workbook that another program saved last, and so holds someone's own work;
- a file of another kind than the one being written, such as a table where a handout is to go;
- a file that the running script reads, unless an earlier run of that script wrote it.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from pathlib import Path

from lapdsl.errors import LapError

Reads = Callable[[], Iterable[Path]]

OFFICE_AUTHOR = "lapdsl"  # Word, Excel and LibreOffice put their user's name in its place when they save

_EXERCISE, _ZIP = "an exercise", "a zip file, a workbook or a Word file"
_KINDS = {  # by how a file starts, once its zero bytes are taken out; the first that matches counts
    rb"[\xef\xbb\xbf\xfe\xff\s]*lapdsl exercise \d": _EXERCISE,
    rb"\x89PNG": "a PNG picture",
    rb"(II|MM)\*": "a TIFF picture",
    rb"%PDF-": "a PDF file",
    rb"PAR1\x15": "a Parquet file",
    rb"\x1f\x8b": "a gzipped file",
    rb"PK\x03\x04": _ZIP,
    rb"[^\x01-\x06]*\Z|\xff\xfe|\xfe\xff": "plain text",
    rb"": "binary data",
}
_SOLUTION = re.compile(rb"[\r\n]\[[ \t]*solution\b", re.IGNORECASE)

_drafts: set[Path] = set()  # being written now
_reads: ContextVar[tuple[Reads, ...]] = ContextVar("reads", default=())


@contextmanager
def keeping(reads: Reads) -> Iterator[None]:
    """Within the block, no result replaces a file that `reads` lists. It is called only if a file is at stake."""
    token = _reads.set((*_reads.get(), reads))
    try:
        yield
    finally:
        _reads.reset(token)


def require_replaceable(path: Path) -> None:
    """Refuse a file that nothing may replace. `replacing` does so too; call this to know before a long job."""
    if not path.exists():
        return
    if not path.is_file():
        raise LapError(f'cannot write "{path}": it is not an ordinary file')
    # Renaming asks only the folder's leave, and would replace a file that its owner has protected.
    if not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
        raise LapError(f'cannot write "{path}": it is read-only')
    if _kind(path) == _EXERCISE and _SOLUTION.search(path.read_bytes().replace(b"\0", b"")):
        raise LapError(f'cannot write "{path}": it is an exercise with solutions; choose another name')
    if path.suffix.lower() in (".docx", ".xlsx") and _kind(path) == _ZIP and not _is_as_we_left_it(path):
        raise LapError(
            f'cannot write "{path}": another program saved it last, so it may hold your own work; '
            "choose another name, or delete it first"
        )


def _is_as_we_left_it(path: Path) -> bool:
    """Whether a Word file or a workbook names lapdsl as the last to have changed it."""
    import zipfile

    try:
        with zipfile.ZipFile(path) as archive, archive.open("docProps/core.xml") as properties:
            return f"lastModifiedBy>{OFFICE_AUTHOR}<".encode() in properties.read(100_000)
    except (KeyError, zipfile.BadZipFile):
        return False


@contextmanager
def replacing(path: Path, costly: bool = False, is_data: bool = False) -> Iterator[Path]:
    """A draft to write to, with the same extension. It becomes `path` only if the block ends without an error.

    A `costly` draft that cannot take that place is kept beside it, and the error says where. Data, unlike a result,
    may replace a file that the script goes on to read, since that is what they are saved for.
    """
    target = path.resolve()
    draft = target.with_name(f".{os.urandom(6).hex()}{''.join(path.suffixes[-2:])}")
    try:
        if not costly:
            require_replaceable(path)
        with temporary(draft):
            yield draft
            try:
                if target.exists():
                    _require_no_loss(path, draft, is_data)
                    draft.chmod(target.stat().st_mode)
                draft.replace(target)
            except (OSError, LapError) as error:
                if not costly:
                    raise
                locked = f'cannot replace "{path}", perhaps because a program such as Excel has it open'
                cause = error.message if isinstance(error, LapError) else f"{locked} ({error.strerror or error})"
                raise LapError(f'{cause}; the results are safe in "{_keep(draft, target)}"') from None
    except OSError as error:
        raise LapError(f'cannot write "{path}": {error.strerror or error}') from None


def _require_no_loss(path: Path, draft: Path, is_data: bool) -> None:
    require_replaceable(path)
    if not path.stat().st_size:
        return
    if (old := _kind(path)) != (new := _kind(draft)):
        raise LapError(f'cannot write "{path}": it is {old}, and would be replaced by {new}; choose another name')
    is_read = not is_data and is_among(path, (file for reads in _reads.get() for file in reads()))
    if is_read and _fingerprint(path) != _fingerprint(draft):
        raise LapError(f'cannot write "{path}": this script reads that file; choose another name')


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(4096).replace(b"\0", b"")  # without its zeros, English in UTF-16 is ASCII
    return next(kind for pattern, kind in _KINDS.items() if re.match(pattern, start))


def _fingerprint(path: Path) -> bytes:
    """What two runs of one script write alike: a table's header, or the whole of any other file."""
    import gzip

    if not re.search(r"\.(csv|tsv|txt)(\.gz)?$", path.name.lower()):
        return path.read_bytes()
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        return file.readline()


def _keep(draft: Path, target: Path) -> Path:
    """Move a draft to the first free name such as hits-1.csv."""
    import shutil

    ending = "".join(target.suffixes[-2:]) if target.suffix.lower() == ".gz" else target.suffix
    spares = (target.with_name(f"{target.name.removesuffix(ending)}-{number}{ending}") for number in count(1))
    spare = next(spare for spare in spares if not os.path.lexists(spare))
    return Path(shutil.move(draft, spare))


@contextmanager
def temporary(draft: Path) -> Iterator[None]:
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
