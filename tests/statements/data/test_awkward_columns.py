"""Whatever columns a statement is given, it ends in a result that every format can show, or in a LapError."""

import random
import re

import numpy as np
import pytest

from lapdsl import LapError, Session
from lapdsl.report import FORMATS, export

_rng, _row = np.random.default_rng(3), np.arange(24)
_x = _rng.normal(size=24).round(2)
_y = (_x + _rng.normal(size=8)[_row // 3] + _rng.laplace(size=24)).round(2)
USUAL = {
    "Y": _y,
    "X": _x,
    "Z": np.where(_row % 5, _rng.normal(size=24), np.nan),
    "G": np.array(list("abc"))[_row % 3],
    "S": np.array(list("stuvwxyz"))[_row // 3],
    "K": _rng.binomial(9, 0.4, 24),
    "M": _rng.beta(3, 5, 24),
}
AWKWARD = {
    "constant": np.ones(24),
    "none": np.full(24, np.nan),
    "two": np.where(_row < 2, _y, np.nan),
    "ties": 1.0 * (_row % 7 == 0),
    "huge": _y * 1e15,
    "tiny": _y * 1e-15,
    "exact": 2 * _x + 1,
    "infinite": np.where(_row, _y, np.inf),
    "id": [f"i{row}" for row in _row],
    "day": [f"2024-01-{row + 1:02}" for row in _row],
    "lone": ["p"] * 23 + ["q"],
}

# A capital letter is its usual column or an awkward one, and {a/b} is either a or b.
ON_TABLES = [
    "describe Y, G by=S",
    "print {mean(Y)/cor(Y, X)/table(G, S)}",
    "stack Y, X names=name values=value; describe",
    "unstack Y names=G by=S; show",
    "average Y by=S; show",
    "let new = {rowMeans(Y, X)/paste(Y, G)/substr(G, 1, K)/as.Date(day) + K}; describe new",
    "let pair = paste(S, G == 'a'); noise from Y by=pair shape=laplace",
    "plot Y ~ {X/G/X + G}",
    "smooth Y ~ X method={linear/constant/lowess}; explain; plot",
    "smooth Y; explain; plot",
    "mixture Y k=2; explain; plot",
    "noise normal; scan [Y, X, Z] ~ G {test=moderated/latent=1 test=lr/spread=G test=robust}; explain; take top=1",
]
FITS = [
    "noise {laplace/normal/huber}; m <- fit Y ~ G + X {+ (1 | S)/spread=G}",
    "noise normal; m <- fit Y ~ G + X + {(X | S)/(1 | S) method=ml/ns(Z, df=2)}",
    "noise {t df=4/beta}; m <- fit M ~ G + X",
    "noise {binomial/betabinomial}; m <- fit cbind(K, 9 - K) ~ G + X",
    "noise poisson; m <- fit K ~ G + X + (1 | S)",
    "noise {normal/poisson}; m <- fit K ~ G + X + Z missing=impute draws=2",
    "noise {normal/laplace}; m <- fit Y ~ G + X penalty={ridge/lasso} lambda=0.1",
]
ON_MODELS = [
    "{summary/anova type=3/drop1}",
    "compare . ~ . - X {test=robust/alternative=greater}",
    "groups",
    "confint method=wald exp=true",
    'estimate coef("X") null=1',
    'means G {versus="a"/contrast=[-1, 0.5, 0.5]/slope=X/scale=response}',
    "predict {interval=prediction/se=sandwich/level=0.9}",
    "{add1 ~ . + M/step}",
    "plot {data/forest/pairs}",
    "let r = residuals(m); models",
]


def session_and_speller(rng):
    columns = {name: rng.choice(list(AWKWARD)) if rng.random() < 0.2 else name for name in USUAL}

    def spell(template):
        script = re.sub(r"\{(.*?)\}", lambda found: rng.choice(found[1].split("/")), template)
        return re.sub(r"\b[A-Z]\b", lambda found: columns[found[0]], script)

    rows = rng.choice([2, 6, 24, 24, 24, 24])
    return Session({name: values[:rows] for name, values in (USUAL | AWKWARD).items()}), spell


def runs(session, script):
    print(script)  # which pytest shows after a failure
    try:
        results = session.run(script)
    except LapError as error:
        assert not re.search(r"\bnan\b", error.message)
        return False
    for result in results:
        assert all(export(result, name) for name in FORMATS if result.rows)
        assert not re.search(r"\b(nan|None)\b", export(result, "text"))
    return True


@pytest.mark.parametrize("template", ON_TABLES)
def test_statements_on_tables(template):
    rng = random.Random(template)
    assert sum(runs(session, spell(template)) for session, spell in map(session_and_speller, [rng] * 10)) >= 2


@pytest.mark.parametrize("template", FITS)
def test_statements_on_models(template):
    rng, answered = random.Random(template), 0
    for session, spell in map(session_and_speller, [rng] * 8):
        if runs(session, spell(template + "; explain")):
            for question in map(spell, rng.sample(ON_MODELS, 4)):
                if runs(session, question):
                    answered += 1
                    runs(session, "explain")
    assert answered >= 2


def test_imputed_copies_are_not_explained_as_resamples():
    explained = Session(USUAL).run("noise normal; fit Y ~ X + Z missing=impute draws=3; confint; explain")[-1]
    assert "intervals for coefficients" in explained.info["text"] and "bootstrap" not in explained.info["text"]
