"""The checks of a model. A new check is one module here that defines CHECKS, and its name in one of these lists."""

from collections.abc import Iterable
from importlib import import_module

from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics.protocol import Check
from lapdsl.noise.finding import Finding
from lapdsl.result import Note, note

_QUICK = ("of_laws", "selection", "scale", "shape", "spread", "grouped", "renumbered", "slopes")
_ON_REQUEST = ("counts", "outliers", "influence", "predictors", "normality")  # only `check` imports these


def _declared(modules: Iterable[str]) -> dict[str, Check]:
    return {check.name: check for name in modules for check in import_module(f"{__name__}.{name}").CHECKS}


CHECKS = _declared(_QUICK)


def every_check() -> list[Check]:
    """All the checks, in the order of the rows of `check`."""
    CHECKS.update(_declared(_ON_REQUEST))
    return list(CHECKS.values())


def note_of(finding: Finding) -> Note:
    """The check's sentence, filled in with the facts about one fit."""
    check = CHECKS[finding.check]
    return note(check.code, check.sentence.format(**finding.facts))


def bearing_on(findings: Iterable[Finding], assumed: Assumes) -> list[Finding]:
    """The failures that matter to a result which assumes this. It is the one rule for which notes are shown."""
    failures = [(found, CHECKS[found.check]) for found in findings if found.failed]
    codes = {check.code for _, check in failures}
    return [found for found, check in failures if check.bears_on(assumed) and not codes.intersection(check.unless)]


def notes_of(findings: Iterable[Finding], assumed: Assumes) -> list[Note]:
    """Return a note for each failed check that matters to a result which assumes this."""
    return [note_of(finding) for finding in bearing_on(findings, assumed)]
