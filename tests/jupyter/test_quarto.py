"""What Quarto does with a page: it makes a notebook of the cells, and runs that with nbclient."""

import re
import tomllib

import nbclient
import nbformat
import pytest
import yaml
from support import ROOT

from lapdsl.cli import main


def test_the_kernel_extra_has_what_quarto_imports():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    packages = {re.match(r"\w+", each)[0].lower() for each in project["optional-dependencies"]["kernel"]}
    assert {"ipykernel", "nbclient", "nbformat", "pyyaml"} <= packages


def test_nbclient_runs_a_notebook_and_stops_at_its_error(tmp_path, monkeypatch):
    for name in ("JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    assert main(["kernel", "install"]) == 0
    (tmp_path / "own.csv").write_text("g,y\na,1\na,2\na,4\nb,5\nb,7\nb,8\n")
    cells = ['#| echo: false\ndata "own.csv"', "noise normal; fit y ~ g", "plot", "fit y ~ h", "print 1"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    client = nbclient.NotebookClient(
        notebook,
        kernel_name=yaml.safe_load("jupyter: lapdsl")["jupyter"],
        timeout=120,
        resources={"metadata": {"path": str(tmp_path)}},
    )
    with pytest.raises(nbclient.exceptions.CellExecutionError, match="no column `h`"):
        client.execute()
    nbformat.validate(notebook)
    loaded, fitted, plotted, failed, after = (cell.outputs for cell in notebook.cells)
    assert "6 rows" in loaded[0].data["text/plain"]
    assert "4.333" in fitted[-1].data["text/html"]
    assert plotted[0].data["image/svg+xml"].startswith("<svg")
    assert [output.output_type for output in failed] == ["error"]
    assert after == []
    assert notebook.metadata.language_info.name == "lap"
