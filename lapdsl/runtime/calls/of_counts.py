"""The calls that count and test counts, each of which is a `table`."""

from typing import NamedTuple

from lapdsl.errors import LapError
from lapdsl.runtime.calls.draft import Draft, RCall, is_call_of, numeral
from lapdsl.runtime.calls.fitting import added_up, choose_rows
from lapdsl.runtime.calls.of_samples import SIDES, side_option
from lapdsl.runtime.options import Option
from lapdsl.syntax import tree
from lapdsl.syntax.values import number_of, text_of

_R_DRAWS = 2_000
_TABLES = ("table", "xtabs", "matrix", "rbind", "cbind", "as.table")


class Counts(NamedTuple):
    """What follows `table`: an argument for each column, or for each row of typed counts; and any options."""

    arguments: list[str]
    options: str = ""

    @property
    def is_one_way(self) -> bool:
        return len(self.arguments) == 1

    def write(self, draft: Draft, *options: str) -> None:
        draft.add("table", ", ".join(self.arguments), self.options, *options)


def _counts(draft: Draft, given: tree.Node) -> Counts | None:
    """For a table, a matrix or a list of numbers, or the name of one; None for anything else."""
    node = draft.resolved(given)
    if isinstance(node, tree.Vector):
        return Counts([_listed(_numbers(draft, node))])
    if not (isinstance(node, tree.Apply) and node.function.name in _TABLES):
        return None
    from lapdsl.runtime.calls.table import CALLS

    call = RCall(node, CALLS[node.function.name].signature, draft)
    counts = _read(call)
    call.check_used(CALLS[call.name].cures)
    return counts


def _read(call: RCall) -> Counts:
    draft = call.draft
    if call.name == "table":
        columns = [draft.text(node) for node in call.further()]
        if not columns:
            raise LapError("`table` needs a column, as in `table(a, b)`", call.node.span)
        return Counts(columns, "missing=keep" * (call.word("useNA", ("no", "ifany")) == "ifany"))
    if call.name == "xtabs":
        formula = call.formula("formula")
        choose_rows(call)
        columns = [draft.text(node) for node in added_up(formula.right)]
        if any(isinstance(node, tree.Binary) for node in added_up(formula.right)):
            raise LapError("`xtabs` takes columns joined by `+`, as in `xtabs(n ~ a + b)`", formula.right.span)
        return Counts(columns, f"weights={draft.text(formula.left)}" if formula.left else "")
    if call.name == "as.table":
        return _required_counts(call, "x")
    if call.name == "matrix":
        values, rows, columns_given = (
            _numbers(draft, call.required("data")),
            call.number("nrow", 0),
            call.number("ncol", 0),
        )
        down = int(rows or len(values) // (columns_given or 1)) or 1
        across = len(values) // down
        if down * across != len(values) or (rows or down, columns_given or across) != (down, across):
            raise LapError(f"these {len(values):,} counts do not fill the rows and columns exactly", call.node.span)
        by_row = call.flag("byrow")
        lists = [values[row * across : (row + 1) * across] if by_row else values[row::down] for row in range(down)]
    else:
        lists = [_numbers(draft, node) for node in call.further()]
        if not lists or len(set(map(len, lists))) > 1:
            raise LapError(f"`{call.name}` takes lists of counts of one length, as in `c(12, 5)`", call.node.span)
        lists = lists if call.name == "rbind" else [list(row) for row in zip(*lists, strict=True)]
    return Counts([_listed(row) for row in lists])


def _required_counts(call: RCall, name: str) -> Counts:
    node = call.required(name)
    if (counts := _counts(call.draft, node)) is None:
        cure = f"for a column of labels write `table({node.span.text[:40]})`, and for one of counts `xtabs(n ~ g)`"
        raise LapError(f"`{call.name}` takes a table here; {cure}", node.span)
    return counts


def _numbers(draft: Draft, node: tree.Node) -> list[float]:
    """Those of a list, or of `c(9, 3, 3, 1) / 16`."""
    node = draft.resolved(node)
    if isinstance(node, tree.Binary) and node.operator == "/" and (divisor := number_of(node.right)):
        return [value / divisor for value in _numbers(draft, node.left)]
    items = node.items if isinstance(node, tree.Vector) else (node,)
    if not items or any(number_of(item) is None and not isinstance(item, tree.Binary) for item in items):
        raise LapError("expected numbers, as in `c(12, 5)`; a column of counts goes in `xtabs(n ~ a + b)`", node.span)
    return list(Option("c", "numbers", "").read(node))


def _listed(values: list[float]) -> str:
    return f"[{', '.join(map(numeral, values))}]"


def table(call: RCall) -> None:
    """`table`, `xtabs`, and a matrix of counts."""
    counts = _read(call)
    if call.name == "table" and len(counts.arguments) > 2:
        call.draft.add(f"print table({', '.join(counts.arguments)}" + (', useNA="ifany")' if counts.options else ")"))
    else:
        counts.write(call.draft, "" if call.name in ("table", "xtabs") else "test=none")


def shares(call: RCall) -> None:
    """`prop.table`, and `addmargins`, whose totals every table has."""
    counts = _required_counts(call, "x")
    share = {"1": "row", "2": "column", "": "total"}[
        call.word("margin", ("1", "2")) if call.name != "addmargins" else ""
    ]
    share = "none" if call.name == "addmargins" else share
    counts.write(call.draft, "" if counts.is_one_way else f"share={share} test=none")


def _tested(call: RCall) -> Counts:
    """A table, or two columns to make one of."""
    call.draft.use_frame(call.take("data"))
    if second := call.take("y"):
        return Counts([call.draft.text(call.required("x")), call.draft.text(second)])
    return _required_counts(call, "x")


def _draws(call: RCall) -> str:
    return f"draws={numeral(call.number('B') or _R_DRAWS)}" if call.flag("simulate.p.value") else ""


def chisq_test(call: RCall) -> None:
    counts, draws = _tested(call), _draws(call)
    corrects = call.flag("correct", True) and not (counts.is_one_way or draws)
    expected = ""
    if counts.is_one_way and (node := call.take("p")) and not _is_even(node):
        ratio = _numbers(call.draft, node)
        if not call.flag("rescale.p") and abs(sum(ratio) - 1) > 1e-8:
            raise LapError("these shares do not add up to 1; for a ratio, add `rescale.p=TRUE`", node.span)
        expected = f"expected={_listed(ratio)}"
    counts.write(call.draft, "test=yates" if corrects else "test=chisq", expected, draws)


def _is_even(node: tree.Node) -> bool:
    """Whether this is R's way of writing equal shares, `rep(1/6, 6)`."""
    share, times = [*map(number_of, node.children()), None, None][:2]
    return is_call_of(node, "rep") and len(node.children()) == 2 and abs((share or 0) * (times or 0) - 1) < 1e-8


def fisher_test(call: RCall) -> None:
    counts = _tested(call)
    if counts.is_one_way:
        raise LapError("`fisher.test` takes two columns, or a two-way table; for one list of counts use `binom.test`")
    side = side_option(call.word("alternative", SIDES, "two.sided"))
    counts.write(call.draft, "test=fisher", side, call.option("conf.level", "level"), _draws(call))


def proportion_test(call: RCall) -> None:
    """`prop.test` and `binom.test`: successes and trials, or a table whose first column holds the successes."""
    if trials := call.take("n"):
        hits, totals = _numbers(call.draft, call.required("x")), _numbers(call.draft, trials)
        if len(hits) != len(totals) or any(x > n for x, n in zip(hits, totals, strict=True)):
            raise LapError("give a number of trials for each number of successes, and no smaller", trials.span)
        counts = Counts([_listed([x, n - x]) for x, n in zip(hits, totals, strict=True)])
    elif text_of(call.peek("x") or call.node) and number_of(call.peek("x") or call.node) is not None:
        raise LapError(f"`{call.name}` needs the number of trials too, as in `{call.name}(7, 20)`")
    else:
        counts = _required_counts(call, "x")
    options = [side_option(call.word("alternative", SIDES, "two.sided"))]
    if counts.is_one_way:
        share = call.number("p", 0, 1) or 0.5
        options.append(f"expected={_listed([share, 1 - share])}")
    if call.name == "prop.test":
        counts.write(call.draft, "test=yates" if call.flag("correct", True) else "test=chisq", *options)
    elif counts.is_one_way:
        counts.write(call.draft, "test=exact", *options, call.option("conf.level", "level"))
    else:
        raise LapError("`binom.test` is for one sample; for two, use `fisher.test`")
