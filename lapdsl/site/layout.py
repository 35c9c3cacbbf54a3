"""The HTML around a site's pages. All but the results is written here, so a page reads well before Python loads."""

import json
import re
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, Literal, NamedTuple
from urllib.parse import quote, urlsplit

from lapdsl.report.html import preformatted
from lapdsl.report.page import highlighted
from lapdsl.site.output import paragraphs
from lapdsl.teaching.exercises.file import Exercise
from lapdsl.version import __version__

ASSETS = "assets"
FRONT = "index.html"

_EXAMPLES = {
    "Compare two models": "data sim1\nnoise p=53.41 q=0.0314\nfit y ~ treatment\ncompare y ~ 1",
    "Plot a fit": "data penguins\nnoise auto\nfit body_mass_g ~ flipper_length_mm + species\nplot",
    "List the statements": "help",
}
# The script replaces these words at once, so they are seen only where it cannot run.
_ACTIVITY = """\
<div id="activity" class="unscripted"><progress aria-labelledby="doing" hidden></progress>
<span id="doing">Nothing can be run here: this page needs JavaScript, and must come from a web server and not from a
file.</span></div>"""
_STOP = '<button type="button" id="stop" hidden>Stop</button>'
_CLEAR = '<button type="button" id="clear" class="quiet">Start again</button>'
_OPEN = """\
<button type="button" id="open">Open a CSV</button>
<input type="file" id="file" accept=".csv,.tsv,.txt,.gz,.cov,.bed,.bedGraph,.pzfx,.lap,text/csv" multiple hidden>"""


class Page(NamedTuple):
    """A page of the site. `name` is its file's, `settings` go to its script, and `beside` are files it links to."""

    name: str
    title: str
    kind: Literal["prompt", "exercise", "notes"]
    body: str
    settings: Mapping[str, Any] = {}
    beside: Mapping[str, bytes] = {}


def front(title: str, others: Sequence[Page]) -> Page:
    """Return the front page, which has a prompt and lists the other pages."""
    examples = "".join(
        f'<button type="button" data-run="{escape(code)}">{label}</button>' for label, code in _EXAMPLES.items()
    )
    aside = f'<nav class="side" aria-label="Pages">{_contents(others, FRONT)}</nav>' if others else ""
    body = f"""\
<div class="work">
<h1>{preformatted(title)}</h1>
<p class="lead">Fit and compare linear models, with R's formulas. It all runs in this browser, and your data stay on
your machine.</p>
<div class="examples" role="group" aria-labelledby="try"><span id="try">Try:</span>{examples}</div>
{_prompt(_OPEN, "data sim1; fit y ~ treatment")}
</div>
{aside}"""
    return Page(FRONT, "Prompt", "prompt", body)


def exercise_body(exercise: Exercise, personal: bool) -> str:
    """Return the HTML of an exercise's task and prompt. `personal` says that a name is needed to draw its data."""
    why = "Your data are drawn from it, so give it first." if personal else "It goes into the file that you hand in."
    buttons = ['<button type="button" data-run="hint">Hint</button>']
    checking = ""
    if exercise.parts:
        buttons.append('<button type="button" id="submit">Submit</button>')
        checking = "<b>Submit</b> marks your work so far, as often as you like, and sends nothing. "
    buttons.append('<button type="button" id="save">Save answer</button>')
    return f"""\
<div class="side task">
<p class="eyebrow">Exercise</p>
<h1>{preformatted(exercise.title)}</h1>
{paragraphs(exercise.task)}
</div>
<div class="work">
<p class="student"><label for="student">Your name</label>
<input id="student" autocomplete="name" maxlength="200" aria-describedby="why">
<span id="why">{why}</span></p>
<p class="guide">The data are loaded: <code>data</code> shows them, and <code>explain</code> puts a result into words.
{checking}<b>Save answer</b> gives you the file to hand in.</p>
{_prompt("".join(buttons), "data")}
</div>"""


def _prompt(buttons: str, placeholder: str) -> str:
    return f"""\
<h2 class="unseen">Your work</h2>
<div id="log"></div>
<form id="prompt">
<div class="above"><label for="input">Statements</label><span id="state"></span></div>
{_editor("", f'id="input" placeholder="{placeholder}" enterkeyhint="go"')}
<div class="buttons"><button class="primary">Run</button>{_STOP}{buttons}</div>
<div class="below">{_ACTIVITY}
<p id="keys"><kbd>Enter</kbd> runs, <kbd>Shift+Enter</kbd> adds a line, <kbd>Tab</kbd> takes a suggestion,
<kbd>Up</kbd> recalls.</p>
{_CLEAR}</div>
</form>"""


def notes_body(title: str, prose: str, runs: bool) -> str:
    """Return the HTML around a Markdown page's prose. `runs` says that it has blocks to run."""
    keys = '<p id="keys" hidden>You may edit this. Shift+Enter runs it, and Tab takes a suggestion.</p>'
    dock = f'{keys}<div id="dock">{_ACTIVITY}{_STOP}</div>' if runs else ""
    heading = f'<div class="heading"><h1>{preformatted(title)}</h1>{_CLEAR if runs else ""}</div>'
    return f'<div class="notes">\n{heading}\n{prose}</div>\n{dock}'


def block(code: str, number: int, shown: str) -> str:
    """Return the HTML of a block that can be run. `shown` is the output that its author quotes, shown until then."""
    quoted = f'<pre tabindex="0">{escape(shown)}</pre>' if shown else ""
    return f"""\
<form class="block">
{_editor(code, f'aria-label="Statements of block {number}"')}
<div class="buttons"><button class="primary" aria-label="Run block {number}">Run</button>
<button type="reset" class="quiet" aria-label="Undo my edits to block {number}" hidden>Undo my edits</button></div>
<div class="output">{quoted}</div>
</form>
"""


def _editor(code: str, attributes: str) -> str:
    """A text box whose letters are clear, over a coloured copy of them. HTML drops a first line break in both."""
    plain = 'rows="1" spellcheck="false" autocapitalize="off" autocomplete="off" autocorrect="off"'
    box = f'<textarea {attributes} {plain} aria-describedby="keys">\n{escape(code)}</textarea>'
    return f'<div class="editor"><pre aria-hidden="true">\n{highlighted(code)} </pre>{box}</div>'


def _link(page: Page, attributes: str = "") -> str:
    return f'<a href="{quote(page.name)}"{attributes}>{preformatted(page.title)}</a>'


def _contents(pages: Sequence[Page], current: str) -> str:
    """An exercise has the number with which its file's name starts, since that is what the class calls it."""

    def item(page: Page) -> str:
        number = page.kind == "exercise" and re.match(r"[0-9]{1,2}(?![0-9])", page.name)
        attributes = f' data-number="{number[0]}"' if number else ""
        attributes += ' aria-current="page"' if page.name == current else ""
        return f"<li>{_link(page, attributes)}</li>"

    lists = []
    for kind, heading in (("prompt", ""), ("notes", "Reading"), ("exercise", "Exercises")):
        if items := "".join(item(page) for page in pages if page.kind == kind):
            lists.append((f'<p class="eyebrow">{heading}</p>' if heading else "") + f"<ul>{items}</ul>")
    return "\n".join(lists)


def _policy(runtime: str) -> str:
    """No script but the site's own runs in a page. An offline site may not even show another host's pictures."""
    pictures = " https:" if urlsplit(runtime).netloc else ""
    elsewhere = f" {runtime}" if pictures else ""  # some browsers hold a worker to its page's policy
    return (
        f"default-src 'self'; script-src 'self' 'wasm-unsafe-eval'{elsewhere}; connect-src 'self' blob:{elsewhere}; "
        f"style-src 'self' 'unsafe-inline'; img-src 'self' data:{pictures}; form-action 'none'"
    )


def document(page: Page, pages: Sequence[Page], site: str, python: Mapping[str, str]) -> str:
    """Return a page's whole HTML file. `python` tells its worker where to find Pyodide and lapdsl."""
    settings = json.dumps({"python": python, "files": {}, **page.settings}).replace("<", "\\u003c")
    menu = f'<details><summary>Contents</summary><div class="menu">{_contents(pages, page.name)}</div></details>'
    following = pages[pages.index(page) + 1 :][:1]
    onward = "".join(f'<p class="onward">Next: {_link(one)}</p>' for one in following)
    title = site if page.name == FRONT else f"{page.title} · {site}"
    script = "notes.js" if page.kind == "notes" else "prompt.js"
    runs = 'id="activity"' in page.body
    return f"""\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1, interactive-widget=resizes-content">
<meta http-equiv="Content-Security-Policy" content="{_policy(python["runtime"])}">
<title>{preformatted(title)}</title>
<link rel="icon" href="{ASSETS}/icon.svg">
<link rel="stylesheet" href="{ASSETS}/site.css">
<script type="application/json" id="settings">{settings}</script>
{f'<script type="module" src="{ASSETS}/{script}"></script>' if runs else ""}
</head>
<body id="embed" class="{page.kind}-page">
<header>
<a class="brand" href="{FRONT}"><img src="{ASSETS}/icon.svg" alt="" width="28" height="28">{preformatted(site)}</a>
{f'<nav aria-label="Contents">{menu}</nav>' if len(pages) > 1 else ""}
</header>
<main>
{page.body}
<div id="spoken" class="unseen" role="status"></div>
</main>
<footer><p>Runs lapdsl {__version__}. Your work is kept in this browser only.</p>{onward}</footer>
</body>
</html>
"""
