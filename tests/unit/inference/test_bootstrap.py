import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sealjax
from sealjax.engine.backend.batching import run_one
from sealjax.engine.derivatives import with_hessian
from sealjax.engine.optimize import least_squares
from sealjax.inference import resampling
from sealjax.inference.batches import draws
from sealjax.inference.batches.spread import Spread, statistics
from sealjax.inference.batches.warm_start import warm_start


@pytest.fixture(scope="module")
def nwa_bootstrap(nwa):
    return sealjax.bootstrap(nwa, n=10_000, seed=1)


def test_all_herds_as_in_the_paper(nwa_bootstrap):
    total = nwa_bootstrap.trajectory.loc[2005]
    assert total.total_mean == pytest.approx(594_000, rel=0.01)
    assert total.total_sd == pytest.approx(38_000, rel=0.1)
    assert nwa_bootstrap.failed == 0
    assert nwa_bootstrap.resampled == ["surveys", "reproduction"]
    assert 0.005 < nwa_bootstrap.status.negative_cohort.mean() < 0.02


def test_the_papers_draws(nwa_bootstrap, nwa):
    draws = nwa_bootstrap.draws
    surveys = draws[nwa.surveys.index]
    np.testing.assert_allclose(surveys.mean(), nwa.surveys.observed, rtol=0.01)
    np.testing.assert_allclose(surveys.std(), nwa.surveys.se, rtol=0.025)
    assert draws["1985"].min() < 0
    pregnant = draws["pregnancy[3]"] * 60
    np.testing.assert_allclose(pregnant, pregnant.round())
    assert pregnant.var() == pytest.approx(60 * 0.217 * 0.783, rel=0.05)


def test_a_third_of_the_fronts_replicates_have_a_negative_cohort():
    result = sealjax.bootstrap(sealjax.fit("nwa-hooded-front"), n=3000)
    assert result.failed == 0
    assert 0.28 < result.status.negative_cohort.mean() < 0.38
    assert "negative cohort" in repr(result)


def test_replicates_equal_fits_to_stocks_written_from_their_draws(nwa_bootstrap, nwa, stock_folder):
    catches = pd.DataFrame(nwa.stock.catches.numbers, pd.RangeIndex(1960, 2007, name="year"))
    for row in (0, 511, 512, 9999):
        drawn = nwa_bootstrap.draws.loc[row]
        folder = stock_folder(
            stock='format = 1\nmodel = "dfo"\nfirst_year = 1965\nassessment_year = 2005\n'
            "ice_survival = { 1981 = 0.75, 2005 = 0.75 }",
            catches=catches.to_csv(),
            surveys=nwa.surveys[["year", "se"]].assign(pups=drawn).to_csv(index=False),
            pregnancy="age,rate\n"
            + "".join(f"{a},{drawn[f'pregnancy[{a}]']}\n" for a in range(1, 11)),
            maturity=None,
            fecundity=None,
        )
        single = sealjax.fit(folder)
        np.testing.assert_allclose(
            nwa_bootstrap.estimates.loc[row], single.parameters.estimate, 1e-6
        )
        np.testing.assert_allclose(
            nwa_bootstrap.derived_estimates.loc[row], single.derived.estimate, 1e-6
        )


def test_everything_resampled_equals_single_refits(made_up):
    result = sealjax.bootstrap(made_up, 40, resample="all", distribution="lognormal")
    refits = [result.refit(row) for row in range(40)]
    np.testing.assert_allclose(result.estimates, [f.parameters.estimate for f in refits], 1e-5)
    totals = np.array([fit.trajectory.total for fit in refits])
    expected = [totals.mean(0), totals.std(0, ddof=1), *np.quantile(totals, [0.025, 0.975], axis=0)]
    np.testing.assert_allclose(result.trajectory.filter(like="total").T, expected, 1e-5)
    assert refits[3].parameters.prior_mean["M"] == result.draws["priors.M.mean"][3]


@pytest.mark.optimised
def test_a_seed_gives_the_same_whatever_the_blocks_threads_or_number(nwa_bootstrap, nwa):
    for options in ({"threads": 1, "block_size": 333}, {"threads": 3}, {"block_size": 1299}):
        other = sealjax.bootstrap(nwa, 1300, seed=1, **options)
        assert other.draws.equals(nwa_bootstrap.draws[:1300])
        assert other.estimates.equals(nwa_bootstrap.estimates[:1300])
    assert not sealjax.bootstrap(nwa, 1300, seed=2).draws.equals(other.draws)


@pytest.mark.parametrize("resample", ["surveys", "all"])
def test_a_warm_start_changes_no_answer_and_depends_on_no_other_row(made_up, monkeypatch, resample):
    def estimates(n, **options):
        return sealjax.bootstrap(made_up, n, resample=resample, **options).estimates

    guessed = estimates(700)
    assert estimates(300, block_size=299).equals(guessed[:300])
    monkeypatch.setattr("sealjax.inference.analyses.bootstrap.warm_start", lambda *_: None)
    plain = estimates(700)
    assert not plain.equals(guessed)
    np.testing.assert_allclose(guessed, plain, rtol=1e-6, equal_nan=False)


def test_a_wild_warm_start_leads_to_no_false_optimum(monkeypatch):
    """With three surveys and no priors, one guess in thousands lands by a poor optimum at M = 1."""
    fit = sealjax.fit("nwa-hooded-front", settings={"assessment_year": 1991})
    guessed = sealjax.bootstrap(fit, 4000, resample="surveys").estimates
    monkeypatch.setattr("sealjax.inference.analyses.bootstrap.warm_start", lambda *_: None)
    plain = sealjax.bootstrap(fit, 4000, resample="surveys").estimates
    np.testing.assert_allclose(guessed, plain, rtol=1e-5, atol=1e-7)


def test_a_warm_start_is_near_each_optimum_and_knows_its_curvature(nwa_bootstrap):
    sample = nwa_bootstrap._sample
    problem, points = sample.solution.case.model.problem, sample.points[:40]
    start = warm_start(sample.solution, nwa_bootstrap.resampled, resampling.Plan(1))
    guesses = start.guesses([source.draw(range(40)) for source in sample.sources])
    batch = resampling.batch_of(sample.solution.case.inputs, sample.sources, range(40))
    _, gauss_newton = least_squares.gradients_at(problem, points, batch)
    hessians = np.array(
        [
            run_one(with_hessian, problem, at, batch.row(row)).hessian
            for row, at in enumerate(points)
        ]
    )

    def contraction(matrices):
        return np.median(np.abs(np.linalg.eigvals(np.linalg.solve(matrices, hessians)) - 1).max(1))

    misses = guesses.points - points
    assert np.median(np.einsum("ni,nij,nj->n", misses, hessians, misses)) < 0.1**2
    assert contraction(gauss_newton + guesses.secants) < contraction(gauss_newton) / 5


def test_trajectories_are_the_same_in_several_passes(nwa, monkeypatch):
    whole = sealjax.bootstrap(nwa, 500).trajectory
    monkeypatch.setattr(draws, "_MOST_NUMBERS_HELD", 20_000)
    assert sealjax.bootstrap(nwa, 500).trajectory.equals(whole)
    monkeypatch.setattr(draws, "_SMALLEST_CHUNK", 70)
    np.testing.assert_allclose(sealjax.bootstrap(nwa, 500).trajectory, whole, rtol=1e-12)


@given(st.lists(st.integers(0, 3) | st.integers(0, 2000), min_size=1, max_size=8), st.booleans())
def test_a_spread_from_lots_is_that_of_all_the_draws(lots, in_order):
    values = 1e6 + np.random.default_rng(lots).standard_cauchy((2, sum(lots))).round(1)
    if in_order:
        values.sort()
    spread = Spread(2, sum(lots), max(lots))
    for lot in np.split(values, np.cumsum(lots)[:-1], axis=1):
        spread.next_chunk(lot.shape[1])[:] = lot
        spread.absorb(range(2))
    found = np.array(list(spread.table().values()))
    if sum(lots) < 2:
        assert np.isnan(found[1:]).all()
        return
    ends = np.quantile(values, [0.025, 0.975], axis=1)
    np.testing.assert_allclose(found, [values.mean(1), values.std(1, ddof=1), *ends], rtol=1e-9)


def test_percentiles_are_exact_though_the_sample_that_trims_them_misleads():
    values = np.arange(2999.0)
    values[::10] *= 1e-6
    values[:1500:10] -= 1e4
    values[1500::10] += 1e4
    found = statistics(values[None])
    ends = np.quantile(values, [0.025, 0.975])
    np.testing.assert_allclose([found["lower"][0], found["upper"][0]], ends, rtol=1e-12)


@pytest.mark.parametrize("horizon", [23, 24])
def test_a_horizon_at_the_end_of_the_short_projection_is_reached(nwa, horizon):
    fit = nwa.refit({"horizon": horizon})
    observed = np.tile(fit.surveys.observed, (2, 1))
    result = sealjax.bootstrap(fit, surveys=observed)
    np.testing.assert_allclose(result.derived_estimates.loc[0], fit.derived.estimate, 1e-6)
    np.testing.assert_allclose(result.trajectory.total_mean, fit.trajectory.total, 1e-6)


def test_lognormal_draws_keep_the_mean_and_sd(made_up):
    vague = made_up.refit({"surveys.1990.cv": 0.5})
    draws = sealjax.bootstrap(vague, 10_000, distribution="lognormal").draws["1990"]
    assert draws.min() > 0
    assert (draws.mean(), draws.std()) == pytest.approx((61_000, 30_500), rel=0.03)


def test_surveys_alone_understate_what_rests_on_a_prior(hooded):
    alone = sealjax.bootstrap(hooded, 2000)
    assert alone.parameters.loc["M0", ["sd", "se"]].round(3).tolist() == [0.002, 0.05]
    assert "understates" in alone.warnings[-1]
    both = sealjax.bootstrap(hooded, 2000, resample=["surveys", "priors"])
    assert both.parameters.sd["M0"] == pytest.approx(0.05, rel=0.06)
    assert "understates" not in " ".join(both.warnings)
    assert sealjax.bootstrap(hooded, 2000, resample="all").failed == 0


def test_failures_are_counted_and_kept_in_their_rows(made_up):
    draws = np.tile(made_up.surveys.observed, (20, 1))
    draws[4] = 1e200
    result = sealjax.bootstrap(made_up, surveys=draws)
    assert (result.replicates, result.failed, result.trustworthy) == (20, 1, False)
    assert result.estimates.K.isna().tolist() == [row == 4 for row in range(20)]
    assert result.parameters["mean"]["K"] == pytest.approx(made_up.parameters.estimate["K"])
    assert "1 of 20 replicates (5%) failed" in repr(result)
    none = sealjax.bootstrap(made_up, surveys=draws[4:5]).to_dict()
    assert none["parameters"]["K"]["mean"] is None
    json.dumps(none, allow_nan=False)


def test_the_callers_draws_are_matched_by_label_and_stand_alone(nwa):
    draws = nwa.surveys.observed.to_frame().T.iloc[:, ::-1]
    result = sealjax.bootstrap(nwa, surveys=draws)
    assert result.resampled == ["surveys"]
    np.testing.assert_allclose(result.estimates.loc[0], nwa.parameters.estimate, 1e-7)


def test_the_fits_doubts_carry_over(made_up):
    result = sealjax.bootstrap(made_up.refit({"bounds.M0.upper": 0.1}), 50)
    assert result.status.on_bound.all()
    assert "M0 is on its upper bound" in repr(result)
    assert "50 of 50 replicates (100%) were fitted on a bound" in " ".join(result.warnings)


@pytest.mark.parametrize("scale", [30, 100])
def test_replicates_converge_against_the_small_stock_penalty(made_up, scale):
    small = {f"surveys.{s}.pups": pups / scale for s, pups in made_up.surveys.observed.items()}
    fit = made_up.refit({**small, "catch_multiplier": 1 / scale})
    result = sealjax.bootstrap(fit, 200)
    assert (result.failed, result.status.small_stock.all()) == (0, True)
    np.testing.assert_allclose(result.estimates.loc[7], result.refit(7).parameters.estimate, 1e-5)


def test_progress_runs_from_none_to_all(nwa):
    seen = []
    sealjax.bootstrap(nwa, 250, block_size=100, progress=lambda *done: seen.append(done))
    done, totals = np.transpose(seen)
    assert (done[0], set(totals)) == (0, {250})
    assert sorted(np.diff(done)) == [50, 100, 100]  # Blocks finish in any order.


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n": 0}, "from 1 to"),
        ({"n": 10**9}, "from 1 to"),
        ({"seed": -1}, "seed"),
        ({"resample": "priors"}, "no estimated parameter has a normal prior"),
        ({"distribution": "gamma"}, "normal or lognormal"),
        ({"surveys": np.ones((3, 4))}, "1984, 1985, 1990, 2004, 2005"),
        ({"surveys": [[1, 2, np.nan, 4, 5]]}, "row 0: the draw for 1990"),
        ({"surveys": np.ones((3, 5)), "n": 4}, "3 rows"),
    ],
)
def test_bad_options(nwa, options, words):
    with pytest.raises(sealjax.InputError, match=words):
        sealjax.bootstrap(nwa, **options)
