"""The classical tests of measurements, each of which is a comparison of two linear models."""

import numpy as np

from lapdsl.data.convert import as_factor, drop_unused
from lapdsl.data.selection import unused_name
from lapdsl.data.table import Numeric
from lapdsl.errors import LapError
from lapdsl.runtime.calls.draft import Draft, RCall, is_call_of, numeral
from lapdsl.runtime.calls.fitting import choose_rows, model_in
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import quote_text
from lapdsl.syntax.values import text_of
from lapdsl.wording import counted

SIDES = ("two.sided", "less", "greater")
_OTHER_SIDE = {"less": "greater", "greater": "less"}


def side_option(side: str) -> str:
    """Our option for R's `alternative`."""
    return "" if side == "two.sided" else f"alternative={side}"


def _first(call: RCall) -> tree.Node:
    return call.take("formula") or call.required("x")


def _groups(call: RCall, first: tree.Node, second: str) -> tuple[tree.Node, tree.Node]:
    """The response and the grouping, from a formula or from two arguments. After a formula comes the data."""
    if not isinstance(first, tree.Tilde):
        return first, call.required(second)
    call.draft.use_frame(call.take(second))
    choose_rows(call, first)
    if first.left is None or isinstance(first.right, tree.Binary):
        raise LapError(f"`{call.name}` takes a response and one grouping, as in `y ~ g`", first.span)
    return first.left, first.right


def _as_factor(draft: Draft, node: tree.Node) -> str:
    """These tests take numbers as the names of groups, where a formula would fit them a slope."""
    text = draft.text(node)
    return f"factor({text})" if isinstance(draft.column(text), Numeric) or isinstance(node, tree.Binary) else text


def _keep_complete(draft: Draft, *texts: str) -> None:
    """Ranks are those of the rows that are fitted, so the others must go first."""
    for text in texts:
        if (column := draft.column(text)) is not None and column.missing.any():
            draft.keep_rows(f"!is.na({text})")
            draft.remarks.append(f"For want of `{text}`, this leaves out {counted(int(column.missing.sum()), 'row')}.")


def t_test(call: RCall) -> None:
    draft, first = call.draft, _first(call)
    side, mu = call.word("alternative", SIDES, "two.sided"), call.number("mu") or 0.0
    level = _level(call, side)
    draft.remarks.append("F is the square of R's t.")
    if isinstance(first, tree.Tilde):
        response, groups = _groups(call, first, "y")
        if call.flag("paired"):
            cure = "`unstack` the data and type `t.test(after, before, paired=TRUE)`, or fit `y ~ g + (1 | subject)`"
            raise call.refuse("paired", f"a formula does not say which rows are pairs; {cure}")
        if text_of(groups) == "1":
            _one_sample(call, draft.text(response), mu, side, level)
        else:
            reference = _first_of_two(draft, draft.text(response), groups)
            _two_samples(call, draft.text(response), _as_factor(draft, groups), reference, mu, side, level)
        return
    draft.use_frame(call.take("data"))
    if (second := call.take("y")) is None:
        _one_sample(call, draft.term(first), mu, side, level)
    elif call.flag("paired"):
        _one_sample(call, f"I({draft.operand(first)} - {draft.operand(second)})", mu, side, level)
    else:
        names = [part.name if isinstance(part, tree.Part) else part for part in (first, second)]
        if not all(isinstance(name, tree.Name) for name in names):
            raise LapError("two samples are two columns here, or one column with its groups, as in `t.test(y ~ g)`")
        groups_name, values = (unused_name(name, draft.table.columns) for name in ("sample", "value"))
        draft.add(f"stack {draft.text(first)}, {draft.text(second)} names={groups_name} values={values}", quiet=True)
        draft.borrows |= {"table", "where"}
        _two_samples(call, values, groups_name, text_of(names[0]) or "", mu, side, level)


def _level(call: RCall, side: str) -> str:
    """The option for an interval that has R's ends; or for a one-sided test, R's finite end."""
    level = call.number("conf.level", 0 if side == "two.sided" else 0.5, 1)
    if side == "two.sided":
        return f"level={numeral(level)}" if level else ""
    end = "upper" if side == "less" else "lower"
    call.draft.remarks.append(f"The last P is the one-sided one, and R's interval has only the {end} end of this.")
    return f"level={numeral(2 * (level or 0.95) - 1)}"


def _one_sample(call: RCall, response: str, mu: float, side: str, level: str) -> None:
    call.flag("var.equal")  # there is only one variance
    if call.flag("paired"):
        raise call.refuse("paired", "`paired=TRUE` needs two columns, as in `t.test(after, before, paired=TRUE)`")
    call.draft.use_law("normal")
    call.draft.add(f"fit {response} ~ 1", quiet=True)
    call.draft.add("confint", level)
    call.draft.add("compare ~ 0", f"+ offset({numeral(mu)})" if mu else "", side_option(side))


def _first_of_two(draft: Draft, response: str, groups: tree.Node) -> str:
    """The first level of a grouping, which must have two."""
    values, column = draft.column(response), draft.column(draft.text(groups))
    if values is None or column is None:
        return ""
    levels = drop_unused(as_factor(column.take(np.flatnonzero(~values.missing)))).levels
    if len(levels) != 2:
        found = f"`{draft.text(groups)}` has {counted(len(levels), 'level')}"
        raise LapError(f"a t test compares two groups, and {found}; use `oneway.test`, or `subset=`", groups.span)
    return levels[0]


def _two_samples(call: RCall, response: str, groups: str, first: str, mu: float, side: str, level: str) -> None:
    """R's difference is the first group minus the second, and the coefficient is the other way round."""
    draft = call.draft
    draft.use_law("normal")
    draft.add(f"fit {response} ~ {groups}", "" if call.flag("var.equal") else f"spread={groups}", quiet=True)
    draft.add("means", groups, "pairs=true", level)
    null = f"offset({numeral(mu)} * ({groups} == {quote_text(first)}))" if mu else "1"
    draft.add(f"compare ~ {null}", side_option(_OTHER_SIDE.get(side, side)))


def oneway_test(call: RCall) -> None:
    response, node = _groups(call, call.formula("formula"), "data")
    draft, equal = call.draft, call.flag("var.equal")
    groups = _as_factor(draft, node)
    draft.use_law("normal")
    draft.add(f"fit {draft.text(response)} ~ {groups}", "" if equal else f"spread={groups}", quiet=True)
    draft.add("compare ~ 1", "" if equal else "test=welch")


def kruskal_test(call: RCall) -> None:
    """H is the sum of squares between the groups of ranks that are scaled to a variance of 1."""
    draft, (response, groups) = call.draft, _groups(call, _first(call), "g")
    _keep_complete(draft, draft.text(groups))
    draft.use_law("normal sd=1 trust=true")
    draft.add(f"fit scale(rank({draft.text(response)})) ~ {_as_factor(draft, groups)}", quiet=True)
    draft.add("compare ~ 1")


def pairwise_t_test(call: RCall) -> None:
    draft, response, node = call.draft, call.required("x"), call.required("g")
    adjust = call.word("p.adjust.method", ("holm", "bonferroni", "none"), "holm")
    if call.flag("paired"):
        raise call.refuse("paired", "for pairs, fit `y ~ g + (1 | subject)`, and type `means g pairs=true adjust=holm`")
    formula, groups = draft.term(response), _as_factor(draft, node)
    draft.use_law("normal")
    draft.add(f"fit {formula} ~ {groups}", "" if call.flag("pool.sd", True) else f"spread={groups}", quiet=True)
    draft.add("means", groups, f"pairs=true adjust={adjust}")


def cor_test(call: RCall) -> None:
    draft, x = call.draft, _first(call)
    if isinstance(x, tree.Tilde):
        draft.use_frame(call.take("y"))
        choose_rows(call)
        if x.left or not (isinstance(x.right, tree.Binary) and x.right.operator == "+"):
            raise LapError("`cor.test` takes two columns, as in `cor.test(x, y)` or `cor.test(~ x + y)`", x.span)
        x, y = x.right.children()
    else:
        draft.use_frame(call.take("data"))
        y = call.required("y")
    texts = draft.text(x), draft.text(y)
    otherwise = '`cor(x, y, method="kendall")` gives τ, and `method="spearman"` a test of ranks'
    method = call.word("method", ("pearson", "spearman"), "pearson", otherwise)
    formula, option = f"{draft.term(y)} ~ {draft.term(x)}", 'use="complete.obs"'
    if method == "spearman":
        _keep_complete(draft, *texts)
        columns = [draft.column(text) for text in texts]
        untied = all(isinstance(one, Numeric) and len(np.unique(one.values)) == len(one) for one in columns)
        if call.flag("exact", True) and untied:
            raise call.refuse(
                "exact", "without ties R's P is from the exact law of ρ, which is not here; add `exact=FALSE`"
            )
        formula, option = f"rank({texts[1]}) ~ rank({texts[0]})", 'method="spearman"'
    draft.add(f"print cor({texts[0]}, {texts[1]}, {option})")
    draft.use_law("normal")
    draft.add("fit", formula, quiet=True)
    draft.add("compare ~ 1", side_option(call.word("alternative", SIDES, "two.sided")))
    draft.remarks.append("The correlation comes first. Its test is that of the slope, and F is the square of t.")


def residuals_of(call: RCall, node: tree.Node) -> str | None:
    """For `residuals(m)`, `resid(m)` or `m$residuals`, the model's name; None for anything else."""
    if isinstance(node, tree.Part) and node.name.name in ("residuals", "resid", "res"):
        model = node.owner
    elif is_call_of(node, "residuals", "resid") and len(node.children()) == 1:
        model = node.children()[0]
    else:
        return None
    name, fitted = model_in(call, model)
    if fitted.kind not in (None, "lm", "aov"):
        raise LapError(f"R's residuals of a model from `{fitted.kind}` are not here; `check m` judges the fit")
    return name


def shapiro_test(call: RCall) -> None:
    draft, node = call.draft, call.required("x")
    if (name := residuals_of(call, node)) is None:
        formula = f"{draft.term(node)} ~ 1"
        draft.use_law("normal")
        draft.add("fit", formula, quiet=True)
    draft.add("check", name or "")
    draft.remarks.append("Shapiro and Wilk's test is the row `normality`.")


def vif(call: RCall) -> None:
    name, model = model_in(call, call.required("mod"))
    if model.kind not in (None, "lm", "aov"):
        raise LapError(f"R's `vif` of a model from `{model.kind}` is not here; the nearest is `check m`")
    call.draft.add("check", name)
