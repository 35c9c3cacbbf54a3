"""Which test a scan gets when none is named."""

import numpy as np
import pytest
from scanning import Study, by_site, said
from support import last

import lapdsl


@pytest.mark.parametrize(
    ("law", "sites", "model", "test"),
    [
        ("auto", 49, "~ group", "lr"),
        ("laplace", 49, "~ group", "lr"),
        ("auto", 50, "~ group draws=10000", "moderated"),
        ("normal", 50, "~ group", "moderated"),
        ("poisson", 50, "~ group", "moderated"),
        ("laplace", 50, "~ group draws=1000", "pooled"),
        ("quantile tau=0.7", 50, "~ group draws=1000", "pooled"),
        ("laplace", 50, "~ group + (1 | batch)", "moderated"),
        ("normal", 50, "~ group + (age | batch)", "lr"),
    ],
)
def test_the_default_follows_the_law_and_the_number_of_sites(tmp_path, law, sites, model, test):
    study = Study(tmp_path, sites)
    study.values = (100 * study.values).round()
    result = study.scan(model=model, before=f"noise {law}")
    assert (result.info["test"], result.info["tested"]) == (test, sites)


def test_a_list_is_never_pooled_however_long(tmp_path):
    study = Study(tmp_path, 60)
    assert last(f"scan [{', '.join(study.names)}] ~ group", study.data).info["test"] == "lr"


@pytest.mark.parametrize("law", ["auto", "normal", "laplace", "huber", "t", "p=75.53 q=0.4999"])
def test_each_of_a_list_has_the_p_of_compare_and_the_error_of_summary(law):
    session = lapdsl.Session()
    rows = by_site(session.run(f"data h19; noise {law}; scan [CpG9, CpG13] ~ parity")[-1])
    for name in ("CpG9", "CpG13"):
        _, compared, summary = session.run(f"fit {name} ~ parity; compare ~ 1; summary")
        assert rows[name]["p_value"] == pytest.approx(compared.rows[-1]["p_value"], rel=1e-6)
        assert rows[name]["se"] == pytest.approx(summary.rows[-1]["se"], rel=1e-6)


def test_two_outcomes_in_a_list_are_binomial_beside_measurements(tmp_path):
    data = Study(tmp_path).data
    data |= {"ill": (data["cg1"] > 0.5) * 1.0, "never": (data["cg2"] > 0.5) * (np.arange(24) % 2.0)}
    result = last("scan [cg0, ill, never] ~ group", data)
    assert "Noise of `ill` and `never`: binomial" in str(result) and "half an event" in said(result)
    for name in ("cg0", "ill", "never"):
        compared = last(f"fit {name} ~ group; compare ~ 1", data)
        assert by_site(result)[name]["p_value"] == pytest.approx(compared.rows[-1]["p_value"], rel=1e-5)
    events = data["never"].sum()
    assert by_site(result)["never"]["estimate"] == pytest.approx(np.log((events + 0.5) / (12.5 - events) * 25), 1e-5)


def test_a_matrix_of_0_and_1_is_binomial(tmp_path):
    study = Study(tmp_path, 60)
    study.values = (study.values > 0.5) * 1.0
    assert study.scan(model="~ group").info["shape"] == "beta-binomial"


@pytest.mark.parametrize("law", ["auto", "laplace", "quantile tau=0.7"])
@pytest.mark.parametrize("structure", ["+ (1 | subject)", "spread=group"])
def test_groups_and_spread_need_no_test_to_be_named(tmp_path, law, structure):
    data = Study(tmp_path, n=48).data | {"subject": np.arange(48) // 4}
    row = last(f"noise {law}; scan [cg0] ~ group {structure}", data).rows[0]
    compared = last(f"noise {law}; fit cg0 ~ group {structure}; compare ~ 1", data)
    assert row["p_value"] == pytest.approx(compared.rows[-1]["p_value"], rel=1e-3)
