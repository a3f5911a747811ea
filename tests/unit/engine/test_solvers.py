"""The engine on problems with known answers and no seals."""

from functools import partial

import numpy as np
import pytest
from helpers import SOLVERS
from hypothesis import given
from hypothesis import strategies as st

from sealjax.engine.backend.batching import Batch
from sealjax.engine.backend.runtime import jnp, with_whole_loops
from sealjax.engine.backend.workers import split
from sealjax.engine.delta import linearise, positive_interval
from sealjax.engine.optimize import least_squares, minimise, quasi_newton
from sealjax.engine.optimize.convergence import convergence_warnings
from sealjax.engine.optimize.optimum import examine
from sealjax.engine.parameters import Prior, Scalar, parameter_inputs
from sealjax.engine.problem import Problem
from sealjax.engine.profile import Profiler

X = np.linspace(0, 1, 8)
Y = np.array([1.1, 1.2, 1.7, 1.8, 2.2, 2.3, 2.9, 3.0])
DESIGN = np.column_stack([np.ones(8), X])

LINE = Problem(
    ("a", "b"),
    (False, False),
    residuals=lambda p, data: data["y"] - p["a"] - p["b"] * data["x"],
    report=lambda p, data: {"line": p["a"] + p["b"] * data["x"]},
)
VALLEY = Problem(
    ("a", "b"), (False, False), lambda p, _: jnp.stack([10 * (p["b"] - p["a"] ** 2), 1 - p["a"]])
)


def fitted(problem, parameters, solver="quasi-newton", **data):
    inputs = {**data, **parameter_inputs(parameters)}
    start, phases = np.array([p.start for p in parameters], float), [p.phase for p in parameters]
    optimum = minimise.minimise(problem, start, inputs, solver, phases)
    return optimum, linearise(problem, optimum, inputs)


@pytest.mark.parametrize("solver", SOLVERS)
def test_regression_with_a_prior_has_its_exact_posterior(solver):
    parameters = [Scalar("a", 0), Scalar("b", 0, prior=Prior(1.5, 0.5))]
    optimum, report = fitted(LINE, parameters, solver, x=X, y=Y)
    covariance = np.linalg.inv(DESIGN.T @ DESIGN + np.diag([0, 4]))
    assert optimum.converged
    assert optimum.point.dtype == np.float64
    assert optimum.point == pytest.approx(covariance @ (DESIGN.T @ Y + [0, 6]), rel=1e-10)
    assert optimum.covariance == pytest.approx(covariance)
    assert report.se("line") == pytest.approx(np.sqrt(np.diag(DESIGN @ covariance @ DESIGN.T)))


@pytest.mark.parametrize("solver", SOLVERS)
@given(bound=st.floats(-3, 1.9), a=st.floats(-50, 50), below=st.floats(0, 20))
def test_a_parameter_on_its_bound_is_held_there(solver, bound, a, below):
    parameters = [Scalar("a", a), Scalar("b", bound - below, upper=bound)]
    optimum, report = fitted(LINE, parameters, solver, x=X, y=Y)
    assert optimum.converged
    assert report.values["b"] == bound
    assert report.values["a"] == pytest.approx((Y - bound * X).mean())
    assert (report.se("a"), report.se("b")) == pytest.approx((8**-0.5, 0))


@pytest.mark.parametrize(
    "solve",
    [quasi_newton.solve, partial(least_squares.one_round, limits=least_squares.STANDARD_ROUND)],
)
def test_each_solver_gets_down_a_curved_valley_without_newton_steps(solve):
    inputs = parameter_inputs([Scalar("a", 0), Scalar("b", 0)])
    point = solve(VALLEY, np.array([-1.2, 1.0]), inputs)
    assert point == pytest.approx([1, 1], abs=1e-5)


def test_any_objective_with_many_parameters():
    """Poisson means, whose estimates are the counts and whose SEs are their roots."""
    counts = np.arange(1.0, 10) ** 3
    names = tuple(f"mean{at}" for at in range(9))

    def objective(p, data):
        means = jnp.stack([p[name] for name in names])
        return jnp.sum(means - data["counts"] * jnp.log(means))

    problem = Problem(names, (True,) * 9, objective=objective)
    parameters = [Scalar(name, 1, lower=0, log_scale=True) for name in names]
    optimum, report = fitted(problem, parameters, counts=counts)
    assert optimum.converged
    assert [report.values[name] for name in names] == pytest.approx(counts)
    assert [report.se(name) for name in names] == pytest.approx(np.sqrt(counts))
    assert minimise.check_solver("least-squares", problem) == "newton"
    by_newton, _ = fitted(problem, parameters, "newton", counts=counts)
    assert by_newton.converged and by_newton.point == pytest.approx(np.log(counts), abs=1e-8)


def test_a_later_phase_waits_at_its_start(monkeypatch):
    reached, solve = [], minimise.SOLVERS["quasi-newton"]

    def watched(*arguments):
        reached.append(solve(*arguments))
        return reached[-1]

    monkeypatch.setitem(minimise.SOLVERS, "quasi-newton", watched)
    fitted(LINE, [Scalar("a", 0), Scalar("b", 7, phase=2)], x=X, y=Y)
    assert reached[0].point == pytest.approx([(Y - 7 * X).mean(), 7])
    assert reached[1].point == pytest.approx(np.linalg.lstsq(DESIGN, Y)[0], rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("x", "culprit"), [(0 * X, "determine b"), (0 * X + 2, "of a and b")])
def test_what_the_data_cannot_determine_is_named(solver, x, culprit):
    optimum, report = fitted(LINE, [Scalar("a", 0), Scalar("b", 0)], solver, x=x, y=Y)
    (flag,) = convergence_warnings(LINE.names, optimum)
    assert culprit in flag.message
    assert "prior" in flag.message
    assert np.isnan(report.se("a"))


@pytest.mark.parametrize(
    ("objective", "point", "words"),
    [
        (lambda p, _: p["a"] ** 2 - p["b"] ** 2, [0, 0], "not positive definite along b"),
        (lambda p, _: p["a"] ** 2 + p["b"] ** 2, [1e-3, 0], "still falls along a"),
        (lambda p, _: jnp.log(p["a"]) + p["b"], [-1, 0], "not finite"),
    ],
)
def test_a_point_that_is_no_minimum_is_not_converged(objective, point, words):
    problem = Problem(("a", "b"), (False, False), objective=objective)
    inputs = parameter_inputs([Scalar("a", 0), Scalar("b", 0)])
    (flag,) = convergence_warnings(problem.names, examine(problem, np.array(point, float), inputs))
    assert words in flag.message


def test_a_batch_solves_each_row_and_marks_the_ones_it_cannot():
    y = Y + np.random.default_rng(1).normal(size=(1500, 8))
    x = np.tile(X, (1500, 1))
    y[7, 0], x[1100] = np.nan, 1
    batch = Batch(parameter_inputs([Scalar("a", 0), Scalar("b", 0)]), {"x": x, "y": y})
    outcome = least_squares.solve(LINE, np.zeros((1500, 2)), batch)
    assert list(np.flatnonzero(~outcome.converged)) == [7, 1100]
    exact = np.linalg.lstsq(DESIGN, y[outcome.converged].T)[0].T
    np.testing.assert_allclose(outcome.points[outcome.converged], exact, atol=1e-9)


@given(estimate=st.floats(1e-3, 1e9), cv=st.floats(0, 1e3))
def test_positive_intervals_stay_positive(estimate, cv):
    lower, upper = positive_interval(estimate, cv * estimate)
    assert 0 < lower <= estimate <= upper


def test_a_narrow_positive_interval_is_the_normal_one():
    assert positive_interval(1000.0, 1.0) == pytest.approx((998.04, 1001.96), abs=0.01)


@given(st.integers(1, 10**5), st.integers(1, 64), st.none() | st.integers(50, 10**5))
def test_blocks_cover_every_row_once(count, threads, block_size):
    assert [row for block in split(range(count), threads, block_size) for row in block] == [
        *range(count)
    ]


def test_the_users_xla_flags_are_kept():
    flags = with_whole_loops("--a=1 --xla_backend_extra_options=b=2")
    assert flags.startswith("--a=1 ")
    assert flags.endswith("threshold=100000000,b=2")
    assert flags.count("extra_options") == 1
    theirs = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=5"
    assert with_whole_loops(theirs) == theirs


def test_a_profile_that_ends_at_a_jump_says_so():
    problem = Problem(("a",), (False,), objective=lambda p, _: p["a"] ** 2 / 2 + 5.0 * (p["a"] > 1))
    parameters = [Scalar("a", 0.5)]
    profiler = Profiler(problem, parameter_inputs(parameters), *fitted(problem, parameters), "a")
    lower, upper = profiler.interval(2.0)
    assert (lower.value, upper.value) == pytest.approx((-2, 1), abs=1e-3)
    assert (lower.at_jump, upper.at_jump) == (False, True)
