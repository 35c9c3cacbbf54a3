import sys

import pytest

from lapdsl import LapError
from lapdsl.extras import require


@pytest.mark.parametrize(("pip", "command"), [("/env/bin/pip", ": pip"), ("/usr/bin/pip", ": /env/bin/python -m pip")])
def test_a_missing_extra_is_installed_into_the_python_that_runs(monkeypatch, pip, command):
    monkeypatch.setattr(sys, "executable", "/env/bin/python")
    monkeypatch.setattr("shutil.which", lambda name: pip)
    with pytest.raises(LapError) as caught:
        require("no_such_package", "plot", "drawing")
    assert caught.value.message.endswith(f'{command} install ".[plot]"')
