"""The calls that fit a model: `lm` and its kin, `update` and `step`."""

from lapdsl.errors import LapError
from lapdsl.runtime.calls.draft import Draft, RCall, all_of, is_call_of, refuse_summaries
from lapdsl.runtime.calls.known import MIXED, Fitted, group_terms
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import quote_name
from lapdsl.syntax.values import text_of
from lapdsl.wording import listing

_BINOMIAL_LINKS = ("logit", "probit", "cloglog")
_FAMILIES = {  # R's name, with our law and its links, of which the first is the usual one
    "gaussian": ("normal", ("identity",)),
    "binomial": ("binomial", _BINOMIAL_LINKS),
    "poisson": ("poisson", ("log",)),
    "quasibinomial": ("binomial", _BINOMIAL_LINKS),
    "quasipoisson": ("poisson", ("log",)),
    "nbinom2": ("negbin", ("log",)),
    "beta_family": ("beta", ("logit",)),
    "betabinomial": ("betabinomial", ("logit",)),
}
_OF_GLM = ("gaussian", "binomial", "poisson", "quasibinomial", "quasipoisson")
_OF_GLMMTMB = tuple(name for name in _FAMILIES if not name.startswith("quasi"))
_ACCURATE_FROM = 10  # quadrature points

AIC_REMARK = "Each AIC is that of R's `AIC`, which differs from this table's in R by a constant."
THETA_REMARK = "Each model estimates its own theta here, where R holds the largest model's."
_BY_QUADRATURE = "These are the numbers of `glmer` with `nAGQ=25`. R's default only approximates them."
_AS_GLMMTMB = "These are the numbers of `glmmTMB`, whose Laplace approximation differs a little from lme4's here."


def lm(call: RCall) -> Fitted:
    return _fit(call, "normal")


def glm(call: RCall) -> Fitted:
    return _fit(call, _family(call, _OF_GLM))


def lmer(call: RCall) -> Fitted:
    if call.flag("REML", True):
        return _fit(call, "normal")
    call.draft.remarks.append("By maximum likelihood the tests are z and χ², as in lme4, and not lmerTest's t and F.")
    return _fit(call, "normal", "method=ml")


def glmer(call: RCall) -> Fitted:
    law, points = _family(call, _OF_GLM), call.number("nAGQ")
    if law == "normal":
        raise call.refuse("family", "`glmer` needs `family=binomial` or `poisson`; for measurements, use `lmer`")
    model = _fit(call, law)
    if not _by_quadrature(model):
        if points not in (None, 1):
            raise call.refuse("nAGQ", "these group terms take Laplace's approximation, which is `nAGQ=1`; write that")
        if "link=" in law:
            call.draft.remarks.append(_AS_GLMMTMB)
    elif points is None:
        call.draft.remarks.append(_BY_QUADRATURE)
    elif points < _ACCURATE_FROM:
        raise call.refuse("nAGQ", "one intercept is always integrated accurately here, as with `nAGQ=25`; write that")
    return model


def negative_binomial(call: RCall) -> Fitted:
    """`glm.nb` and `glmer.nb`."""
    if call.name == "glm.nb":
        call.word("link", ("log",))
    else:
        call.draft.remarks.append(_AS_GLMMTMB)
    return _fit(call, "negbin trust=true")


def glmmtmb(call: RCall) -> Fitted:
    law = _family(call, _OF_GLMMTMB)
    if law == "normal":
        raise call.refuse("family", "`glmmTMB` needs a `family` of counts or proportions; for measurements, use `lmer`")
    if law.startswith("beta ") and call.peek("weights"):
        raise call.refuse("weights", "in `glmmTMB` a weight repeats a row, and under `noise beta` it multiplies `phi`")
    model = _fit(call, law)
    if _by_quadrature(model):
        call.draft.remarks.append(_BY_QUADRATURE)
    elif law.startswith("negbin") and not model.is_mixed:
        call.draft.remarks.append("The standard errors are those of `glm.nb`, from the expected information.")
    return model


def _by_quadrature(model: Fitted) -> bool:
    """Whether it is binomial or Poisson, and its only group term is the intercept of one grouping."""
    terms = group_terms(model.formula) if model.formula else []
    if len(terms) != 1 or not model.law.startswith(("binomial", "poisson")):
        return False
    nested = any(isinstance(part, tree.Binary) and part.operator == "/" for part in terms[0].right.walk())
    return text_of(terms[0].left) == "1" and not nested


def rq(call: RCall) -> Fitted:
    if isinstance(call.peek("tau"), tree.Vector):
        raise call.refuse("tau", "`tau` is one number here; call `rq` once for each")
    call.word("method", ("br", "fn"))
    return _fit(call, " ".join(filter(None, ["quantile", call.option("tau"), "trust=true"])))


def rlm(call: RCall) -> Fitted:
    call.word("psi", ("psi.huber",))
    call.word("method", ("M",))
    return _fit(call, " ".join(filter(None, ["huber", call.option("k"), "trust=true"])))


def _family(call: RCall, names: tuple[str, ...]) -> str:
    """The law for `family=binomial`, `"binomial"` or `binomial(link="probit")`, which must be among `names`."""
    node = call.take("family")
    if node is None:
        return "normal"
    name = node.function.name if isinstance(node, tree.Apply) else text_of(node)
    if name is None or name not in names:
        cure = "for positive measurements, `lm(log(y) ~ x)` is near"
        raise LapError(f"this family is not here; there are {listing(names)}, and {cure}", node.span)
    law, links = _FAMILIES[name]
    link = usual = links[0]
    if isinstance(node, tree.Apply):
        family = RCall(node, "link", call.draft)
        link = family.word("link", links, usual)
        family.check_used({})
    if law == "normal":
        return law
    words = [law, f"link={link}" * (link != usual), "dispersion=estimate" * name.startswith("quasi"), "trust=true"]
    return " ".join(filter(None, words))


def choose_rows(call: RCall, formula: tree.Node | None = None) -> None:
    """Honour `data`, `subset` and `na.action`, which every call with a formula takes."""
    call.draft.use_frame(call.take("data"))
    call.word("na.action", ("na.omit", "na.exclude"), otherwise="rows with a missing value are always left out")
    if subset := call.take("subset"):
        if isinstance(subset, tree.Vector | tree.Unary | tree.Number) and not subset.span.text.startswith("!"):
            raise LapError("`subset` is a condition here, as in `subset = x > 0`, and not numbers of rows", subset.span)
        if formula:
            refuse_summaries(formula, "write `data=subset(d, …)`, which works it out on the chosen rows in both")
        if call.draft.where():
            refuse_summaries(subset, "rows are chosen among all those of the data")
        call.draft.keep_rows(call.draft.text(subset))


def _fit(call: RCall, law: str, method: str = "") -> Fitted:
    draft, formula = call.draft, call.formula("formula")
    choose_rows(call, formula)
    _check_groups(call, formula)
    text = draft.text(formula)
    if offset := call.take("offset"):
        text += f" + offset({draft.text(offset)})"
    options = " ".join(filter(None, [call.option("weights"), method]))
    model = Fitted(call.name, law, formula, (text,), options, all_of(draft.conditions) or None, draft.now)
    refit(draft, model)
    return model


def _check_groups(call: RCall, formula: tree.Tilde) -> None:
    """In R only the mixed models read `(1 | g)` as groups, and lme4's need such a term."""
    bars = group_terms(formula)
    if call.name in MIXED and call.name != "glmmTMB" and not bars:
        raise LapError(f"`{call.name}` needs a group term, such as `(1 | subject)`", formula.span)
    if bars and call.name not in MIXED and text_of(bars[0].left) == "1":
        mixed = "`glmer.nb`" if call.name == "glm.nb" else "`lmer` or `glmer`"
        raise LapError(f"`{call.name}` takes no groups; use {mixed}, or `fit`", bars[0].span)


def refit(draft: Draft, model: Fitted) -> None:
    """Write the statements that make a model. The last is the one that fits it."""
    draft.keep_rows(model.subset)
    draft.use_law(model.law)
    for place, formula in enumerate(model.steps, 1):
        draft.add("fit", formula, model.options, quiet=place < len(model.steps))


def name_last(draft: Draft, name: str) -> None:
    """Give a name to the model that the last statement makes."""
    draft.lines[-1] = draft.lines[-1]._replace(text=f"{quote_name(name)} <- {draft.lines[-1].text}")


def model_in(call: RCall, node: tree.Node | None = None) -> tuple[str, Fitted]:
    """The model that `node` means, or else the call's `object`; and how a statement names it.

    A nested call, as in `summary(lm(y ~ x))`, is fitted first. Its model is then the current one, and needs no name.
    """
    from lapdsl.runtime.calls.table import is_call, write_call

    draft, node = call.draft, tree.ungrouped(node or call.required("object"))
    if isinstance(node, tree.Name | tree.String) and text_of(node) not in draft.known.aliases:
        name = text_of(node) or ""
        model = draft.known.models.get(name, Fitted())
        draft.keep_rows(model.subset)
        return quote_name(name), model
    if isinstance(node, tree.Apply) and is_call(node) and (made := write_call(node, draft)):
        draft.lines[:] = [line._replace(quiet=True) for line in draft.lines]
        return "", made
    raise LapError(f"`{call.name}` takes a model, such as the `m` of `m <- lm(y ~ x)`", node.span)


def update(call: RCall) -> Fitted:
    """`fit . ~ .` builds on the current model, so the old one is fitted again first, as it is in R."""
    name, model = model_in(call)
    if not model.steps:
        why = "its terms were chosen by `step`" if model.kind else "it was not made by one of R's calls"
        raise LapError(f"`update` cannot fit this model again, as {why}; `fit . ~ . - x` changes the current model")
    formula = call.formula("formula.")
    step = ("" if formula.left else ". ") + call.draft.text(formula)
    updated = model._replace(steps=(*model.steps, step), moment=call.draft.now)
    refit(call.draft, updated if name else updated._replace(steps=(step,)))
    return updated


def step(call: RCall) -> Fitted:
    draft, (name, model) = call.draft, model_in(call)
    if model.kind not in (None, "lm", "aov", "glm"):
        raise LapError(f"R's `step` of a model from `{model.kind}` is not here; `step {name}` chooses its terms by AIC")
    upper, keep = call.take("scope"), ""
    if isinstance(upper, tree.Apply) and is_call_of(upper, "list"):
        bounds = RCall(upper, "lower upper", draft)
        lower, upper = bounds.formula("lower") if bounds.peek("lower") else None, bounds.take("upper")
        bounds.check_used({})
        kept = lower and text_of(lower.right) != "1"
        keep = f"keep=[{', '.join(map(draft.text, added_up(lower.right)))}]" if lower and kept else ""
    if upper is not None and not isinstance(upper, tree.Tilde):
        raise LapError("`scope` is a formula of the terms that may be added, as in `~ a + b`", upper.span)
    direction = call.word("direction", ("both", "backward", "forward"))
    arguments = ", ".join(filter(None, [name, f"~ {draft.text(upper.right)}" if upper else ""]))
    traced = call.word("trace", ("0", "FALSE", "F", "1", "TRUE", "T"), "1") in ("1", "TRUE", "T")
    draft.add("step", arguments, direction and f"direction={direction}", keep, call.option("k"), quiet=not traced)
    if model.is_normal and model.kind != "glm" and traced:
        draft.remarks.append(AIC_REMARK)
    return model._replace(steps=(), formula=None)


def added_up(node: tree.Node) -> list[tree.Node]:
    """The terms of `a + b + c`."""
    terms = []
    while isinstance(node, tree.Binary) and node.operator == "+":
        terms.append(node.right)
        node = node.left
    return [node, *reversed(terms)]


def terms_of(model: Fitted) -> list[tree.Node] | None:
    """The parts between the plus signs of a model's formula; None if it has been changed since it was typed."""
    return added_up(model.formula.right) if model.formula and len(model.steps) == 1 else None
