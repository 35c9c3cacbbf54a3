import json
import sys

import pytest
from jupyter_client.manager import start_new_kernel


@pytest.fixture
def cell(tmp_path, monkeypatch):
    """Runs a cell in a real kernel of this Python, and gives the reply and what was displayed."""
    folder = tmp_path / "kernels" / "here"
    folder.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (folder / "kernel.json").write_text(json.dumps({"argv": argv, "display_name": "here", "language": "python"}))
    for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    manager, client = start_new_kernel(kernel_name="here", cwd=str(tmp_path))

    def run(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=60, stop_on_error=False)
        return reply["content"], [m["content"]["data"] for m in messages if m["msg_type"] == "display_data"]

    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def test_the_magic_in_a_real_kernel(cell, tmp_path):
    assert cell("%load_ext lapdsl\nd = {'y': [1, 2, 4, 7, 9, 14], 'g': ['a'] * 3 + ['b<b>'] * 3}")[0]["status"] == "ok"
    _, shown = cell("%%lap -d d\nm <- fit y ~ g")
    assert "gb&lt;b&gt;" in shown[-1]["text/html"]
    assert "(Intercept)" in shown[-1]["text/plain"]

    reply, _ = cell("%%lap -d sim1\nfit y ~ tretment")
    assert reply["status"] == "error"
    assert reply["traceback"][1:] == ["  fit y ~ tretment", "          ^^^^^^^^"]
    assert "6 rows" in cell("%%lap\nsummary m\ndata")[1][-1]["text/plain"]

    (tmp_path / "my data.csv").write_text("z\n1\n2\n3\n")
    assert "3 rows" in cell('%%lap -d "my data.csv"\ndata')[1][-1]["text/plain"]
    assert "statements go below" in cell("%%lap fit y ~ 1\ndata")[0]["evalue"]
