import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from lapdsl import LapError
from lapdsl.extras import optional, require


@pytest.mark.parametrize(("pip", "command"), [("/env/bin/pip", ": pip"), ("/usr/bin/pip", ": /env/bin/python -m pip")])
def test_a_missing_extra_is_installed_into_the_python_that_runs(monkeypatch, pip, command):
    monkeypatch.setattr(sys, "executable", "/env/bin/python")
    monkeypatch.setattr("shutil.which", lambda name: pip)
    with pytest.raises(LapError) as caught:
        require("no_such_package", "plot", "drawing")
    assert caught.value.message.endswith(f'{command} install ".[plot]"')


# How an installed package fails to load, and the words that must reach the user.
FAILURES = {
    'raise OSError("libz.so.1: cannot open shared object file")': "OSError: libz.so.1: cannot open",
    'raise ImportError("DLL load failed\\nwhile importing lib")': "DLL load failed while importing lib",
    "import its_dependency": "No module named 'its_dependency'",
    'raise ValueError("numpy.dtype size changed")': "ValueError: numpy.dtype size changed",
}
OS_ERROR = next(iter(FAILURES))


def break_package(folder, name, code):
    (folder / "site" / name).mkdir(parents=True)
    (folder / "site" / name / "__init__.py").write_text(code)
    return folder / "site"


@pytest.mark.parametrize("module", ["fragile", "fragile.part"])
@pytest.mark.parametrize("code", FAILURES)
def test_an_extra_that_does_not_load_is_not_called_missing(tmp_path, monkeypatch, code, module):
    monkeypatch.syspath_prepend(break_package(tmp_path, "fragile", code))
    with pytest.raises(LapError) as caught:
        require(module, "plot", "drawing")
    message = caught.value.message
    assert message.startswith("drawing needs fragile, which is installed but does not load (")
    assert FAILURES[code] in message and message.endswith("pip install --force-reinstall fragile")
    assert optional(module) is None


def test_a_folder_with_a_packages_name_is_no_installation(tmp_path, monkeypatch):
    (tmp_path / "mere_folder").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(LapError, match="is not installed"):
        require("mere_folder.part", "plot", "drawing")


def run_without(package, script, folder, fast=""):
    """The last line of JSON, from a process in which `package` fails to load and every matrix counts as large."""
    (folder / "samples.csv").write_text("id,g\na,u\nb,u\nc,u\nd,v\ne,v\nf,v\n")
    (folder / "matrix.csv").write_text("site,a,b,c,d,e,f\ns1,1,2,4,3,7,9\n")
    (folder / "book.xlsx").write_bytes(b"\xd0\xcf\x11\xe0")
    (folder / "matrix.parquet").write_bytes(b"PAR1\x15")
    paths = [break_package(folder, package, OS_ERROR), Path(__file__).parents[1]]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths)), "LAPDSL_FAST": fast}
    code = "import lapdsl.cli, lapdsl.scan.reading.decimals as read; read.WORTH_COMPILED = 0; lapdsl.cli.main()"
    command = [sys.executable, "-c", code, "--format", "json", "-d", "samples.csv", "-e", script]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


PLOT = "data sim1; fit y ~ treatment; plot to="


@pytest.mark.parametrize(
    ("broken", "script", "needed"),
    [
        ("python_calamine", 'data "book.xlsx"', "python_calamine"),
        ("pyarrow", 'scan "matrix.parquet" ~ g id=id', "pyarrow"),
        ("PIL", PLOT + '"a.png"', "matplotlib"),
        ("fontTools", PLOT + '"a.pdf"', "matplotlib"),
    ],
)
def test_a_statement_says_which_extra_does_not_load_and_why(tmp_path, broken, script, needed):
    pytest.importorskip(needed)
    message = run_without(broken, script, tmp_path)["message"]
    assert f"needs {needed}, which is installed but does not load (OSError: libz.so.1" in message


def test_a_scan_reads_text_by_itself_if_numba_does_not_load(tmp_path):
    result = run_without("numba", 'noise laplace; scan "matrix.csv" ~ g id=id', tmp_path)
    assert [(row["response"], row["estimate"]) for row in result["rows"]] == [("s1", pytest.approx(7 - 2))]


def test_parquet_is_written_and_read_if_pandas_does_not_load(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {"site": ["s1"], "a": [1], "b": [2.0], "c": [4], "d": [3], "e": [7], "f": [9]}
    parquet.write_table(arrow.table(columns), tmp_path / "in.parquet")
    script = 'noise laplace; scan "in.parquet" ~ g id=id to="out.parquet"'
    assert run_without("pandas", script, tmp_path)["kind"] == "scan"
    assert parquet.read_table(tmp_path / "out.parquet")["estimate"].to_pylist() == [pytest.approx(7 - 2)]


def test_fits_go_on_in_numpy_if_numba_does_not_load(tmp_path):
    result = run_without("numba", "data sim1; noise laplace; fit y ~ treatment", tmp_path, fast="1")
    assert result["rows"][1]["estimate"] == pytest.approx(-0.0288, abs=5e-5)
