"""One answer from those to a panel's hypotheses: one table, one heading and one list of notes."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapdsl.errors import LapError
from lapdsl.result import Note, note
from lapdsl.scan.output.answer import Answer
from lapdsl.scan.output.files import Columns
from lapdsl.scan.panel.hypotheses import LABELS, Hypothesis, Panel
from lapdsl.scan.question import NothingToTest
from lapdsl.scan.records import EXAMPLES
from lapdsl.watch import tick
from lapdsl.wording import counted, listing, plural, some

Remark = tuple[str, str]  # a note's code and message, or the two sides of the colon in a heading's line

_NAMED = 6  # exposures, in the note on their missing values


def merged(panel: Panel, outcomes: Iterable[Answer | LapError]) -> Answer:
    """Each outcome answers one hypothesis, or is the error that kept it from being scanned. A site's rows are together.

    Only the table outlives an outcome, so memory grows with that alone. If no hypothesis could be scanned, the fault
    is the statement's, and the first error is raised.
    """
    hypotheses, first, errors = panel.hypotheses, None, dict[int, LapError]()
    names, table = np.empty(0, object), Columns()
    facts, lines, notes, statistics = [], list[list[Remark]](), list[list[Remark]](), set()
    for number, (hypothesis, outcome) in enumerate(zip(hypotheses, outcomes, strict=True)):
        tick("hypotheses", number + 1, len(hypotheses))
        if isinstance(outcome, LapError):
            errors[number] = outcome
            facts.append({**hypothesis.labels, "tested": 0})
            continue
        numbers = dict(outcome.columns)
        own_names = numbers.pop("response")
        if first is None:
            first, names = outcome._replace(columns={}), np.asarray(own_names)
            table = {key: _blank(values, len(hypotheses)) for key, values in numbers.items()}
        if len(own_names) != len(names):
            raise LapError(f"{panel.sites.name} changed during the scan; scan it again")
        for key, values in numbers.items():
            table[key][:, number] = values
        facts.append(hypothesis.labels | outcome.info)
        lines.append([(kind, text) for kind, _, text in (line.partition(": ") for line in outcome.lines)])
        notes.append([(entry["code"], entry["message"]) for entry in outcome.notes])
        statistics.add(outcome.statistic)
    if first is None:
        raise errors[0]

    scanned = [number for number in range(len(hypotheses)) if number not in errors]
    for number, error in errors.items():
        table["status"][:, number] = _status(hypotheses[number], error)
    answered = [hypotheses[number] for number in scanned]
    return first._replace(
        columns=_labelled(names, table, hypotheses),
        info=_shared([facts[number] for number in scanned]) | _counts(panel, facts),
        lines=tuple(_lines(answered, lines)),
        notes=[*_missing_notes(panel), *_error_notes(hypotheses, errors), *_notes(answered, notes)],
        statistic=statistics.pop() if len(statistics) == 1 else "Statistic",
    )


def _blank(values: Any, count: int) -> Any:
    """Room (sites, count) for a column of each hypothesis. One that is not scanned has no numbers, and an n of 0."""
    return np.full((len(values), count), {"O": "", "f": np.nan}.get(values.dtype.kind, 0), values.dtype)


def _status(hypothesis: Hypothesis, error: LapError) -> str:
    return "empty" if not len(hypothesis.rows) else "aliased" if isinstance(error, NothingToTest) else "failed"


def _labelled(names: NDArray[Any], table: Columns, hypotheses: Sequence[Hypothesis]) -> Columns:
    """The table as long columns, with the labels of the hypotheses after the sites' names."""
    columns = {"response": np.repeat(names, len(hypotheses))}
    for key in LABELS:
        if any(labels := [each.labels.get(key, "") for each in hypotheses]):
            columns[key] = np.tile(np.array(labels, object), len(names))
    return columns | {key: values.ravel() for key, values in table.items()}


def _shared(facts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The facts that are the same for every hypothesis; and the test that most of them had."""
    same = {key: value for key, value in facts[0].items() if all(own.get(key) == value for own in facts)}
    commonest = Counter(own["test"] for own in facts).most_common(1)[0][0]
    return {key: value for key, value in same.items() if key not in LABELS} | {"test": commonest}


def _counts(panel: Panel, facts: list[dict[str, Any]]) -> dict[str, Any]:
    counts = {"n": len(panel.sites.rows), "tested": sum(own["tested"] for own in facts), "hypotheses": facts}
    left_out = {exposure: rows + 1 for exposure, rows in panel.left_out().items()}
    return counts | ({"left_out": left_out} if panel.exposures else {})


def _missing_notes(panel: Panel) -> Iterator[Note]:
    def lacks(exposure: str, rows: list[int]) -> str:
        numbers = some([str(row + 1) for row in rows[: EXAMPLES + (len(rows) == EXAMPLES + 1)]], len(rows))
        return f"`{exposure}` lacks {plural(len(rows), 'row')} {numbers}"

    if short := list(panel.left_out().items()):
        parts = [lacks(exposure, rows.tolist()) for exposure, rows in short[:_NAMED]]
        parts += [f"and there are gaps in {counted(len(short) - _NAMED, 'more exposure')}"] if short[_NAMED:] else []
        message = f"Each exposure was tested on the rows that have it, which `n` counts: {'; '.join(parts)}."
        yield note("dropped", message)


def _error_notes(hypotheses: Sequence[Hypothesis], errors: dict[int, LapError]) -> Iterator[Note]:
    remarks = [[("status", errors[number].message)] if number in errors else [] for number in range(len(hypotheses))]
    for code, message, whose in gathered(hypotheses, remarks):
        yield note(code, f"There is no test of {whose}: {message or 'scan one alone to see why'}.")


def _notes(hypotheses: Sequence[Hypothesis], remarks: Sequence[Sequence[Remark]]) -> Iterator[Note]:
    for code, message, whose in gathered(hypotheses, remarks):
        if message is None:
            yield note(code, f"There are such notes for {whose} too; scan one alone to see its own.")
        elif whose and code != "grouped":  # subjects are sought only once, and concern every hypothesis
            yield note(code, f"For {whose}: {message}")
        else:
            yield note(code, message)


def _lines(hypotheses: Sequence[Hypothesis], remarks: Sequence[Sequence[Remark]]) -> Iterator[str]:
    for kind, text, whose in gathered(hypotheses, remarks):
        yield f"{kind}: {text or 'likewise, each with figures of its own'}" + (f" (for {whose})" if whose else "")


def gathered(
    hypotheses: Sequence[Hypothesis], remarks: Sequence[Sequence[Remark]]
) -> Iterator[tuple[str, str | None, str]]:
    """Yield each distinct remark once: its kind, its text, and whose it is, which is "" if every hypothesis has it.

    Only the first few of a kind are given in full, besides those that all have. One with no text stands for the rest.
    """
    kinds: dict[str, dict[str, list[int]]] = {}
    for number, own in enumerate(remarks):
        for kind, text in dict.fromkeys(own):
            kinds.setdefault(kind, {}).setdefault(text, []).append(number)
    for kind, texts in kinds.items():
        yield from ((kind, text, "") for text, owners in texts.items() if len(owners) == len(hypotheses))
        partial = [(text, owners) for text, owners in texts.items() if len(owners) < len(hypotheses)]
        yield from ((kind, text, _names(hypotheses, owners)) for text, owners in partial[:EXAMPLES])
        if others := sorted({number for _, owners in partial[EXAMPLES:] for number in owners}):
            yield kind, None, _names(hypotheses, others)


def _names(hypotheses: Sequence[Hypothesis], numbers: Sequence[int]) -> str:
    """An exposure's name stands for all its comparisons together."""
    chosen = [hypotheses[number] for number in numbers]
    lacking = Counter(each.exposure for each in hypotheses) - Counter(each.exposure for each in chosen)
    return listing(dict.fromkeys(each.name if lacking[each.exposure] else each.exposure for each in chosen), most=4)
