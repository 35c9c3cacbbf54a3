import json
import os
import re
import subprocess
import sys

import pytest
from samples import comparison

import lapdsl
from lapdsl import interpreter
from lapdsl.cli import main
from lapdsl.report.console import Console

PAPER = "noise p=53.41 q=0.0314; fit y ~ treatment; compare y ~ 1"
COMMAND = [sys.executable, "-m", "lapdsl"]
DATA = "y,g\n1,a\n2,a\n4,a\n7,b\n9,b\n14,b\n"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("LAPDSL_DEBUG", raising=False)


@pytest.fixture
def cli(capsys):
    return lambda *argv: (main(list(argv)), *capsys.readouterr())


def process(*argv, stdin=b"", **environment):
    return subprocess.run([*COMMAND, *argv], input=stdin, capture_output=True, env=os.environ | environment)


def test_a_note_is_not_spelled_out_twice_running(cli):
    script = "data penguins; fit body_mass_g ~ sex; compare ~ 1; fit body_mass_g ~ species; fit body_mass_g ~ sex"
    notes = re.findall(r"Note \[dropped\]: (\w+)", cli("-e", script)[1])
    assert notes == ["11", "As", "2", "11"]
    assert cli("-e", script, "--format", "json")[1].count("11 of 344 rows") == 3


def test_the_papers_comparison(cli):
    status, out, err = cli("-d", "sim1", "-e", PAPER)
    assert (status, err) == (0, "")
    assert all(wanted in out for wanted in ("18.748", "1.49e-05", "***"))
    assert "\x1b" not in out


def test_the_main_path_imports_nothing_heavy():
    def printed(code):
        command = [sys.executable, "-c", f"import sys; {code}; print(*sys.modules)"]
        return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())

    # Some versions of scipy.special bring scipy.linalg with them.
    loaded = printed(f"import lapdsl.cli; lapdsl.cli.main(['-d', 'sim1', '-e', {PAPER!r}])")
    loaded -= {"scipy.linalg"} & printed("import scipy.special")
    heavy = {"scipy.stats", "scipy.optimize", "scipy.linalg", "scipy.integrate", "numba", "pyarrow", "matplotlib"}
    assert "18.748" in loaded
    assert not {*heavy, "pandas", "prompt_toolkit"} & loaded


def test_a_plain_run_loads_neither_plots_nor_numpys_tools_which_still_work():
    code = (
        "import sys, lapdsl.cli; lapdsl.cli.main(); print(*sys.modules); "
        "import numpy.testing; numpy.testing.assert_equal(1, 1)"
    )
    done = subprocess.run([sys.executable, "-c", code, "-d", "sim1", "-e", PAPER], capture_output=True, check=True)
    loaded = set(done.stdout.decode().split())
    assert "scipy.special" in loaded
    assert not {"numpy.f2py.f2py2e", "numpy.testing._private.utils", "lapdsl.report.plots.picture"} & loaded


def test_json_holds_results_then_the_error_and_nothing_else(cli, tmp_path):
    (tmp_path / "a.lap").write_text("data sim1\nfit y ~ treatment\nfit y ~ tretment")
    status, out, _ = cli("a.lap", "--format", "json")
    *results, error = map(json.loads, out.splitlines())
    assert status == 1
    assert [(result["kind"], result["line"]) for result in results] == [("data", 1), ("fit", 2)]
    assert "did you mean `treatment`" in error.pop("message")
    assert error == {"kind": "error", "file": "a.lap", "line": 3, "column": 9}


def test_a_typo_stops_the_script_before_it_starts(cli):
    status, out, err = cli("-e", 'print "a"', "-e", "sede 1")
    assert (status, out) == (1, "")
    assert err == "<-e>:2:1: no statement `sede`; did you mean `seed`?\n  sede 1\n  ^^^^\n"


@pytest.mark.parametrize(
    ("argv", "said"),
    [
        (["--formt", "json"], "unrecognized"),
        (["--format", "xml"], "invalid choice"),
        (["a.lpa"], "did you mean `a.lap`"),
        (["a.lap", "-e", "quit"], "not both"),
        (["d.csv"], "lapdsl -d d.csv"),
        (["sim1"], "lapdsl -d sim1"),
        (["help"], "lapdsl -e help"),
        (["fit y ~ a / b"], "after -e"),
        (["a.exercise"], "lapdsl learn a.exercise"),
        (["a.lap", "--report", "a.lap"], ".html"),
        (["a.lap", "--report", "no/r.html"], "no folder"),
    ],
)
def test_a_wrong_command_line(cli, tmp_path, argv, said):
    (tmp_path / "a.lap").write_text("quit")
    (tmp_path / "a.exercise").write_text("lapdsl exercise 1")
    (tmp_path / "d.csv").write_text(DATA)
    status, _, err = cli(*argv)
    assert status == 2
    assert said in err


def test_version_and_missing_data(cli):
    assert cli("--version") == (0, f"lapdsl {lapdsl.__version__}\n", "")
    assert cli("-d", "none.csv", "-e", "data")[0] == 1


def test_a_failed_expectation_gives_3_and_the_script_goes_on(cli):
    status, out, _ = cli("-e", 'data sim1; expect n == 1; print "b"', "--format", "json")
    assert (status, len(out.splitlines())) == (3, 3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_script_encodings(cli, tmp_path, encoding):
    (tmp_path / "a.lap").write_bytes('seed 1\r\nprint "Größe €"\r\n'.encode(encoding))
    assert cli("a.lap") == (0, "Größe €\n", "")


def test_a_binary_file_is_no_script(cli, tmp_path):
    (tmp_path / "a.lap").write_bytes(b"PK\x03\x04\0\0")
    assert "not a text file" in cli("a.lap")[2]


def test_paths_start_from_the_script(cli, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/d.csv").write_text(DATA)
    (tmp_path / "in/a.lap").write_text('data "d.csv"; save "out.json"')
    assert cli("in/a.lap")[0] == 0
    assert json.loads((tmp_path / "in/out.json").read_text())["info"]["n"] == 6


def test_script_on_standard_input_and_an_ascii_console():
    done = process(stdin='print "ν ≥ 1"'.encode(), PYTHONIOENCODING="ascii")
    assert (done.returncode, done.stdout.strip()) == (0, b"nu >= 1")


def test_interactive_without_a_terminal_goes_on_after_errors():
    done = process("-d", "sim1", "-i", "-e", "nonsense", stdin=b'oops\nfit y ~\ntreatment\nquit\nprint "late"\n')
    assert done.returncode == 0
    assert b"treatmentL" in done.stdout
    assert b"late" not in done.stdout
    assert done.stderr.count(b"no statement") == 2


def test_a_closed_pipe_is_silent(tmp_path):
    (tmp_path / "a.lap").write_text(f'print "{"x" * 1000}"\n' * 1000)
    with subprocess.Popen([*COMMAND, "a.lap"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.readline()
        child.stdout.close()
        assert child.stderr.read() == b""
    assert child.returncode == 141


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_no_bug_of_ours():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "-e", 'print "a"'], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "lapdsl: cannot write the output: No space left on device\n")


def raising(error):
    def execute(*_):
        raise error

    return execute


def test_a_bug_is_called_one(cli, monkeypatch):
    monkeypatch.setattr(interpreter.Interpreter, "execute", raising(KeyError("k")))
    status, _, err = cli("-e", "quit")
    assert status == 1
    assert "bug in lapdsl" in err
    assert "Traceback" not in err
    monkeypatch.setenv("LAPDSL_DEBUG", "1")
    with pytest.raises(KeyError):
        cli("-e", "quit")


def test_ctrl_c_gives_130_and_the_report_says_so(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(interpreter.Interpreter, "execute", raising(KeyboardInterrupt()))
    assert cli("-e", "quit", "--report", "r.html")[0] == 130
    assert "interrupted" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_csv_notes_go_to_standard_error(capsys):
    console = Console()
    console.use("csv")
    console.emit(None, comparison())
    out, err = capsys.readouterr()
    assert out.splitlines()[0] == "model,deviance,df,statistic,p_value"
    assert err.startswith("Note [scale]")


@pytest.mark.parametrize("width", [80, None])
def test_progress_shows_late_and_only_on_a_terminal(capsys, monkeypatch, width):
    now = [0.0]
    monkeypatch.setattr("lapdsl.report.console.monotonic", lambda: now[0])
    monkeypatch.setattr("lapdsl.report.console.terminal_width", lambda _: width)
    console = Console()
    for now[0], done in ((0.4, 1), (0.6, 500), (0.61, 501)):
        console.progress("draws", done, 2000)
    console.emit(None, None)
    line = "draws: 500 of 2,000 (25%)"
    assert capsys.readouterr().err == (f"\r{line}\r{' ' * len(line)}\r" if width else "")


def test_safe_mode_reaches_no_file(cli, tmp_path):
    status, _, err = cli("--safe", "-d", "sim1", "-e", 'data; save "x.csv"')
    assert status == 1
    assert "safe mode" in err
    assert not list(tmp_path.iterdir())


def test_the_report_holds_everything_up_to_an_error(cli, tmp_path):
    (tmp_path / "a.lap").write_text(f'# <why>\n{PAPER}\nprint "<b>x</b>"\nfit y ~ nope')
    assert cli("-d", "sim1", "a.lap", "--report", "r.html")[0] == 1
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for wanted in ("# &lt;why&gt;", '"statement">compare<', "18.748", "&lt;b&gt;x", "no column `nope`"):
        assert wanted in page
    assert not any(unwanted in page for unwanted in ("<b>", "<script", "<link", "src="))


@pytest.mark.parametrize(
    "argv",
    [
        ["a.html", "--report", "a.html"],
        ["-d", "d.html", "-e", "data", "--report", "d.html"],
        ["-d", "d.html", "-e", "((", "--report", "d.html"],
        ["-e", 'data "d.html"', "--report", "d.html"],
        ["-e", 'data "d.html"; typo', "--report", "d.html"],
        ["-d", "d.html", "-e", 'data; save "d.html"'],
        ["a.html"],
    ],
)
def test_scripts_and_data_are_never_overwritten(cli, tmp_path, argv):
    files = {"a.html": 'data sim1; save "a.html"', "d.html": DATA}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert cli(*argv)[0] in (1, 2)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def scripts_in(page):
    blocks = re.findall(r'(?s)<pre class="script">(.*?)</pre>', page.read_text(encoding="utf-8"))
    return [re.sub("<.*?>", "", block) for block in blocks]


def test_the_report_keeps_every_comment_once(cli, tmp_path):
    (tmp_path / "b.lap").write_text("# inner\nseed 2")
    (tmp_path / "a.lap").write_text(
        '#!/usr/bin/env lapdsl\n# title\n\n# why\nseed 1; data sim1 # beside\n\nsource "b.lap"\nnoise\n# end\n'
    )
    assert cli("a.lap", "--report", "r.html")[0] == 0
    wanted = ["# title\n# why\nseed 1\ndata sim1 # beside", "# inner\nseed 2\nnoise", "# end"]
    assert scripts_in(tmp_path / "r.html") == wanted


def test_the_report_leaves_out_what_the_prompt_undid(tmp_path):
    typed = b"seed 1\nnoise normal; fit y ~ nope\nfit y ~ 1\nnoise huber; fit y ~ nope\nfit y ~ 1"
    assert process("-e", "data sim1", "-i", "--report", "r.html", stdin=typed).returncode == 0
    assert scripts_in(tmp_path / "r.html") == ["data sim1", "seed 1\nfit y ~ 1", "fit y ~ 1"]


@pytest.mark.skipif(os.name == "nt", reason="closes descriptors in the child")
@pytest.mark.parametrize(("closed", "argv"), [(0, []), (1, ["-e", "data sim1"]), (2, ["-e", "data sim1"])])
def test_a_closed_standard_stream(closed, argv):
    done = subprocess.run([*COMMAND, *argv], capture_output=True, preexec_fn=lambda: os.close(closed))
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_read_only_file_is_not_replaced(cli, tmp_path):
    (tmp_path / "raw.csv").write_text(DATA)
    (tmp_path / "raw.csv").chmod(0o444)
    status, _, err = cli("-d", "sim1", "-e", 'fit y ~ 1; save "raw.csv"')
    assert status == 1 and "it is read-only" in err
    assert (tmp_path / "raw.csv").read_text() == DATA
