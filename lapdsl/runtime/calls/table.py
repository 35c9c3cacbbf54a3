"""The table of R's calls, and how a bare line is looked up in it."""

from dataclasses import replace

from lapdsl.data.expressions.functions import ELSEWHERE, FUNCTIONS, OF_MODELS
from lapdsl.errors import LapError, located
from lapdsl.runtime.calls import fitting, of_counts, of_data, of_models, of_samples
from lapdsl.runtime.calls.draft import Draft, Form, RCall, is_call_of, refuse_summaries
from lapdsl.runtime.calls.known import LINKED, Fitted
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import quote_name
from lapdsl.syntax.r_habits import r_assignment, r_hint
from lapdsl.syntax.values import number_of, text_of
from lapdsl.wording import suggest


def _summary(call: RCall) -> None:
    draft, node = call.draft, call.peek("object")
    shown = node and draft.resolved(node)
    if node is None or (isinstance(node, tree.Name) and node.name in draft.known.models) or _fits(node):
        of_models.summary_of_model(call)
    elif draft.is_frame(node):
        draft.use_frame(call.take("object"))
        draft.add("describe")
    elif shown and is_call(shown):  # a table or a test, whose summary is itself
        _write_value(call.required("object"), draft)
    elif isinstance(node, tree.String) or (isinstance(node, tree.Name) and node.name not in draft.table.columns):
        of_models.summary_of_model(call)
    else:
        draft.add("describe", draft.text(call.required("object")))


def _with(call: RCall) -> Fitted | None:
    call.draft.use_frame(call.required("data"))
    return _write_value(call.required("expr"), call.draft)


def _print(call: RCall) -> Fitted | None:
    return _write_value(call.required("x"), call.draft)


_FIT_CURES = {
    "contrasts": "one coding serves all factors here, as in `fit y ~ a * b contrasts=sum`",
    **dict.fromkeys(("control", "maxit", "acc", "start"), "leave it out: every fit is run until it has converged"),
    "family": "use `glm` or `glmer`",
}
_PLOT_CURES = dict.fromkeys(("col", "pch", "breaks", "which"), "leave it out; `help plot` lists what can be set")
_NAMED_COUNTS = {"dimnames": "leave it out: typed rows and columns are numbered"}
_WITH_FORMULA = "... formula data subset na.action"
_READ = "file header sep quote dec ... na.strings skip fileEncoding stringsAsFactors"

# Each call's translator, R's parameters in their order, and an example. Names in one key share a row.
ROWS = {
    "lm": Form(
        fitting.lm, "formula data subset weights na.action ... offset", "m <- lm(y ~ x + g, data=d)", _FIT_CURES
    ),
    "aov": Form(fitting.lm, "formula data ... subset weights na.action", "a <- aov(y ~ g, data=d)", _FIT_CURES),
    "glm": Form(
        fitting.glm, "formula family data weights subset na.action ... offset", "glm(ok ~ x, binomial, d)", _FIT_CURES
    ),
    "lmer": Form(
        fitting.lmer,
        "formula data REML ... subset weights na.action offset",
        "mixed <- lmer(y ~ x + (1 | g), d)",
        _FIT_CURES,
    ),
    "glmer": Form(
        fitting.glmer,
        "formula data family ... nAGQ subset weights na.action offset",
        "glmer(ok ~ x + (1 | g), d, binomial, nAGQ=25)",
        _FIT_CURES,
    ),
    "glm.nb glmer.nb": Form(
        fitting.negative_binomial,
        "formula data ... weights subset na.action offset link",
        "glm.nb(count ~ g, d)",
        _FIT_CURES,
    ),
    "glmmTMB": Form(
        fitting.glmmtmb,
        "formula data family ... weights subset na.action offset",
        "glmmTMB(count ~ ok + (1 | g), d, nbinom2)",
        {**_FIT_CURES, "ziformula": "no law has an excess of zeros", "dispformula": "all rows share one dispersion"},
    ),
    "rq": Form(fitting.rq, "formula tau data subset weights na.action method", "rq(y ~ x, tau=0.9)", _FIT_CURES),
    "rlm": Form(
        fitting.rlm,
        "formula data ... subset na.action psi k method",
        "rlm(y ~ x, d)",
        {**_FIT_CURES, "weights": "`noise huber trust=true; fit y ~ x weights=w` takes them"},
    ),
    "update": Form(fitting.update, "object formula.", "update(m, . ~ . - g)"),
    "step stepAIC": Form(fitting.step, "object scope scale direction trace keep steps k", "step(m, ~ . + ok)"),
    "summary": Form(_summary, "object ... se R", "summary(m)"),
    "coef coefficients fixef logLik deviance sigma nobs": Form(of_models.facts, "object", "coef(m)"),
    "AIC BIC": Form(of_models.criterion, "object ...", "AIC(m, a)", {"k": "the table has BIC beside AIC"}),
    "anova": Form(of_models.anova, "object ... test type ddf", "anova(a, m)", {"type": "use `Anova(m, type=2)`"}),
    "Anova": Form(of_models.car_anova, "mod type test.statistic", "Anova(m)"),
    "drop1": Form(of_models.one_term, "object scope ... test", 'drop1(m, test="F")'),
    "add1": Form(of_models.one_term, "object scope ... test", 'add1(m, ~ . + ok, test="F")'),
    "confint confint.default": Form(
        of_models.confint, "object parm level method", "confint(m, level=0.9)", {"parm": "leave it out: all are listed"}
    ),
    "exp": Form(of_models.exponentials, "x", "exp(confint(m))"),
    "predict": Form(
        of_models.predict,
        "object newdata ... se.fit interval level type re.form",
        'predict(m, data.frame(x=45, g="b"), interval="prediction")',
    ),
    "VarCorr": Form(of_models.variances, "object", "VarCorr(mixed)"),
    "ranef": Form(of_models.effects, "object", "ranef(mixed)"),
    "vif": Form(of_samples.vif, "mod", "vif(m)"),
    "TukeyHSD": Form(of_models.tukey, "x which ordered conf.level", "TukeyHSD(a)"),
    "emmeans": Form(of_models.emmeans, "object specs by ... at type level adjust lmer.df", "emmeans(m, pairwise ~ g)"),
    "emtrends": Form(of_models.emmeans, "object specs var ... by at level adjust lmer.df", 'emtrends(m, ~ g, var="x")'),
    "pairs": Form(of_models.pairs, "x ... adjust", 'pairs(emmeans(m, "g"), adjust="holm")'),
    "t.test": Form(
        of_samples.t_test, f"x y alternative mu paired var.equal conf.level {_WITH_FORMULA}", "t.test(y ~ ok, data=d)"
    ),
    "oneway.test": Form(of_samples.oneway_test, "formula data subset na.action var.equal", "oneway.test(y ~ g)"),
    "kruskal.test": Form(of_samples.kruskal_test, f"x g {_WITH_FORMULA}", "kruskal.test(y ~ g)"),
    "pairwise.t.test": Form(
        of_samples.pairwise_t_test, "x g p.adjust.method pool.sd paired", "pairwise.t.test(d$y, d$g)"
    ),
    "cor.test": Form(
        of_samples.cor_test,
        f"x y alternative method exact conf.level {_WITH_FORMULA}",
        "cor.test(d$x, d$y)",
        {"conf.level": "a correlation has no interval; `confint` gives the slope's"},
    ),
    "shapiro.test": Form(of_samples.shapiro_test, "x", "shapiro.test(residuals(m))"),
    "table": Form(of_counts.table, "... useNA", "tab <- table(d$g, d$ok)"),
    "xtabs": Form(of_counts.table, "formula data subset na.action", "xtabs(~ g + ok, d)"),
    "matrix": Form(of_counts.table, "data nrow ncol byrow dimnames", "matrix(c(12, 3, 5, 9), 2)", _NAMED_COUNTS),
    "rbind cbind": Form(of_counts.table, "...", "rbind(c(12, 5), c(3, 9))"),
    "as.table": Form(of_counts.table, "x", "as.table(rbind(c(12, 5), c(3, 9)))"),
    "prop.table proportions addmargins": Form(of_counts.shares, "x margin", "prop.table(tab, 2)"),
    "chisq.test": Form(of_counts.chisq_test, "x y correct p rescale.p simulate.p.value B ... data", "chisq.test(tab)"),
    "fisher.test": Form(
        of_counts.fisher_test,
        "x y workspace hybrid or alternative conf.int conf.level simulate.p.value B ... data",
        "fisher.test(d$g, d$ok)",
    ),
    "prop.test": Form(
        of_counts.proportion_test,
        "x n p alternative conf.level correct",
        "prop.test(c(12, 3), c(17, 12))",
        {"conf.level": "this table has no interval; `binom.test` and `fisher.test` give one"},
    ),
    "binom.test": Form(of_counts.proportion_test, "x n p alternative conf.level", "binom.test(7, 20, p=0.25)"),
    "read.csv read.csv2 read.delim read.table": Form(of_data.read, _READ, 'd <- read.csv("study.csv")'),
    "read_csv": Form(of_data.read, "file ... na skip", 'd <- read_csv("study.csv")'),
    "read_excel": Form(of_data.read, "path sheet ... na skip", 'd <- read_excel("study.xlsx", 2)'),
    "head": Form(of_data.head, "x n", "head(d)"),
    "str dim nrow ncol names colnames": Form(of_data.overview, "x", "str(d)"),
    "aggregate": Form(of_data.by_groups, "x data FUN ... formula subset na.action na.rm", "aggregate(y ~ g, d, mean)"),
    "tapply": Form(of_data.by_groups, "X INDEX FUN ... na.rm", "tapply(d$y, d$g, sd)"),
    "plot boxplot": Form(of_data.plot, f"x y {_WITH_FORMULA} main xlab ylab xlim ylim", "plot(y ~ x, d)", _PLOT_CURES),
    "hist": Form(of_data.distribution, "x ... main xlab ylab xlim ylim", "hist(d$y)", _PLOT_CURES),
    "qqnorm": Form(of_data.distribution, "y ... main xlab ylab xlim ylim", "qqnorm(residuals(m))", _PLOT_CURES),
    "with": Form(_with, "data expr", "with(d, table(g))"),
    "print": Form(_print, "x", "print(mean(d$x))"),
    "attach": Form(of_data.attach, "what", "attach(d)"),
    "library require": Form(of_data.library, "package", "library(lme4)"),
    "set.seed": Form(of_data.set_seed, "seed", "set.seed(1)"),
    "q quit": Form(of_data.quit_, "save", "q()"),
}
CALLS = {name: form for names, form in ROWS.items() for name in names.split()}
_FITTING = ("lm", "aov", "lmer", *LINKED, "rq", "rlm", "update", "step", "stepAIC")


def is_call(node: tree.Node) -> bool:
    """Whether this is one of the calls in the table. `exp` is one only around a model's coefficients."""
    if is_call_of(node, "exp"):
        return len(node.children()) == 1 and is_call_of(node.children()[0], "cbind", *of_models.EXPONENTIATED)
    return isinstance(node, tree.Apply) and node.function.name in CALLS


def _fits(node: tree.Node) -> bool:
    return isinstance(node, tree.Apply) and is_call(node) and node.function.name in _FITTING


def write_call(node: tree.Apply, draft: Draft) -> Fitted | None:
    """Add the statements for one call in the table. Returns the model, if it fits one."""
    form = CALLS[node.function.name]
    with located(node.span):
        call = RCall(node, form.signature, draft)
        model = form.write(call)
        call.check_used(form.cures)
    return model


def write_line(line: tree.Statement, draft: Draft) -> None:
    """Add the statements for a bare line: a call, an assignment, or expressions to print."""
    node, target = tree.ungrouped(line.arguments[0]), line.target
    if line.options or (target and len(line.arguments) > 1):
        extra = line.options[0] if line.options else line.arguments[1]
        cure = "a call's arguments go inside its brackets, and `==` compares two values"
        raise LapError(f"unexpected `{extra.span.text[:40]}`; {cure}", extra.span)
    if len(line.arguments) > 1:
        _write_expressions(line.arguments, draft)
    elif target and "$" in target.span.text and not target.quoted:
        _write_column(target, node, draft)
    elif target:
        _write_assignment(line, target.name, node, draft)
    elif (model := _write_value(node, draft)) and model.kind == "aov":
        draft.lines[-1] = draft.lines[-1]._replace(quiet=True)
        draft.add("anova")
    if draft.lines[-1].quiet:  # a `step` without its trace
        draft.add("summary")


def _write_value(given: tree.Node, draft: Draft) -> Fitted | None:
    """Show what R would print for this."""
    node = draft.resolved(given)
    if isinstance(node, tree.Apply) and is_call(node):
        return write_call(node, draft)
    if isinstance(node, tree.Name) and node.name in draft.known.models:
        draft.keep_rows(draft.known.models[node.name].subset)
        draft.add("summary", quote_name(node.name))
    elif draft.is_frame(node):
        draft.use_frame(node)
        draft.add("show")
    else:
        _write_expressions([node], draft)
    return None


def _write_expressions(nodes: list[tree.Node] | tuple[tree.Node, ...], draft: Draft) -> None:
    if formula := next((node for node in nodes if isinstance(node, tree.Tilde)), None):
        raise LapError(f"a formula alone does nothing; type `fit {draft.text(formula)[:80]}`", formula.span)
    for node in nodes:
        _check_functions(node)
    draft.add("print", ", ".join(map(draft.text, nodes)))
    draft.announced = bool(draft.conditions)


def _check_functions(node: tree.Node) -> None:
    """Refuse a function that is not here, and a call whose result would have to be computed with."""
    for part in node.walk():
        if not isinstance(part, tree.Apply) or (name := part.function.name) in (*FUNCTIONS, *OF_MODELS):
            continue
        if name in ELSEWHERE:  # the expression's own error says more, or it is right, as `cbind` in `rowMeans` is
            continue
        if name in CALLS:
            cure = 'type it alone. `estimate` computes with coefficients, as in `estimate 2 * coef("x")`'
            raise LapError(f"`{name}(...)` shows a table, which is no value to compute with; {cure}", part.span)
        close = [other for other in (*CALLS, *FUNCTIONS) if other[0].lower() == name[0].lower()]
        hint = suggest(name, close) or "; `help r` lists R's calls that are"
        raise LapError(r_hint(name) or f"`{name}` is not here{hint}", part.function.span)


def _write_column(target: tree.Name, node: tree.Node, draft: Draft) -> None:
    """`d$z <- log(d$y)`."""
    frame, _, name = target.name.partition("$")
    if is_call_of(node, "with") and len(node.children()) == 2:
        draft.use_frame(node.children()[0])
        node = node.children()[1]
    _check_functions(node)
    draft.use_frame(tree.Name(target.span._replace(end=target.span.start + len(frame)), frame))
    if draft.now.where:
        refuse_summaries(node, "a column is made from every row, whatever `where` keeps; make it before choosing rows")
    draft.add(f"let {quote_name(name)} = {draft.text(node)}")
    if draft.conditions:
        raise LapError("a column is made for the whole data, and not for a subset of them", target.span)


def _write_assignment(line: tree.Statement, name: str, node: tree.Node, draft: Draft) -> None:
    """A name is given to a model, to the data, or to a call that is repeated wherever the name is used."""
    if isinstance(node, tree.Apply) and is_call(node):
        model = write_call(node, draft)
        if model:
            fitting.name_last(draft, name)
            draft.known = draft.known.naming(name, model)
        elif CALLS[node.function.name].write is of_data.read:
            draft.known = replace(draft.known.naming(name, None), frame=name)
        else:
            draft.alias(name, node)
    elif draft.is_frame(node) or is_call_of(node, "subset"):
        conditions = draft.conditions_of(node)
        is_own = draft.is_frame(tree.Name(node.span, name)) or name in map(text_of, node.children()[:1])
        if conditions and is_own and name not in draft.known.aliases:
            draft.conditions += conditions
            draft.add("where", draft.where())
            draft.conditions.clear()
            return
        if not conditions:
            raise LapError("there is one table at a time, and it needs no second name", node.span)
        draft.say(f"`{name}` now stands for those rows, as in `data={name}`.")
        draft.alias(name, node)
    elif is_call_of(node, "data.frame") or (_is_numbers(node) and name not in draft.table.columns):
        use = "`predict`" if is_call_of(node, "data.frame") else "tests of counts"
        draft.say(f"`{name}` is kept for {use}. The current data stay as they are.")
        draft.alias(name, node)
    else:
        _check_functions(node)
        raise LapError(r_assignment(line.span.text), line.span)


def _is_numbers(node: tree.Node) -> bool:
    return isinstance(node, tree.Vector) and all(number_of(item) is not None for item in node.items)


def hint_for(name: str) -> str | None:
    """What to say of one of R's functions whose name was typed without its brackets."""
    return f"`{name}` is a call of R's; type it as in `{CALLS[name].example}`" if name in CALLS else r_hint(name)
