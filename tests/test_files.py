import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import lapdsl
from lapdsl.files import replacing

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal")

# The process signals itself at the worst time: the draft is written, and about to take the file's place.
SIGNALLED = """
import pathlib, signal, sys
import lapdsl, lapdsl.cli
number = signal.{name}
signal.signal(number, {handler})
rename = pathlib.Path.replace
def replace(draft, target):
    assert draft.stat().st_size
    signal.raise_signal(number)
    return rename(draft, target)
pathlib.Path.replace = replace
{action}
"""
SAVE = 'data sim1; fit y ~ treatment; save "out.csv"'
SCAN = 'data "samples.csv"; scan "matrix.csv" ~ g id=id to="out.csv"'
WAYS = {
    "command line": f"lapdsl.cli.main(['-e', {SAVE!r}])",
    "prompt": "lapdsl.cli.main(['-i'])",
    "report": "lapdsl.cli.main(['-e', 'seed 1', '--report', 'out.html'])",
    "scan": f"lapdsl.cli.main(['-e', {SCAN!r}])",
    "Python": f"lapdsl.run({SAVE!r})",
}
FILES = {
    "samples.csv": "id,g\na,u\nb,u\nc,u\nd,v\ne,v\nf,v\n",
    "matrix.csv": "site,a,b,c,d,e,f\ns1,1,2,4,3,7,9\ns2,5,2,4,3,1,8\n",
    "out.csv": "old",
}


def signalled(folder, way, name, handler="signal.SIG_DFL"):
    """The exit status, and the files that are left."""
    for file, text in FILES.items():
        (folder / file).write_text(text)
    code = SIGNALLED.format(name=name, handler=handler, action=WAYS[way])
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, input=SAVE + "\n", text=True)
    return done.returncode, {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize(("way", "name"), [*((way, "SIGTERM") for way in WAYS), ("prompt", "SIGHUP")])
def test_a_signal_ends_the_process_and_leaves_no_draft(tmp_path, way, name):
    assert signalled(tmp_path, way, name) == (-getattr(signal, name), FILES)


def test_a_signal_that_is_ignored_as_under_nohup_stays_ignored(tmp_path):
    status, files = signalled(tmp_path, "command line", "SIGHUP", "signal.SIG_IGN")
    assert status == 0 and files.keys() == FILES.keys() and "treatment" in files["out.csv"]


def test_a_programs_own_handler_is_the_one_that_runs(tmp_path):
    assert signalled(tmp_path, "Python", "SIGTERM", "lambda *_: sys.exit(7)") == (7, FILES)


def test_no_handler_outlasts_the_writing(tmp_path):
    def handlers():
        return signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGHUP)

    before = handlers()
    lapdsl.run(f'data sim1; save "{tmp_path / "out.csv"}"')
    assert handlers() == before
    with pytest.raises(KeyError), replacing(tmp_path / "out.csv"):
        raise KeyError
    assert handlers() == before


def test_another_thread_may_write(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lapdsl.run, f'data sim1; save "{tmp_path / "out.csv"}"').result()
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]
