"""Each likelihood term against SciPy, and models with terms against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize, minimize_scalar

import sealjax
from sealjax import InputError, modelling
from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jnp
from sealjax.inference.fit import solution_of
from sealjax.inference.terms.families import FAMILIES
from sealjax.modelling import Parameter


def example(family, random):
    """Arguments, and SciPy's distribution with the same."""
    mean, sd = random.uniform(0.5, 40, 5), random.uniform(0.1, 0.6, 5)
    size, weights = 10 ** random.uniform(-0.5, 6), random.uniform(0.2, 5, (5, 4))
    shares, trials = weights / weights.sum(1, keepdims=True), random.integers(1, 60, 5)
    return {
        "normal": ({"mean": mean, "sd": sd}, stats.norm(mean, sd)),
        "lognormal": ({"median": mean, "sd": sd}, stats.lognorm(sd, scale=mean)),
        "Poisson": ({"mean": mean}, stats.poisson(mean)),
        "negative binomial": (
            {"mean": mean, "size": size},
            stats.nbinom(size, size / (size + mean)),
        ),
        "binomial": ({"trials": trials, "probability": sd}, stats.binom(trials, sd)),
        "multinomial": ({"shares": weights}, stats.multinomial(trials, shares)),
        "Dirichlet-multinomial": (
            {"shares": weights, "concentration": size},
            stats.dirichlet_multinomial(shares * size, trials),
        ),
    }[family], np.array([random.multinomial(n, row) for n, row in zip(trials, shares, strict=True)])


LIKELIHOODS = [name for name, family in FAMILIES.items() if family.likelihood]
IN_JAX = {
    name: compiled(lambda y, given, own=FAMILIES[name]: own.negative_log_density(jnp, y, given))
    for name in LIKELIHOODS
}


def drawn(name, seed):
    random = np.random.default_rng(seed)
    (arguments, reference), table = example(name, random)
    observed = table if FAMILIES[name].by_row else reference.rvs(random_state=random)
    return (
        {k: np.asarray(v, float) for k, v in arguments.items()},
        reference,
        observed.astype(float),
    )


@pytest.mark.parametrize("name", LIKELIHOODS)
@given(seed=st.integers(0, 10**6))
def test_the_density_is_scipys(name, seed):
    arguments, reference, observed = drawn(name, seed)
    right = -getattr(reference, "logpmf" if hasattr(reference, "logpmf") else "logpdf")(observed)
    family = FAMILIES[name]
    assert family.negative_log_density(np, observed, arguments) == pytest.approx(right, abs=1e-7)
    assert IN_JAX[name](observed, arguments) == pytest.approx(right, abs=1e-7)


@pytest.mark.parametrize("name", [n for n in LIKELIHOODS if FAMILIES[n].squares_in])
@given(seed=st.integers(0, 10**6))
def test_the_sum_of_squares_is_the_density_less_a_constant(name, seed):
    arguments, _, observed = drawn(name, seed)
    family = FAMILIES[name]
    constant = family.negative_log_density(np, observed, arguments | family.saturated(observed))
    whole = family.negative_log_density(np, observed, arguments).sum()
    squares = (family.squares(np, observed, arguments) ** 2).sum() / 2
    assert squares + constant.sum() == pytest.approx(whole, rel=1e-10)


@pytest.mark.parametrize("name", LIKELIHOODS)
@pytest.mark.parametrize("seed", range(3))
def test_draws_have_the_moments_that_residuals_use(name, seed):
    arguments, reference, observed = drawn(name, seed)
    mean, sd = FAMILIES[name].moments(observed, arguments)
    assert mean == pytest.approx(reference.mean())
    draws = FAMILIES[name].draw(np.random.default_rng(seed), 40_000, observed, arguments)
    assert (np.abs(draws.mean(axis=0) - mean) < 4.5 * sd / 200).all()
    assert draws.std(axis=0) == pytest.approx(sd, rel=0.06)


X = np.linspace(0, 1, 12)
Y = np.random.default_rng(3).normal(1 + 2 * X, 0.3)
SE = np.linspace(0.2, 0.4, 12)


def line(p, data):
    return {"line": p["b"][0] + p["b"][1] * data["x"]}


LINE = modelling.model(line, [Parameter("b", [0, 0])], [modelling.normal("y", "line", "se")])
DATA = {"x": X, "y": Y, "se": SE}


def weighted(rows=slice(None), y=Y):
    design = np.column_stack([np.ones(12), X])[rows] / SE[rows, None]
    return np.linalg.lstsq(design, (y / SE)[rows])[0], np.linalg.inv(design.T @ design)


def test_known_sds_make_a_sum_of_squares_whose_objective_has_its_constants():
    fit, (estimates, covariance) = LINE.fit(DATA), weighted()
    assert fit.estimate("b") == pytest.approx(estimates)
    assert fit.covariance("b").to_numpy() == pytest.approx(covariance)
    assert fit.objective == pytest.approx(-stats.norm(fit.estimate("line"), SE).logpdf(Y).sum())
    assert fit.components.objective.sum() == pytest.approx(fit.objective)
    assert fit.refit().solver == "least-squares"


@given(st.sets(st.integers(0, 11), max_size=6), st.sets(st.integers(0, 11), max_size=3))
def test_missing_and_omitted_rows_are_left_out(omitted, missing):
    y, se = (np.where(np.isin(range(12), list(missing)), np.nan, column) for column in (Y, SE))
    fit = LINE.fit(DATA | {"y": y, "se": se}, settings={f"omit.y.{row}": True for row in omitted})
    kept = [row for row in range(12) if row not in omitted | missing]
    assert fit.estimate("b") == pytest.approx(weighted(kept)[0])
    assert fit.objective == pytest.approx(
        -stats.norm(fit.estimate("line"), SE).logpdf(Y)[kept].sum()
    )
    assert bool(fit.notes) == bool(missing)


def test_settings_reach_arrays_their_elements_and_the_data():
    fit = LINE.fit(DATA)
    held = fit.refit({"fix.b[1]": 2, "data.y.0": 0.5})
    y = np.append(0.5, Y[1:])
    assert held.estimate("b") == pytest.approx([np.average(y - 2 * X, weights=SE**-2), 2])
    assert held.refit({"fix": None}).estimate("b") == pytest.approx(weighted(y=y)[0])
    assert held.refit({"fix.b": None, "data": None}).objective == pytest.approx(fit.objective)
    assert list(fit.refit({"fix.b": "[1, 3]"}).estimate("b")) == [1, 3]


def test_leaving_out_a_row_gives_the_externally_standardised_residual():
    table = sealjax.leave_one_out(LINE.fit(DATA)).table
    for row in range(12):
        estimates, covariance = weighted(np.arange(12) != row)
        here = np.array([1, X[row]])
        right = (Y[row] - here @ estimates) / np.sqrt(SE[row] ** 2 + here @ covariance @ here)
        assert table.residual[str(row)] == pytest.approx(right, abs=1e-8)


def test_the_sensitivity_to_each_datum_is_the_hat_matrix():
    covariance = weighted()[1]
    right = covariance @ (np.vstack([np.ones(12), X]) / SE**2)
    found = sealjax.sensitivity(LINE.fit(DATA)).to_dict()["derivatives"]
    assert np.array([[*found[f"b[{at}]"].values()] for at in (0, 1)]) == pytest.approx(right)


def test_a_batch_of_data_sets_has_each_ones_constants_and_gaps():
    rows = Y + np.random.default_rng(1).normal(0, 0.3, (3, 12))
    rows[1, 4] = np.nan
    table = LINE.fit(DATA).refit({"y": rows, "se": [SE, SE, 2 * SE]})
    for at, se in enumerate([SE, SE, 2 * SE]):
        alone = LINE.fit(DATA | {"y": rows[at], "se": se})
        assert table.loc[at, ["objective", "b[1]"]].tolist() == pytest.approx(
            [alone.objective, alone.estimate("b[1]")]
        )


def test_counts_by_class_give_the_pooled_shares_even_with_empty_cells():
    counts = np.array([[5, 0, 9], [2, 7, 0], [4, 4, 4.0]])
    weights = Parameter("w", np.ones(3), log_scale=True, fixed=[True, False, False])
    fit = modelling.model(None, [weights], [modelling.multinomial("n", "w")]).fit({"n": counts})
    assert fit.estimate("w") == pytest.approx([1, 1, 13 / 11])
    assert fit.objective == pytest.approx(
        -stats.multinomial(counts.sum(1), counts.sum(0) / 35).logpmf(counts).sum()
    )
    found = sealjax.sensitivity(fit).to_dict()["derivatives"]["w[1]"]
    assert [found["data.n.0.1"], found["data.n.1.0"]] == pytest.approx([1 / 11, -1 / 11])


def test_several_named_random_effects_give_the_exact_marginal_likelihood():
    random = np.random.default_rng(2)
    site, day = np.repeat(np.arange(5), 6), np.tile(np.arange(6), 5)
    y = 2 + random.normal(0, 1.5, 5)[site] + random.normal(0, 1, 6)[day] + random.normal(0, 0.5, 30)
    model = modelling.model(
        None,
        [
            Parameter("level"),
            Parameter("sds", np.ones(3), log_scale=True),
            Parameter("by_site", np.zeros(5), random=True),
            Parameter("by_day", np.zeros(6), random=True),
        ],
        [
            modelling.normal(
                "y",
                lambda s, data: s["level"] + s["by_site"][data["site"]] + s["by_day"][data["day"]],
                lambda s, _: s["sds"][0],
            ),
            modelling.normal("by_site", 0, lambda s, _: s["sds"][1]),
            modelling.normal("by_day", 0, lambda s, _: s["sds"][2]),
        ],
    )

    def marginal(x):
        parts = np.eye(30), site == site[:, None], day == day[:, None]
        covariance = sum(sd**2 * part for sd, part in zip(x[1:], parts, strict=True))
        return -stats.multivariate_normal(np.full(30, x[0]), covariance).logpdf(y)

    fit, right = model.fit({"y": y, "site": site, "day": day}), minimize(marginal, [2, 0.5, 1, 1])
    assert fit.objective == pytest.approx(right.fun, abs=1e-7)
    assert list(fit.parameters.estimate) == pytest.approx(np.abs(right.x), rel=1e-3)
    with pytest.raises(InputError, match="index 5"):
        model.fit({"y": y, "site": site + 1, "day": day})


def test_any_numpyro_distribution_serves_as_a_term_and_as_a_prior():
    dist = pytest.importorskip("numpyro.distributions")
    y = np.array([0.21, 0.4, np.nan, 0.35, 0.9, 0.3])
    model = modelling.model(
        None,
        [Parameter("a", 0.5, lower=0.01, upper=0.99, prior=dist.Beta(2.3, 7.1))],
        [modelling.term("y", lambda s, _: dist.StudentT(3, s["a"], 0.1))],
    )

    def best(prior):
        def objective(a):
            return -np.nansum(stats.t(3, a, 0.1).logpdf(y)) - prior(a)

        return minimize_scalar(objective, bounds=(0.01, 0.99), options={"xatol": 1e-10})

    fit = model.fit({"y": y})
    normal = {"priors.a.mean": 0.5, "priors.a.sd": 0.05}
    for ours, prior in (
        (fit, stats.beta(2.3, 7.1).logpdf),
        (fit.refit({"priors.a": None}), lambda _: 0),
        (fit.refit(normal), stats.norm(0.5, 0.05).logpdf),
    ):
        right = best(prior)
        assert (ours.estimate("a"), ours.objective) == pytest.approx((right.x, right.fun), abs=1e-7)
    residuals = sealjax.residuals(fit).table.residual
    assert list(residuals) == pytest.approx((y[~np.isnan(y)] - fit.estimate("a")) / (0.1 * 3**0.5))
    draws = sealjax.bootstrap(fit, 512).draws
    assert list(draws.columns) == ["y[0]", "y[1]", "y[3]", "y[4]", "y[5]"]
    scores = (draws.to_numpy().ravel() - fit.estimate("a")) / 0.1
    assert stats.kstest(scores, stats.t(3).cdf).pvalue > 0.01


def test_a_vector_valued_numpyro_distribution_takes_a_row_at_a_time():
    dist = pytest.importorskip("numpyro.distributions")
    covariance = np.array([[1, 0.6], [0.6, 2]])
    y = np.random.default_rng(1).multivariate_normal([1, 3], covariance, 7)
    y[2, 0] = np.nan
    term = modelling.term("y", lambda s, _: dist.MultivariateNormal(s["mean"], covariance))
    fit = modelling.model(None, [Parameter("mean", [0, 0])], [term]).fit({"y": y})
    whole = np.delete(y, 2, axis=0)
    assert fit.estimate("mean") == pytest.approx(whole.mean(axis=0))
    right = -stats.multivariate_normal(whole.mean(axis=0), covariance).logpdf(whole).sum()
    assert fit.objective == pytest.approx(right)


def test_a_changed_constant_in_a_terms_function_reaches_the_next_fit():
    offset = {"by": 0.0}
    term = modelling.normal("y", lambda s, _: s["a"] + offset["by"], 1)
    model = modelling.model(None, [Parameter("a")], [term])
    first = model.fit({"y": [1.0, 3.0]})
    offset["by"] = 10.0
    assert (first.estimate("a"), model.fit({"y": [1.0, 3.0]}).estimate("a")) == pytest.approx(
        (2, -8)
    )
    assert first.refit({"data.y.0": 5}).estimate("a") == pytest.approx(4)


RATE = Parameter("rate", 0.5, lower=0.01, upper=0.99)


@pytest.mark.parametrize(
    ("term", "data", "message"),
    [
        (modelling.poisson("n", "rate"), {"n": [1, 2.5]}, r"row 1 .* 2.5 is not a whole number"),
        (modelling.poisson("n", "rate"), {"n": [-1, 2]}, "row 0 .* is negative"),
        (modelling.binomial("n", "of", "rate"), {"n": [1, 9], "of": [5, 8]}, "row 1 .* more than"),
        (modelling.lognormal("n", "rate", 1), {"n": [1, 0]}, "row 1 .* is not above 0"),
        (modelling.normal("n", "rate", "se"), {"n": [1, 2], "se": [1, 0]}, "row 1 .* has an SD"),
        (modelling.normal("n", "rate", "se"), {"n": [1, 2], "se": [1, np.nan]}, "row 1 .* an SD"),
        (modelling.normal("n", "rate", "se"), {"n": [[1], [2]], "se": [1, 1]}, "does not fit"),
        (modelling.poisson("n", "rates"), {"n": [1]}, "'rates' is no state.*Did you mean 'rate'"),
        (modelling.poisson("n", "rate"), {"n": [1], "rate": [2]}, "Rename one"),
        (modelling.poisson("n", "rate", time="yr"), {"n": [1]}, "no data 'yr'"),
        (modelling.poisson("n", "rate"), {"n": [np.nan]}, "No data are left"),
        (modelling.multinomial("n", "rate"), {"n": [1, 2]}, "a row for each sample"),
    ],
)
def test_data_that_a_term_cannot_have_are_refused(term, data, message):
    with pytest.raises(InputError, match=message):
        modelling.model(None, [RATE], [term]).fit(data)


def test_a_year_outside_the_models_is_refused():
    model = modelling.model(
        lambda p, data: {"stock": p["rate"] * jnp.ones(len(data["year"]))},
        [RATE],
        [modelling.poisson("n", "stock", time="when")],
        years="year",
        series=["stock"],
    )
    with pytest.raises(InputError, match="row 1: 2003 is outside the model's years, 2000 to 2002"):
        model.fit({"year": [2000, 2001, 2002], "when": [2000, 2003], "n": [1, 2]})


def test_the_engine_chooses_least_squares_only_where_every_term_allows(nwa):
    estimated_sd = modelling.model(
        line,
        [Parameter("b", [0, 0]), Parameter("sd", 1, log_scale=True)],
        [modelling.normal("y", "line", "sd")],
    ).fit({"x": X, "y": Y})
    assert estimated_sd.estimate("sd") == pytest.approx(
        np.std(Y - np.polyval(np.polyfit(X, Y, 1), X))
    )
    assert estimated_sd.refit(solver="least-squares").solver == "newton"
    assert solution_of(nwa).case.model.problem.suits_least_squares
