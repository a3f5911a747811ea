"""The posterior of the integrated model on the bundled, simulated stock."""

from dataclasses import replace

import numpy as np
import pytest

import sealjax
from sealjax.assessment.resolver import make_case
from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.backend.workers import Runner
from sealjax.engine.mcmc.sampling import Sampler
from sealjax.engine.mcmc.warm_up import warm_up
from sealjax.inference.analyses.posterior import sampled_solution
from sealjax.inference.analyses.posterior_run import _tuning_of
from sealjax.models.integrated import sampling
from sealjax.models.integrated.sampling_density import SamplingData, log_density

pytestmark = pytest.mark.slow

STOCK = sealjax.load("simulated-harp")
CHANGES = {
    "fix.phiF": 0.4,
    "fix.thetaS": 0.8,
    "fix.sigmaF": 0.3,
    "bounds.alpha1.upper": 0.5,
    "priors.zeta.mean": 6,
    "priors.zeta.sd": 2,
    "past_catch.1990.pups": 0,
    "past_catch.2001.one_plus": 0,
    "surveys.1999.omit": True,
    f"age_samples.{STOCK.age_samples[1].dated()}.omit": True,
    f"pregnancy_samples.{STOCK.pregnancy_samples.years[-1]}.omit": True,
    "assessment_year": 2021,
}


@pytest.fixture(scope="module")
def fit():
    return sealjax.fit(STOCK)


def target_of(fit):
    solution = sampled_solution(fit)
    return solution.case.posterior_target(solution.optimum, solution.report.values)


@pytest.fixture(scope="module")
def posterior(fit):
    return sealjax.sample(fit, 200, chains=2, threads=1)


def assert_is_the_plain_density(problem, inputs, start, scale, evaluate):
    """The Jacobian is by central differences, and the two densities may differ by a constant."""
    random, count, differences = np.random.default_rng(1), len(problem.names), []
    free = np.r_[inputs["lower"] < inputs["upper"], np.ones(len(start) - count, bool)]
    objective, steps = compiled(problem.objective_at), 1e-5 * np.diag(scale)[free]
    for y in start + 0.7 * scale * random.standard_normal((4, len(start))):
        values, points = evaluate(np.vstack([y, y + steps, y - steps]))
        above, below = np.split(points[1:, free], 2)
        log_jacobian = np.linalg.slogdet(above - below)[1] - (y[~free] ** 2).sum() / 2
        from_logs = points[0, :count][problem.logged].sum()
        differences.append(values[0] + objective(points[0], inputs) - log_jacobian - from_logs)
    assert np.ptp(differences) < 1e-5


@pytest.mark.parametrize("settings", [{}, CHANGES])
def test_the_fast_density_is_the_plain_one_with_its_jacobian(fit, settings):
    target = target_of(fit.refit(settings))
    sampler, random = Sampler(target, 1, Runner(1)), np.random.default_rng(2)
    follows = 0.1 * random.standard_normal((target.leaders.sum(), len(target.start)))
    follows *= target.scale * ~target.leaders * target.data.parameters.free.all()

    def evaluate(rows):
        found = sampler.evaluate(rows, follows)
        return found.values, found.points

    problem, inputs = target.density.problem, target.data.inputs
    assert_is_the_plain_density(problem, inputs, target.start, target.scale, evaluate)
    y, direction = target.scale * random.standard_normal((2, len(target.start)))
    found = sampler.evaluate(target.start + y / 2 + np.outer([0, 1e-5, -1e-5], direction), follows)
    slope = (found.values[1] - found.values[2]) / 2e-5
    assert found.gradients[0] @ direction == pytest.approx(slope, rel=1e-5)


def test_the_fast_density_needs_no_samples_and_no_environment(fit):
    """Any maps must give the right density, so those of the whole stock spare a second fit."""
    stock = replace(STOCK, age_samples=(), pregnancy_samples=None)
    case, whole = make_case(stock, None, {"covariates": None}).sampled, target_of(fit)
    problem, kept = case.model.problem, np.isin(whole.density.problem.names, case.model.names)
    own = whole.data.parameters
    own = own._replace(**{key: getattr(own, key)[kept] for key in own._fields[:6]})
    no_counts = sampling._by_year("examined", case.inputs)
    data = SamplingData(own, whole.data.effects, case.inputs, no_counts, no_counts)
    evaluate = compiled(lambda rows: jax.lax.map(lambda y: log_density(problem, y, arrays()), rows))

    def arrays():
        return jax.tree.map(jnp.asarray, data)

    kept = np.pad(kept, (0, len(whole.start) - len(kept)), constant_values=True)
    assert_is_the_plain_density(
        problem, case.inputs, whole.start[kept], whole.scale[kept], evaluate
    )


def test_the_sds_are_free_and_the_quick_look_is_named_also_after_reopening(posterior, tmp_path):
    reopened = sealjax.reopen(sealjax.save(posterior, tmp_path / "posterior.sealjax"))
    assert reopened.estimates.equals(posterior.estimates) and str(reopened) == str(posterior)
    assert reopened.estimates.sigmaS.std() > 0.05
    row = reopened.to_dict()["parameters"]["sigmaS"]
    assert row["quick_look_estimate"] == 0.95 and "estimate" not in row
    assert "quick_look_se" in posterior.derived and "Quick look" in str(posterior)
    assert {"total[2025]", "the worst year effect"} < set(posterior.diagnostics.index)
    assert all(map(np.array_equal, reopened._run.tuning, posterior._run.tuning))


def test_a_warm_start_gives_the_posterior_of_a_cold_one_with_less_work(fit, posterior):
    changed = fit.refit({"catch_multiplier": 1.15})
    earlier = sealjax.sample(changed, 10, 2, chains=2, start_from=posterior)
    warm, cold = sealjax.sample(fit, 150, 3, chains=2, start_from=earlier), posterior
    assert earlier._run.warm_start and warm._run.warm_start and not cold.to_dict()["warm_start"]
    spent = [own._run.gradients - own._record["n_steps"].sum() for own in (warm, cold)]
    assert spent[0] < spent[1] / 3
    names = list(fit.parameters.index)
    errors = sum(own.parameters.sd**2 / own.diagnostics.ess_bulk[names] for own in (warm, cold))
    assert (abs(warm.parameters["mean"] - cold.parameters["mean"]) < 4 * errors**0.5).all()
    assert _tuning_of(posterior, sampled_solution(fit.refit({"fix.zeta": 5})).case) is None
    with pytest.raises(sealjax.InputError, match="earlier posterior, not Fit"):
        sealjax.sample(fit, start_from=fit)


def test_a_tuning_that_does_not_suit_the_posterior_is_given_up(fit, posterior):
    sampler, tuning = Sampler(target_of(fit), 1, Runner(1)), posterior._run.tuning
    too_wide = tuning._replace(axes=5 * tuning.axes)
    assert not warm_up(sampler, 2, 50, 0.9, too_wide)[1]


def test_threads_and_pauses_change_no_draw_and_the_progress_can_stop_a_run(fit, posterior):
    def stop(done, total):
        if done > 20:
            raise KeyboardInterrupt

    options = {"chains": 2, "start_from": posterior}
    first, second = (sealjax.sample(fit, 20, threads=n, **options) for n in (1, 2))
    assert first._run.warm_start and first.estimates.equals(second.estimates)
    with pytest.raises(KeyboardInterrupt):
        sealjax.sample(fit, progress=stop, **options)
