"""The calls that ask something of a model. What R answers depends on the function that made it."""

import numpy as np

from lapdsl.data.table import Factor
from lapdsl.errors import LapError
from lapdsl.runtime.calls.draft import RCall, is_call_of
from lapdsl.runtime.calls.fitting import AIC_REMARK, THETA_REMARK, model_in, name_last, refit, terms_of
from lapdsl.runtime.calls.known import LINKED, Fitted
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import quote_name
from lapdsl.syntax.values import text_of

_TYPES = {"1": 1, "2": 2, "3": 3, "I": 1, "II": 2, "III": 3}
_QUANTILE_ERRORS = {"iid": "iid", "nid": "nid", "ker": "sandwich", "boot": "boot"}
_HAVING = {  # the models of which `summary` shows these as R gives them
    "deviance": ("lm", "aov", "glm"),
    "sigma": ("lm", "aov", "lmer", "rlm"),
    "logLik": ("lm", "aov", "lmer", "rq", *LINKED),
}
_ADJUSTMENTS = ("tukey", "holm", "bonferroni", "none")
_OPTIONS_OF_ESTIMATES = (
    "level", "interval", "se", "resample", "draws", "seed", "model", "pairs", "versus", "contrast", "adjust", "slope",
    "scale",
)  # fmt: skip


def _not_here(call: RCall, model: Fitted, nearest: str) -> LapError:
    family = f" with `family=quasi{model.law.split()[0]}`" if "dispersion" in model.law else ""
    return LapError(f"R's `{call.name}` of a model from `{model.kind}`{family} is not here; the nearest is {nearest}")


def summary_of_model(call: RCall) -> None:
    draft, (name, model) = call.draft, model_in(call)
    if model.kind == "aov":
        draft.add("anova", name)
    elif model.kind == "rq":
        if not call.peek("se"):
            draft.remarks.append('These are the numbers of `se="nid"`; R\'s intervals by ranks are not here.')
        se = _QUANTILE_ERRORS[call.word("se", _QUANTILE_ERRORS, "nid")]
        draft.add("summary", name, f"se={se}", call.option("R", "draws") if se == "boot" else "")
    else:
        if model.is_mixed:
            draft.add("groups", name and f"model={name}")
        draft.add("summary", name)


def facts(call: RCall) -> None:
    """`coef`, `logLik` and the others whose answer is part of `summary`."""
    name, model = model_in(call)
    if call.name in ("coef", "coefficients") and model.is_mixed:
        raise _not_here(call, model, "`fixef(m)`, to which each group adds its `ranef(m)`")
    if model.kind and model.kind not in _HAVING.get(call.name, (model.kind,)):
        raise _not_here(call, model, "`summary(m)`")
    call.draft.add("summary", name)


def criterion(call: RCall) -> None:
    """`AIC` and `BIC`. A table of several would refit those from `lmer` by maximum likelihood, which R's does not."""
    models = _several(call)
    if any(model.kind == "rq" for _, model in models):
        call.draft.remarks.append("The scale is counted as a parameter here, as for `lm`, and in quantreg it is not.")
    if len(models) > 1 and all(model.kind != "lmer" for _, model in models):
        call.draft.add("compare", ", ".join(name for name, _ in models), "test=none")
        return
    for name, model in models:
        if model.kind == "rlm" or "dispersion" in model.law:
            raise LapError("this model has no likelihood, and so no AIC; `anova m` tests its terms")
        call.draft.add("summary", name)


def _several(call: RCall) -> list[tuple[str, Fitted]]:
    """The models of a call that takes any number. If there are several, each nested one is given a passing name."""
    nodes, models = [call.required("object"), *call.further()], list[tuple[str, Fitted]]()
    conditions, shared = call.draft.conditions, list(call.draft.conditions)
    for node in nodes:
        conditions[:] = shared  # so that no model takes the rows of the one before
        name, model = model_in(call, node)
        if not name and len(nodes) > 1:
            name = _passing_name(call, len(models))
        models.append((name, model))
    if len({model.subset for _, model in models if model.kind}) > 1:
        raise LapError("these models were fitted to different rows, so they cannot be compared; fit them alike")
    for _, model in models:
        call.draft.keep_rows(model.subset)
    return models


def _passing_name(call: RCall, place: int) -> str:
    """Name the model of the last statement until the call ends."""
    name = f"model{place + 1}"
    while name in call.draft.known.models:
        name += "."
    name_last(call.draft, name)
    call.draft.borrows.add("models")
    return name


def _test(call: RCall, model: Fitted) -> str:
    """Our option for R's `test=`, of which we have the one that suits each kind of model."""
    if model.kind is None:
        return call.option("test")
    if model.is_counts or model.kind == "lmer":
        choices = {"glm": ("Chisq", "LRT", "Rao"), "lmer": ("Chisq", "LRT") if call.name == "anova" else ("F",)}
        return "test=score" if call.word("test", choices.get(model.kind, ("Chisq", "LRT"))) == "Rao" else ""
    call.word("test", ("Wald",) if model.kind == "rq" else ("F",))
    return "test=wald se=nid" if model.kind == "rq" else ""


def anova(call: RCall) -> None:
    draft, nodes = call.draft, call.node.arguments
    models = _several(call)
    name, model = models[-1]
    if model.kind == "rlm":
        raise _not_here(call, model, "`anova m`, or `compare m0, m1`, which give the tests that R leaves out")
    if len(models) > 1:
        names = [name for name, _ in models]
        for place, (_, each) in enumerate(models):
            if each.kind == "lmer" and "method=ml" not in each.options:
                draft.require_same_data(each.moment, nodes[min(place, len(nodes) - 1)].span)
                refit(draft, each._replace(options=f"{each.options} method=ml".strip()))
                draft.lines[-1] = draft.lines[-1]._replace(quiet=True)
                names[place] = _passing_name(call, place)
                draft.borrows.add("current")
        if len({each.kind == "lmer" for _, each in models if each.kind}) > 1:
            raise LapError("this would test the groups themselves; for that, type `compare . ~ . - (1 | g)`")
        draft.add("compare", ", ".join(names), _test(call, model))
    elif model.kind == "lmer":
        call.word("ddf", ("Satterthwaite",))
        draft.add("anova", name, f"type={_TYPES[call.word('type', _TYPES, '3')]}")
    elif model.is_mixed or model.kind in ("glmmTMB", "rq"):
        raise _not_here(call, model, "`anova(m0, m1)` of two models, or our own `drop1 m`")
    else:
        draft.add("anova", name, _test(call, model))
        _remark_on_theta(call, model)


def _remark_on_theta(call: RCall, model: Fitted) -> None:
    if model.kind in ("glm.nb", "glmer.nb"):
        call.draft.remarks.append(THETA_REMARK)


def car_anova(call: RCall) -> None:
    name, model = model_in(call, call.required("mod"))
    kind = _TYPES[call.word("type", ("2", "3", "II", "III"), "2")]
    if model.kind not in (None, "lm", "aov") and not (model.kind == "glm" and model.is_counts):
        raise _not_here(call, model, f"`anova m type={kind}`")
    call.word("test.statistic", ("LR",) if model.is_counts else ("F",))
    if kind == 3 and model.kind and (not model.steps or any(sign in " ".join(model.steps) for sign in "*:/^")):
        cure = "`anova m type=3` gives them under sum coding, where they mean something"
        raise call.refuse("type", f"with interactions, R's type 3 tests depend on how factors are coded; {cure}")
    call.draft.add("anova", name, f"type={kind}")


def one_term(call: RCall) -> None:
    """`drop1` and `add1`."""
    name, model = model_in(call)
    if model.kind in ("rq", "rlm") or "dispersion" in model.law or (model.kind, call.name) == ("lmer", "add1"):
        raise _not_here(call, model, f"our own `{call.name} m`")
    scope = f"~ {call.draft.text(call.formula('scope').right)}" if call.name == "add1" else ""
    call.draft.add(call.name, ", ".join(filter(None, [name, scope])), _test(call, model))
    if model.kind in ("lm", "aov"):
        call.draft.remarks.append(AIC_REMARK)
    _remark_on_theta(call, model)


def confint(call: RCall, exp: bool = False) -> None:
    name, model = model_in(call)
    wald = call.name == "confint.default"
    if model.kind in ("glmer", "glmer.nb") and not wald:
        wald = call.word("method", ("Wald", "profile")) == "Wald"
    elif model.kind == "glmmTMB" and not wald:
        wald = call.word("method", ("wald", "Wald", "profile")) != "profile"
    is_lm = model.kind in ("lm", "aov") and call.name == "confint"
    if model.kind and not (is_lm or model.is_counts):
        raise _not_here(call, model, "our own `confint m`, whose intervals agree with its tests")
    call.draft.add("confint", name, "method=wald" * wald, call.option("level"), "exp=true" * exp)
    if not wald:
        _remark_on_theta(call, model)


def exponentials(call: RCall) -> None:
    """`exp(coef(m))`, `exp(confint(m))` and `exp(cbind(OR = coef(m), confint(m)))`, which are one table here."""
    node = call.required("x")
    parts = [part.value if isinstance(part, tree.Keyword) else part for part in node.children()]
    parts = parts if is_call_of(node, "cbind") else [node]
    calls = [part for part in parts if isinstance(part, tree.Apply) and part.function.name in EXPONENTIATED]
    models = {part.children()[0].span.text if part.children() else None for part in calls}
    if len(calls) < len(parts) or len(models) != 1 or sum(len(part.children()) > 1 for part in calls) > 1:
        raise LapError("`exp` takes one model's `coef` and `confint` here, as in `exp(confint(m))`", node.span)
    inner = max(calls, key=lambda part: (len(part.children()), part.function.name.startswith("confint")))
    intervals = RCall(inner, "object parm level method", call.draft)
    if is_call_of(inner, "confint", "confint.default"):
        confint(intervals, exp=True)
    else:
        call.draft.add("confint", model_in(intervals)[0], "exp=true")
    intervals.check_used({})


EXPONENTIATED = ("coef", "coefficients", "fixef", "confint", "confint.default")


def _values(call: RCall, node: tree.Node, *makers: str) -> str:
    """The columns of `data.frame(x = 1:3)` or `list(x = 4)`, as options."""
    node = call.draft.resolved(node)
    if not isinstance(node, tree.Apply) or node.function.name not in makers or node.arguments or not node.keywords:
        raise LapError(f"give the values by name, as in `{makers[0]}(x = c(1, 2))`", node.span)
    names = [keyword.key.name for keyword in node.keywords]
    names = [f"`{name}`" if name in _OPTIONS_OF_ESTIMATES else quote_name(name) for name in names]
    return " ".join(f"{name}={call.draft.text(each.value)}" for name, each in zip(names, node.keywords, strict=True))


def predict(call: RCall) -> None:
    name, model = model_in(call)
    new, values = call.take("newdata"), ""
    if new is not None and call.draft.is_frame(new):
        raise LapError("give new values as `data.frame(x = c(1, 2))`; without them, the fitted rows are used", new.span)
    if new is not None:
        values = _values(call, new, "data.frame", "list")
    otherwise = 'write `type="response"`; `means x=2 scale=link` gives the link\'s scale'
    if not call.word("type", ("response",), otherwise=otherwise) and model.is_linked:
        raise LapError(f"R's default here is the scale of the link, which `predict` does not give; {otherwise}")
    if model.is_mixed and not call.word("re.form", ("NA", "~0", "~ 0")):
        raise LapError("predictions are for a typical group here, without its own effect; add `re.form=NA`")
    interval = ""
    if model.kind in (None, "lm", "aov"):
        interval = call.word("interval", ("none", "confidence", "prediction"))
    if model.kind in (None, "lm", "aov", "glm", "glm.nb", "glmmTMB"):
        call.flag("se.fit")  # the table always has them
    call.draft.add("predict", name, values, "interval=prediction" * (interval == "prediction"), call.option("level"))


def variances(call: RCall) -> None:
    """`VarCorr`."""
    name, _ = model_in(call)
    call.draft.add("groups", name and f"model={name}")


def effects(call: RCall) -> None:
    """`ranef`, which is one table for each grouping."""
    name, model = model_in(call)
    bars = [term.inner for term in terms_of(model) or () if isinstance(term, tree.Group)]
    factors = [bar.right for bar in bars if isinstance(bar, tree.Binary) and bar.operator == "|"]
    if not factors or not all(isinstance(factor, tree.Name) for factor in factors):
        raise LapError("name the grouping whose effects you want, as in `groups subject`")
    for factor in dict.fromkeys(map(call.draft.text, factors)):
        call.draft.add("groups", factor, name and f"model={name}")


def tukey(call: RCall) -> None:
    """R compares the means as observed and we compare them as fitted, which is the same in a balanced design."""
    draft, (name, model) = call.draft, model_in(call, call.required("x"))
    terms = terms_of(model)
    if model.kind != "aov" or terms is None or model.formula is None or model.formula.left is None:
        raise LapError("`TukeyHSD` takes a model from `aov`; for any other, type `means g pairs=true`")
    factors = list(dict.fromkeys(draft.text(part) for term in terms for part in _crossed(term)))
    _require_balance(call, factors, draft.text(model.formula.left))
    chosen = [
        ", ".join(draft.text(part) for place, part in enumerate(parts) if mask >> place & 1)
        for term in terms
        for parts in [_crossed(term)]
        for mask in range(1 if "*" in term.span.text else 2 ** len(parts) - 1, 2 ** len(parts))
    ]
    if which := call.take("which"):
        listed = which.items if isinstance(which, tree.Vector) else (which,)
        chosen = [(text_of(item) or "").replace(":", ", ") for item in listed]
        if not (chosen and all(chosen)):
            raise LapError('`which` names terms, as in `"dose"`', which.span)
    level = call.option("conf.level", "level")
    for each in sorted(dict.fromkeys(chosen), key=lambda each: each.count(",")):
        draft.add("means", each, "pairs=true", level, name and f"model={name}")
    draft.remarks.append("Each difference is the earlier level minus the later, where R's is the other way round.")


def _crossed(term: tree.Node) -> list[tree.Node]:
    if isinstance(term, tree.Binary) and term.operator in ("*", ":"):
        first, steps = term.chain()
        if len(steps) < 4 and all(step.operator == term.operator for step in steps):
            return [first, *(step.right for step in steps)]
    if isinstance(term, tree.Binary | tree.Group) or is_call_of(term, "Error") or text_of(term) == ".":
        raise LapError("`TukeyHSD` takes factors joined by `+`, `*` and `:`; else type `means g pairs=true`", term.span)
    return [term]


def _require_balance(call: RCall, factors: list[str], response: str) -> None:
    values, *columns = (call.draft.column(text) for text in (response, *factors))
    cells = []
    for text, column in zip(factors, columns, strict=True):
        if column is None or values is None:
            return
        if not isinstance(column, Factor):
            raise LapError(f"`TukeyHSD` needs factors, and `{text}` holds numbers; fit `factor({text})`")
        cells.append(column.codes)
    assert values is not None
    codes = np.array(cells)[:, ~values.missing & np.all(np.array(cells) >= 0, axis=0)]
    sizes = np.unique(codes, axis=1, return_counts=True)[1]
    complete = len(sizes) == np.prod([len(np.unique(row)) for row in codes])
    if len(factors) > 1 and not (complete and len(set(sizes.tolist())) == 1):
        cure = f"`means {factors[0]} pairs=true` compares means that are adjusted for the other factors"
        raise LapError(f"these groups differ in size, and R's `TukeyHSD` is then only a rough guide; {cure}")


def emmeans(call: RCall, pairs: bool = False) -> None:
    """Also `emtrends`, and with `pairs` the comparisons that R's `pairs` makes of either."""
    draft, (name, model) = call.draft, model_in(call)
    specs, both = call.required("specs"), False
    if isinstance(specs, tree.Tilde):
        both = specs.left is not None
        if both and text_of(specs.left or specs) != "pairwise":
            raise LapError('only `pairwise ~` is here; `means g versus="ctrl"` compares with a control', specs.span)
        factors = draft.text(specs.right).replace(" *", ",").replace(" +", ",").replace("*", ", ").replace(":", ", ")
    else:
        factors = _names(specs)
    if by := call.take("by"):
        factors += f" | {_names(by)}"
    options = [factors, call.option("var", "slope") if call.name == "emtrends" else ""]
    if at := call.take("at"):
        options.append(_values(call, at, "list"))
    if call.word("type", ("link", "response")) == "response":
        options.append("scale=response")
    elif model.is_linked:
        options.append("scale=link")
    if model.kind == "lmer" and not call.word("lmer.df", ("satterthwaite",)):
        draft.remarks.append('These are the numbers of `lmer.df="satterthwaite"`, and not Kenward and Roger\'s.')
    options += [call.option("level"), name and f"model={name}"]
    if not pairs:
        draft.add("means", *options)
    if pairs or both:
        draft.add("means", *options, "pairs=true", _adjustment(call))


def _names(node: tree.Node) -> str:
    items = node.items if isinstance(node, tree.Vector) else (node,)
    if not all(isinstance(item, tree.String) for item in items):
        raise LapError('name the factors in quotes, as in `"dose"`, or in a formula, as in `~ dose`', node.span)
    return ", ".join(quote_name(text_of(item) or "") for item in items)


def _adjustment(call: RCall) -> str:
    word = call.word("adjust", _ADJUSTMENTS)
    return word and f"adjust={word}"


def pairs(call: RCall) -> None:
    from lapdsl.runtime.calls.table import CALLS

    node = call.draft.resolved(call.required("x"))
    if not (isinstance(node, tree.Apply) and node.function.name in ("emmeans", "emtrends")):
        raise LapError("`pairs` takes `emmeans(m, ~ g)` here; for scatter plots, type `plot y ~ x`", node.span)
    means = RCall(node, CALLS[node.function.name].signature, call.draft)
    emmeans(means, pairs=True)
    means.check_used({})
    last = call.draft.lines.pop()
    call.draft.add(last.text, _adjustment(call))
