"""`lapdsl site`."""

import argparse
import os
import shlex
from functools import partial
from pathlib import Path

from lapdsl.errors import LapError
from lapdsl.report.console import Console
from lapdsl.report.text import YELLOW
from lapdsl.site import build, runtime
from lapdsl.site.layout import Page
from lapdsl.wording import counted, listing


def main(argv: list[str]) -> int:
    """Run the command line, which starts with `site`, and return the exit status."""
    try:
        options = _parser().parse_intermixed_args(argv[1:])
    except SystemExit as stop:
        return int(stop.code or 0)
    console, folder = Console(), Path(os.path.expanduser(options.to))
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise LapError(f'--to names a folder, and "{folder}" is a file')

    def warn(message: str) -> None:
        if options.files:  # the tutorial's links to the manual are no concern of the user's
            console.say(message, YELLOW)

    sources = [build.source_of(given) for given in options.files] or build.default_sources()
    build.require_apart(sources, folder)
    try:
        pages = build.pages_of(sources, options.solutions, warn)
    except OSError as error:
        raise LapError(f'cannot read "{error.filename}": {error.strerror}') from None
    files = build.files_of(pages, options.title, runtime.offline() if options.offline else runtime.online())
    build.write(files, folder)
    megabytes = sum(map(len, files.values())) / 1e6
    lines = [f'Wrote the prompt and {counted(len(pages), "page")} in "{folder}" ({megabytes:.1f} MB).']
    lines += _published(pages, options.solutions)
    if not options.offline:
        lines.append("Readers' browsers will fetch Python from Pyodide's CDN; --offline puts it in the site.")
    serve = f"python -m http.server --bind 127.0.0.1 --directory {shlex.quote(str(folder))}"
    console.show("\n".join([*lines, "To look at it, run this and open http://127.0.0.1:8000", f"  {serve}"]))
    return 0


def _published(pages: list[Page], solutions: build.Solutions) -> list[str]:
    """What the teacher may not expect to be public."""
    lines = []
    exercises = [page for page in pages if page.kind == "exercise"]
    if shown := [page.settings["exercise"] for page in exercises if page.settings["marks"]]:
        cure = "leave out --practice" if solutions == "all" else "add --handout"
        lines.append(f"Readers can see the solutions of {listing(shown, most=3)}. For marked work, {cure}.")
    if solutions == "course" and len(shown) < len(exercises):
        lines.append("Your own exercises have no solutions there, and so no Submit; --practice puts both in.")
    data = [name for page in pages for name in page.settings["files"] if name != page.settings.get("exercise")]
    linked = [Path(name).name for page in pages for name in page.beside]
    if names := list(dict.fromkeys([*data, *linked])):
        lines.append(f"The site also publishes {listing(names, most=len(names))}.")
    return lines


def _parser() -> argparse.ArgumentParser:
    about = "Write a static site that runs lapdsl in the browser: a prompt, and a page for each file."
    parser = argparse.ArgumentParser(prog="lapdsl site", description=about, allow_abbrev=False)
    add = parser.add_argument
    add("files", nargs="*", help="exercises and Markdown pages; without any, the tutorial and the course")
    add("--to", required=True, metavar="FOLDER", help="where to write it")
    add("--offline", action="store_true", help="put Python in the site, so that it needs no other host; needs npm")
    either = partial(parser.add_mutually_exclusive_group().add_argument, dest="solutions", action="store_const")
    either("--practice", const="all", help="give your own exercises Submit, which publishes their solutions")
    either("--handout", const="none", help="leave out Submit and the solutions of the course's exercises too")
    parser.set_defaults(solutions="course")
    add("--title", default="lapdsl", help="the site's name, such as that of your course")
    return parser
