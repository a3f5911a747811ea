import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import digamma, gammaln

from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jax
from sealjax.engine.mcmc.diagnostics import mixing
from sealjax.engine.mcmc.sampling import Tuning
from sealjax.engine.mcmc.special import log, log_rising
from sealjax.inference.analyses import posterior_run
from sealjax.inference.analyses.posterior import arviz, diagnose
from sealjax.inference.analyses.posterior_run import next_length, shortfall


def test_the_vector_logarithms_are_the_plain_ones():
    random = np.random.default_rng(1)
    x, count = 10 ** random.uniform(-8, 4, 500), random.poisson(10 ** random.uniform(-1, 3, 500))

    def found(x, count):
        return log(x), log(-x), *jax.jvp(lambda x: log_rising(x, count), (x,), (0 * x + 1,))

    logarithm, of_negative, rising, slope = compiled(found)(x, count.astype(float))
    assert logarithm == pytest.approx(np.log(x), rel=1e-14) and np.isnan(of_negative).all()
    assert rising == pytest.approx(gammaln(x + count) - gammaln(x), rel=1e-10, abs=1e-10)
    assert slope == pytest.approx(digamma(x + count) - digamma(x), rel=1e-10, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("length", [10, 11, 64, 1001])
@pytest.mark.parametrize("correlation", [-0.6, 0, 0.7, 0.995])
def test_the_diagnostics_are_those_of_arviz(length, correlation):
    noise = np.random.default_rng(length).standard_t(3, (4, length))
    draws, library = lfilter([1], [1, -correlation], noise).round(1), arviz()
    tail = library.ess(draws, method="tail", prob=(0.05, 0.95))
    assert mixing(draws) == pytest.approx((library.rhat(draws), library.ess(draws), tail))


def test_chains_grow_until_they_have_mixed_or_meet_a_limit():
    good = np.random.default_rng(1).standard_normal((4, 500))
    assert shortfall(diagnose({"good": good})) < 1
    for bad in (good + np.c_[[0, 0, 0, 0.5]], good[:, :50], 0 * good, np.nan * good):
        assert shortfall(diagnose({"good": good, "bad": bad})) > 1
    assert next_length(500, 10**5, 1.01) == (650, "")
    assert next_length(500, 10**5, 50) == (1000, "")
    assert next_length(8000, 10**5, 50) == (10_000, "")
    assert next_length(1000, 2_500_000, 50) == (1200, "")
    assert next_length(10_000, 10**5, 2) == (10_000, "10,000 draws a chain")
    assert next_length(500, 3_000_000, 2) == (500, "3,000,000 gradients")


@pytest.mark.parametrize(
    ("safe", "halvings", "last"), [(1, 2, 1), (0.5, 2, 0.5), (0, 2, 0.25), (0, 0, 1)]
)
def test_draws_that_often_diverge_are_taken_again_with_half_the_step(
    monkeypatch, safe, halvings, last
):
    class Counts:
        gradients = expected = 0

    def more_draws(sampler, tuning, count, case):
        diverging = np.tile((np.arange(count) % 100 == 0) & (tuning.step > safe), (4, 1))
        return tuning, {"diverging": diverging, "step_size": np.full((4, count), tuning.step)}

    monkeypatch.setattr(posterior_run, "_more_draws", more_draws)
    record = posterior_run._first_draws(Counts(), Tuning(None, 1.0), 2000, None, 0.0025, halvings)[
        1
    ]
    assert np.array_equal(record["step_size"], np.full((4, 2000), last))
