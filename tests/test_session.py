import inspect

import pandas as pd
import polars as pl
import pytest
from support import column

import lapdsl
import lapdsl.teaching

COLUMNS = {"y": [1.0, 2, 4, 7, 9, 14], "g": ["lo"] * 3 + ["hi"] * 3}


def test_the_public_names_are_these_and_stay():
    def public(thing):
        return {name for name in dir(thing) if name[0] != "_" and not inspect.ismodule(getattr(thing, name))}

    def parameters(function):
        signature = inspect.signature(function)
        bare = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
        return str(inspect.Signature(bare))

    assert public(lapdsl) - {"load_ipython_extension"} == {*lapdsl.__all__} == {"LapError", "Result", "Session", "run"}
    assert public(lapdsl.teaching) == {*lapdsl.teaching.__all__} == {"grade", "learn"}
    assert public(lapdsl.Session()) == {"run"}
    assert public(lapdsl.run("noise")[0]) == {"kind", "rows", "info", "notes", "line", "to_pandas"}
    assert public(lapdsl.LapError("")) - public(Exception()) == {"message", "file", "line", "column"}
    assert parameters(lapdsl.run) == "(script, data=None, *, safe=False)"
    assert parameters(lapdsl.Session) == "(data=None, *, safe=False)"
    assert parameters(lapdsl.Session().run) == "(script)"
    assert parameters(lapdsl.teaching.grade) == "(exercise, answers, *, seconds=600)"
    assert parameters(lapdsl.teaching.learn) == "(exercise=None, student='')"


def test_a_result_is_shaped_as_in_json_and_prints_as_a_table():
    result = lapdsl.run("noise p=53.41 q=0.0314; fit y ~ treatment; compare y ~ 1", data="sim1")[-1]
    assert (result.kind, result.info["n"]) == ("compare", 40)
    assert result.to_pandas()["statistic"].iloc[-1] == pytest.approx(18.748, abs=5e-4)
    assert "18.748" in str(result)
    assert ">18.748</td>" in result._repr_html_()


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(COLUMNS).astype({"g": pd.CategoricalDtype(["lo", "hi"])}),
        pl.DataFrame(COLUMNS, schema_overrides={"g": pl.Enum(["lo", "hi"])}),
    ],
)
def test_categoricals_keep_their_order(frame):
    assert column(lapdsl.run("fit y ~ g", frame)[-1], "term") == ["(Intercept)", "ghi"]


def test_a_session_keeps_state_and_shares_none():
    one, other = lapdsl.Session(COLUMNS), lapdsl.Session(COLUMNS)
    one.run("noise laplace; let z = 2 * y; m <- fit z ~ g")
    assert one.run("summary m")[0].rows[0]["estimate"] == pytest.approx(18)
    for script in ("summary m", "fit z ~ g"):
        with pytest.raises(lapdsl.LapError):
            other.run(script)


def test_a_failed_run_changes_nothing():
    session = lapdsl.Session(COLUMNS)
    with pytest.raises(lapdsl.LapError) as caught:
        session.run("data sim1\nlet z = nope")
    assert (caught.value.line, caught.value.column) == (2, 9)
    assert column(session.run("data")[0], "column") == ["y", "g"]


def test_quit_ends_one_run_only():
    session = lapdsl.Session()
    assert session.run('quit; print "a"') == []
    assert session.run('print "b"')[0].info == {"text": "b"}


def test_a_path_is_not_a_script(tmp_path):
    with pytest.raises(TypeError, match="source"):
        lapdsl.run(tmp_path / "a.lap")
