"""Made-up answers to exercises: the same analysis in many spellings, and the same with one real mistake in it.

An `Analysis` says what is to be done, and `write` picks one way to type it. A mistake changes the analysis, so whether
an answer is right is known from how it was made, and never from the marker.
"""

import html
import json
import random
import re
from typing import NamedTuple

from classroom import exercise_of

from lapdsl.teaching.exercises.file import load
from lapdsl.teaching.exercises.setup import set_up
from lapdsl.teaching.exercises.work import Recorder, run_answer
from lapdsl.teaching.marking.marks import mark
from lapdsl.teaching.marking.scripts import read_answer

AUTO, LAPLACE, NORMAL, INSTRUMENT, PAPER = "auto", "laplace", "normal", "p=53.41 q=0.0314", "p=75.53 q=0.4999"
GENTOO = 'species == "Gentoo"'
SYNONYMS = {
    LAPLACE: ["hermite B=inf"],
    INSTRUMENT: ["q=0.0314 p=53.41", "hermite p=53.410, q=3.14e-2"],
    PAPER: ["q=.4999, p=75.53", "hermite p=75.53 q=0.4999 B=1"],
    GENTOO: ['species %in% c("Gentoo")', 'species != "Adelie" & species != "Chinstrap"', "!(species != 'Gentoo')"],
    "(1 | subject)": ["(1|subject)", "(1 | factor(subject))"],
}
LEVELS = {
    "treatment": ["H", "L"], "parity": ["m", "p"], "sex": ["female", "male"], "year": [2007, 2008, 2009],
    "species": ["Adelie", "Chinstrap", "Gentoo"], "arm": ["control", "drug"], "visit": [1, 2],
}  # fmt: skip
ANY_LAW = ("test=rank", "test=robust")  # which give the same numbers under every law
NUMBERED = ("year", "visit")  # factors that the data hold as numbers


class Analysis(NamedTuple):
    """A model, and a test of its term `tested`, or else the statement `shown`, or else just the fit."""

    law: str
    response: str
    terms: tuple[str, ...] = ()
    tested: str = ""
    options: str = ""  # of the test
    shown: str = ""
    where: str = ""
    groups: str = ""
    fitting: str = ""  # the options of `fit`
    null: tuple[str, ...] | None = None  # only a mistake sets this, or `flat`
    flat: bool = False  # whether numbered factors are left as numbers


def write(analysis, rng=None, first=True):
    """The statements. Without `rng` they are the plainest. `first` says that no model has been fitted yet."""

    def pick(*choices):
        return rng.choice(choices) if rng else choices[0]

    def spelt(text):
        return pick(text, *SYNONYMS.get(text, ()))

    law = pick(analysis.law, NORMAL) if analysis.options in ANY_LAW else analysis.law
    groups = [spelt(analysis.groups)] if analysis.groups else []
    if analysis.law == "binomial":  # which the starting law is, for two outcomes
        law = pick(law, AUTO)
    lines = [f"noise {spelt(law)}", f"where {spelt(analysis.where)}".strip()]
    lines = pick(lines, lines[1:]) if first and law == AUTO else lines
    names = {}
    for column in dict.fromkeys(column for term in analysis.terms for column in term.split(":")):
        names[column], declared = _coded(column, analysis, pick)
        lines += declared
    response, made = _response(analysis, pick)
    lines += made

    def right_side(terms):
        words = [":".join(pick(parts, parts[::-1])) for parts in ([names[c] for c in t.split(":")] for t in terms)]
        if len(terms) == 3 and ":" in terms[2]:
            words = pick(words, [f"{words[0]} * {words[1]}"], [f"({words[1]} + {words[0]})^2"])
        words = pick(words, words[::-1]) or ["1"]
        return pick(" + ", "+").join(words + groups)

    coding = pick("", "", " contrasts=sum", " contrasts=helmert") if not _by_coefficient(analysis) else ""
    fitting = f"{coding} {analysis.fitting}".rstrip()
    full = f"{response} ~ {right_side(analysis.terms)}"
    if not analysis.tested:
        shown = re.sub(r"\byear\b", "year" if names.get("year", "year") != "yr" else "yr", analysis.shown)
        return [*lines, pick("", "m <- ") + f"fit {full}{fitting}", *([shown] if shown else [])]
    rest = tuple(term for term in analysis.terms if term != analysis.tested)
    null = right_side(rest if analysis.null is None else analysis.null)
    options = f" {analysis.options}".rstrip()
    roads = [
        [f"fit {full}{fitting}", f"compare {response} ~ {null}{options}"],
        [f"fit {full}{fitting}", f"compare ~ {null}{options}"],
        [f"fit {response} ~ {null}{fitting}", f"compare {full}{options}"],
        [f"m1 <- fit {full}{fitting}", f"m0 = fit {response} ~ {null}{fitting}", f"compare m0, m1{options}"],
    ]
    if first and not analysis.fitting:  # else the formulas would take the law of the current model
        roads.append([f"compare {response} ~ {null}, {full}{options}"])
    if analysis.null is None and "alternative" not in options:
        tested = ":".join(names[column] for column in analysis.tested.split(":"))
        roads += [
            [f"fit {full}{fitting}", road + options] for road in (f"compare . ~ . - {tested}", "drop1", "anova type=2")
        ]
        one_df = all(len(LEVELS.get(column, "ab")) == 2 for column in analysis.tested.split(":"))
        if analysis.law == NORMAL and one_df and not options and "ml" not in fitting:
            roads += [[f"fit {full}{fitting}", road] for road in ("summary", f"compare ~ {null} test=wald")]
    return lines + pick(*roads)


def _by_coefficient(analysis):
    return analysis.shown.startswith(("confint", "estimate")) or "alternative" in analysis.options


def _coded(column, analysis, pick):
    """How a formula names a column, and the statements that this needs first."""
    if column not in LEVELS or (analysis.flat and column in NUMBERED):
        rescaled = analysis.tested and not _by_coefficient(analysis)
        return pick(column, column, *([f"I({column} / 10)", f"scale({column})"] if rescaled else [])), []
    levels = LEVELS[column]
    fixed = "alternative" in analysis.options or (_by_coefficient(analysis) and len(levels) > 2)
    reference = levels[0] if fixed else pick(*levels)
    ways = [(f"factor({column})" if column in NUMBERED else column, []), (f"factor({column})", [])]
    ways.append((column, [f"factor {column} ref={json.dumps(reference)}"]))
    if column == "year":
        ways.append(("yr", ["let yr = factor(year)"]))
    return pick(*ways)


def _response(analysis, pick):
    response = analysis.response
    if response.startswith("log(") and analysis.tested:
        response = pick("log", "log10", "log2") + response[3:]
    elif analysis.tested and analysis.law in (AUTO, NORMAL, LAPLACE):
        response = pick(response, response, f"I({response} / 1000)")
    return pick((response, []), (response, []), ("outcome", [f"let outcome = {response}"]))


def mistakes(analysis, spare):
    """Each real mistake that can be made in an analysis, by name. `spare` has other columns of the same data."""
    found = {
        "another law": {"law": {NORMAL: LAPLACE, "binomial": NORMAL, "poisson": NORMAL}.get(analysis.law, NORMAL)},
        "some rows left out": {"where": " & ".join(filter(None, [analysis.where, spare.rows]))},
    }
    if analysis.law not in ("binomial", "poisson"):
        found["another response"] = {"response": spare.response}
    if analysis.law in (INSTRUMENT, PAPER) and not analysis.groups:  # beside people's differences it changes nothing
        found["a typo in the law"] = {"law": re.sub(r"p=(\d)(\d)", r"p=\2\1", analysis.law)}
    if analysis.law == AUTO:
        found["medians for the starting law"] = {"law": LAPLACE}
    if analysis.law == PAPER and not analysis.groups and not analysis.options:
        found["a law that is trusted"] = {"law": f"{PAPER} trust=true"}
    if analysis.law == LAPLACE:
        found["a scale that is given"] = {"law": "laplace p=0.5"}
    if analysis.response.startswith("log("):
        found["no logarithm"] = {"response": analysis.response[4:-1]}
    if analysis.where:
        found["all rows"] = {"where": ""}
    if spare.term and spare.term not in analysis.terms:
        found["a term too many"] = {"terms": (spare.term, *analysis.terms)}
    if set(NUMBERED[:1]) & set(analysis.terms):
        found["a factor as a number"] = {"flat": True, "shown": analysis.shown.replace("means year", "means sex")}
    others = [term for term in analysis.terms if term != analysis.tested]
    if analysis.tested and others:
        found["the wrong null"] = {"null": ()}
        if ":" in analysis.tested:
            found["no interaction"] = {"terms": tuple(others), "tested": others[0]}
        else:
            found["a term too few"] = {"terms": (analysis.tested,)}
            found["the wrong term tested"] = {"null": (analysis.tested,)}
    if analysis.groups:
        found["groups forgotten"] = {"groups": "", "fitting": ""}
    if analysis.groups and spare.grouping:
        found["the wrong groups"] = {"groups": f"(1 | {spare.grouping})"}
    if analysis.groups and analysis.law == NORMAL:
        found["ML for REML"] = {"fitting": "method=ml"}
    if "spread" in analysis.fitting:
        found["one spread"] = {"fitting": ""}
    elif analysis.law == NORMAL and analysis.tested in LEVELS and not analysis.groups:
        found["a spread for each group"] = {"fitting": f"spread={analysis.tested}"}
    if analysis.tested:
        found["no test"] = {"tested": "", "options": ""}
    if analysis.tested and not analysis.groups and analysis.law not in ("binomial", "poisson"):
        found["another test"] = {"options": "" if "test=" in analysis.options else "test=rank"}
    for name, right, wrong in [
        ("too few draws", "draws=999", "draws=99"),
        ("the other side", "less", "greater"),
        ("both sides", "alternative=less", ""),
        ("another level", "level=0.9", "level=0.95"),
        ("no pairs", " pairs=true", ""),
        ("no adjustment", "pairs=true", "pairs=true adjust=none"),
        ("another value", "year=2008", "year=2009"),
    ]:
        if right in analysis.options + analysis.shown:
            found[name] = {key: getattr(analysis, key).replace(right, wrong) for key in ("options", "shown")}
    if analysis.options in ANY_LAW:
        found = {name: change for name, change in found.items() if "law" not in change}
    if "means arm" in analysis.shown:  # one pair needs none
        del found["no adjustment"]
    return {name: analysis._replace(**change) for name, change in found.items()}


def hand_in(lines, setup, rng):
    """The bytes of a file that holds these statements, among others that do no harm."""
    for aside in rng.sample(["data", "# my answer", "fti y ~ 1", "help fit", "hint", "noise"], rng.randrange(3)):
        lines = [aside, *lines]
    script = "\n".join(lines)
    form = rng.choice(["script", "script", "windows", "paste", "notebook", "magic", "markdown", "text box"])
    if form == "windows":
        return script.replace("\n", "\r\n").encode(rng.choice(["utf-8-sig", "utf-16"]))
    if form == "paste":
        script = _transcript(lines, setup, rng.choice(["lap> ", "learn> "]))
    elif form in ("notebook", "magic"):
        first, kernel = ("%%lap\n", "python3") if form == "magic" else ("", "lapdsl")
        cells = [{"cell_type": "code", "source": [first, line], "outputs": []} for line in lines]
        cells.insert(1, {"cell_type": "markdown", "source": "noise is what I study here"})
        script = json.dumps({"cells": cells, "metadata": {"kernelspec": {"name": kernel}}})
    elif form == "markdown":
        script = "\n\n".join(f"It's the next step:\n\n```lap\n{line}\n```" for line in lines)
    elif form == "text box":
        script = "".join(f"<p>{html.escape(line).replace(' ', '&nbsp;', 1)}</p>" for line in lines)
    return script.encode()


def _transcript(lines, setup, prompt):
    """What the terminal shows, with its tables and errors."""
    session, shown = Recorder(setup.start), []
    for line in lines:
        shown.append(prompt + line)
        try:
            session.execute(line, lambda _, result: shown.append(f"{result!r}\n" if result else ""))
        except Exception as error:
            shown.append(str(error))
    return "\n".join(shown)


class Spare(NamedTuple):
    """What a mistaken student might take from the data instead."""

    response: str
    rows: str
    term: str = ""
    grouping: str = ""


class Task(NamedTuple):
    """`source` is a number in the course, whose parts the `analyses` are; or the [data] of a one-part exercise."""

    source: int | str
    spare: Spare
    analyses: tuple[Analysis, ...]

    def exercise(self):
        if isinstance(self.source, int):
            return load(self.source)
        return exercise_of(self.source, "\n".join(write(self.analyses[0])))


def _trial():
    """Twelve subjects in two arms and three centres, each seen twice."""
    rng, rows = random.Random(3), ["subject,centre,arm,visit,age,y,count"]
    for subject in range(12):
        own, age = rng.gauss(0, 2), rng.randrange(20, 70)
        for visit in (1, 2):
            y = 10 + own + visit + 2 * (subject % 2) + rng.gauss(0, 1)
            count = max(0, round(rng.gauss(y / 2, 2)))
            rows.append(f"s{subject},c{subject % 3},{LEVELS['arm'][subject % 2]},{visit},{age},{y:.3f},{count}")
    return 'data """\n{}\n"""'.format("\n".join(rows))


TRIAL = _trial()
BIRDS = Spare("flipper_length_mm", "bill_depth_mm > 14.5", "bill_depth_mm")
SAMPLES = Spare("abs(y - median(y))", "y < max(y)")
VISITS = Spare("count", "age > min(age)", "age", "centre")
STUDY = Analysis(AUTO, "y", ("treatment",), "treatment")
H19 = Analysis(PAPER, "CpG13", ("parity",), "parity")
PLANT = Analysis(AUTO, "stack.loss", ("Air.Flow", "Water.Temp", "Acid.Conc."), "Acid.Conc.")
MASS = Analysis(NORMAL, "body_mass_g", ("sex", "year"))
MIXED = Analysis(NORMAL, "y", ("arm", "visit"), "arm", groups="(1 | subject)")

TASKS = [
    Task(1, Spare("income", "income < 2000", "income"), (Analysis(NORMAL, "foodexp"), Analysis(LAPLACE, "foodexp"))),
    Task(2, SAMPLES, (STUDY, STUDY._replace(law=NORMAL), STUDY._replace(law=INSTRUMENT))),
    Task(3, Spare("log(stack.loss)", "stack.loss < 40"), (PLANT._replace(terms=("Acid.Conc.",)), PLANT)),
    Task(4, BIRDS, (
        Analysis(AUTO, "body_mass_g", ("species", "sex", "species:sex"), "species:sex"),
        Analysis(AUTO, "bill_length_mm", ("sex", "year"), "year", where=GENTOO),
    )),
    Task(5, SAMPLES, (
        STUDY, STUDY._replace(options="test=permutation draws=999"), STUDY._replace(options="test=rank"),
    )),
    Task(6, Spare("CpG9", "CpG9 > 0.1", "CpG9"), (
        H19, H19._replace(options="test=permutation draws=999"), H19._replace(law=AUTO),
        H19._replace(groups="(1 | row)"),
    )),
    *(Task("data penguins", BIRDS, (analysis,)) for analysis in [
        MASS._replace(shown="means year"),
        MASS._replace(shown="means year pairs=true"),
        MASS._replace(shown='predict year=2008 sex="male"'),
        MASS._replace(law=LAPLACE, terms=("sex", "species"), shown="means species pairs=true"),
        MASS._replace(terms=("sex", "bill_length_mm"), shown="confint level=0.9"),
        MASS._replace(law=AUTO, shown="means year pairs=true"),
        MASS._replace(law=AUTO, shown='predict year=2008 sex="male"'),
        MASS._replace(law=AUTO, terms=("sex", "bill_length_mm"), shown="confint level=0.9"),
        MASS._replace(law=AUTO, response="log(body_mass_g)", tested="year", where=GENTOO),
        MASS._replace(response="log(body_mass_g)", tested="sex"),
        MASS._replace(law=LAPLACE, response="log(body_mass_g)", tested="year", where=GENTOO),
        MASS._replace(terms=("sex",), tested="sex", fitting="spread=sex", where=GENTOO),
        Analysis("binomial", 'I(sex == "male")', ("species", "bill_length_mm"), "bill_length_mm"),
    ]),
    Task("data sim1", SAMPLES, (STUDY._replace(options="alternative=less"),)),
    Task("data sim1", SAMPLES, (STUDY._replace(options="test=robust"),)),
    Task("data sim1", SAMPLES, (STUDY._replace(law=LAPLACE, options="test=exact draws=999"),)),
    *(Task(TRIAL, VISITS, (analysis,)) for analysis in [
        MIXED,
        MIXED._replace(terms=("arm", "visit", "arm:visit"), tested="arm:visit"),
        MIXED._replace(tested="", shown="means arm pairs=true"),
        MIXED._replace(law=AUTO),
        MIXED._replace(law=LAPLACE),
        MIXED._replace(law="poisson", response="count", groups=""),
    ]),
]  # fmt: skip


class Outcome(NamedTuple):
    """`mistake` is None for a right answer. `errors` are those of the statements that were meant to run."""

    mistake: str | None
    passed: bool
    script: str
    feedback: list[str]
    errors: list[str]


def trial(task, respellings, repeats, seed=0):
    """Mark so many right answers, and each mistake in each part so many times, in a random order."""
    rng, exercise = random.Random(seed), task.exercise()
    setup = set_up(exercise, "Ada")
    cases = [(None, None, task.analyses)] * respellings
    for at, analysis in enumerate(task.analyses):
        for name, wrong in mistakes(analysis, task.spare).items():
            if wrong not in task.analyses:
                cases += [(name, at, (*task.analyses[:at], wrong, *task.analyses[at + 1 :]))] * repeats
    for name, at, analyses in rng.sample(cases, len(cases)):
        shuffled = rng.sample(analyses, len(analyses))
        lines = [line for place, analysis in enumerate(shuffled) for line in write(analysis, rng, not place)]
        text, _ = read_answer(hand_in(lines, setup, rng))
        works, errors, _ = run_answer(text, setup.recorder(), 600)
        marks = [one for one in mark(exercise, setup, works) if not one.part.question]
        judged = marks if at is None else [marks[at]]
        errors = [error for error in errors if "fti" not in error]
        passed = not any(one.fault for one in judged)
        yield Outcome(name, passed, "; ".join(lines), [one.feedback for one in judged], errors)
