"""The prompt, driven through a real pseudo-terminal and read off an emulated screen."""

import os
import sys
import time
from contextlib import suppress

import pexpect
import pyte
import pytest

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")

PATIENCE = 180  # seconds, which only a failing test uses up
UP, RIGHT, CTRL_C, CTRL_D = "\x1b[A", "\x1b[C", "\x03", "\x04"

# A prompt as another program would set it up, with a statement that runs until it is stopped.
EMBEDDED = """
import time
from lapdsl import watch
from lapdsl.interpreter import Interpreter
from lapdsl.repl.loop import Command, Repl
from lapdsl.report.console import Console
from lapdsl.runtime.declare import statement

@statement("spin", topic="session", usage="spin", example="spin")
def spin(call):
    while True:
        watch.tick("spinning", 1, 4)
        time.sleep(0.01)

console = Console()
commands = {"hint": Command("a hint", lambda rest: console.show(f"hint number {rest}"))}
after = lambda undone: console.show(f"undone: {undone}")
Repl(Interpreter(progress=console.progress), console, "ex1> ", "Welcome", commands, after).run()
"""


class Terminal:
    def __init__(self, folder, argv, columns, environment):
        inherited = {name: value for name, value in os.environ.items() if name != "NO_COLOR"}
        env = inherited | {"TERM": "xterm", "LAPDSL_HISTORY": str(folder / "history")} | environment
        self.child = pexpect.spawn(
            sys.executable, argv, cwd=folder, env=env, dimensions=(60, columns), timeout=PATIENCE
        )
        self.child.delaybeforesend = None
        self.screen = pyte.Screen(columns, 60)
        self.screen.write_process_input = self.child.send  # answers requests for the cursor's position
        self.stream = pyte.ByteStream(self.screen)

    @property
    def text(self):
        return "\n".join(line.rstrip() for line in self.screen.display)

    @property
    def line(self):
        return self.screen.display[self.screen.cursor.y].rstrip()

    def until(self, holds):
        deadline = time.monotonic() + PATIENCE
        while not holds():
            assert time.monotonic() < deadline, self.text
            with suppress(pexpect.TIMEOUT):
                self.stream.feed(self.child.read_nonblocking(65536, 0.05))

    def type(self, keys, shows):
        self.child.send(keys)
        self.until(lambda: shows in self.text)

    def enter(self, keys, shows):
        """Type, and wait for the output and then for a fresh prompt."""
        self.type(keys, shows)
        self.until(lambda: self.line in ("lap>", "ex1>"))

    def colours(self):
        return {cell.fg for row in self.screen.buffer.values() for cell in row.values()}

    def leave(self, keys=CTRL_D):
        self.child.send(keys)
        self.child.expect(pexpect.EOF)
        self.child.close()
        return self.child.exitstatus


@pytest.fixture
def start(tmp_path):
    started = []

    def spawn(*argv, columns=100, program=("-m", "lapdsl"), **environment):
        started.append(Terminal(tmp_path, [*program, *argv], columns, environment))
        started[-1].enter("", "")
        return started[-1]

    yield spawn
    for terminal in started:
        terminal.child.close(force=True)


def test_a_first_session(start, tmp_path):
    terminal = start()
    terminal.type("", "no data | auto | no model")
    terminal.enter("data sim1; noise p=53.41 q=0.0314\r", "sim1 (40 rows)")
    terminal.type("fit y ~ tre", "factor, 2 levels")
    assert {"blue", "cyan"} <= terminal.colours()
    terminal.type("\t", "fit y ~ treatment")
    terminal.enter("\r\r", "| y ~ treatment")
    terminal.type("compare y ~\r", "...")
    terminal.enter("1\r", "18.748")
    terminal.enter("gls(y ~ x)\r", "is not here; type")
    terminal.type("data h19", "data h19")
    terminal.enter(CTRL_C, "")
    terminal.enter('save "s.lap"\r', "Saved 4 statements")
    assert terminal.leave() == 0
    saved = "noise auto\ndata sim1\nnoise p=53.41 q=0.0314\nfit y ~ treatment\ncompare y ~\n1\n"
    assert (tmp_path / "s.lap").read_text() == saved

    again = start()
    again.type("noise; ", "noise;")
    again.enter(CTRL_C, "")
    again.type("data sim1;", "data sim1; noise p=53.41 q=0.0314")
    again.enter(RIGHT + "\r", "sim1 (40 rows)")
    again.type(UP + UP, 'save "s.lap"')


def test_a_pasted_script_that_fails_is_undone(start):
    terminal = start("-d", "sim1")
    terminal.enter('\x1b[200~data """\nz\n1\n\n2\n"""\nlet w = z\nlet v = nope\x1b[201~\r', "2 statements before it")
    terminal.type("", "sim1 (40 rows)")
    terminal.enter("?seed\r", "seed NUMBER")
    assert terminal.leave("exit\r") == 0


def test_a_paste_shows_no_menu_and_no_control_characters(start):
    terminal = start()
    terminal.type("\x1b[200~data sim1\n\tseed 1\n\x1b[201~", "    seed 1")
    assert "^I" not in terminal.text and "anova" not in terminal.text
    terminal.type("an", "anova")


def test_ctrl_c_stops_work_in_an_embedded_prompt(start):
    terminal = start(program=("-c", EMBEDDED))
    terminal.enter("hint 2\r", "hint number 2")
    terminal.type("data sim1; spin\r", "spinning: 1 of 4 (25%)")
    terminal.enter(CTRL_C, "undone: True")
    terminal.type("", "no data |")
    assert "Welcome" in terminal.text
    assert "spinning" not in terminal.text


def test_a_narrow_ascii_terminal_without_colour(start):
    terminal = start("-d", "sim1", columns=40, NO_COLOR="1", PYTHONIOENCODING="ascii", LAPDSL_HISTORY="no/folder/file")
    terminal.enter("data; noise p=53.41 q=0.0314; fit y ~ treatment; compare y ~ 1; let z = nope\r", "undone")
    assert "18.748" in terminal.text
    assert terminal.text.isascii()
    assert terminal.colours() == {"default"}
    terminal.enter("gls(y ~ x)\r", "Satterthwaite")
    assert "<input>:1:1: R's `gls` is not here; type\n`noise" in terminal.text


def test_a_dumb_terminal(start):
    terminal = start(TERM="dumb")
    terminal.enter("data sim1\r", "40 rows")
    assert terminal.leave() == 0


def test_long_output_waits_at_each_screen(start):
    terminal = start()
    terminal.type("data penguins; show 150\r", "-- Space: more")
    assert "Gentoo" not in terminal.text
    terminal.enter("q", "lines skipped")
    assert terminal.leave() == 0
