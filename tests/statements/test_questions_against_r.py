import re

import numpy as np
import pytest
from support import column, last, oracle, trusting

R = oracle("questions")
DATA = R["data"]


def script_of(case):
    return case["script"]


def assert_equal_columns(result, columns, tolerance):
    for key, expected in columns.items():
        if key in ("term", "action"):
            assert column(result, key) == expected
        else:
            np.testing.assert_allclose(column(result, key), expected, rtol=tolerance, atol=tolerance / 10, err_msg=key)


@pytest.mark.parametrize("case", R["tables"], ids=script_of)
def test_tables_equal_those_of_r(case):
    # lmerTest's df and emtrends' slopes come from finite differences; qtukey and glm stop early.
    script = case["script"]
    tolerance = 2e-5 if "(1 |" in script or "slope=" in script else 1e-6
    assert_equal_columns(last(trusting(script), DATA), case["columns"], tolerance)


@pytest.mark.parametrize("case", R["dunnett"], ids=script_of)
def test_dunnett_equals_the_multivariate_t(case):
    result = last(trusting(case["script"]), DATA)
    assert_equal_columns(result, case["columns"], 2e-4)
    assert column(result, "p_value") == pytest.approx(case["emmeans"], abs=2e-3)
    assert result.info["adjust"] == "dunnett"


@pytest.mark.parametrize("case", R["summaries"], ids=script_of)
def test_summary_has_the_figures_of_r(case):
    result = last(case["script"], DATA)
    assert result.info["bic"] == pytest.approx(case["bic"])
    if case["r2"] is None:
        assert "R²" not in repr(result)
        return
    printed = re.search(
        r"R²(?: about 0)? (\S+); adjusted R² (\S+)\nAll terms: F = (\S+) on (\d+) and (\d+)", repr(result)
    )
    assert list(map(float, printed.groups())) == pytest.approx([case["r2"], case["adjusted"], *case["f"]], rel=1e-4)
    if "0 +" not in case["script"]:
        assert result.info["adjusted_r1"] == pytest.approx(case["adjusted"])
