"""Make a site's files from exercises and Markdown pages, and write them without harming any others."""

import base64
import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Literal

from lapdsl.errors import LapError
from lapdsl.files import replacing
from lapdsl.report import page as report_page
from lapdsl.site import layout, runtime
from lapdsl.site.layout import ASSETS, FRONT, Page
from lapdsl.site.markdown_page import SUFFIXES, notes_page, tutorial
from lapdsl.teaching.exercises.file import course, handout, load, read
from lapdsl.teaching.exercises.setup import set_up
from lapdsl.teaching.marking.marks import warnings

Warn = Callable[[str], None]
Solutions = Literal["none", "course", "all"]  # which are published; the course's are public anyway

_HERE = Path(__file__).parent
_RECORD = f"{ASSETS}/written.json"  # the files of the last build, which the next may replace


def default_sources() -> list[Path]:
    """Return the files of the tutorial and the course."""
    return [tutorial(), *course()]


def source_of(given: str) -> Path:
    """Return the file that an argument names: a page, an exercise, or a number or name from the course."""
    path = Path(os.path.expanduser(given))
    if path.suffix.lower() in SUFFIXES:
        if not os.path.isfile(path):
            raise LapError(f'no page "{given}"')
        return path
    if os.path.isdir(path):
        raise LapError(f'"{given}" is a folder; name the files in it, as in {path / "*.exercise"}')
    if os.path.isfile(path) and path.suffix.lower() != ".exercise":
        raise LapError(f'"{given}" is no .md or .exercise file; data and pictures come with the page that names them')
    return load(given).path or path


def require_apart(sources: Sequence[Path], folder: Path) -> None:
    """Refuse a folder that holds a source, since whoever puts the site online would publish that too."""
    for path in sources:
        if any(place.is_relative_to(folder.resolve()) for place in (path.resolve(), path.parent.resolve())):
            cure = f'choose a folder of its own, as in --to "{folder / "site"}"'
            raise LapError(f'"{folder}" holds "{path}", which would go online with the site; {cure}')


def pages_of(sources: Sequence[Path], solutions: Solutions, warn: Warn) -> list[Page]:
    """Return a page for each source. Its exercises keep their solutions only as far as `solutions` allows."""
    names: dict[Path, str] = {}
    for path in sources:
        name = f"{path.stem}.html"
        if name.casefold() in (FRONT, *(taken.casefold() for taken in names.values())):
            owner = "the prompt" if name.casefold() == FRONT else "another page"
            raise LapError(f'"{path}" would become {name}, which is {owner}; rename it')
        names[path.resolve()] = name
    return [
        notes_page(path, names, warn)
        if path.suffix.lower() in SUFFIXES
        else _exercise_page(path, names[path.resolve()], solutions, warn)
        for path in sources
    ]


def _exercise_page(path: Path, name: str, solutions: Solutions, warn: Warn) -> Page:
    exercise = load(path)
    setup = set_up(exercise, "")  # which finds the exercise's own faults now, and not in class
    for warning in warnings(exercise, setup):
        warn(warning)
    files = {file: (path.parent / file).read_bytes() for file in setup.files}
    if solutions == "none" or (solutions == "course" and path.resolve() not in map(Path.resolve, course())):
        exercise = read(handout(exercise, list(files)), path.name)
    files[path.name] = exercise.source.text.encode()
    settings = {
        "exercise": path.name,
        "personal": setup.personal,
        "marks": bool(exercise.parts),
        "files": {file: base64.b64encode(content).decode() for file, content in files.items()},
    }
    return Page(name, exercise.title, "exercise", layout.exercise_body(exercise, setup.personal), settings)


def files_of(pages: Sequence[Page], title: str, python: runtime.Runtime) -> dict[str, bytes]:
    """Return the content of every file in the site, by its path there."""
    static = [path for path in (_HERE / "static").iterdir() if path.suffix in (".js", ".css", ".svg")]
    assets = {path.name: path.read_bytes() for path in static}
    assets["site.css"] = Path(report_page.__file__).with_suffix(".css").read_bytes() + assets["site.css"]
    program = runtime.program()
    archive = f"lapdsl-{hashlib.sha256(program).hexdigest()[:10]}.zip"  # a browser must not reuse an older one
    assets[archive] = program
    assets |= {python.folder + name: content for name, content in python.files.items()}
    files = {f"{ASSETS}/{name}": content for name, content in assets.items()}
    where = {"runtime": python.folder, "extension": python.extension, "program": archive}
    pages = [layout.front(title, pages), *pages]
    for page in pages:
        files |= {page.name: layout.document(page, pages, title, where).encode(errors="replace"), **page.beside}
    return files


def write(files: Mapping[str, bytes], folder: Path) -> None:
    """Replace the last build. Its pages that are no longer wanted go, lest their solutions stay online."""
    earlier = _written_before(folder)
    for name in (*files, _RECORD):
        if name not in earlier and os.path.lexists(folder / name):
            raise LapError(f'"{folder / name}" would be replaced, and is no part of a site; choose another folder')
    try:
        # The record comes first, so that a build which is cut short can be repeated.
        _put(folder / _RECORD, json.dumps(sorted({*earlier, *files})).encode())
        for name, content in files.items():
            (folder / name).unlink(missing_ok=True)  # our copy of a teacher's Word file looks like their own work
            _put(folder / name, content)
        for name in earlier - {*files, _RECORD}:
            (folder / name).unlink(missing_ok=True)
        _put(folder / _RECORD, json.dumps(sorted(files)).encode())
    except OSError as error:
        raise LapError(f'cannot write the site in "{folder}": {error.strerror}') from None


def _written_before(folder: Path) -> set[str]:
    try:
        names = json.loads((folder / _RECORD).read_bytes())
        return {_RECORD, *(name for name in names if (folder / name).resolve().is_relative_to(folder.resolve()))}
    except (OSError, ValueError, TypeError):
        return set()


def _put(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write_bytes(content)
