"""Ways of writing a term or a prior that must give the right answer, or a refusal."""

import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions.transforms import AffineTransform
from scipy import stats

import sealjax
from sealjax import InputError, modelling
from sealjax.engine.backend.runtime import jnp
from sealjax.modelling import Parameter


def mean_with(prior):
    return modelling.model(
        None, [Parameter("mu", 1, prior=prior)], [modelling.normal("y", "mu", 1)]
    )


@pytest.mark.parametrize(
    ("prior", "y", "edge"),
    [
        (lambda: dist.Uniform(0, 2.1), 4.0, 2.1),
        (lambda: dist.TruncatedNormal(0.0, 1.0, low=0.0, high=2.0), 9.0, 2),
        (lambda: dist.TransformedDistribution(dist.Uniform(), AffineTransform(0.5, 1.25)), 4, 1.75),
        (lambda: dist.HalfNormal(1.0), -4.0, 0),
        (lambda: dist.Exponential(1.0), -4.0, 0),
    ],
)
def test_an_estimate_stays_in_the_support_of_its_prior(prior, y, edge):
    fit = mean_with(prior()).fit({"y": [y]})
    assert (fit.converged, fit.estimate("mu")) == (True, edge)
    assert "on_bound" in fit.flags


def test_a_start_outside_the_support_is_refused():
    with pytest.raises(InputError, match="support of its prior"):
        Parameter("mu", 3, prior=dist.Uniform(0, 2))


@pytest.mark.slow
def test_the_posterior_stays_in_the_support_of_its_prior():
    row = sealjax.sample(mean_with(dist.Uniform(0, 2)).fit({"y": [1.5]}), chains=2).parameters
    right = stats.truncnorm(-1.5, 0.5, 1.5)
    found = row.loc["mu", ["mean", "lower", "upper"]].tolist()
    assert found == pytest.approx([right.mean(), *right.interval(0.95)], abs=0.06)


@pytest.mark.parametrize(
    ("distribution", "z"),
    [(lambda: dist.Exponential(1.0), -3), (lambda: lambda s, _: dist.Poisson(s["a"] ** 2), 1.5)],
)
def test_impossible_data_fail_the_fit_and_are_named(distribution, z):
    terms = [modelling.normal("y", "a", 1), modelling.term("z", distribution())]
    fit = modelling.model(None, [Parameter("a", 1)], terms).fit({"y": [1.0], "z": [2, z]})
    assert not fit.converged
    assert any("'z', row 1" in warning for warning in fit.warnings)


def test_whole_numbers_as_data_do_not_round_the_draws():
    term = modelling.term("y", lambda s, _: dist.Normal(s["mu"], 1))
    result = sealjax.bootstrap(
        modelling.model(None, [Parameter("mu")], [term]).fit({"y": [3, 5]}), 8
    )
    assert result.estimates.mu.tolist() == pytest.approx(result.draws.mean(axis=1).tolist())


def growth(p, data):
    return {"N": 100 * jnp.exp(p["r"] * (data["year"] - 2000))}


def test_a_yearly_state_is_not_matched_to_the_data_by_position():
    data = {"year": [2000, 2001, 2002], "t": [2002, 2001, 2000], "c": [150, 120, 100]}
    term = modelling.poisson("c", "N", time="t")
    with pytest.raises(InputError, match="Add it to series"):
        modelling.model(growth, [Parameter("r")], [term], years="year").fit(data)


@pytest.mark.parametrize("foreign", [False, True])
def test_a_vector_against_a_square_table_must_say_its_axis(foreign):
    def fitted(mean):
        term = modelling.poisson("c", mean)
        term = modelling.term("c", lambda s, d: dist.Poisson(mean(s, d))) if foreign else term
        data = {"year": [2000, 2001], "c": [[98, 102], [190, 210]]}
        return modelling.model(growth, [Parameter("r")], [term]).fit(data)

    with pytest.raises(InputError, match="one for each row"):
        fitted(lambda s, _: s["N"])
    assert fitted(lambda s, _: s["N"][:, None]).estimate("r") == pytest.approx(np.log(2))


def test_data_that_a_distribution_is_worked_out_from_are_not_simulated():
    def lagged(name):
        def states(p, data):
            return {"mean": p["rho"] * jnp.append(0.0, data[name][:-1])}

        model = modelling.model(states, [Parameter("rho")], [modelling.normal("z", "mean", 1)])
        return model.fit({"z": z, "copy": z})

    z = np.random.default_rng(1).normal(size=12).cumsum()
    for analysis in (sealjax.bootstrap, sealjax.self_test):
        with pytest.raises(InputError, match="'z' cannot be simulated"):
            analysis(lagged("z"), 8)
    found = sealjax.bootstrap(lagged("copy"), 8)
    right = found.draws.to_numpy()[:, 1:] @ z[:-1] / (z[:-1] @ z[:-1])
    assert found.estimates.rho.tolist() == pytest.approx(right)


def test_trials_that_are_data_of_another_term_are_not_simulated():
    parameters = [Parameter("n_mean", 10, log_scale=True), Parameter("p", 0.5, lower=0, upper=1)]
    terms = [modelling.poisson("n", "n_mean"), modelling.binomial("k", "n", "p")]
    fit = modelling.model(None, parameters, terms).fit({"n": [200, 205], "k": [80, 81]})
    with pytest.raises(InputError, match="Leave n out of resample"):
        sealjax.bootstrap(fit, 8)
    found = sealjax.bootstrap(fit, 8, resample="k")
    assert found.estimates.p.tolist() == pytest.approx((found.draws.sum(axis=1) / 405).tolist())


def test_data_that_two_terms_share_are_one_setting_of_a_sensitivity():
    terms = [modelling.normal("y", "a", 1), modelling.normal("y", "a", 2, name="again")]
    fit = modelling.model(None, [Parameter("a")], terms).fit({"y": [1.0, 2.0]})
    assert sealjax.sensitivity(fit).table.derivative.tolist() == pytest.approx([0.5, 0.5])


@pytest.mark.slow
def test_a_bootstrap_draws_new_effects_or_names_what_the_old_ones_understate():
    random, group = np.random.default_rng(1), np.arange(40) % 5
    parameters = [Parameter("level"), Parameter("u", np.zeros(5), random=True)]
    terms = [
        modelling.normal("y", lambda s, data: s["level"] + s["u"][data["group"]], 0.2),
        modelling.normal("z", "level", 100),
        modelling.normal("u", 0, 1),
    ]
    y = random.normal(random.normal(size=5)[group], 0.2)
    fit = modelling.model(None, parameters, terms).fit({"y": y, "z": [0.0], "group": group})
    whole, part = sealjax.bootstrap(fit, 400), sealjax.bootstrap(fit, 16, resample=["y"])
    assert whole.parameters.sd["level"] == pytest.approx(((1 + 0.2**2 / 8) / 5) ** 0.5, rel=0.1)
    assert not whole.warnings and any("understates level" in text for text in part.warnings)


def test_a_prior_on_a_simplex_is_refused():
    with pytest.raises(InputError, match="ties its numbers together"):
        Parameter("shares", [0.5, 0.5], prior=dist.Dirichlet(np.ones(2)))


def test_a_part_of_a_vector_is_not_left_out():
    prior = dist.Normal(np.zeros(2), 1.0).to_event(1)
    term = modelling.term("y", lambda s, _: dist.MultivariateNormal(s["a"], np.eye(2)))
    model = modelling.model(None, [Parameter("a", np.zeros(2), prior=prior)], [term])
    fit = model.fit({"y": [2.0, 4.0]})
    assert fit.estimate("a") == pytest.approx([1, 2])
    assert fit.refit({"priors.a": None}).estimate("a") == pytest.approx([2, 4])
    for changes in ({"omit.y.1": True}, {"priors.a[0]": None}):
        with pytest.raises(InputError, match="of a whole vector"):
            fit.refit(changes)
    with pytest.raises(InputError, match="of a whole vector"):
        model.fit({"y": [2.0, np.nan]})


def test_an_autoregression_with_no_mean_is_not_simulated():
    term = modelling.term("z", lambda s, d: dist.Cauchy(s["a"] * jnp.append(0.0, d["z"][:-1])))
    fit = modelling.model(None, [Parameter("a", 0.5)], [term]).fit({"z": [1.0, 0.8, 0.7, 0.4]})
    with pytest.raises(InputError, match="'z' cannot be simulated"):
        sealjax.bootstrap(fit, 8)


def test_classes_may_have_a_missing_value():
    term = modelling.term("k", lambda s, _: dist.Categorical(logits=jnp.stack([0.0, s["a"]])))
    fit = modelling.model(None, [Parameter("a")], [term]).fit({"k": [0, 1, np.nan, 1]})
    assert fit.estimate("a") == pytest.approx(np.log(2))
