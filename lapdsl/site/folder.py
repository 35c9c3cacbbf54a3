"""The files of a page's session. They lie in the current folder, which a browser keeps only in memory."""

import base64
import shutil
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path

from lapdsl.errors import LapError
from lapdsl.runtime.state import State
from lapdsl.site.resuming import settle
from lapdsl.syntax.deparse import quote_text
from lapdsl.wording import listing

Files = Mapping[str, str]  # contents in base 64, by name


def unpack(files: Files) -> None:
    """Write these files into the folder, in place of any with the same names."""
    for name, content in files.items():
        path = Path(name)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(base64.b64decode(content))
        except OSError as error:
            raise LapError(f'cannot open "{name}": {error.strerror}; rename the file') from None


def contents() -> set[tuple[Path, int]]:
    """Return each file with its inode. One that is written again gets a new inode, since it is moved into place."""
    return {(path, path.stat().st_ino) for path in Path().rglob("*") if path.is_file()}


def replaced_by(files: Files, state: State) -> list[str]:
    """Return the names of those files that would change a file which the session has read."""
    read = (name for name in files if Path(name).resolve() in state.inputs)
    return [name for name in read if Path(name).read_bytes() != base64.b64decode(files[name])]


def with_earlier_kept(names: list[str], state: State) -> State:
    """Copy files that are about to be replaced into a subfolder, and point the statements that read them there.

    A saved script then reads each version in its turn, and under the name that its results cite.
    """
    here = Path.cwd()
    readers = [step for step in state.history if step.folder == here and any(n in step.node.span.text for n in names)]
    if not readers:
        return state
    settle(state)
    earlier = next(folder for number in count(1) if not (folder := here / f"earlier{number}").exists())
    earlier.mkdir()
    read = (path for path in state.inputs if path.parent == here)
    needed = [path for path in read if any(path.name in step.node.span.text for step in readers)]
    copies = {Path(shutil.copy(path, earlier)) for path in needed}
    moved = {id(step) for step in readers}
    history = tuple(step._replace(folder=earlier) if id(step) in moved else step for step in state.history)
    return replace(state, history=history, inputs=state.inputs | copies)


def complete_script(script: Path, state: State) -> tuple[str, Path | None]:
    """Say in a saved script's first line which files it reads, and return those words.

    The reader may no longer have a file that was replaced, so a script that reads one comes in a zip with its files.
    """
    text = script.read_text("utf-8")
    names = sorted(path.relative_to(Path.cwd()).as_posix() for path in state.inputs if path.is_relative_to(Path.cwd()))
    names = [name for name in names if quote_text(name) in text]
    if not names:
        return "", None
    words = f"This script needs {listing(names, most=len(names))} beside it."
    script.write_text(f"# {words}\n{text}", "utf-8")
    if not any("/" in name for name in names):
        return words, None
    with zipfile.ZipFile(packed := script.with_name(f"{script.name}.zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in (script.as_posix(), *names):
            archive.writestr(zipfile.ZipInfo(name), Path(name).read_bytes(), zipfile.ZIP_DEFLATED)
    return f"{words} The zip holds them all.", packed
