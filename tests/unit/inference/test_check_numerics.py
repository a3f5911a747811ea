"""The numerics of the checks on a model, with nothing compiled."""

import numpy as np
import pytest
from scipy import stats

from sealjax import InputError, modelling
from sealjax.inference.analyses.laplace_check import score_test
from sealjax.inference.one_step.predictive import Domain, predict
from sealjax.inference.simulation.dependence import dependence
from sealjax.inference.simulation.effects import EffectsSampler

COUNTS = Domain(0, np.inf, discrete=True)


def sampler(terms, states, size):
    return EffectsSampler(terms, states, np.linspace(1, 2, size), {})


def noise(seed, term, size):
    """Return the standard normals that the sampler gives to the term with this number."""
    first = int(np.random.default_rng(seed).integers(2**62))
    return np.random.default_rng([term, first]).standard_normal(size)


@pytest.mark.parametrize("seed", range(3))
def test_effects_are_those_that_drawing_in_order_gives(seed):
    """A chaotic stock is driven by a random walk, whose SD is itself an effect."""

    def grown(x, walk):
        return x + 2.8 * (1 - np.exp(x - 1)) + 0.1 * walk

    def states(u):
        x, walk = u[:30], u[30:60]
        return {
            "later": x[1:],
            "expected": grown(x[:-1], walk[1:]),
            "steps": np.diff(walk),
            "log_sd": u[60],
            "sd": np.exp(u[60]),
            "a": 1.0,
        }

    terms = [
        modelling.normal("later", "expected", 0.2),
        modelling.normal("steps", 0, "sd"),
        modelling.normal("log_sd", -2, 0.3),
        prior := modelling.normal("a", 0, 1),
    ]
    found, start = sampler(terms, states, 61), np.linspace(1, 2, 61)
    drawn = found.sampler()(np.random.default_rng(seed))
    log_sd = -2 + 0.3 * noise(seed, 2, 1)
    walk = start[30] + np.append(0, np.cumsum(np.exp(log_sd) * noise(seed, 1, 29)))
    x = np.append(start[0], grown(drawn[:29], walk[1:]) + 0.2 * noise(seed, 0, 29))
    np.testing.assert_allclose(drawn, np.concatenate([x, walk, log_sd]), atol=1e-8)
    assert (found.held, found.priors) == (2, [prior])


@pytest.mark.parametrize(
    ("observed", "mean", "message"),
    [
        (np.exp, np.zeros_like, "not linear in the effects"),
        (lambda u: u, lambda u: 0.5 * np.roll(u, 1), "cannot be drawn one after another"),
        (lambda u: np.tile(u, 2), lambda u: 0.0, "cannot be drawn one after another"),
        (np.ones_like, lambda u: u, "neither data nor worked out from random effects"),
    ],
)
def test_a_term_that_is_no_density_of_the_effects_is_refused(observed, mean, message):
    with pytest.raises(InputError, match=message):
        sampler([modelling.normal("z", "m", 1)], lambda u: {"z": observed(u), "m": mean(u)}, 6)


def test_a_process_that_overflows_is_nan():
    def states(u):
        return {"later": u[1:], "expected": np.exp(u[:-1])}

    draw = sampler([modelling.normal("later", "expected", 0.1)], states, 12).sampler()
    assert np.isnan(draw(np.random.default_rng(0))).all()


@pytest.mark.parametrize("size", [1, 5, 70])
def test_dependence_is_the_pattern_of_the_jacobian(size):
    random = np.random.default_rng(size)
    matrix = random.normal(size=(40, size)) * (random.uniform(size=(40, size)) < 0.1)
    found = dependence(
        lambda u: matrix @ np.sin(u), np.ones(size), random.uniform(1, 2, size) / 1e3
    )
    assert sorted(zip(*found, strict=True)) == sorted(zip(*matrix.nonzero(), strict=True))


@pytest.mark.parametrize(
    ("known", "domain"),
    [
        (stats.norm(3, 2), Domain()),
        (stats.t(3), Domain()),
        (stats.lognorm(0.5), Domain(0)),
        (stats.gamma(0.3), Domain(0)),
        (stats.beta(0.6, 0.7), Domain(0, 1)),
        (stats.poisson(0.1), COUNTS),
        (stats.poisson(1e4), COUNTS),
        (stats.nbinom(0.5, 0.002), COUNTS),
        (stats.binom(1, 0.3), Domain(0, 1, discrete=True)),
        (stats.binom(40, 0.9), Domain(0, 40, discrete=True)),
    ],
    ids=lambda case: getattr(getattr(case, "dist", None), "name", ""),
)
def test_a_datum_is_placed_in_a_known_distribution(known, domain):
    log_density = known.logpmf if domain.discrete else known.logpdf
    sd = np.ptp(domain.to_scale(known.ppf([0.16, 0.84]))) / 2
    # The guess at the SD may be far out.
    for share, guess in [(1e-5, 1), (0.4, 0.03), (0.9, 10), (1 - 1e-5, 1)]:
        datum = known.ppf(share)
        found = predict(lambda y: log_density(y) + 7, datum, domain, known.median(), guess * sd)
        exact = known.cdf(datum) - (0.7 * known.pmf(datum) if domain.discrete else 0)
        assert found.residual(0.3) == pytest.approx(stats.norm.ppf(exact), abs=2e-3)


@pytest.mark.parametrize(
    ("others", "domain"),
    [(stats.poisson(60).logpmf, COUNTS), (stats.gamma(60).logpdf, Domain(0, has_atom=True))],
)
def test_extra_zeros_keep_their_probability(others, domain):
    def log_density(y):
        return np.log(0.7) + others(y) if y else np.log(0.3)

    zero, high = (predict(log_density, y, domain, 42.0, 0.5) for y in (0.0, 200.0))
    assert np.exp([zero.below, zero.equal, high.below]) == pytest.approx([0, 0.3, 1], abs=1e-4)
    assert (zero.mean, high.mean) == pytest.approx((42, 42), abs=0.01)


@pytest.mark.parametrize(
    "log_density", [lambda y: 0.0, lambda y: -(y**2) if y < 1.5 else np.nan, lambda y: np.nan]
)
def test_a_density_that_is_flat_or_fails_has_no_residual(log_density):
    assert np.isnan(predict(log_density, 1.0, Domain(), 1.0, 1.0).residual(0.5))


def test_the_score_test_has_its_level_and_leaves_out_failures():
    random = np.random.default_rng(1)
    p_values = [score_test(random.normal(size=(20, 8))).p_value for _ in range(300)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    scores = random.normal([0.5, 0, 0], [2, 1, 0], (4000, 3))
    scores[:10, 1] = np.nan
    found = score_test(scores)
    assert (found.simulations, found.degrees, found.p_value < 1e-9) == (3990, 2, True)
    assert found.bias == pytest.approx([-0.5 / 4, 0, 0], abs=3 * found.error.max())
