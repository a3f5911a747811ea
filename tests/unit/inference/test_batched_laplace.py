"""Batches of fits with random effects, against the single fit."""

from types import SimpleNamespace

import numpy as np
import pytest
from example_models import example

import sealjax
from sealjax import modelling
from sealjax.engine.backend.batching import Batch
from sealjax.engine.laplace import marginal, steps
from sealjax.engine.laplace.sensitivity import Response
from sealjax.engine.optimize.batch import fit_batch, solve_batch
from sealjax.engine.problem import Problem
from sealjax.inference.batches import replicates
from sealjax.inference.own.binding import DATA
from sealjax.modelling import Parameter


def test_a_step_is_the_same_alone_and_among_others():
    random = np.random.default_rng(1)
    x, gradient = random.uniform(-1.3, 1.3, (2, 40, 9)).clip(-1, 1)
    roots = random.normal(size=(40, 9, 9))
    hessian = roots @ roots.swapaxes(1, 2) - random.uniform(-1, 1, (40, 1, 1)) * np.eye(9)
    rest = (-np.ones(9), np.ones(9)), np.zeros(9, bool)
    step, decrement, definite = steps.newton_step(x, gradient, hessian, *rest)
    assert 0 < definite.sum() < 40 and np.abs(x + step).max() < 1 + 1e-8
    for row in range(40):
        alone = steps.newton_step(x[row], gradient[row], hessian[row], *rest)
        assert (alone[0] == step[row]).all() and alone[1:] == (decrement[row], definite[row])


@pytest.fixture
def fit():
    return example("random-effects")[0]


@pytest.mark.slow
def test_batches_equal_single_fits_whatever_their_neighbours(fit):
    solution, random = fit._solution, np.random.default_rng(2)
    problem, inputs = solution.case.model.problem, solution.case.inputs
    means = np.exp(random.normal(2.5, 1, (21, 1)) + random.normal(0, 1, (21, 8)))
    batch = Batch(inputs, {DATA + "y": random.poisson(means[:, np.arange(40) % 8])})
    starts = np.tile(solution.optimum.point, (21, 1))
    quick, ends = solve_batch(problem, starts, batch), fit_batch(problem, starts, batch)
    for row, end in enumerate(ends):
        alone = marginal.fit(problem, starts[row], batch.row(row))
        se = np.sqrt(alone.covariance.diagonal())
        assert alone.converged and end.converged and quick.converged[row]
        assert [end.value, quick.objective[row]] == pytest.approx([alone.value] * 2, abs=1e-8)
        assert np.abs(([end.point, quick.points[row]] - alone.point) / se).max() < 1e-5
        assert np.abs((end.covariance - alone.covariance) / np.outer(se, se)).max() < 1e-5
    rows = random.permutation(21)[:7]
    assert (solve_batch(problem, starts[rows], batch.take(rows)).points == quick.points[rows]).all()


@pytest.mark.slow
def test_a_batched_sweep_equals_refits_with_their_warnings(fit):
    scenarios = [{"priors.level.mean": mean} for mean in np.linspace(0, 5, 32)]
    scenarios += [{"bounds.sd.upper": 0.2}, {"fix.sd": 2}, {"priors.level.sd": 0.01}]
    table = sealjax.sweep(fit, scenarios=scenarios, progress=False).table
    for row in (0, 17, 32, 33, 34):
        alone = fit.refit(scenarios[row])
        found = table.loc[row, ["level", "sd", "level_se", "sd_se"]].tolist()
        assert found == pytest.approx(
            [*alone.parameters.estimate, *alone.parameters.se], 1e-5, nan_ok=True
        )
        assert table["flags"][row].split() == alone.to_dict()["flags"]
    assert table["flags"][32] and table["flags"][34]


@pytest.mark.slow
def test_batched_jitter_ends_where_single_fits_do(fit):
    many, few = (sealjax.jitter(fit, n, progress=False).table for n in (40, 5))
    assert (many.outcome == "same").all()
    assert many.sd[:5].tolist() == pytest.approx(few.sd.tolist(), 1e-5)


@pytest.mark.slow
def test_a_bootstrap_draws_new_effects(fit, tmp_path):
    result = sealjax.bootstrap(fit, 300, progress=False)
    table = result.parameters
    assert table.sd.tolist() == pytest.approx(table.se.tolist(), rel=0.25)
    effects = result._sample.points[result._sample.usable, 2:]
    errors = np.sqrt(fit._solution.optimum.covariance.diagonal()[2:])
    assert effects.std(axis=0) == pytest.approx(errors, rel=0.25)
    sealjax.save(result, tmp_path / "b.sealjax")
    assert sealjax.reopen(tmp_path / "b.sealjax").warnings == result.warnings
    assert "same, estimated" not in " ".join(result.warnings)
    kept = sealjax.bootstrap(fit, 20, resample="priors", progress=False)
    assert "same, estimated" in " ".join(kept.warnings)


@pytest.mark.slow
def test_sensitivity_to_a_datum_follows_the_mode(fit):
    case, optimum = fit._solution.case, fit._solution.optimum
    problem, y = case.model.plain_problem, case.inputs[DATA + "y"].astype(float)
    inputs, change = {**case.inputs, DATA + "y": y}, np.eye(40)[3]
    here = marginal.MarginalObjective(problem, inputs).at(optimum.point)
    response = Response(problem, optimum, inputs, here, {DATA + "y": change}, y[3])
    low, high = (
        marginal.fit(problem, optimum.point, {**inputs, DATA + "y": y + side * change}).point
        for side in (-0.5, 0.5)
    )
    assert response.step == pytest.approx(high - low, rel=1e-3, abs=2e-6)


@pytest.mark.slow
def test_many_effects_have_every_batch():
    """The model is linear and its SDs are equal, so the level is the mean of the data."""
    parameters = [Parameter("level", 0), Parameter("u", np.zeros(120), random=True)]
    terms = [modelling.normal("y", "u", 1), modelling.normal("u", "level", 1)]
    y = np.random.default_rng(3).normal(5, 1.4, 120)
    y[:4] = 0, 0.1 + 0.2 - 0.3, 1e-10, -1e-6  # No share of these is large enough for a difference.
    fit = modelling.model(None, parameters, terms).fit({"y": y})
    by_datum = sealjax.sensitivity(fit).to_dict()["derivatives"]["level"]
    assert list(by_datum.values()) == pytest.approx([1 / 120] * 120, 1e-6)
    result = sealjax.bootstrap(fit, 12, progress=False)
    assert result.estimates.level.tolist() == pytest.approx(result.draws.mean(axis=1).tolist())
    tested = sealjax.self_test(fit, 12, progress=False)
    assert tested.failed == 0 and tested.table.mean_se["level"] == pytest.approx((2 / 120) ** 0.5)


def stand_in(random=True):
    """Return a solution whose one parameter is an SD of 0.6, with an SE of 0.1."""
    inputs = {"lower": np.zeros(1), "upper": np.full(1, np.inf)}
    problem = Problem(("sd",), (False,), random=random)
    model = SimpleNamespace(problem=problem, random=random, innovations=False)
    optimum = SimpleNamespace(
        point=np.array([0.6]), free=np.ones(1, bool), covariance=np.array([[0.01]])
    )
    return SimpleNamespace(case=SimpleNamespace(model=model, inputs=inputs), optimum=optimum)


def test_an_sd_of_all_but_zero_is_on_its_bound_and_a_far_one_is_doubted():
    points = np.array([[0], [6e-26], [2e-5], [0.07], [0.5], [1.0]])
    assert np.flatnonzero(replicates.ended_on_bound(stand_in(), points)).tolist() == [0, 1, 2]
    assert np.flatnonzero(replicates._far(stand_in(), points)).tolist() == [0, 1, 2, 3, 5]
    assert np.flatnonzero(replicates.ended_on_bound(stand_in(False), points)).tolist() == [0]
    assert not np.any(replicates._far(stand_in(False), points))
