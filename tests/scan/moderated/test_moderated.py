"""`test=moderated`: against limma, and on studies whose truth is known."""

import numpy as np
import pytest
from scanning import Planted, said, two_groups
from scipy import optimize, stats
from support import codes, column, error_of, last, oracle

from lapdsl import LapError
from lapdsl.scan import engine, pilot
from lapdsl.scan.moderated import test as moderated
from lapdsl.scan.reading import blocks
from lapdsl.solvers.least_squares.gapped import Basis
from lapdsl.solvers.smooth import tails
from tests.scan.test_executors import local_cluster

LIMMA = oracle("moderated")


@pytest.mark.parametrize("name", LIMMA["cases"])
def test_under_the_normal_law_it_is_limma(name, tmp_path):
    case = LIMMA["cases"][name]
    study = Planted(tmp_path, np.array(LIMMA[case["values"]], float), **LIMMA["samples"])
    result = study.scan(case["model"], "noise normal", "moderated")
    for key, expected in case["expected"].items():
        if key == "prior_df" and expected > 1e299:
            assert result.info[key] in (None, np.inf)
        else:
            found = result.info[key] if key in result.info else study.column(key)
            assert found == pytest.approx(expected, rel=1e-7, abs=1e-9), key


def test_heavy_tails_are_learned_and_pay(tmp_path):
    study = two_groups(tmp_path, 20, 20, "t")
    study.scan("~ g", "noise normal")
    by_least_squares = study.power
    result = study.scan("~ g draws=30000")
    assert result.info["shape"] != "normal" and "learned from the sites" in str(result)
    inflated = result.info["inflation"] > 1.2  # real effects at a tenth of the sites put the factor near this limit
    assert list(codes(result)) == (["inflation"] if inflated else [])
    assert study.power > 1.15 * by_least_squares and study.false_share < 0.1
    assert study.coverage == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("test", ["moderated", "pooled"])
def test_intervals_hold_when_the_law_is_wrong(tmp_path, test):
    study = two_groups(tmp_path, 20, 21, sites=2000)
    study.scan("~ g draws=20000", "noise laplace", test)
    assert study.coverage == pytest.approx(0.95, abs=0.02)


def test_three_against_three(tmp_path):
    study = two_groups(tmp_path, 3, 3, effect=20)
    study.values[0] = [1, 1, 1, 9, 9, 9]
    for law in ("auto", "laplace"):
        assert study.scan("~ g", f"noise {law}").info["test"] == "moderated"
        assert study.power == 1 and study.rows[0]["status"] == "ok" and study.column("fdr")[0] < 0.05


@pytest.fixture
def repeated(tmp_path):
    rng, subject = np.random.default_rng(3), np.arange(36) // 3
    effects = 3.5 * (np.arange(600) < 60)
    values = effects[:, None] * (subject % 2) + rng.normal(size=(600, 12))[:, subject] + rng.normal(size=(600, 36))
    return Planted(
        tmp_path, values, effects, g=(subject % 2).tolist(), subject=[f"p{i}" for i in subject], t=[0, 1, 2] * 12
    )


def test_subjects_are_noted_and_the_advice_cures_it(repeated):
    assert "Add `+ (1 | subject)`" in said(repeated.scan("~ g", "noise normal")) and repeated.false_share > 0.2
    assert "grouped" not in codes(repeated.scan("~ g + (1 | subject)"))
    assert repeated.false_share < 0.12 and repeated.power > 0.9
    mixed = repeated.column("p_value")
    repeated.scan("~ g + Error(subject)")
    assert repeated.column("p_value") == pytest.approx(mixed)


def test_a_balanced_study_is_one_of_the_subjects_means(repeated, tmp_path):
    repeated.scan("~ g + (1 | subject)", "noise normal")
    means = Planted(tmp_path, repeated.values.reshape(600, 12, 3).mean(axis=2), g=[0, 1] * 6)
    means.scan("~ g", "noise normal")
    for key in ("estimate", "se", "p_value"):
        assert np.median(np.abs(repeated.column(key) / means.column(key) - 1)) < 1e-3


@pytest.mark.parametrize("structure", ["+ (1 | subject)", "+ Error(subject)", "spread=g"])
@pytest.mark.parametrize("law, test", [("laplace", "pooled"), ("normal", "pooled"), ("normal", "rank")])
def test_no_test_passes_over_the_structure(repeated, structure, law, test):
    with pytest.raises(LapError, match="it takes the rows as independent, and alike in spread"):
        repeated.scan(f"~ g {structure}", f"noise {law}", test)


@pytest.mark.parametrize(
    "law, structure",
    [("normal", "+ (1 | s)"), ("normal", "spread=g"), ("poisson", "+ (1 | s)"), ("binomial", "+ strata(s)")],
)
def test_a_test_that_takes_the_structure_is_that_of_compare(law, structure):
    rng, subject = np.random.default_rng(0), np.arange(48) // 4
    y = rng.poisson(np.exp(1 + rng.normal(size=(3, 12))[:, subject])).astype(float)
    y = (rng.random(y.shape) < 0.5).astype(float) if law == "binomial" else y
    y[2, 5] = np.nan
    data = {"a": y[0], "b": y[1], "c": y[2], "s": subject, "g": ["u", "v"] * 24}
    rows = last(f"noise {law}; scan [a, b, c] ~ g {structure} test=lr", data).rows
    assert len(rows) == 3
    for row in rows:
        fit = f"noise {law}; fit {row['response']} ~ g {structure}"
        assert row["p_value"] == pytest.approx(last(f"{fit}; compare ~ 1 test=lr", data).rows[-1]["p_value"], rel=1e-3)
        assert row["se"] == pytest.approx(column(last(f"{fit}; summary", data), "se")[-1], rel=1e-3)


def test_many_sites_of_few_samples_get_more_draws_unless_told(tmp_path):
    study = two_groups(tmp_path, 6, 6, sites=2000)
    assert 400_000 <= study.scan("~ g").info["draws"] < 410_000
    assert study.scan("~ g draws=20000").info["draws"] == 20_000


def test_a_hidden_batch(tmp_path):
    rng, group = np.random.default_rng(5), np.arange(30) % 2
    batch, effects = group + rng.normal(size=30), 2.5 * (np.arange(1000) < 100)
    values = effects[:, None] * group + rng.normal(size=(1000, 1)) * batch + rng.normal(size=(1000, 30))
    values[rng.random(values.shape) < 0.01] = np.nan
    study = Planted(tmp_path, values, effects, g=group.tolist())
    assert "latent=auto" in said(study.scan("~ g", "noise normal")) and study.false_share > 0.3
    assert study.scan("~ g latent=auto draws=20000").info["latent"] == 1
    assert study.false_share < 0.1 and study.power > 0.95
    assert study.scan("~ g latent=3 spread=g").info["latent"] == 3 and study.false_share < 0.1


def test_regions_are_tested_as_the_means_of_their_sites(tmp_path):
    study = two_groups(tmp_path, 6, 6, sites=180)
    places = [f"{1 + i // 90},{1000 * (i % 90 // 3) + 100 * (i % 3)}" for i in range(179)]
    lines = [f"cg{i},G{i // 3}{';X;X' * (i < 2)},{place}" for i, place in enumerate(places)]
    (manifest := tmp_path / "manifest.csv").write_text("\n".join(["site,symbol,chr,pos", *lines, "cg179,,,"]))
    regions = [study.values[start : min(start + 3, 179)].mean(axis=0) for start in range(0, 180, 3)]
    means = Planted(tmp_path, np.array(regions), g=study.samples["g"])
    means.scan("~ g", "noise normal")
    result = study.scan(f"~ g annotate='{manifest}' gap=100", "noise normal")
    assert study.column("p_value") == pytest.approx(means.column("p_value")) and "Left out 1 site" in said(result)
    assert [study.rows[31][key] for key in ("response", "sites", "start")] == ["chr2:1000-1200", "3", "1000"]
    study.scan(f"~ g annotate='{manifest}' by=gene", "noise normal")
    assert [(row["response"], row["sites"]) for row in study.rows[:3]] == [("G0", "3"), ("X", "2"), ("G1", "3")]
    assert np.delete(study.column("estimate"), 1) == pytest.approx(means.column("estimate"))


def test_a_missing_value_does_not_move_a_region_to_another_sites_level(tmp_path):
    study = two_groups(tmp_path, 6, 6, sites=2, effect=0)
    study.values[0] += 1000
    study.values[0, :3] = np.nan
    study.names = ["chr1:10", "chr1:20"]
    study.scan("~ g gap=10")
    assert abs(study.column("estimate")[0]) < 2


def test_more_reads_of_one_site_do_not_move_a_region_to_its_level(tmp_path):
    rng, group = np.random.default_rng(7), np.arange(24) % 2
    high = (np.arange(600) % 2)[:, None]
    reads = rng.poisson(np.where(high == group, 40, 20))
    study = Planted(tmp_path, rng.binomial(reads, 0.2 + 0.5 * high), g=group.tolist())
    study.names = [f"chr1:{1000 * (i // 2) + i % 2 + 1}" for i in range(600)]
    trials = study.write(reads, "reads.csv")
    study.scan(f"~ g trials='{trials}' gap=10", "noise binomial")
    assert len(study.rows) == 300 and study.level < 0.08
    assert abs(study.column("estimate").mean()) < 0.02


def test_delta_is_the_difference_of_the_groups_as_proportions(tmp_path):
    cell = np.arange(12) % 3
    m = np.random.default_rng(1).normal(size=(5, 12)) / 5 + np.array([-3, 1, 4])[cell]
    m[0, 2] = np.nan
    study = Planted(tmp_path, 1 / (1 + 2**-m), cell=list("abc" * 4))
    means = [np.nanmean(m[:, cell == i], 1) for i in range(3)]
    a, b, c = (1 / (1 + 2**-mean) for mean in means)
    study.scan("~ cell transform=mvalue", "noise normal")
    assert study.column("delta") == pytest.approx(c - a) and study.rows[0]["term"] == "cellc"
    study.scan("~ cell contrast='b - c' transform=mvalue", "noise normal", "lr")
    assert study.column("delta") == pytest.approx(b - c) and study.rows[0]["term"] == "b - c"


def test_first_sites_that_are_unlike_the_rest_teach_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(moderated, "SITES", 200)
    monkeypatch.setattr(blocks, "CELLS", 2000)
    study = two_groups(tmp_path, 10, 10, "t")
    study.values[:200] *= 100
    study.scan("~ g draws=10000")
    forwards = study.column("p_value")
    study.values, study.names = study.values[::-1], study.names[::-1]
    study.scan("~ g draws=10000")
    assert study.column("p_value")[::-1] == pytest.approx(forwards)


def test_threads_and_a_cluster_write_the_same(repeated, monkeypatch):
    monkeypatch.setattr(engine, "SMALL", 0)
    monkeypatch.setattr(moderated, "SITES", 200)
    repeated.values = np.round(np.abs(3 * repeated.values))
    repeated.values[::7, 2] = np.nan
    repeated.names = [f"chr1:{10 * i + i % 2}" for i in range(600)]
    cases = [
        ("~ g + t drop=t strata=subject draws=10000", ""),
        ("~ g + (1 | subject) spread=g latent=1", ""),
        ("~ factor(t) contrast='2 - 1' weights=t + 1 gap=9", "noise normal"),
        ("~ g", "noise poisson"),
        ("~ t strata=subject test=pooled draws=2000", "noise laplace"),
    ]
    with local_cluster(1) as cluster:
        for model, law in cases:
            rows = []
            for where in ("workers=3", f"cluster='{cluster.scheduler_address}'"):
                assert repeated.scan(f"{model} {where}", law).info["tested"] >= 300
                rows.append(repeated.rows)
            assert rows[0] == rows[1]


def test_the_pilot_does_not_depend_on_the_blocks():
    names, y = [f"cg{i}" for i in range(5000)], np.arange(5000.0)[:, None]

    def sampled(size):
        sampler = pilot.Sampler(1, 100)
        for start in range(0, 5000, size):
            part = slice(start, start + size)
            sampler.add(pilot.Pilot.drawn(names[part], np.arange(size), y[part], None, sampler.below))
        return sampler.pilot().values[:, 0]

    assert np.array_equal(sampled(50), sampled(5000)) and stats.kstest(sampled(50) / 5000, "uniform").pvalue > 0.01


@pytest.mark.parametrize("fast", "01")
@pytest.mark.parametrize("shape", tails.CANDIDATES[1:], ids=lambda shape: shape.name)
def test_the_passes_come_close_to_the_least_objective(shape, fast, monkeypatch):
    monkeypatch.setenv("LAPDSL_FAST", fast)
    rng = np.random.default_rng(2)
    q, missing = np.linalg.qr(rng.normal(size=(40, 4)))[0].T.copy(), np.arange(40) < np.array([[0], [5]])
    basis = Basis.without(q, missing)
    residuals = basis.residuals(rng.standard_t(4, (2, 40)) * ~missing)
    fit = tails.reweight(shape, basis, residuals, np.full(2, 40.0), np.full(2, 4.0))

    def objective(point, r, rows):
        u2, c = np.square(r - point[1:] @ q * rows) / np.exp(point[0]), shape.c
        loss = 2 * np.sqrt((c + 1) * (c + u2)) if shape.peaked else (c + 1) * np.log1p(u2 / c)
        return loss[rows].sum() + 40 * point[0] + 4 / np.exp(point[0])

    for i, data in enumerate(zip(residuals, ~missing, strict=True)):
        reached = objective(np.append(np.log(fit.variance[i]), fit.shift[i]), *data)
        constant = 2 * np.sqrt((shape.c + 1) * shape.c) * missing[i].sum() if shape.peaked else 0
        assert fit.objective[i] - constant == pytest.approx(reached, rel=1e-5)
        assert reached < optimize.minimize(objective, np.zeros(5), data).fun + 0.3


@pytest.mark.parametrize("fast", "01")
def test_gaps_leave_an_orthonormal_basis_of_what_can_be_estimated(fast, monkeypatch):
    monkeypatch.setenv("LAPDSL_FAST", fast)
    rng = np.random.default_rng(4)
    q = np.linalg.qr(np.column_stack([np.eye(3)[np.arange(9) % 3], rng.normal(size=9)]))[0].T.copy()
    missing = rng.random((100, 9)) < 0.5
    for own, gaps in zip(Basis.without(q, missing).stack(), missing, strict=True):
        assert own.T @ own == pytest.approx(np.linalg.pinv(q * ~gaps, 1e-7) @ (q * ~gaps), abs=1e-6)


SHEET = {"y": np.arange(12.0) ** 2, "g": list("abc" * 4), "x": np.arange(12.0) % 5, "s": np.arange(12) // 3}


@pytest.mark.parametrize(
    "script, message",
    [
        ("scan [y] ~ g + x contrast='b - a'", "levels of one factor"),
        ("scan [y] ~ g contrast='b + a'", "add up to 0"),
        ("scan [y] ~ g contrast=['b - a', 'a - b']", "follows from the others"),
        ("scan [y] ~ g latent=2 test=lr", "goes with `test=moderated`"),
        ("scan [y] ~ g test=moderated latent=9", "at most 7"),
        ("scan [y] ~ g test=moderated latent=many", "or `auto`"),
        ("scan [y] ~ x + (x | s) test=moderated", "no slope. Leave `test` out"),
        ("scan [y] ~ x + strata(s) test=moderated", "strata="),
        ("scan [y] ~ s test=moderated strata=s", "does not vary within the strata"),
        ("noise poisson; scan [y] ~ x + (1 | s) test=moderated", "only as `strata=subject`"),
        ("noise quantile tau=0.9; scan [y] ~ x test=moderated", "no other quantile"),
        ("noise normal; scan [y] ~ x test=moderated draws=20000", "does nothing"),
        ("scan [y] ~ x by=gene", "annotate="),
        ("scan [y] ~ x gap=500", "annotate="),
    ],
)
def test_refusals(script, message):
    assert message in str(error_of(script, SHEET))


def test_too_few_sites_for_latent_factors():
    assert "none was adjusted for" in said(last("scan [y] ~ x test=moderated latent=2", SHEET))


def test_a_term_within_an_interaction():
    assert "`drop=[x, x:s]`" in said(last("scan [y] ~ x * s drop=x test=moderated", SHEET))
