"""The paper's results, and the pitfalls in cases/."""

import json

import pytest
from support import ROOT, codes, column, error_of, last

import lapdsl
from lapdsl.cli import main

FOLDER = ROOT / "tests" / "cases"
CASES = [case for path in sorted(FOLDER.glob("*.json")) for case in json.loads(path.read_text())]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_case(case, monkeypatch):
    monkeypatch.chdir(FOLDER)
    if case["expect"][0].get("error"):
        assert case["expect"][0]["mentions"] in error_of(case["script"]).message
        return
    results = lapdsl.run(case["script"])
    noted = set().union(*map(codes, results))
    for want in case["expect"]:
        if "kind" not in want:
            assert want["note"] in noted if "note" in want else want["no_note"] not in noted
            continue
        result = [result for result in results if result.kind == want["kind"]][-1]
        if "info" in want:
            got = result.info[want["info"]]
        elif isinstance(want["row"], int):
            got = result.rows[want["row"]][want["key"]]
        else:
            got = next(row for row in result.rows if want["row"].items() <= row.items())[want["key"]]
        tolerance = {"rel": want.get("rtol", 1e-6), "abs": want.get("atol", 0)}
        assert got == (
            want["value"] if isinstance(want["value"], str) else pytest.approx(want["value"], **tolerance)
        ), want


def to_digits(value, text):
    mantissa, _, exponent = text.partition("e")
    return abs(value - float(text)) <= 0.5 * 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))


@pytest.mark.parametrize(
    ("data", "formula", "law", "estimates", "errors", "d_gen", "p_value"),
    [
        ("sim1", "y ~ treatment", "p=53.41 q=0.0314", ".4817 .453082", ".00418 .00418", "18.74797", "1.4918e-5"),
        ("sim1", "y ~ treatment", "p=36.22", None, ".00617 .00617", "12.69149", "3.673e-4"),
        ("sim2", "y ~ treatment", "p=53.41 q=0.0314", ".4803 .4592", ".00418 .00418", "14.27488", "1.5796e-4"),
        ("sim2", "y ~ treatment", "p=36.22", None, ".00617 .00617", "9.6635", "1.8797e-3"),
        ("h19", "CpG9 ~ parity", "p=75.53 q=0.4999", ".45 .18", ".00306 .00271", "148.1645", "4.37e-34"),
        ("h19", "CpG13 ~ parity", "p=75.53 q=0.4999", ".56 .23", ".00306 .00271", "201.47857", "9.94e-46"),
        ("h19", "CpG13 ~ parity", "p=75.53", None, None, "197.8886", None),
    ],
)
def test_the_papers_results_to_their_digits(data, formula, law, estimates, errors, d_gen, p_value):
    _, fit, table = lapdsl.run(f"noise {law} trust=true; fit {formula} - 1; compare ~ 1", data)
    assert fit.info["unique"] == (estimates is not None)
    got = {estimates: column(fit, "estimate"), errors: column(fit, "se")}
    got |= {d_gen: [table.rows[1]["statistic"]], p_value: [table.rows[1]["p_value"]]}
    for texts in filter(None, got):
        assert all(map(to_digits, got[texts], texts.split())), (got[texts], texts)


def test_the_odd_group_keeps_its_median_when_the_other_is_not_unique():
    assert last("noise p=75.53; fit CpG13 ~ 0 + parity", "h19").rows[1]["estimate"] == pytest.approx(0.23)


@pytest.mark.parametrize(
    ("data", "formula", "p_value"),
    [
        ("sim1", "y ~ treatment", ".37979"),
        ("sim2", "y ~ treatment", ".20955"),
        ("h19", "CpG9 ~ parity", ".11786"),
        ("h19", "CpG13 ~ parity", ".03778"),
    ],
)
def test_the_papers_data_under_normal_noise(data, formula, p_value):
    assert to_digits(last(f"noise normal; fit {formula}; compare ~ 1", data).rows[1]["p_value"], p_value)


@pytest.mark.parametrize(("site", "suggested", "permuted"), [("CpG9", "5.0", 0.013), ("CpG13", "4.25", 0.045)])
def test_the_h19_result_is_printed_with_its_warning(site, suggested, permuted):
    script = f"noise p=75.53 q=0.4999; fit {site} ~ parity; compare ~ 1"
    assert f"p = {suggested}" in next(n["message"] for n in last(script, "h19").notes if n["code"] == "scale")
    assert last(f"{script} test=permutation", "h19").rows[1]["p_value"] == pytest.approx(permuted, abs=0.006)


@pytest.mark.parametrize("script", sorted((ROOT / "scripts").glob("*.lap")), ids=lambda path: path.name)
def test_the_example_scripts_meet_their_own_expectations(script, capsys):
    assert main([str(script), "--format", "json"]) == 0
    results = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert any(result["kind"] == "expect" for result in results)
