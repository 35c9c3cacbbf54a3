"""Whether a Dask cluster runs what this machine runs. Tasks travel as pickles, which another version may misread.

The versions come from Dask's own report. Sending a function to ask would crash a worker that has another Python.
"""

from collections.abc import Mapping
from typing import Any

from lapdsl.errors import LapError
from lapdsl.version import __version__

# How many leading parts of each version must agree; None for all.
_COMPARED = {"python": 2, "distributed": None, "dask": None, "numpy": 1}
_NAMES = {"python": "Python", "numpy": "NumPy"}


def require_same_versions(client: Any) -> None:
    report = client.get_versions(check=False, packages=["lapdsl"])
    ours, workers = report["client"]["packages"], report["workers"]
    machines = {"the scheduler": report["scheduler"], **{f"the worker {name}": workers[name] for name in workers}}
    for machine, found in machines.items():
        for package, parts in _COMPARED.items():
            theirs = _version(found, package)
            if theirs.split(".")[:parts] != _version(report["client"], package).split(".")[:parts]:
                raise _mismatch(machine, package, theirs, ours[package], parts)
        if (theirs := _version(found, "lapdsl")) and theirs != __version__:
            raise _mismatch(machine, "lapdsl", theirs, __version__)

    # A copy that is run from its folder has no record for Dask to report. With the same Python, it can be asked.
    def version() -> str:  # defined here so that it is sent whole, to machines that may lack this module
        try:
            from lapdsl.version import __version__ as theirs
        except ImportError:
            return ""
        return theirs

    asked = {f"the worker {name}": theirs for name, theirs in client.run(version, on_error="ignore").items()}
    for machine, theirs in {"the scheduler": client.run_on_scheduler(version), **asked}.items():
        if theirs != __version__:
            raise _mismatch(machine, "lapdsl", theirs, __version__)


def _version(report: Mapping[str, Any], package: str) -> str:
    return str(report.get("packages", {}).get(package) or "")


def _mismatch(machine: str, package: str, theirs: str, ours: str, parts: int | None = None) -> LapError:
    name, wanted = _NAMES.get(package, package), ".".join(ours.split(".")[:parts])
    has = f"has {name} version {'.'.join(theirs.split('.')[:3])}" if theirs else f"lacks {name}, or has an old version"
    return LapError(
        f"{machine} {has}, and this machine has {'.'.join(ours.split('.')[:3])}; "
        f"run the scheduler and every worker with {name} {wanted}"
    )
