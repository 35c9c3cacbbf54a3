"""The calls that load the data, look at them or draw them."""

from dataclasses import replace

from lapdsl.errors import LapError
from lapdsl.runtime.calls.draft import RCall, is_call_of, numeral
from lapdsl.runtime.calls.fitting import added_up, choose_rows, model_in
from lapdsl.runtime.calls.of_samples import residuals_of
from lapdsl.syntax import tree
from lapdsl.syntax.parser import PACKAGES
from lapdsl.syntax.values import text_of
from lapdsl.wording import listing

_DESCRIBED = ("mean", "sd", "median", "mad", "min", "max", "length", "summary")
_LAYOUTS = {"read.csv2": ('sep=";"', 'decimal=","'), "read.delim": ('sep="tab"', "")}


def read(call: RCall) -> None:
    """`read.csv` and its kin. What R must be told, such as the separator, is otherwise detected."""
    draft, path = call.draft, call.required("path" if call.name == "read_excel" else "file")
    if not isinstance(path, tree.String):
        raise LapError(f'a path goes in quotes: {call.name}("file.csv")', path.span)
    if not call.flag("header", call.name != "read.table"):
        raise call.refuse(
            "header", "a file needs a line of names for its columns here; if it has one, say `header=TRUE`"
        )
    call.flag("stringsAsFactors")  # a model takes text as a factor either way
    sep, decimal = _LAYOUTS.get(call.name, ("", ""))
    if node := call.take("sep"):
        sep = {"\\t": 'sep="tab"', "": 'sep="space"'}.get(text_of(node) or "", f"sep={draft.text(node)}")
    renamed = (("na.strings", "na"), ("na", "na"), ("skip", "skip"), ("sheet", "sheet"), ("fileEncoding", "encoding"))
    options = [call.option("dec", "decimal") or decimal, *(call.option(*names) for names in renamed)]
    draft.add("data", draft.text(path), sep, *options)
    draft.known = replace(draft.known, frame=None)


def _use(call: RCall, name: str) -> None:
    call.draft.use_frame(call.required(name))


def head(call: RCall) -> None:
    _use(call, "x")
    call.draft.add("show", numeral(call.number("n") or 6))


def overview(call: RCall) -> None:
    """`str`, `dim` and the others that `data` answers."""
    _use(call, "x")
    call.draft.add("data")


def attach(call: RCall) -> None:
    if call.draft.conditions_of(call.required("what")):
        raise LapError("only the whole data can be attached; `where` chooses rows for all that follows")
    call.draft.say("Columns are always known by their names.")


def library(call: RCall) -> None:
    node = call.required("package")
    if text_of(node) not in PACKAGES:
        raise LapError(
            f"this package is not here; calls from {listing(PACKAGES[4:])} are, as `help r` lists", node.span
        )
    call.draft.say(f"There is nothing to load: `help r` lists the calls of {text_of(node)} that are built in.")


def set_seed(call: RCall) -> None:
    call.draft.add("seed", call.draft.text(call.required("seed")))


def quit_(call: RCall) -> None:
    call.word("save", ("no",), otherwise='`save "session.lap"` keeps the session')
    call.draft.add("quit")
    call.draft.announced = False


def by_groups(call: RCall) -> None:
    """`aggregate` and `tapply`, with a function that is among the columns of `describe`."""
    draft, first = call.draft, call.take("formula") or call.required("X" if call.name == "tapply" else "x")
    if call.name == "tapply":
        response, node = first, call.required("INDEX")
        groups = list(node.arguments) if isinstance(node, tree.Apply) and node.function.name == "list" else [node]
    elif isinstance(first, tree.Tilde) and first.left:
        choose_rows(call)
        response, groups = first.left, added_up(first.right)
    else:
        raise LapError("`aggregate` takes a formula here, as in `aggregate(y ~ g, d, mean)`", first.span)
    if not call.word("FUN", _DESCRIBED):
        raise LapError(f"`{call.name}` needs a function, such as `mean`")
    if not call.flag("na.rm", True):
        raise call.refuse("na.rm", "missing values are always passed over here, and counted")
    columns = response.children() if is_call_of(response, "cbind") else [response]
    draft.add("describe", ", ".join(map(draft.text, columns)), f"by=[{', '.join(map(draft.text, groups))}]")


def plot(call: RCall) -> None:
    """`plot` and `boxplot` of a formula or of two columns, and `plot` of a model."""
    draft, first = call.draft, call.take("formula") or call.required("x")
    labels = _labels(call)
    if isinstance(first, tree.Tilde):
        draft.use_frame(call.take("y"))
        choose_rows(call)
        draft.add("plot", draft.text(first), *labels)
    elif call.name == "boxplot":
        raise LapError("`boxplot` takes a formula here, as in `boxplot(y ~ g)`; `hist(y)` draws one column", first.span)
    elif second := call.take("y"):
        if (name := residuals_of(call, second)) is not None:
            raise LapError(f"type `plot residuals model={name or 'm'}`, which draws them along the fitted values")
        draft.add(f"plot {draft.term(second)} ~ {draft.term(first)}", *labels)
    elif isinstance(first, tree.Name) and first.name not in draft.known.models:
        draft.add("plot", draft.text(first), *labels)  # one of our own kinds, as in `plot(qq)`
    else:
        name, _ = model_in(call, first)
        for kind in ("residuals", "qq", "influence"):
            draft.add("plot", kind, name and f"model={name}", *labels)


def distribution(call: RCall) -> None:
    """`hist` and `qqnorm`, of a column or of a model's residuals."""
    draft, node = call.draft, call.required("x" if call.name == "hist" else "y")
    name = residuals_of(call, node)
    if name is None and call.name == "hist":
        draft.add(f"plot {draft.term(node)} ~ 1", *_labels(call))
        return
    if name is None:
        formula = f"{draft.term(node)} ~ 1"
        draft.use_law("normal")
        draft.add("fit", formula, quiet=True)
    draft.add("plot", "residuals" if call.name == "hist" else "qq", f"model={name}" if name else "", *_labels(call))


def _labels(call: RCall) -> list[str]:
    return [call.option("main", "title"), *map(call.option, ("xlab", "ylab", "xlim", "ylim"))]
