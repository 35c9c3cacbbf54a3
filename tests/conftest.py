import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests' matrices are small, and the tests run side by side


@pytest.fixture(autouse=True)
def fresh_engine(monkeypatch):
    """The drivers differ in their last digits, so no test's choice of one may depend on the tests before it."""
    monkeypatch.setattr("lapdsl.solvers.simplex.engine._spent", 0.0)


@pytest.fixture(params=["numpy", "numba"])
def driver(request, monkeypatch):
    """Run a test under each driver of the simplex."""
    if request.param == "numba":
        pytest.importorskip("numba")
    monkeypatch.setenv("LAPDSL_FAST", "1" if request.param == "numba" else "0")
