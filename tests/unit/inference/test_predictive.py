"""Posterior predictive checks and the priors' curves, against distributions that are known."""

from dataclasses import replace

import numpy as np
import pytest
from example_models import example
from scipy import stats

import sealjax
from sealjax.engine.parameters import Scalar
from sealjax.inference.analyses import predictive
from sealjax.inference.batches.draws import Draws
from sealjax.report.plots.posterior import prior_curve


@pytest.fixture(scope="module")
def counts():
    """A Poisson fit, with draws that all lie at its estimates. Its replicates are then Poisson."""
    fit, _ = example("poisson")
    solution = fit._solution
    points = np.tile(solution.optimum.point, (1000, 1))
    return fit, Draws(solution, points, {}, np.ones(1000, bool), [], None)


def test_the_bands_and_the_p_value_are_those_of_the_distribution(counts):
    fit, draws = counts
    tables = predictive.predictive_tables(draws, 1)
    checks, data = tables[predictive.CHECKS], tables[predictive.DATA]
    wanted = sealjax.residuals(fit).table.drop("prior rate")
    assert data["datum"] == wanted.index.tolist()
    assert data["modelled"] == pytest.approx(wanted.modelled.to_numpy())
    poisson = stats.poisson(data["modelled"])
    for key, share in (("replicated_lower", 0.025), ("replicated_upper", 0.975)):
        assert poisson.cdf(data[key]) == pytest.approx(share, abs=0.02)
    assert data["rank"] == pytest.approx(poisson.cdf(data["observed"] - 0.5), abs=0.07)
    misfit = (wanted.residual**2).sum()
    assert checks["misfit"] == pytest.approx([misfit])
    assert checks["p_value"] == pytest.approx([stats.chi2.sf(misfit, len(wanted))], abs=0.05)
    assert not list(predictive.predictive_warnings(checks))

    same, other = (predictive.predictive_tables(draws, seed)[predictive.CHECKS] for seed in (1, 2))
    assert same == checks != other


def test_a_model_that_misses_its_data_fails_and_a_lost_replicate_is_counted(counts):
    points = counts[1].points[:200] * 1.3
    points[:3] = np.nan
    draws = replace(counts[1], points=points)
    checks = predictive.predictive_tables(draws, 1)[predictive.CHECKS]
    assert checks["coverage"][0] < 0.5 and checks["p_value"] == [0]
    missed, lost = predictive.predictive_warnings(checks)
    assert "scatter more" in missed and lost.startswith("3 of 200 replicates of y")


@pytest.mark.parametrize(
    ("prior", "lower", "upper"),
    [
        (stats.cauchy(0, 0.1), 0, 5),
        (stats.gamma(5, scale=0.25), 0.5, 1),
        (stats.norm(6), 6, np.inf),
    ],
)
def test_a_priors_curve_sums_to_one_within_its_bounds(prior, lower, upper):
    values = lower + np.linspace(0.01, 0.4, 9)
    curve = prior_curve(prior.logpdf, Scalar("x", lower, lower, upper), values, values)
    assert curve == pytest.approx(prior.pdf(values) / (prior.cdf(upper) - prior.cdf(lower)), 1e-4)
