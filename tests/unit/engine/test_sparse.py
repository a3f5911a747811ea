"""Each sparse shortcut against dense linear algebra, on random matrices."""

import numpy as np
import pytest
from scipy import sparse

from sealjax.engine import progress
from sealjax.engine.backend import memory
from sealjax.engine.backend.blas import one_blas_thread
from sealjax.engine.backend.compiling import compiled
from sealjax.engine.laplace import variance
from sealjax.engine.sparse import symmetric
from sealjax.engine.sparse.colouring import SymmetricColouring
from sealjax.engine.sparse.probing import LinearMap, find_pattern, in_buckets
from sealjax.engine.sparse.symmetric import SymmetricPattern
from sealjax.errors import FitError


@pytest.fixture(autouse=True)
def _one_thread():
    with one_blas_thread():
        yield


def band(size, width=1):
    offsets = range(-width, width + 1)
    return sparse.diags_array([np.ones(size - abs(k)) for k in offsets], offsets=offsets)


def with_hubs(matrix, count):
    full = np.ones((matrix.shape[0], count))
    return sparse.block_array([[matrix, full], [None, sparse.eye_array(count)]])


def nested(groups, each):
    members = sparse.kron(sparse.eye_array(groups), np.ones((each, 1)), format="csr")
    return sparse.block_array([[sparse.eye_array(groups * each), members], [None, band(groups, 0)]])


def scattered(size, seed):
    places = np.random.default_rng(seed).integers(size, size=(2, 2 * size))
    return sparse.csr_array((np.ones(2 * size), tuple(places)), (size, size))


def shuffled(matrix):
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return sparse.csr_array(matrix)[order][:, order]


PATTERNS = {
    "one": band(1, 0),
    "diagonal": band(9, 0),
    "series": band(31),
    "shuffled series": shuffled(band(40)),
    "second order": band(45, 2),
    "third order": shuffled(band(301, 3)),
    "wide band": band(200, 17),
    "lattice": sparse.kron(band(15), band(14), format="csr"),
    "hubs": with_hubs(band(300), 2),
    "nested": nested(12, 20),
    "pieces": sparse.block_diag([band(20), np.ones((9, 9)), scattered(60, 5), band(4, 0)]),
    **{f"scattered {seed}": scattered(50 * seed, seed) for seed in (1, 2, 5)},
}


def definite(name):
    """Return the pattern, and the values and the dense form of a random matrix that has it."""
    pattern = SymmetricPattern.of(PATTERNS[name])
    values = np.random.default_rng(1).normal(size=len(pattern.rows))
    values[pattern.diagonal] = pattern.times(abs(values), np.ones(pattern.size)) + 0.1
    return pattern, values, pattern.matrix(values).toarray()


@pytest.mark.parametrize("name", PATTERNS)
def test_every_elimination_gives_what_the_dense_matrix_does(name):
    pattern, values, matrix = definite(name)
    inverse, right = np.linalg.inv(matrix), np.random.default_rng(2).normal(size=(pattern.size, 3))
    for elimination in pattern._eliminations(np.inf):
        factor = elimination.factor(values)
        assert factor.half_logdet == pytest.approx(np.linalg.slogdet(matrix)[1] / 2)
        for columns in (right, right[:, 0], right[:, :0]):
            np.testing.assert_allclose(factor.solve(columns), inverse @ columns, atol=1e-12)
        np.testing.assert_allclose(
            factor.inverse, inverse[pattern.rows, pattern.columns], atol=1e-12
        )
        root = factor.draw(np.eye(pattern.size))
        np.testing.assert_allclose(root @ root.T, inverse, atol=1e-12)
        one_negative = np.where(np.arange(len(values)) == pattern.diagonal[-1], -1, values)
        assert elimination.factor(one_negative) is None


@pytest.mark.parametrize("name", PATTERNS)
def test_the_compressed_matrix_holds_every_entry(name):
    pattern, values, matrix = definite(name)
    colouring = SymmetricColouring.of(pattern)
    compressed = (colouring.colours == np.arange(colouring.count)[:, None]) @ matrix
    np.testing.assert_array_equal(colouring.values(compressed), values)
    assert (colouring.weights(values) * compressed).sum() == pytest.approx((matrix**2).sum() / 2)
    fewest = {"diagonal": 1, "series": 3, "lattice": 9, "hubs": 5, "nested": 2}
    assert colouring.count == fewest.get(name, colouring.count)


def linear_map(matrix, calls):
    def product(own):
        return lambda *vectors: calls.append(1) or (own @ in_buckets(*vectors).T).T

    return LinearMap(matrix.shape, product(matrix), product(matrix.T), "The matrix")


@pytest.mark.parametrize(
    "matrix",
    [band(30), shuffled(band(4096)), with_hubs(band(3000), 3), scattered(5000, 1)[:3500]],
    ids=["small", "series", "hubs", "oblong"],
)
def test_probing_finds_the_pattern_with_far_fewer_products_than_columns(matrix):
    matrix, calls = sparse.csr_array(matrix), []
    # Entries of both signs would cancel in a plain sum of columns.
    matrix.data = np.random.default_rng(3).choice([-1.0, 1.0], matrix.nnz)
    assert (find_pattern(linear_map(matrix, calls)) != (matrix != 0)).nnz == 0
    assert len(calls) < 120


@pytest.mark.parametrize("few_solves", [0, 1000])
@pytest.mark.parametrize("name", ["series", "lattice", "hubs"])
def test_variances_of_sums_are_those_of_the_dense_inverse(name, few_solves, monkeypatch):
    monkeypatch.setattr(variance, "_FEW_SOLVES", few_solves)
    pattern, values, matrix = definite(name)
    effects, random = variance.GivenParameters(None, pattern, values), np.random.default_rng(4)
    single, near = np.eye(pattern.size), np.eye(pattern.size, k=1) - np.eye(pattern.size)
    far, full = single + np.eye(pattern.size, k=4), np.ones((2, pattern.size))
    for rows in (np.vstack([single, 0 * full]), np.vstack([near, far, full, 0 * full])):
        rows = rows * random.normal(size=rows.shape)
        right = np.einsum("ij,ji->i", rows, np.linalg.solve(matrix, rows.T))
        np.testing.assert_allclose(effects.variances(sparse.csr_array(rows)), right, atol=1e-12)


def test_a_matrix_or_a_factor_that_cannot_fit_is_refused_at_once_with_its_size(monkeypatch):
    monkeypatch.setattr(memory, "_rooms", lambda: [2e8])
    calls = []

    def full(buckets, weights):
        calls.append(1)
        return in_buckets(buckets, weights).sum(axis=1)[:, None] * np.ones(50_000)

    with pytest.raises(FitError, match=r"50,000 by 50,000.*350\.0 GB of memory, and 0\.2 GB"):
        find_pattern(LinearMap((50_000, 50_000), full, full, "The matrix"))
    assert len(calls) == 2

    monkeypatch.setattr(symmetric, "_BYTES_PER_NUMBER", 1e4)
    with pytest.raises(FitError, match=r"Hessian of 2,000 random effects.*GB"):
        _ = SymmetricPattern.of(scattered(2000, 1)).elimination


def test_only_a_long_fit_shows_progress(monkeypatch, capsys):
    def shown():
        with progress.showing_progress("Fitting"):
            progress.tell("step 1")
            progress.tell("step 2")
        progress.tell("no fit is running")
        return capsys.readouterr().err

    assert shown() == ""
    monkeypatch.setattr(progress, "_FIRST_SECONDS", 0.0)
    assert shown() == "Fitting, 0 s: step 1\n"
    monkeypatch.setenv("SEALJAX_PROGRESS", "0")
    assert shown() == ""


def test_code_that_cannot_fit_is_refused_and_a_failed_allocation_is_explained(monkeypatch):
    monkeypatch.setattr(memory, "_rooms", lambda: [2e8])
    with pytest.raises(FitError, match=r"about 3\.2 GB of memory"):
        compiled(lambda x: x[:, None] * x)(np.ones(20_000))
    with (
        pytest.raises(FitError, match="Fitting ran out of memory"),
        memory.reporting_lack_of_memory("Fitting"),
    ):
        np.empty(2**55)
