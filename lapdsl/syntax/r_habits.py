"""Our spelling for what an R user may type. It gives R's own answer, or says how it differs."""

import re

_MIXED = "`noise normal; fit y ~ group + (1 | subject); anova type=3`"

SPELLINGS = {
    "lm": "`noise normal; fit y ~ x`. Without the `noise` line the law is `auto`, which is another test",
    "aov": "`noise normal; fit y ~ group + x; anova`, with any `Error(subject)` in the formula",
    "lad": "`noise laplace; fit y ~ x`",
    "glm": "`noise binomial; fit cured ~ x`, or `noise poisson`. With `trust=true` on it, the tests are `glm`'s",
    "lmer lme Error": f"{_MIXED}, which gives lmerTest's table",
    "glmer": "`noise binomial; fit cured ~ x + (1 | subject)`, which is `glmer` with many quadrature points",
    "clogit": "`noise binomial; fit cured ~ x + strata(subject)`",
    "gls": "`noise normal; fit y ~ group spread=group` for `varIdent`, with Satterthwaite's df",
    "rq": "`noise quantile tau=0.5; fit y ~ x`",
    "rlm": "`noise huber; fit y ~ x`",
    "anova": "`compare m0, m1` for two models, and `anova` for the terms of one",
    "lrtest": "`compare m0, m1`. Where the scale is estimated it refers to F, and not to χ²",
    "Anova": "`anova type=2`",
    "drop1": "`drop1`, or `drop1 m test=robust`",
    "summary coef coefficients logLik": "`summary` for a model, or `describe` for the data",
    "AIC BIC": "`compare m0, m1 test=none`, which lists both. They are `lm`'s only under `noise normal`",
    "VarCorr ranef": "`groups`, or `groups subject`",
    "confint": "`confint level=0.95`",
    "predict": "`predict x=[1, 2]`",
    "emmeans lsmeans means": "`means group`",
    "emtrends": "`means group slope=x`",
    "contrast glht": '`means group contrast="(a + b)/2 - ctrl"`, or `means group versus="ctrl"` for Dunnett\'s test',
    "stepAIC": "`step`, or `step ~ . + a + b`",
    "TukeyHSD pairs": "`noise normal; fit y ~ dose; means dose pairs=true`",
    "pairwise.t.test": "`noise normal; fit y ~ dose; means dose pairs=true adjust=holm`",
    "t.test": (
        "`noise normal; fit y ~ group spread=group; compare ~ 1` for Welch's test, which is R's default; without "
        "`spread` it is `var.equal=TRUE`. For pairs, type `noise normal; fit I(after - before) ~ 1; compare ~ 0`"
    ),
    "oneway.test": (
        "`noise normal; fit y ~ group spread=group; compare ~ 1`. With three groups or more its df are "
        "Satterthwaite's, so P differs a little from R's"
    ),
    "wilcox.test kruskal.test": (
        "`fit y ~ dose; compare ~ 1 test=rank`, a relative that allows covariates and refers to F, so its P differs "
        "a little. The χ² of `kruskal.test` itself is `noise normal sd=1; fit scale(rank(y)) ~ dose; compare ~ 1`. "
        "For pairs, a relative of the signed-rank test is `fit I(after - before) ~ 1; compare ~ 0 test=rank`"
    ),
    "cor.test": "`noise normal; fit y ~ x; compare ~ 1` for Pearson's test, and `print cor(x, y)` for r",
    "chisq.test prop.test": (
        "`noise binomial; fit cured ~ group; compare ~ 1 test=score` for two outcomes, which is `correct=FALSE`"
    ),
    "shapiro.test vif cooks.distance": "`check`",
    "update": "`fit . ~ . - x`",
    "read.csv read.csv2 read.table read.delim read_csv read_excel fread": '`data "file.csv"`',
    "write.csv write.table": '`save data "file.csv"` for the data, or `save "table.csv"` for the last result',
    "ggsave": '`save "figure.png"`',
    "head tail View": "`show`, or `show 20`",
    "str names dim nrow": "`data`",
    "ls": "`models` for the models, and `data` for the columns",
    "table cor cov sd var mean median quantile range": "`print CALL`",
    "aggregate tapply by summarise": (
        "`describe y by=group` to see each group's mean and SD, or `average y by=subject` to keep one row for each"
    ),
    "merge left_join": '`join "file.csv" by=id`, which keeps every row, as `all.x=TRUE` does',
    "reshape pivot_longer pivot_wider melt": "`stack before:after names=visit values=level`, or `unstack`",
    "subset filter": "`where x >= 0`",
    "mutate transform": "`let z = exp(y)`",
    "factor as.factor relevel": '`factor dose`, or `factor dose ref="low"`',
    "set.seed": "`seed 42`",
    "plot boxplot ggplot": "`plot`",
    "hist residuals resid": "`plot residuals`",
    "qqnorm qqPlot": "`plot qq`",
    "power.t.test": "`noise normal sd=1; power n=[10, 20] means=[0, 1]`, which simulates",
    "library require install.packages": "nothing: every statement is built in, and `help` lists them",
    "cat message": '`print "text"`',
    "setwd getwd": "nothing: a script's paths start from its own folder",
    "attach with": "nothing: columns are known by their names, as in `fit y ~ x`",
    "help example": "`help`, or `help fit`",
    "q quit exit": "`quit`",
}

_NO_TEST = (
    "leave it out: a table refers to F where the scale is estimated, and to χ² where it is given. "
    "For the F test of `lm`, type `noise normal` and fit again"
)
_CHOICES = {
    ("test", "F"): _NO_TEST,
    ("test", "Chisq"): _NO_TEST,
    ("test", "LRT"): "type `test=lr`",
    ("test", "Rao"): "type `test=score`",
}


def r_hint(function: str, call: str | None = None, assigned: bool = False) -> str | None:
    """A message for a call of this R function, if it has a counterpart here.

    `call` is that call as it was typed. If its value is `assigned` and could be a column, `r_assignment` speaks.
    """
    bare = function.rpartition("::")[2]
    for names, spelling in SPELLINGS.items():
        if bare in names.split() and not (assigned and ("CALL" in spelling or "relevel" in names)):
            typed = _without_frames(call) if call else f"{bare}(...)"
            return f"`{function}(...)` is R; here, type {spelling.replace('CALL', typed)}"
    return None


def r_choice(option: str, word: str | None) -> str | None:
    """A message for a value that R gives this option, as in `test=F`; None for any other."""
    ours = _CHOICES.get((option, word or ""))
    return ours and f"`{option}={word}` is R; here, {ours}"


def r_assignment(statement: str) -> str:
    """What to type for `name <- value`, where the value is no model."""
    name, value = (_without_frames(side.strip()) for side in re.split("<-|=", statement, maxsplit=1))
    if re.fullmatch(rf"(as\.)?factor\(\s*{re.escape(name)}\s*\)", value):
        return f"only a model can be named; to make `{name}` a factor, type `factor {name}`"
    return f"only a model can be named, as in `m <- fit y ~ x`; a column is made with `let {name} = {value}`"


def _without_frames(text: str) -> str:
    """`sd(d$x)` is `sd(x)` here."""
    return re.sub(r"[\w.]+\$", "", text[:120])
