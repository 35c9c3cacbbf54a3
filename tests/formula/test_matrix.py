import numpy as np
import pytest
from support import oracle
from tables import formula_of, matrix_of, table_of

from lapdsl.data.convert import as_numbers
from lapdsl.data.table import Table
from lapdsl.errors import LapError
from lapdsl.formula.contrasts import coding
from lapdsl.formula.matrix import build, complete_rows

R = oracle("formulas")
TABLE = table_of(R["data"])
EVERY = np.arange(len(TABLE))
PROBE = np.column_stack([np.sin(EVERY + 1), np.cos(np.sqrt(2) * (EVERY + 1)), np.sqrt(EVERY + 1)])
CASES = R["matrices"] + R["updates"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['formula']} {case['contrasts']}")
def test_model_matrix_equals_r(case):
    made = matrix_of(case["formula"], TABLE, case["contrasts"], case.get("previous"))
    probe = PROBE[made.rows]
    assert [term.label for term in made.formula.terms] == case["labels"]
    assert (list(made.names), made.assign.tolist(), len(made.x)) == (case["names"], case["assign"], case["n"])
    assert (made.x.T @ probe).ravel() == pytest.approx(case["probed"], rel=1e-10, abs=1e-10)
    assert as_numbers(made.response, None) @ probe[:, 0] == pytest.approx(case["response"])
    assert (None if made.offset is None else made.offset @ probe[:, 0]) == pytest.approx(case["offset"])
    assert made.x.flags.f_contiguous


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["formula"])
def test_any_fitted_row_alone_encodes_as_it_was_fitted(case):
    made = matrix_of(case["formula"], TABLE, case["contrasts"], case.get("previous"))
    for index in (0, 7):
        x, offset = made.encode(Table({name: made.fitted_column(name).take([index]) for name in TABLE.columns}))
        np.testing.assert_allclose(x[0], made.x[index], atol=1e-12)
        assert offset is made.offset is None or offset[0] == made.offset[index]


def test_bases_come_from_the_training_rows_and_levels_from_the_fitted_ones():
    table = table_of({"y": [1, 2, 3, 4, 5], "x": [1, 2, 3, 10, 100], "g": ["a", "b", "b", "c", "d"]})
    made = build(formula_of("y ~ I(x - mean(x)) + g", table), table, np.arange(3), training=np.arange(4))
    assert made.x[:, 1].tolist() == [-3, -2, -1]
    assert made.factors["g"].levels == ("a", "b")
    with pytest.raises(LapError, match="not seen the level `c` of `g`"):
        made.encode(table)


def test_new_data_is_read_as_the_fitted_data_was():
    made = matrix_of("y ~ id + x", table_of({"y": [1, 2, 3], "id": ["007", "010", "010"], "x": [1, 2, 4]}))
    x, _ = made.encode(table_of({"id": [10, 7, None], "x": [None, 3, 3]}))
    np.testing.assert_array_equal(x, [[1, 1, np.nan], [1, 0, 3], [1, np.nan, 3]])
    with pytest.raises(LapError, match="needs `x`"):
        made.encode(table_of({"id": [7]}))
    with pytest.raises(LapError, match="`x` is numbers in the model"):
        made.encode(table_of({"id": [7], "x": ["high"]}))


def test_missing_values_are_told_from_undefined_ones():
    table = table_of({"y": [1, None, 3, 4, 5], "x": [1, 2, -1, None, 5], "t": [1, 1, 1, 1, None]})
    formulas = [formula_of("y ~ log(x)", table), formula_of("y ~ offset(t)", table)]
    rows, counts = complete_rows(formulas, table, np.arange(5))
    assert (rows.tolist(), counts) == ([0], {"y": 1, "log(x)": 1, "log(x) (undefined)": 1, "t": 1})


@pytest.mark.parametrize("text", ["log(x) ~ 1", "y ~ log(x)", "y ~ scale(log(x))", "y ~ poly(log(x), 2)"])
def test_an_infinite_value_names_its_row(text):
    table = table_of({"y": [1, 2, 3, 4, 5], "x": [1, 2, 0, 4, 5]})
    with pytest.raises(LapError, match=r"infinite in row 3; .*where is.finite\(log\(x\)\)"):
        complete_rows([formula_of(text, table)], table, np.arange(1, 5))


def test_an_infinite_value_in_a_row_that_is_lost_anyway_is_no_error():
    table = table_of({"y": [1, None, 3], "x": [1, 0, 2]})
    assert matrix_of("y ~ log(x)", table).rows.tolist() == [0, 2]


@pytest.mark.parametrize(("text", "cause"), [("y ~ x + w", "`w` is missing"), ("y ~ log(x)", "`log(x)` is undefined")])
def test_the_variable_that_leaves_no_rows_is_named(text, cause):
    with pytest.raises(LapError) as caught:
        matrix_of(text, table_of({"y": [1, None, 3], "x": [-1, -2, -3], "w": [None] * 3}))
    assert f"{cause} in 3 of 3" in caught.value.message


def test_two_column_response():
    successes, failures = matrix_of("cbind(x, z - x) ~ a", TABLE).response
    assert successes.values + failures.values == pytest.approx(R["data"]["z"])


def test_limits_refuse_before_building():
    ids = table_of({"y": [1.0] * 2500, "id": [f"s{i}" for i in range(2500)]})
    with pytest.raises(LapError, match="limit is 2,000; `id` has 2,500 levels"):
        matrix_of("y ~ id", ids)
    with pytest.raises(LapError, match="250,000,000 cells"):
        build(formula_of("y ~ id", ids), ids, np.arange(200_000) % 1900)
    with pytest.raises(LapError, match="`b` has only the level `f`"):
        build(formula_of("y ~ b", TABLE), TABLE, np.flatnonzero(TABLE.columns["b"].codes == 0))


def test_a_very_long_formula():
    table = table_of({"y": [1, 2], **{f"x{i}": [i, 0.5] for i in range(1500)}})
    made = matrix_of("y ~ " + " + ".join(f"x{i}" for i in range(1500)), table)
    assert made.x[0, 1:].tolist() == list(range(1500))


def test_advice():
    table = table_of({"y": list(range(12)), "dose": [1, 2, 3] * 4, "sex": [0, 1] * 6, "x": [0.5, 1, 2] * 4})

    def advice(text):
        return [entry["code"] for entry in matrix_of(text, table).notes]

    assert advice("y ~ dose + sex + x") == ["factor"]
    assert advice("y ~ dose + I(dose^2)") == advice("y ~ factor(dose)") == []
    for idle in ("x + x^2", "(x + 1)^2", "x * x", "x - sex", "-x", "x - offset(x)"):
        assert advice(f"y ~ {idle}") == ["formula"], idle
    for sound in ("(x + sex)^2 - x:sex", "x - 1", ". - y - dose", "x * sex - (sex + dose)"):
        assert advice(f"y ~ {sound}") == [], sound


def test_poly_of_two_columns_is_refused():
    with pytest.raises(LapError, match="takes one column"):
        matrix_of("y ~ poly(x, z, degree=2)", TABLE)


def test_polynomial_contrasts_stay_orthonormal_with_many_levels():
    matrix, _ = coding("poly", [str(level) for level in range(95)])
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(94), atol=1e-12)
