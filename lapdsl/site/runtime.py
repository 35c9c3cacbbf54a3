"""The Python that a page runs: Pyodide and NumPy, and an archive of lapdsl with its other dependencies."""

import hashlib
import io
import json
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Mapping
from importlib.metadata import distribution
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from lapdsl.errors import LapError
from lapdsl.syntax.parser import grammar_text

PYODIDE = "314.0.8"
CDN = f"https://cdn.jsdelivr.net/pyodide/v{PYODIDE}/full/"
_NUMPY = "2.6.0rc1"  # the first release with a wheel for this Pyodide on PyPI
_WHEEL_FOR = ("--platform", "pyemscripten_2026_0_wasm32", "--python-version", "3.14")
_SHA256 = {
    ".tgz": "9a52704e0ae5b07aaacb8e4fed9f1658e8024694a078695ea45ac79dee4cefcb",
    ".whl": "e716de8a724cf127b8a0accf200d13cc1f985021dfa99894085ea60c16755da8",
}
# The requirements that are plain Python, by the names under which they are imported and installed.
_PURE = {
    "lark": "lark", "tabulate": "tabulate", "charset_normalizer": "charset-normalizer",
    "markdown_it": "markdown-it-py", "mdurl": "mdurl",
}  # fmt: skip
# The course is left out too: its solutions belong only on its own pages.
_UNUSED = re.compile(
    r"/__pycache__/|\.(pyi|a)$|^numpy/(.*/)?(tests|f2py|_examples|include)/|^lapdsl/(site/static|teaching/exercises/course)/"
    r"|^charset_normalizer/.*\.(so|pyd)$"  # compiled copies of its Python modules
)
_NOTICE = f"""\
Pyodide {PYODIDE} is under the Mozilla Public License 2.0, and its source is at https://github.com/pyodide/pyodide.
It contains Python, under the Python Software Foundation License. NumPy's licences are inside its wheel.
"""


class Runtime(NamedTuple):
    """Where a page finds Pyodide. `folder` is an address, or a path from the site's assets that gets `files`."""

    folder: str
    extension: str  # of Pyodide's two modules
    files: Mapping[str, bytes]


def online() -> Runtime:
    """Return the runtime that browsers fetch from Pyodide's own host."""
    return Runtime(CDN, "mjs", {})


def offline() -> Runtime:
    """Return a runtime to put in the site. npm and pip fetch it, so that their mirrors and proxies are used."""
    npm = shutil.which("npm")
    if npm is None:
        raise LapError("--offline fetches Pyodide with npm, which is not installed; install Node.js, or leave it out")
    pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--only-binary=:all:", *_WHEEL_FOR]
    _, packed = _fetched("Pyodide", "npm", [npm, "pack", "--loglevel=error", f"pyodide@{PYODIDE}"], ".tgz")
    wheel_name, wheel = _fetched("NumPy", "pip", [*pip, f"numpy=={_NUMPY}"], ".whl")
    with zipfile.ZipFile(io.BytesIO(wheel)) as whole:
        wheel = _zipped({name: whole.read(name) for name in whole.namelist() if _is_needed(name)})
    with tarfile.open(fileobj=io.BytesIO(packed)) as tar:
        given = {Path(member.name).name: file.read() for member in tar if (file := tar.extractfile(member))}
    lock = json.loads(given["pyodide-lock.json"])
    ours = {"file_name": wheel_name, "version": _NUMPY, "sha256": hashlib.sha256(wheel).hexdigest()}
    lock["packages"] = {"numpy": lock["packages"]["numpy"] | ours}
    files = {
        # Many servers do not know that .mjs is JavaScript, and a browser then refuses it.
        "pyodide.js": given["pyodide.mjs"],
        "pyodide.asm.js": given["pyodide.asm.mjs"],
        "pyodide.asm.wasm": given["pyodide.asm.wasm"],
        "python_stdlib.zip": given["python_stdlib.zip"],
        "pyodide-lock.json": json.dumps(lock).encode(),
        wheel_name: wheel,
        "NOTICE.txt": _NOTICE.encode(),
    }
    return Runtime("runtime/", "js", files)


def _fetched(what: str, tool: str, command: list[str], suffix: str) -> tuple[str, bytes]:
    """The name and content of the one file that a command downloads."""
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        found = list(Path(folder).glob(f"*{suffix}"))
        if done.returncode or not found:
            said = " ".join(done.stderr.split())[:400]
            raise LapError(f"{tool} could not fetch {what}; mend that, or leave out --offline. It said: {said}")
        content = found[0].read_bytes()
    if hashlib.sha256(content).hexdigest() != _SHA256[suffix]:
        raise LapError(f"the {what} that {tool} fetched is not the published file; check which registry {tool} uses")
    return found[0].name, content


def program() -> bytes:
    """Return a zip of the very lapdsl that writes the site, so that students and their marker run the same."""
    files = {"lapdsl/syntax/lap.lark": grammar_text().encode()}
    for package in ("lapdsl", *_PURE):
        spec = find_spec(package)
        assert spec is not None and spec.origin is not None
        folder = Path(spec.origin).parent
        names = {path.relative_to(folder.parent).as_posix(): path for path in folder.rglob("*") if path.is_file()}
        files |= {name: path.read_bytes() for name, path in names.items() if _is_needed(name)}
    for package in _PURE.values():
        about = [path for path in distribution(package).files or () if path.name.startswith(("LICEN", "METADATA"))]
        files |= {path.as_posix(): path.read_binary() for path in about}
    return _zipped(files)


def _is_needed(name: str) -> bool:
    return not name.endswith("/") and not _UNUSED.search(name)


def _zipped(files: Mapping[str, bytes]) -> bytes:
    """The same bytes for the same files."""
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as archive:
        for name in sorted(files):
            archive.writestr(zipfile.ZipInfo(name), files[name], zipfile.ZIP_DEFLATED)
    return output.getvalue()
