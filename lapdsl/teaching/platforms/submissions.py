"""Find the answers in files, folders and zips, and read whose they are from the names that a platform gave them.

Moodle:  Ada Lovelace_4711_assignsubmission_file/week3.lap, or without folders …_assignsubmission_file_week3.lap
Canvas:  lovelaceada_LATE_4711_90210_week3-1.lap, or for typed text lovelaceada_4711_text.html
"""

from __future__ import annotations

import glob
import os
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import NamedTuple

from lapdsl.errors import LapError
from lapdsl.teaching.marking.scripts import MOST_NOTEBOOK_BYTES

File = str | os.PathLike[str]

MOST_ZIP_BYTES = 500_000_000  # as it is, and also unpacked
MOST_ZIP_ENTRIES = 10_000

# Of what one student hands in, only the files of the first of these kinds are answers.
_KINDS = ((".lap", ".ipynb"), (".txt", ".md", ".qmd", ".r", ""), (".html", ".htm"))

_MOODLE = re.compile(r"(?P<name>.*?)(?:_(?P<id>[0-9]+))?_assignsubmission_(?:file|onlinetext)(?:_(?P<file>.*))?")
_AFTER_NAME = r"(?P<late>_LATE|[_-]late)?_(?P<id>[0-9]+)_(?:(?P<upload>[0-9]+)_(?P<file>.+)|(text|link)\.html)"
_CANVAS = re.compile(rf"(?P<name>[^A-Z\s]+?){_AFTER_NAME}")
_CANVAS_NUMBERED = re.compile(rf"(?P<name>[^A-Z\s]+?_[0-9]+){_AFTER_NAME}")  # for a team such as Team_12
_DATE = re.compile(r"^[^0-9]*_20[0-9]{2}_[01][0-9]_")  # ada_2026_03_week3.lap is named by hand
_COPY = re.compile(r"(-[0-9]+| ?\([0-9]+\))+$")  # what Canvas and browsers add to a name that is used again


class Submission(NamedTuple):
    """One file. `read` gives its bytes, up to just over the limit, or raises `LapError`."""

    student: str
    read: Callable[[], bytes]
    file: str | None = None  # where it is, for the teacher
    platform: str | None = None
    id: str | None = None  # the student's or team's on that platform; "" for Moodle's default group
    own_name: str = ""  # the file's, before the platform renamed it
    late: bool | None = None
    rival: Submission | None = None  # a less likely way to read the file's name

    @property
    def own_stem(self) -> str:
        return _COPY.sub("", PurePosixPath(self.own_name).stem)


class Found(NamedTuple):
    """The answers among the files that were given, and the paths of all those files."""

    answers: list[Submission]
    ignored: list[str]  # what else might be an answer, such as Notepad's ada.lap.txt
    inputs: list[Path]


def find_answers(given: File | Iterable[File], zips: ExitStack) -> Found:
    """Return the answers in files, folders, patterns and zips. Even a file that is not there gets its row.

    Zips are read in place, and stay open until `zips` closes.
    """
    paths, beside = _expanded([given] if isinstance(given, str | os.PathLike) else given)
    answers: list[Submission] = []
    ignored: list[str] = []
    for path in paths:
        if path.suffix.lower() != ".zip" or _named(path, bytes, "").platform:
            answers.append(_named(path, partial(_read_file, path), str(path)))
            continue
        for entry in _entries(path, zips):
            if entry.platform or PurePosixPath(entry.own_name).suffix.lower() in _KINDS[0]:
                answers.append(entry)
            else:
                ignored.append(str(entry.file))
    covered = {*paths, *(path.parent for path in paths)}
    ignored += [str(path) for path in beside if path not in covered and path.suffix not in (".csv", ".exercise")]
    answers, set_aside = _sifted(answers)
    if not answers:
        raise LapError(f'no answers in "{paths[0]}"; they are .lap files or notebooks' if paths else "no answers given")
    return Found(answers, ignored + set_aside, paths)


def _expanded(given: Iterable[File]) -> tuple[list[Path], list[Path]]:
    """The files meant, and all that the folders hold. Patterns are expanded here, since Windows' shells do not."""
    paths: list[Path] = []
    beside: list[Path] = []
    for text in map(os.path.expanduser, given):
        if os.path.isdir(text):
            inside = [Path(path) for path in sorted(glob.glob(os.path.join(glob.escape(text), "*")))]
            found = [file for path in inside for file in _answers_at(path)]
            if not found:
                raise LapError(f'no answers in "{text}"')
            paths += found
            beside += inside
        elif not os.path.lexists(text) and glob.escape(text) != text:
            if not (matches := sorted(glob.glob(text, recursive=True))):
                raise LapError(f'no file matches "{text}"')
            paths += map(Path, matches)
        else:
            paths.append(Path(text))
    return list(dict.fromkeys(paths)), beside


def _answers_at(path: Path) -> list[Path]:
    """Of something in a folder of answers, which may be a platform's zip unpacked."""
    if path.is_dir() and _MOODLE.fullmatch(path.name):
        return sorted(file for file in path.rglob("*") if file.is_file() and not file.name.startswith("."))
    return [path] if path.suffix.lower() in _KINDS[0] or _named(path, bytes, "").platform else []


def _named(path: PurePath, read: Callable[[], bytes], file: str) -> Submission:
    for part in reversed(path.parts):
        if found := _MOODLE.fullmatch(part):
            return Submission(found["name"], read, file, "moodle", found["id"] or "", found["file"] or path.name)
    readings = [found for pattern in (_CANVAS, _CANVAS_NUMBERED) if (found := pattern.fullmatch(path.name))]
    if readings and not _DATE.search(path.name):
        # In team_12_4711_90210_a.lap the first number may end the name, or the last begin the file's own. Canvas has
        # more files than users, so the greater number is more likely the file's.
        readings.sort(key=lambda found: -float(found["upload"] or "inf"))
        likely, *rivals = (
            Submission(one["name"], read, file, "canvas", one["id"], one["file"] or "text.html", bool(one["late"]))
            for one in readings
        )
        return likely._replace(rival=next(iter(rivals), None))
    return Submission(path.stem, read, file, own_name=path.name)


def _read_file(path: Path) -> bytes:
    if not os.path.isfile(path):  # reading a pipe would wait for ever
        raise LapError("this is not an ordinary file" if os.path.exists(path) else "there is no such file")
    try:
        with path.open("rb") as file:
            return file.read(MOST_NOTEBOOK_BYTES + 1)
    except OSError as error:
        raise LapError(f"cannot read it: {error.strerror}") from None


def _entries(path: Path, zips: ExitStack) -> Iterator[Submission]:
    """Nothing is unpacked to disk, so no name in a zip can lead anywhere."""
    too_large = f'"{path}" is more than {MOST_ZIP_BYTES // 10**6} MB, packed or unpacked, which is the limit'
    cure = "unpack it yourself, and give the folder"
    if not os.path.isfile(path):
        raise LapError(f'no zip "{path}"')
    try:
        if path.stat().st_size > MOST_ZIP_BYTES:
            raise LapError(f"{too_large}; {cure}")
        archive = zips.enter_context(zipfile.ZipFile(path))
    except OSError as error:
        raise LapError(f'cannot read "{path}": {error.strerror}') from None
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise LapError(f'"{path}" is not a zip, or is cut short; download it again') from None
    entries = archive.infolist()
    if len(entries) > MOST_ZIP_ENTRIES:
        raise LapError(f'"{path}" has {len(entries):,} entries, and the limit is {MOST_ZIP_ENTRIES:,}; {cure}')
    if sum(entry.file_size for entry in entries) > MOST_ZIP_BYTES:
        raise LapError(f"{too_large}; {cure}")
    for entry in sorted(entries, key=lambda entry: entry.filename):
        name = PurePosixPath(_entry_name(entry))
        hidden = name.name.startswith(".") or {"__MACOSX", ".ipynb_checkpoints"} & set(name.parts)
        if name.name and not hidden and not entry.filename.endswith(("/", "\\")):
            yield _named(name, partial(_read_entry, archive, entry), f"{path}/{name}")


def _entry_name(entry: zipfile.ZipInfo) -> str:
    """Many programs write UTF-8 names without the flag that says so, and Python then reads them as code page 437."""
    name = entry.filename
    if not entry.flag_bits & 0x800:
        with suppress(UnicodeError):
            name = name.encode("cp437").decode("utf-8")
    return name.replace("\\", "/")


def _read_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    if entry.flag_bits & 1:
        raise LapError("it has a password; unpack the zip yourself, and give the folder")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others cannot be read only so far
        raise LapError("it is packed by an unusual method; unpack the zip yourself, and give the folder")
    try:
        with archive.open(entry) as file:
            return file.read(MOST_NOTEBOOK_BYTES + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, ValueError):
        raise LapError("it is damaged in the zip; download that again") from None


def _sifted(files: list[Submission]) -> tuple[list[Submission], list[str]]:
    """The answers among each student's files on a platform, and the other files.

    A platform zips only the current submission, so files with like names came together, and none replaces another.
    """
    by_student: dict[object, list[Submission]] = defaultdict(list)
    for index, file in enumerate(files):
        by_student[(file.platform, file.id, file.student) if file.platform else index].append(file)
    answers: list[Submission] = []
    set_aside: list[str] = []
    for own in by_student.values():
        best = min(map(_rank, own))
        answers += [file for file in own if _rank(file) == best]
        set_aside += [str(file.file) for file in own if _rank(file) != best]
    return answers, set_aside


def _rank(file: Submission) -> int:
    suffix = PurePosixPath(file.own_name).suffix.lower()
    return next((rank for rank, suffixes in enumerate(_KINDS) if suffix in suffixes), len(_KINDS))
