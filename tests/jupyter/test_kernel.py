"""The kernel, installed by its command and driven by Jupyter's own client."""

import json
import subprocess
import sys
from contextlib import contextmanager, suppress
from xml.etree import ElementTree

import pytest
from jupyter_client.manager import start_new_kernel

from lapdsl.cli import main
from lapdsl.editor.lexer import LapLexer
from lapdsl.jupyter.cells import Cells
from lapdsl.jupyter.interrupts import Interrupts
from lapdsl.teaching import grade

# A kernel that is interrupted just as it sends a message of one kind about its second cell.
SELF_INTERRUPTING = """
import signal, sys
from ipykernel.kernelbase import Kernel
from jupyter_client.session import Session
from lapdsl.cli import main

send = Session.send

def interrupted(session, stream, message, *arguments, **options):
    if message == {kind!r} and Kernel.instance().execution_count == 2:
        signal.raise_signal(signal.SIGINT)
    return send(session, stream, message, *arguments, **options)

Session.send = interrupted
main(["kernel", "run", "-f", sys.argv[1]])
"""


class Notebook:
    """Runs cells, and keeps them with their outputs as Jupyter would."""

    def __init__(self, manager, client, folder):
        self.manager, self.client, self.folder, self.cells = manager, client, folder, []

    def run(self, code, on_output=lambda: None):
        outputs = []

        def take(message):
            if message["msg_type"] in ("display_data", "error", "stream"):
                outputs.append({"output_type": message["msg_type"], **message["content"]})
                on_output()

        reply = self.client.execute_interactive(code, output_hook=take, timeout=120, stop_on_error=False)
        self.cells.append({"cell_type": "code", "source": code.splitlines(keepends=True), "outputs": outputs})
        return reply["content"], [output["data"] for output in outputs if "data" in output]

    def text(self, code):
        reply, shown = self.run(code)
        assert reply["status"] == "ok", reply
        return " ".join(" ".join(data["text/plain"] for data in shown).split())

    def ask(self, request, *arguments):
        return getattr(self.client, request)(*arguments, reply=True, timeout=60)["content"]


@contextmanager
def started(folder, program=None):
    """The installed kernel, or the Python program that stands in for it."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
            patch.setenv(name, str(folder))
        assert main(["kernel", "install"]) == 0
        if program:
            command = [sys.executable, "-c", program, "{connection_file}"]
            (folder / "kernels/lapdsl/kernel.json").write_text(json.dumps({"argv": command}))
        manager, client = start_new_kernel(kernel_name="lapdsl", cwd=str(folder), startup_timeout=120)
    try:
        yield Notebook(manager, client, folder)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.fixture
def notebook(tmp_path):
    """A kernel for each test, since an open exercise or an interrupted import would reach the tests after it."""
    with started(tmp_path) as notebook:
        yield notebook


def test_tables_errors_and_plots(notebook):
    language = notebook.ask("kernel_info")["language_info"]
    assert language["file_extension"] == ".lap" and language["pygments_lexer"] in LapLexer.aliases
    assert "18.748" in notebook.text("data sim1; noise p=53.41 q=0.0314\nfit y ~ treatment; compare y ~ 1")
    reply, _ = notebook.run("data engel\nfit foodexp ~ incme")
    assert reply["status"] == "error" and reply["traceback"][0].startswith("<input>:2:15: no column `incme`")
    assert "40 rows" in notebook.text("data")
    _, shown = notebook.run("fit y ~ treatment; plot")
    assert ElementTree.fromstring(shown[1]["image/svg+xml"]).tag == "{http://www.w3.org/2000/svg}svg"
    _, shown = notebook.run('data """\ny,g\n1,<b>x</b>\n2,<b>x</b>\n4,submit\n6,submit\n"""\nfit y ~ 0 + g')
    assert "g&lt;b&gt;x&lt;/b&gt;" in shown[-1]["text/html"] and "gsubmit" in shown[-1]["text/plain"]
    assert "first open an exercise" in notebook.run("submit")[0]["evalue"]


def test_completion_and_help(notebook):
    notebook.run("data sim1")
    reply = notebook.ask("complete", "# 𝛽\nfit y ~ tre + 1", 15)
    assert (reply["matches"], reply["cursor_start"], reply["cursor_end"]) == (["treatment"], 12, 15)
    assert "learn" in notebook.ask("complete", "lea", 3)["matches"]
    for cursor in (13, 22):
        assert "test=" in notebook.ask("inspect", "fit y ~ 1\ncompare y ~ 1", cursor)["data"]["text/plain"]
    assert not notebook.ask("inspect", "nonsense", 3)["found"]
    assert notebook.text("?compare") == notebook.text("help compare")
    for code, status in (("fit y ~", "incomplete"), ("fit y ~ 1", "complete")):
        notebook.client.is_complete(code)
        assert notebook.client.get_shell_msg(timeout=60)["content"]["status"] == status


@pytest.mark.skipif(sys.platform == "win32", reason="Windows interrupts by another route")
def test_an_interrupt_undoes_the_cell(notebook):
    notebook.run("data sim1")
    slow = "data engel; fit foodexp ~ income\n" + "compare ~ 1 test=permutation draws=999999\n" * 50
    signals = iter([notebook.manager.interrupt_kernel])
    reply, _ = notebook.run(slow, lambda: next(signals, int)())
    assert "Interrupted" in reply["evalue"] and "40 rows" in notebook.text("data")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows interrupts by another route")
@pytest.mark.parametrize(
    ("message", "cell", "error", "rows"),
    [
        ("execute_input", "data engel", "Interrupted", 40),
        ("display_data", "data engel", "Interrupted", 40),
        ("error", "data engel; fit z ~ 1", "no column `z`", 40),
        ("execute_reply", "data engel", "", 235),
    ],
)
def test_an_interrupt_while_a_message_is_sent_loses_no_reply(tmp_path, message, cell, error, rows):
    with started(tmp_path, SELF_INTERRUPTING.format(kind=message)) as notebook:
        notebook.run("data sim1")
        reply, _ = notebook.run(cell)
        assert reply["status"] == ("error" if error else "ok") and error in reply.get("evalue", "")
        assert f"{rows} rows" in notebook.text("data")


def test_an_interrupt_that_python_drops_still_stops_the_work():
    interrupts, shown = Interrupts(), []
    cells = Cells(lambda data, _: shown.append(data), interrupts.raise_if_due)
    cells.run("data sim1; fit y ~ treatment")
    shown.clear()

    def work():
        with suppress(KeyboardInterrupt):
            interrupts.hear()
        cells.run("compare ~ 1 test=permutation draws=2001")  # two batches

    with pytest.raises(KeyboardInterrupt):
        interrupts.during(work, allowed=True)
    assert not shown


def test_an_exercise_is_worked_and_handed_in(notebook):
    assert "Mean or median?" in notebook.text("data engel\nlearn")
    assert 'student="Your Name"' in notebook.text("learn 5")
    assert "drawn for Zoë O'Neil" in notebook.text('learn 5 student="Zoë O\'Neil"')
    assert "Hint 1 of 1" in notebook.text("hint")
    assert "Not yet: 1 of 3" in notebook.text("fit y ~ treatment\ncompare y ~ 1\nsubmit")
    assert "typed by itself" in notebook.run("compare ~ 1; submit")[0]["evalue"]
    assert notebook.run("task\nfit z ~ 1")[0]["traceback"][0].startswith("<input>:2:5")
    rest = 'compare ~ 1 test=permutation draws=999\ncompare ~ 1 test=rank\nanswer rank p_value\nsubmit "work.lap"'
    assert "Solved: 3 of 3" in notebook.text(rest)

    metadata = {"kernelspec": {"name": "lapdsl", "language": "lap"}}
    cleared = [cell | {"outputs": []} for cell in notebook.cells]
    for name, cells in (("whole", notebook.cells), ("cleared", cleared)):
        (notebook.folder / f"{name}.ipynb").write_text(json.dumps({"cells": cells, "metadata": metadata}))
    rows = grade(5, [notebook.folder / name for name in ("work.lap", "whole.ipynb", "cleared.ipynb")]).rows
    assert [(row["points"], row["drawn_for"]) for row in rows] == [(3, "Zoë O'Neil")] * 3
    assert [row["same_data"] for row in rows] == [True, True, None]


def test_installing_elsewhere(tmp_path, capsys):
    assert main(["kernel", "install", "--prefix", str(tmp_path)]) == 0
    described = json.loads((tmp_path / "share/jupyter/kernels/lapdsl/kernel.json").read_text())
    assert described["language"] == "lap" and described["argv"][0] == sys.executable
    (tmp_path / "file").touch()
    assert main(["kernel", "install", "--prefix", str(tmp_path / "file")]) == 1
    assert "cannot write" in capsys.readouterr().err and main(["kernel"]) == 2


def test_without_the_extra_it_says_what_to_install():
    code = "import sys; sys.modules['ipykernel'] = None; from lapdsl.cli import main; main(['kernel', 'install'])"
    assert '".[kernel]"' in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
