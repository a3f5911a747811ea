import numpy as np
import pytest

import sealjax
from sealjax.engine.backend.batching import Batch, run_many
from sealjax.engine.backend.workers import Runner
from sealjax.engine.mcmc.sampling import Sampler
from sealjax.engine.mcmc.warm_up import warm_up
from sealjax.engine.mcmc.whitening import whitened_target
from sealjax.engine.optimize.minimise import minimise
from sealjax.engine.parameters import Prior, Scalar, parameter_inputs
from sealjax.engine.problem import Problem

pytestmark = pytest.mark.slow

QUANTILES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])


@pytest.fixture(scope="module")
def posterior(hooded):
    return sealjax.sample(hooded, 2500)


def objective(problem, points, block):
    return block.each(problem.objective_at)(points)


def integrated(fit):
    """K, M and posterior mass on a grid of M, M0 and log K, the last in a band along the ridge."""
    case = fit._solution.case
    M, M0 = (
        a.ravel() for a in np.meshgrid(np.linspace(0.09, 0.23, 141), np.linspace(0.1, 0.58, 25))
    )

    def on_grid(log_k):
        points = np.column_stack([log_k.ravel(), *(np.repeat(a, log_k.shape[1]) for a in (M, M0))])
        return run_many(objective, case.model.problem, points, Batch(case.inputs)).reshape(
            log_k.shape
        )

    ridge = np.full(len(M), 14.0)
    for reach in (2, 0.1, 0.005):
        across = ridge[:, None] + np.linspace(-reach, reach, 81)
        ridge = across[np.arange(len(M)), on_grid(across).argmin(axis=1)]
    width = 1e-3 * np.sinh(np.linspace(-5, 5, 161))
    log_k = ridge[:, None] + width
    mass = np.exp(log_k - on_grid(log_k)) * np.gradient(width)
    mass /= mass.sum()
    assert mass[:, [0, -1]].sum() + mass[(M.min() == M) | (M.max() == M)].sum() < 1e-4
    return np.exp(log_k), M[:, None] + 0 * log_k, mass


def test_quantiles_agree_with_numerical_integration(posterior, hooded):
    K, M, mass = integrated(hooded)
    assert posterior.trustworthy
    for name, grid, cell in (("K", K, 0), ("M", M, 0.001)):
        effective = posterior.diagnostics.loc[name, ["ess_bulk", "ess_tail"]].min()
        for share, value in posterior.estimates[name].quantile(QUANTILES).items():
            below = np.clip((value - grid) / cell + 0.5, 0, 1) if cell else grid < value
            error = np.sqrt(share * (1 - share) / effective)
            assert (mass * below).sum() == pytest.approx(share, abs=3 * error), (name, share)


def test_arviz_gets_chains_and_the_samplers_record(posterior):
    data = posterior.to_arviz()
    assert data.posterior["K"].shape == data.sample_stats["diverging"].shape == (4, 2500)
    assert float(data.posterior["D"].mean()) == pytest.approx(posterior.derived["mean"]["D"])


def test_a_saved_assessment_keeps_its_posterior_for_further_advice(posterior, command):
    whole = sealjax.Assessment(posterior.fit, None, sealjax.advice(posterior), posterior)
    reopened = sealjax.reopen(sealjax.save(whole, "whole.sealjax"))
    assert reopened.trustworthy and reopened.to_dict() == whole.to_dict()
    flags = "--uncertainty", "posterior", "--pup-share", 0.5, "--json"
    expected = sealjax.advice(posterior, 0.5).to_dict()["options"]
    assert command("advice", "whole.sealjax", *flags).json["options"] == expected


def test_advice_from_the_posterior(posterior):
    advice = sealjax.advice(posterior)
    assert advice.uncertainty == "posterior"
    assert advice.options.D_upper["no_catch"] == pytest.approx(posterior.derived.upper["D"])


def test_a_short_sample_is_not_trusted(posterior, command, shared, tmp_path):
    file = tmp_path / "draws.nc"
    ran = command("sample", shared / "wgharp/rspamm/hooded", "-n", 10, "--json", "--arviz", file)
    assert (ran.code, ran.json["trustworthy"]) == (1, False)
    assert file.read_bytes().startswith(b"\x89HDF")
    with pytest.raises(sealjax.FitError, match="effective draws"):
        sealjax.advice(sealjax.sample(posterior.fit, 10))


def test_bounds_fixing_and_log_scales_leave_the_density_as_it_is():
    parameters = [
        Scalar("half", 1, lower=0, prior=Prior(0, 2)),
        Scalar("logged", 5, lower=0, prior=Prior(10, 2), log_scale=True),
        Scalar("held", 3, fixed=True),
    ]
    problem, inputs = (
        Problem(("half", "logged", "held"), (False, True, False)),
        parameter_inputs(parameters),
    )
    target = whitened_target(problem, minimise(problem, np.array([1.0, 5, 3]), inputs), inputs)
    sampler = Sampler(target, 1, Runner())
    record = sampler.run(warm_up(sampler, 1, 300, 0.9)[0], 20_000)[1]
    draws = problem.to_natural(sampler.evaluate(record["positions"][0]).points, inputs)
    assert draws[:, 0].min() > 0
    assert draws.mean(axis=0) == pytest.approx([2 * np.sqrt(2 / np.pi), 10, 3], abs=0.06)
    assert draws.std(axis=0) == pytest.approx([2 * np.sqrt(1 - 2 / np.pi), 2, 0], abs=0.06)
