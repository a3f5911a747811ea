"""Every analysis on every kind of model, each checked against plain fits."""

import json

import numpy as np
import pytest
from example_models import EXAMPLES, example, fitter

import sealjax
from sealjax import InputError

QUICK = ("poisson", "objective")
RANDOM = ("state-space", "random-effects")


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in EXAMPLES
    ],
)
def model(request):
    return request.param


@pytest.fixture
def usable(tmp_path):
    """Checks that a result prints, exports, plots, and reopens with the same numbers."""

    def check(result):
        summary = json.loads(json.dumps(result.to_dict(), allow_nan=False))
        assert str(result).strip() and result.trustworthy
        files = sealjax.export(result, tmp_path / "tables")
        assert {file.stem for file in files} >= {*result.tables(), "about"}
        assert any(axes.has_data() for axes in sealjax.plot(result).axes)
        reopened = sealjax.reopen(sealjax.save(result, tmp_path / "result.sealjax"))
        assert type(reopened) is type(result)
        again = json.loads(json.dumps(reopened.to_dict()))
        assert {**again, "model": ""} == {**summary, "model": ""}
        return result

    return check


def estimates(fit):
    return fit.parameters.estimate.to_numpy()


def prior_moved(fit, name, sds):
    key = f"priors.{name}.mean"
    return {key: fit.settings[key] + sds * fit.settings[f"priors.{name}.sd"]}


def refused(model, analysis, *arguments):
    """Checks the refusal of an analysis that this model does not have."""
    if model == "objective":
        with pytest.raises(InputError, match="needs likelihood terms"):
            analysis(example(model)[0], *arguments)
        return True
    return False


def test_fit(model, usable):
    fit, _ = example(model)
    assert usable(fit).converged
    assert np.sqrt(np.diag(fit.covariance())) == pytest.approx(fit.parameters.se.to_numpy())


def test_refit(model):
    fit, name = example(model)
    held = fit.refit({f"fix.{name}": fit.parameters.estimate[name]})
    assert type(held) is type(fit)
    assert held.parameters.status[name] == "fixed"
    assert estimates(held) == pytest.approx(estimates(fit), rel=1e-5)
    assert held.refit({"fix": None}).parameters.se.to_numpy() == pytest.approx(
        fit.parameters.se.to_numpy(), rel=1e-4
    )


def random_changes(random, fit, name):
    """Changes and removals of the settings that every model has."""
    estimate, se = fit.parameters.loc[name, ["estimate", "se"]]
    near = estimate + se * random.uniform(-1, 1)
    prior = {f"priors.{name}.mean": near, f"priors.{name}.sd": se * random.uniform(1, 4)}
    choices = [
        prior,
        {f"priors.{name}": None},
        {"priors": None} | prior,
        {f"fix.{name}": near},
        {"fix": None},
        {f"bounds.{name}.upper": near, "fix": None},
        {"bounds": None},
    ]
    return choices[random.integers(len(choices))]


def test_every_route_gives_the_fresh_fit_after_random_changes_and_removals(model):
    (base, name), random = example(model), np.random.default_rng(13)
    fit, settings, scenarios, fresh_fits = base, dict(EXAMPLES[model][1]), [], []
    while len(scenarios) < (4 if model in RANDOM else 12):
        changes = random_changes(random, base, name)
        removed = tuple(f"{key}." for key, value in changes.items() if value is None)
        kept = {key: value for key, value in settings.items() if not f"{key}.".startswith(removed)}
        wanted = {key: value for key, value in kept.items() if key not in changes} | changes
        try:
            fresh = fitter(model)(settings=wanted)
        except InputError:
            with pytest.raises(InputError):
                fit.refit(changes)
            continue
        fit, settings = fit.refit(changes), wanted
        assert (fit.settings, fit.converged) == (fresh.settings, fresh.converged), wanted
        if fresh.converged:
            assert fit.flags == fresh.flags, wanted
            assert fit.objective == pytest.approx(fresh.objective, abs=1e-6), wanted
            assert estimates(fit) == pytest.approx(estimates(fresh), rel=1e-4), wanted
        scenarios.append(dict.fromkeys(base.settings.keys() - fresh.settings.keys()) | wanted)
        fresh_fits.append(fresh)
    assert sum(fresh.converged for fresh in fresh_fits) >= 0.75 * len(fresh_fits)
    # Three copies of the scenarios are enough to be fitted as a batch.
    table = sealjax.sweep(base, scenarios=scenarios * (1 if model in RANDOM else 3)).table
    for fresh, row in zip(fresh_fits, table.itertuples(), strict=False):
        assert row.converged == fresh.converged, fresh.settings
        assert not row.converged or row.objective == pytest.approx(fresh.objective, abs=1e-6)


def test_bootstrap(model, usable):
    if not refused(model, sealjax.bootstrap, 64):
        result = usable(sealjax.bootstrap(example(model)[0], 16 if model in RANDOM else 64))
        assert (result.parameters.sd > 0).all()
        for row in (0, 11):
            alone = result.refit(row)
            gap = (result.estimates.loc[row] - alone.parameters.estimate).abs()
            assert (gap <= 1e-4 * alone.parameters.se).all()


@pytest.mark.parametrize("count", [3, 40], ids=["small", "batched"])
def test_sweep(model, count, usable):
    fit, name = example(model)
    count = min(count, 4) if model in RANDOM else count
    scenarios = [prior_moved(fit, name, sds) for sds in np.linspace(-0.5, 0.5, count)]
    table = usable(sealjax.sweep(fit, scenarios=scenarios)).table
    assert table.converged.all() and table[name].is_monotonic_increasing
    for row in (0, count - 1):
        alone = fit.refit(scenarios[row])
        found = table.loc[row, ["objective", name, f"{name}_se"]].tolist()
        right = [alone.objective, *alone.parameters.loc[name, ["estimate", "se"]]]
        assert found == pytest.approx(right, rel=1e-5)


def test_sensitivity(model, usable):
    if not refused(model, sealjax.sensitivity):
        fit, name = example(model)
        found = usable(sealjax.sensitivity(fit)).to_dict()["derivatives"]
        low, high = (estimates(fit.refit(prior_moved(fit, name, sds))) for sds in (-0.01, 0.01))
        right = (high - low) / (0.02 * fit.settings[f"priors.{name}.sd"])
        ours = [found[one][f"priors.{name}.mean"] for one in fit.parameters.index]
        assert ours == pytest.approx(right, rel=2e-3)


def test_profile(model, usable):
    fit, name = example(model)
    result = usable(sealjax.profile(fit, name))
    for end in (result.lower, result.upper):
        rise = fit.refit({f"fix.{name}": end}).objective - fit.objective
        assert rise == pytest.approx(1.920729, abs=1e-4)


def test_residuals(model, usable):
    if not refused(model, sealjax.residuals):
        fit, name = example(model)
        result = usable(sealjax.residuals(fit))
        miss = fit.settings[f"priors.{name}.mean"] - fit.parameters.estimate[name]
        right = miss / fit.settings[f"priors.{name}.sd"]
        assert result.table.residual[f"prior {name}"] == pytest.approx(right)
        assert np.isfinite(result.table.residual).all()
        assert result.tables()["components"].objective.sum() == pytest.approx(fit.objective)


def count_data(fit):
    return len(sealjax.residuals(fit).table)


def test_retrospective(model, usable):
    if not refused(model, sealjax.retrospective):
        fit, _ = example(model)
        result = usable(sealjax.retrospective(fit, 2, by="survey"))
        later, earlier = map(count_data, result.fits.values())
        assert count_data(fit) > later > earlier
        assert np.isfinite(list(result.mohns_rho.values())).all()


def test_leave_one_out(model, usable):
    if not refused(model, sealjax.leave_one_out):
        fit, _ = example(model)
        result = usable(sealjax.leave_one_out(fit))
        everything = set(sealjax.residuals(fit).table.index)
        kept = [set(sealjax.residuals(one).table.index) for one in result.fits.values()]
        assert all(own < everything for own in kept)
        assert len(set(map(frozenset, kept))) == len(kept) > 3
        assert np.isfinite(result.table.residual).all()


def test_jitter(model, usable):
    outcomes = usable(sealjax.jitter(example(model)[0], 4, spread=0.05)).outcomes
    assert outcomes["same"] == 4


def test_self_test(model, usable):
    if not refused(model, sealjax.self_test):
        fit, name = example(model)
        if model == "state-space":
            # With F near 1, Laplace's approximation has no optimum for many simulations.
            fit = fit.refit({"fix.F": 0.7})
        row = usable(sealjax.self_test(fit, 256)).table.loc[name]
        assert row.truth == fit.parameters.estimate[name]
        assert row.sd == pytest.approx(row.mean_se, rel=0.2)
        assert row.coverage > 0.88


@pytest.mark.slow
def test_sample(model, usable):
    fit, name = example(model)
    if model == "state-space":
        # Five surveys say so little about the process that short chains are rightly distrusted.
        assert not sealjax.sample(fit, 600, chains=2, warmup=400).trustworthy
        fit = fit.refit({"fix.sigma": 0.2, "fix.rho": 0.5, "priors.M.sd": 0.01})
    row = usable(sealjax.sample(fit, 600, chains=2, warmup=400)).parameters.loc[name]
    assert abs(row["mean"] - row.estimate) < 0.6 * row.se
    assert row.sd == pytest.approx(row.se, rel=0.45)


def test_advice_is_for_stocks_alone(model, usable):
    fit, _ = example(model)
    if isinstance(fit, sealjax.Fit):
        assert usable(sealjax.advice(fit)).options.D["sustainable"] == pytest.approx(1)
    else:
        with pytest.raises(InputError, match="needs a stock's fit"):
            sealjax.advice(fit)
