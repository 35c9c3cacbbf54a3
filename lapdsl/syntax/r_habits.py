"""Our spelling for what an R user may type."""

SPELLINGS = {
    "lm aov lad": "`noise normal; fit y ~ x`, or `fit y ~ x` alone for the Laplace law",
    "glm": "`noise binomial; fit y ~ x`, or `noise poisson`",
    "rq": "`noise quantile tau=0.5; fit y ~ x`",
    "rlm": "`noise huber; fit y ~ x`",
    "anova lrtest": "`compare m0, m1` for two models, and `anova` for the terms of one",
    "Anova": "`anova type=2`",
    "drop1": "`drop1`, or `drop1 m test=rank`",
    "summary coef coefficients logLik": "`summary`, or `summary m`",
    "AIC BIC": "`compare m0, m1 test=none`",
    "confint": "`confint level=0.95`",
    "predict": "`predict x=[1, 2]`",
    "emmeans lsmeans means": "`means treatment`",
    "TukeyHSD pairs pairwise.t.test": "`means treatment pairs=true`",
    "t.test": "`noise normal; fit y ~ group; compare y ~ 1`",
    "wilcox.test kruskal.test": "`fit y ~ group; compare y ~ 1 test=rank`",
    "shapiro.test": "`check`",
    "update": "`fit . ~ . - x`",
    "read.csv read.csv2 read.table read.delim read_csv read_excel fread": '`data "file.csv"`',
    "write.csv write.table ggsave": '`save "table.csv"`',
    "head tail str View names dim nrow ls": "`data`",
    "subset filter": "`where age >= 18`",
    "mutate transform": "`let z = log(y)`",
    "factor as.factor relevel": '`factor dose ref="low"`',
    "set.seed": "`seed 42`",
    "plot boxplot ggplot": "`plot`",
    "hist residuals resid": "`plot residuals`",
    "qqnorm qqPlot": "`plot qq`",
    "power.t.test": "`power n=[10, 20] means=[0.48, 0.45]`",
    "library require install.packages": "nothing: every statement is built in, and `help` lists them",
    "cat message": '`print "text"`',
    "setwd getwd": "nothing: a script's paths start from its own folder",
    "attach with": "nothing: columns are known by their names, as in `fit y ~ x`",
    "help example": "`help`, or `help fit`",
    "q quit exit": "`quit`",
}


def r_hint(function: str) -> str | None:
    """A message for a call of this R function, if it has a counterpart here."""
    bare = function.rpartition("::")[2]
    for names, spelling in SPELLINGS.items():
        if bare in names.split():
            return f"`{function}(...)` is R; here, type {spelling}"
    return None
