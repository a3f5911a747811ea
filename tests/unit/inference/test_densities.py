"""The structured densities equal their dense or plain formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse, special, stats

from sealjax import InputError
from sealjax.engine.tracing.sparse_data import as_sparse
from sealjax.modelling import AR1, GMRF, Separable, Tweedie

RANDOM = np.random.default_rng(4)
CORRELATION = np.array([[1.0, 0.6], [0.6, 1.0]])


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def ar1(phi, length):
    return phi ** np.abs(np.subtract.outer(np.arange(length), np.arange(length)))


def lattice(rows, columns):
    """The Laplacian of a grid, with its nodes in a random order."""
    paths = [sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n)) for n in (rows, columns)]
    order = np.random.default_rng(0).permutation(rows * columns)
    neighbours = sparse.kronsum(*paths).tocsr()[order][:, order]
    return sparse.diags_array(neighbours.sum(axis=1)) - neighbours


def vector_ar1(phi, sd, length):
    """The covariance of a table with a row for each series, from the stationary equations."""
    innovations = CORRELATION * np.outer(*[sd * np.sqrt(1 - phi**2)] * 2)
    stationary = innovations / (1 - np.outer(phi, phi))
    lag = np.subtract.outer(np.arange(length), np.arange(length))
    blocks = [[phi[i] ** lag.clip(0) * phi[j] ** (-lag).clip(0) for j in (0, 1)] for i in (0, 1)]
    return np.block(blocks) * np.kron(stationary, np.ones_like(lag))


FIELD = lattice(5, 7) + 0.5 * sparse.eye_array(35)
PHI, SD, TIMES = np.array([0.8, -0.3]), np.array([2.0, 0.5]), np.array([0, 1, 4, 4.5])
GAUSSIANS = {
    "uneven": (
        lambda: AR1(0.7 ** np.diff(TIMES), 4, sd=2, mean=1),
        4 * 0.7 ** np.abs(TIMES - TIMES[:, None]),
    ),
    "vector": (
        lambda: AR1(PHI, (2, 5), sd=SD, mean=1, axis=1, correlation=CORRELATION),
        vector_ar1(PHI, SD, 5),
    ),
    "separable": (
        lambda: Separable(AR1(0.5, 2, sd=2), GMRF(FIELD), CORRELATION, scale=0.5, mean=1),
        np.kron(np.kron(ar1(0.5, 2), np.linalg.inv(FIELD.toarray())), CORRELATION),
    ),
}


@pytest.mark.parametrize("name", GAUSSIANS)
def test_a_gaussian_density_equals_the_dense_one(name):
    make, covariance = GAUSSIANS[name]
    values = RANDOM.normal(size=(2, *make().event_shape))
    density, variance = jax.jit(lambda d, x: (d.log_prob(x), d.variance))(make(), values)
    expected = stats.multivariate_normal(np.ones(len(covariance)), covariance)
    np.testing.assert_allclose(density, expected.logpdf(values.reshape(2, -1)), rtol=1e-12)
    np.testing.assert_allclose(np.ravel(variance), np.diag(covariance), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", GAUSSIANS)
def test_gaussian_draws_have_the_covariance(name, monkeypatch):
    make, covariance = GAUSSIANS[name]
    size = len(covariance)
    # With the identity in place of the noise, the draws are a square root of their covariance.
    monkeypatch.setattr(jax.random, "normal", lambda key, shape: jnp.eye(size).reshape(shape))
    draws = jax.jit(lambda: make().expand((2,)).sample(None, (size // 2,)))()
    root = np.reshape(draws, (size, size)) - 1
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-12)


@pytest.mark.slow
def test_a_fields_derivatives_are_exact_and_its_hessian_keeps_its_zeros():
    G, values = lattice(5, 8), RANDOM.normal(size=(3, 40))

    def field(kappa, x):
        K = as_sparse(G).add_diagonal(kappa**2)
        return Separable(AR1(kappa / 2, 3), GMRF(K @ K)).log_prob(x)

    def dense(kappa):
        K = G.toarray() + kappa**2 * jnp.eye(40)
        precision = jnp.kron(jnp.linalg.inv(ar1(kappa / 2, 3)), K @ K)
        return (jnp.linalg.slogdet(precision)[1] - values.ravel() @ precision @ values.ravel()) / 2

    kappas = np.array([0.4, 1.1])
    found = jax.jit(jax.vmap(jax.grad(jax.grad(lambda kappa: field(kappa, values)))))(kappas)
    np.testing.assert_allclose(found, jax.jit(jax.vmap(jax.hessian(dense)))(kappas), rtol=1e-9)
    hessian = jax.jit(jax.hessian(field, 1))(0.4, values).reshape(120, 120)
    near = np.kron(ar1(0.5, 3) > 0.3, (abs(G) @ abs(G)).toarray() > 0)
    assert np.array_equal(hessian != 0, near)


@pytest.mark.slow
def test_a_precision_that_is_not_positive_definite_or_not_symmetric_gives_nan():
    G = as_sparse(lattice(5, 8))

    def density(nugget, tilt):
        rows = 1 + tilt * np.arange(40)[:, None]
        return GMRF(rows * G.add_diagonal(nugget)).log_prob(np.ones(40))

    found = jax.jit(jax.vmap(density))(np.array([1e-6, 0, -0.1, 1]), np.array([0, 0, 0, 1e-3]))
    assert np.isnan(found).tolist() == [False, True, True, True]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: GMRF(sparse.triu(FIELD)), "both triangles"),
        (lambda: AR1(np.ones(4) / 2, 4), "one for each step"),
        (lambda: AR1(0.5, 4, correlation=CORRELATION), "table of series"),
        (lambda: Separable(AR1(0.5, 4), FIELD), r"write GMRF\(precision\)"),
        (lambda: Separable(AR1(0.5, 4, mean=1)), "cannot have a mean"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def compound_poisson(y, mean, phi, power):
    rate, scale = mean ** (2 - power) / (phi * (2 - power)), phi * (power - 1) * mean ** (power - 1)
    counts = np.arange(1, 200 + 3 * y ** (2 - power) / (phi * (2 - power)) // 1)
    amounts = stats.gamma.logpdf(y, counts * (2 - power) / (power - 1), scale=scale)
    return special.logsumexp(stats.poisson.logpmf(counts, rate) + amounts) if y else -rate


def test_tweedie_equals_its_whole_series():
    random = np.random.default_rng(2)
    y, phi = 10 ** random.uniform(-4, 3, 300), 10 ** random.uniform(-1.5, 2, 300)
    mean, power = y * random.lognormal(size=300), 1 + special.expit(random.uniform(-6, 6, 300))
    y[:5] = 0
    expected = list(map(compound_poisson, y, mean, phi, power))
    y[5], power[6], phi[7], expected[5:8] = -1, 2.1, -1, (-np.inf, np.nan, np.nan)
    found = jax.jit(Tweedie.log_prob)(Tweedie(mean, phi, power), y)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
def test_tweedies_derivatives_and_draws():
    y, point = np.array([0, 0.01, 3, 400]), np.array([2.0, 0.3, 1.4])

    def total(at):
        return sum(compound_poisson(one, *at) for one in y)

    gradient = jax.jit(jax.grad(lambda at: Tweedie(*at).log_prob(y).sum()))(point)
    expected = [(total(point + step) - total(point - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(gradient, expected, rtol=1e-7)
    third = jax.grad(jax.grad(jax.grad(lambda mean: Tweedie(mean, 0.3, 1.4).log_prob(y).sum())))
    exact = np.sum(1.4 * 2.4 * y * 2**-3.4 - 0.4 * 1.4 * 2**-2.4) / 0.3
    assert jax.jit(third)(2.0) == pytest.approx(exact, rel=1e-12)

    tweedie = Tweedie(2.0, np.array([3, 1e-7]), 1.4)
    draws = np.asarray(jax.jit(lambda key: tweedie.sample(key, (20_000,)))(jax.random.key(0)))
    np.testing.assert_allclose(draws.mean(axis=0), 2, rtol=0.03)
    np.testing.assert_allclose(draws.var(axis=0), tweedie.variance, rtol=0.06)
    assert (draws[:, 0] == 0).mean() == pytest.approx(np.exp(-(2**0.6) / 1.8), abs=0.01)
