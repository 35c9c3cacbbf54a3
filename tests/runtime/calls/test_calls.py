"""What a call does to the session, what it shows, and what it refuses. R's numbers are in test_against_r.py."""

import json
import random
import shutil

import pytest
from classroom import exercise_of, marks_of
from pytest import approx
from support import ROOT, codes, error_of, last

import lapdsl
from lapdsl import LapError
from lapdsl.cli import main
from lapdsl.interpreter import Interpreter
from lapdsl.repl.completion import complete
from lapdsl.runtime.binding import bind
from lapdsl.runtime.calls.known import Known
from lapdsl.runtime.calls.listing import examples
from lapdsl.runtime.calls.table import CALLS
from lapdsl.runtime.calls.translation import translate
from lapdsl.site.desk import Desk
from lapdsl.statements import declarations, find
from lapdsl.syntax.parser import parse
from lapdsl.teaching.marking.scripts import _typed

TRIAL = ROOT / "tests" / "oracles" / "calls" / "trial.csv"
MODELS = "m <- lm(y ~ x, d); g <- glm(cured ~ x, binomial); r <- lmer(score ~ x + (1 | subject)); "


def rows_of(results):
    return [(result.kind, result.rows, codes(result)) for result in results if result.kind not in ("noise", "save")]


def test_a_call_shows_statements_that_give_its_result():
    heading, *results = lapdsl.run("t.test(y ~ arm, conf.level=0.9)", TRIAL)[-3:]
    statements = ["noise normal", "fit y ~ arm spread=arm", "means arm pairs=true level=0.9", "compare ~ 1"]
    assert (heading.kind, heading.info["statements"]) == ("translation", statements)
    assert all(statement in repr(heading) for statement in statements)
    assert [result.rows for result in results] == [one.rows for one in lapdsl.run("; ".join(statements), TRIAL)[-2:]]
    assert [codes(result) for result in results] == [set(), {"dropped"}]


@pytest.mark.parametrize(
    "call",
    [
        "lm(y ~ x, subset = x > 0)",
        "glm(cured ~ x, binomial)",
        "t.test(before, after)",
        "kruskal.test(y ~ site)",
        "anova(lm(y ~ 1), lm(y ~ x))",
    ],
)
def test_the_law_the_rows_and_the_names_stay(call):
    start, end = 'noise huber k=2; where dose != "low"; model1 <- fit after ~ 1', "fit before ~ x; summary model1; data"
    assert rows_of(lapdsl.run(f"{start}; {call}; {end}", TRIAL)[-3:]) == rows_of(
        lapdsl.run(f"{start}; {end}", TRIAL)[-3:]
    )


@pytest.mark.parametrize(("call", "y"), [("t.test(before, after)", "value"), ("lm(y ~ x, subset = x > 0)", "y")])
def test_a_model_of_a_calls_own_rows_is_current_and_not_stale(call, y):
    drawn, summary = lapdsl.run(f"fit x ~ 1; {call}; plot; summary", TRIAL)[-2:]
    assert drawn.rows[0]["y"] == y and "stale" not in codes(drawn) | codes(summary)
    assert "stale" in codes(last(f"{call}; where x < 0; summary", TRIAL))


def test_aggregate_takes_several_columns():
    assert last("aggregate(cbind(x, y) ~ arm, d, mean)", TRIAL).rows == last("describe x, y by=arm", TRIAL).rows


def test_our_statements_go_on_from_a_call():
    result = last("noise laplace; lm(y ~ x); compare ~ 1", TRIAL)
    assert result.rows[-1]["p_value"] == approx(last("cor.test(x, y)", TRIAL).rows[-1]["p_value"])
    assert "stale" not in codes(result) and "stale" in codes(last("lm(y ~ x); noise laplace; compare ~ 1", TRIAL))
    assert "Welch" in last("oneway.test(y ~ dose); explain", TRIAL).info["text"]
    assert "Welch, 1951" in last("oneway.test(y ~ dose); methods", TRIAL).info["text"]
    assert last("fisher.test(arm, cured); expect p_value < 1", TRIAL).rows[0]["passed"]


def test_a_call_of_our_own_model_keeps_its_law():
    ours = last("noise laplace; m <- fit y ~ x; anova m", TRIAL)
    assert last("noise laplace; m <- fit y ~ x; anova(m)", TRIAL).rows == ours.rows


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2 + 2", "print 2 + 2"),
        ("-2^2", "print -2^2"),
        ("mean(x), sd(x)", "print mean(x), sd(x)"),
        ("x - 1", "print x - 1"),
        ('"text"', 'print "text"'),
        ("print(1 + 2) * 3", "print 9"),
        ("where(x > 0) & cured == 1; describe x", "where x > 0 & cured == 1; describe x"),
        ("m <- fit y ~ x; summary(m) se=sandwich", "fit y ~ x; summary se=sandwich"),
        ("m <- fit y ~ x; m", "fit y ~ x; summary"),
        ("summary(x)", "describe x"),
        ("summary(trial)", "describe"),
        ("table(arm, dose, cured)", "print table(arm, dose, cured)"),
        ("d$`my z` <- d$x * 2; sum(d$`my z`)", "print sum(x * 2)"),
    ],
)
def test_a_bare_line_is_what_it_stands_for(typed, meant):
    ours, theirs = last(typed, TRIAL), last(meant, TRIAL)
    assert (ours.kind, ours.rows, ours.info.get("value")) == (theirs.kind, theirs.rows, theirs.info.get("value"))


def test_an_expression_shows_only_its_value():
    assert [repr(result) for result in lapdsl.run("2 + 2")] == ["4"]


@pytest.mark.parametrize(
    ("script", "words", "place"),
    [
        ("lm(y ~ armm)", "did you mean `arm`", "armm)"),
        ("lm(y ~ x, wieghts=trials)", "did you mean `weights`", "wieghts"),
        ("lm(y ~ dose, contrasts=list(dose=contr.sum))", "contrasts=sum", "contrasts"),
        ("lm(y ~ x, na.action=na.fail)", "always left out", "na.fail"),
        ("lm(y ~ x + (1 | subject))", "use `lmer`", "1 |"),
        ("lm(y ~ poly(x, 2), subset = x > 0)", "data=subset", "poly"),
        ("lm(y ~ x, subset = -1)", "is a condition", "-1"),
        ("lm(y ~ x, data=sim2)", "type `data sim2` first", "sim2"),
        ("lm(y ~ x, data=d); lm(y ~ x, data=other)", "one table at a time", "other"),
        ("glm(y ~ x, Gamma)", "not here", "Gamma"),
        ('glm(count ~ x, poisson("sqrt"))', "it is `log`", '"sqrt"'),
        ("glmer(cured ~ x + (1 | subject), family=binomial, nAGQ=1)", "nAGQ=25", "nAGQ"),
        ("rq(y ~ x, tau=2)", "tau", "tau"),
        ("glm(cured ~ x, binomial(link=log))", "is not here", "log)"),
        ('glm(cured ~ x, binomial("log"))', "is not here", '"log"'),
        ("aggregate(y ~ arm, d, sum)", "is not here", "sum"),
        ("t.test(y ~ dose)", "has 3 levels", "dose"),
        ("t.test(y ~ arm, paired=TRUE)", "which rows are pairs", "paired"),
        ("t.test(y ~ arm, mu=1, mu=2)", "twice", "mu=2"),
        ("cor.test(x, y, conf.level=0.9)", "no interval", "conf"),
        ('cor.test(x / before, after / before, method="spearman")', "exact=FALSE", "cor.test"),
        ("chisq.test(count)", "xtabs(n ~ g)", "count"),
        ("chisq.test(c(1, 2), p=c(1, 3))", "rescale.p", "c(1, 3)"),
        ("fisher.test(arm, cured, or=2)", "cannot honour `or`", "or="),
        ("matrix(c(1, 2, 3), 2)", "do not fill", "matrix"),
        ("TukeyHSD(aov(y ~ arm + dose))", "differ in size", "Tukey"),
        ("Anova(lm(y ~ arm * dose), type=3)", "sum coding", "type"),
        ("anova(lm(y ~ x, subset = x > 0), lm(y ~ 1))", "different rows", "anova"),
        ("for (i in 1:3) print(i)", "no loops", "in 1"),
        ("d[1:3, ]", "no indexing", "]"),
        (MODELS + 'anova(m, test="Chisq")', "it is `F`", '"Chisq"'),
        (MODELS + "predict(g, data.frame(x=1))", 'type="response"', "predict"),
        (MODELS + "predict(r, data.frame(x=1))", "re.form=NA", "predict"),
        (MODELS + "confint(r)", "the nearest is", "confint"),
        (MODELS + "coef(r)", "fixef", "coef"),
        (MODELS + "m$coefficients", "no parts", "m$"),
        (MODELS + "round(coef(m), 2)", "no value to compute with", "coef"),
        ("table(block) / 2", "only be printed by itself", "table"),
        ("tab <- table(arm); where x > 0; chisq.test(tab)", "make it again", "tab)"),
        ("a <- subset(d, x > 0); b <- subset(d, x < 0); t.test(a$y, b$y)", "two sets of rows", "b$y"),
        ("d <- subset(d, x > 0); d$z <- scale(d$x)", "every row", "scale"),
        ("v <- c(1, 2, 3); t.test(v)", "not a column", "v)"),
        ("x <- summary(x)", "another name", "x <-"),
        ("friedman.test(y ~ dose | subject)", "is not here", "friedman"),
        ("library(ggplot2)", "not here", "ggplot2"),
        ("t.test", "t.test(y ~", "t.test"),
    ],
)
def test_what_cannot_be_honoured_is_refused_in_its_place(script, words, place):
    error = error_of(script, TRIAL)
    assert words in error.message and script[error.column - 1 :].startswith(place)


def test_a_fault_in_a_call_is_found_before_anything_runs():
    shown = []
    with pytest.raises(LapError, match="cannot honour"):
        Interpreter().execute("print 1; lm(y ~ x, model=FALSE)", lambda _, result: shown.append(result))
    assert not shown


def test_a_call_may_use_the_names_of_a_sourced_script(tmp_path):
    (tmp_path / "a.lap").write_text("a <- aov(y ~ dose); new <- data.frame(dose='mid')")
    results = lapdsl.run(f'source("{tmp_path / "a.lap"}"); predict(a, new); summary(a)', TRIAL)
    assert [result.kind for result in results[-3:]] == ["predict", "translation", "anova"]


def test_every_example_of_the_help_runs_and_refuses_a_further_argument(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    session = lapdsl.Session(TRIAL)
    session.run('let g = ifelse(dose == "mid", "b", dose), ok = cured')
    assert {name for example in examples() for name in example.names} == set(CALLS)
    for example in examples():
        with pytest.raises(LapError, match="nonsense"):
            session.run(example.call.removesuffix(")") + ", " * (example.call != "q()") + "nonsense=1)")
        if "read" not in example.call:
            session.run(example.call)
    assert "noise normal" in repr(last("help lm"))


def test_a_saved_session_keeps_its_calls_and_gives_the_same(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(TRIAL, tmp_path)
    (tmp_path / "kept").mkdir()
    script = 'd <- read.csv("trial.csv")\nsummary(d)\nt.test(y ~ arm, d)\nt.test(y ~ arm, d)\nsummary\nfit y ~ x'
    first = lapdsl.run(f'{script}\nsave "kept/s.lap"')
    assert (tmp_path / "kept" / "s.lap").read_text().strip() == "noise auto\n" + script.replace('"tr', '"../tr')
    assert rows_of(lapdsl.run('source "kept/s.lap"')) == rows_of(first)


def test_a_report_has_each_call_once(tmp_path, capsys):
    assert main(["-d", str(TRIAL), "-e", "t.test(y ~ arm)  # why", "--report", str(tmp_path / "r.html")]) == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.count("# why") == 1 and page.count("<table") == 2 and "In lapdsl" in page


def test_a_browser_resumes_calls(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs = [
        "data sim1; a <- aov(y ~ treatment)",
        "res <- t.test(y ~ treatment); summary(a); tapply(y, treatment, sd)",
    ]
    first, second = (Desk(lambda *_: None, lambda: False) for _ in range(2))
    memos = [json.loads(json.dumps(first.run(text)["memo"])) for text in inputs]
    assert [second.run(text, memo)["resumed"] for text, memo in zip(inputs, memos, strict=True)][-1]
    for desk in (first, second):
        desk._output.begin(None)
        desk.run("explain; res; fit y ~ 1")
    assert first._output.parts == second._output.parts and not first._output.failed


WELCH = "noise normal; fit y ~ treatment spread=treatment; compare ~ 1"


@pytest.mark.parametrize(
    ("solution", "answer", "mistake"),
    [
        (WELCH, "t.test(y ~ treatment)", None),
        ("t.test(y ~ treatment)", WELCH, None),
        ("noise normal; fit y ~ treatment; anova", "summary(aov(y ~ treatment, data=sim1))", None),
        ("fit y ~ treatment; compare ~ 1", "anova(lm(y ~ treatment))", "law"),
        ("fit y ~ treatment; compare ~ 1", "lm(y ~ 1); fit y ~ treatment; compare ~ 1", None),
        ("table treatment, y > 0.46", "fisher.test(y > 0.46, treatment)", None),
        ("table treatment, y > 0.46", "chisq.test(treatment, y > 0.46)", "result"),
        ("table treatment, y > 0.46", "table treatment, y > 0.48", "result"),
        ("table treatment, y > 0.46 test=none", "prop.table(table(y > 0.46, treatment), 2)", None),
        ("table treatment, y > 0.46 test=none", "prop.table(table(treatment, y > 0.46), 2)", "result"),
    ],
)
def test_marking_takes_a_call_for_its_statements(solution, answer, mistake):
    (mark,) = marks_of(exercise_of("data sim1", solution), answer)
    assert (mark.fault and mark.fault.mistake) == mistake


def test_a_paste_keeps_its_calls_and_not_their_translations():
    shown = "\n\n".join(map(repr, lapdsl.run("t.test(y ~ treatment)", "sim1")))
    assert list(filter(None, _typed(f"t.test(y ~ treatment)\n{shown}".split("\n")))) == ["t.test(y ~ treatment)"]


@pytest.mark.parametrize(
    ("text", "choice"),
    [("t.t", "t.test("), ("m <- gl", "glm("), ("lm(y ~ tr", "treatment"), ("2 * mean(tr", "treatment"), ("coef(", "m")],
)
def test_completion(text, choice):
    interpreter = Interpreter()
    interpreter.execute("data sim1; m <- lm(y ~ 1)", lambda *_: None)
    assert choice in [each.text for each in complete(text, interpreter.state)]


def test_any_arguments_translate_or_get_a_placed_error():
    interpreter, rng, translated = Interpreter(), random.Random(23), 0
    interpreter.execute(f'data "{TRIAL}"; {MODELS} a <- aov(y ~ arm); tab <- table(arm); v <- c(1, 2)', lambda *_: None)
    values = (
        "m", "g", "r", "a", "tab", "v", "d", "y", "d$arm", "y ~ arm", "~ x + y", "y ~ 1", "~ .", "0", "-1", "2.5",
        '"less"', '""', "TRUE", "NULL", "c()", "c(3, 4)", "1:3", "list()", "lm(y ~ x)", "subset(d, x > 0)", "coef()",
        "residuals(m)", "cbind()", "emmeans(m, ~ x)", "data.frame(x=1)", "x > 0", "rep()", "(y)", "1e999",
    )  # fmt: skip
    state = interpreter.state
    for _ in range(3000):
        name = rng.choice(list(CALLS))
        keys = rng.choices(CALLS[name].signature.replace("...", "").split() or ["x"], k=rng.choice([0, 0, 1, 2]))
        arguments = [*rng.choices(values, k=rng.randint(0, 2)), *(f"{key}={rng.choice(values)}" for key in keys)]
        text = f"{rng.choice(['', '', 'v <- ', 'd$z <- '])}{name}({', '.join(arguments)})"
        try:
            known, table = rng.choice([(state.known, state.table), (Known(), None)])
            for statement in translate(parse(text)[0], known, find, table).statements:
                bind(statement, find, declarations)
            translated += 1
        except LapError as error:
            assert error.line == 1 and text[:60] in str(error), text
    assert translated > 100
