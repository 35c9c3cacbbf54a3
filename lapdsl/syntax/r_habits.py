"""The nearest equivalents of R's functions that are not here. Those that are here are in `runtime/calls`."""

import re

NEAREST = {
    "lad": "`noise laplace; fit y ~ x`",
    "lme": "`lmer(y ~ group + (1 | subject))`",
    "clogit": "`noise binomial; fit cured ~ x + strata(subject)`",
    "gls": "`noise normal; fit y ~ group spread=group` for `varIdent`, with Satterthwaite's df",
    "lrtest waldtest": "`anova(m0, m1)`. Where the scale is estimated it refers to F, and not to χ²",
    "lsmeans": "`emmeans(m, ~ group)`",
    "contrast glht": '`means group contrast="(a + b)/2 - ctrl"`, or `means group versus="ctrl"` for Dunnett\'s test',
    "wilcox.test": (
        "`kruskal.test(y ~ group)`, whose P is that of `exact=FALSE, correct=FALSE`. For pairs, a relative of the "
        "signed-rank test is `fit I(after - before) ~ 1; compare ~ 0 test=rank`"
    ),
    "mcnemar.test": "`where before != after; table before test=yates`, which is that test for two outcomes",
    "var.test bartlett.test leveneTest fligner.test": "`fit y ~ group; check`, whose row `spread` is a robust test",
    "cooks.distance hatvalues influence.measures ks.test": "`check`, or `plot influence`",
    "vcov": "`summary`, or `estimate` for the standard error of a combination of coefficients",
    "resid rstandard rstudent": "`residuals(m)`, or `plot residuals`",
    "p.adjust": "`means group pairs=true adjust=holm`, or `scan`, which gives the FDR",
    "loess lowess density": "`smooth y ~ x`, or `smooth y`",
    "power.t.test": "`noise normal sd=1; power n=[10, 20] means=[0, 1]`, which simulates",
    "rnorm rbinom rpois": "`noise normal sd=1; simulate n=20 means=[0, 1]`",
    "fread": '`data "file.csv"`',
    "data.frame": '`data """…"""`, with the rows typed between the quotes',
    "write.csv write.table": '`save data "file.csv"` for the data, or `save "table.csv"` for the last result',
    "ggsave png pdf": '`save "figure.png"`, after the plot',
    "tail View": "`show`, or `show 20`",
    "levels unique": '`table group` to see the levels, or `factor group levels=["a", "b"]` to order them',
    "ls": "`models` for the models, and `data` for the columns",
    "by summarise": (
        "`describe y by=group` to see each group's mean and SD, or `average y by=subject` to keep one row for each"
    ),
    "merge left_join": '`join "file.csv" by=id`, which keeps every row, as `all.x=TRUE` does',
    "reshape pivot_longer pivot_wider melt": "`stack before:after names=visit values=level`, or `unstack`",
    "filter": "`where x >= 0`",
    "na.omit": "nothing: a fit leaves out incomplete rows by itself, and `where !is.na(x)` leaves them out of all",
    "mutate transform": "`let z = exp(y)`",
    "ggplot": "`plot y ~ x + group`",
    "abline lines qqline": "`plot`, which after a fit draws it with the data, or `plot qq`",
    "qqPlot": "`plot qq`",
    "cat message": '`print "text"`',
    "install.packages": "nothing: `help r` lists the calls that are built in",
    "setwd getwd": "nothing: a script's paths start from its own folder",
    "example": "`help`, or `help fit`",
    "exit": "`quit`",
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


def r_hint(function: str) -> str | None:
    """A message for one of R's functions that is not here, if something is near it."""
    nearest = next((ours for names, ours in NEAREST.items() if function in names.split()), None)
    return nearest and f"R's `{function}` is not here; type {nearest}"


def r_choice(option: str, word: str | None) -> str | None:
    """A message for a value that R gives this option, as in `test=F`; None for any other."""
    ours = _CHOICES.get((option, word or ""))
    return ours and f"`{option}={word}` is R; here, {ours}"


def r_assignment(statement: str) -> str:
    """What to type for `name <- value`, where the value is no model."""
    name, value = (_without_frames(side.strip()) for side in re.split("<-|=", statement, maxsplit=1))
    if re.fullmatch(rf"(as\.)?factor\(\s*{re.escape(name)}\s*\)", value):
        return f"to make `{name}` a factor, type `factor {name}`"
    return (
        f"this cannot be given a name, as a model is in `m <- fit y ~ x`; a column is made with `let {name} = {value}`"
    )


def _without_frames(text: str) -> str:
    """`sd(d$x)` is `sd(x)` here."""
    return re.sub(r"[\w.]+\$", "", text[:120])
