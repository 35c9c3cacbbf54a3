"""The relabellings, and each site's z against separate fits of each labelling."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from lapdsl.noise.measurements.normal import Normal
from lapdsl.scan.designs import Models
from lapdsl.scan.moderated.prior import Prior
from lapdsl.scan.pilot import Pilot
from lapdsl.scan.regions.relabelling import Layout
from lapdsl.scan.regions.scores import Scorer
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.structure import INDEPENDENT, Structure


def scorer_of(group, covariates=(), structure=INDEPENDENT):
    rng, n = np.random.default_rng(0), len(group)
    small = np.column_stack([np.ones(n), *covariates])
    large = np.hstack([small, np.equal.outer(group, np.unique(group)[1:])])
    models = Models(Normal(), small, large, np.arange(small.shape[1], large.shape[1]), structure)
    pilot = Pilot(np.arange(100), rng.standard_normal((100, n)))
    return Scorer.learn(models, Layout.of(models, None, False), np.zeros(n, int), pilot, 400, rng)


def test_the_first_of_four_against_four_are_the_eighteen_balanced_splits():
    group = np.repeat([0, 1], 4)
    columns = scorer_of(group).relabelled[:18, 0] * 8**0.5
    assert np.abs(columns) == approx(1) and columns[:, :4].sum(axis=1) == approx(0)
    assert len({tuple(np.sign(row * row[0])) for row in columns}) == len(columns) == 18


def test_no_term_of_the_model_reaches_a_relabelling_and_a_subject_stays_whole():
    subject = np.repeat(np.arange(8), 2)
    scorer = scorer_of(subject // 4, [np.square(subject)], Structure(groups=(Grouping.of("id", subject),)))
    assert scorer.relabelled @ scorer.models.x_large == approx(0, abs=1e-9)
    assert scorer.relabelled[:, :, ::2] == approx(scorer.relabelled[:, :, 1::2])


@pytest.mark.parametrize("levels", [2, 3])
def test_z_is_that_of_a_fit_of_each_labelling_to_the_samples_that_a_site_has(levels):
    rng, n = np.random.default_rng(1), 12
    scorer = scorer_of(np.arange(n) % levels, [rng.random(n)])
    scorer = scorer._replace(prior=Prior(3.0, np.array([0.8])), design_effect=1.0)
    y = rng.standard_normal((4, n)) + np.arange(n) % levels
    y[1, 0] = y[2, [3, 4]] = y[3, 1::levels] = np.nan
    z, usable = scorer.scores(y, None)
    assert usable.tolist() == [True, True, True, False]

    def squares(site, *columns):
        has = ~np.isnan(y[site])
        x = np.column_stack(columns)[has]
        return np.square(y[site, has] - x @ np.linalg.lstsq(x, y[site, has])[0]).sum()

    small, large, df = scorer.models.x_small, scorer.models.x_large, levels - 1
    for site in range(3):
        total, left = squares(site, small) + 3 * 0.8, np.count_nonzero(~np.isnan(y[site])) - large.shape[1] + 3
        parts = [(squares(site, small) - squares(site, large), 0.0, left)]
        for own in scorer.relabelled[:5]:
            fitted = squares(site, large, own[:-1].T)
            parts.append((squares(site, large) - fitted, fitted - squares(site, large, own.T), left - 1))
        p = [stats.f.sf(drop / df / ((total - drop - level) / left), df, left) for drop, level, left in parts]
        found = 2 * stats.norm.sf(np.abs(z[:6, site])) if df == 1 else stats.norm.sf(z[:6, site])
        assert found == approx(p, abs=0.002 if df == 1 else 0.015)
