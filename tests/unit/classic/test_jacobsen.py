"""Jacobsen's model: against a plain version of it, on simulated samples, and on real ones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import xlogy

import sealjax
from sealjax import FitError, InputError, classic
from sealjax.classic.age_model.limits import limit
from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jnp
from sealjax.inference.fit import solution_of
from sealjax.inference.solution import solve
from sealjax.inference.terms.families import Multinomial

# The paper's 3,445 females of 1972-1978. Its Dutch 314 and Soviet 551 are split here by year.
SIZES = [
    *zip(range(1972, 1979), [123, 229, 189, 787, 210, 598, 444], strict=True),
    *[(1973, 55), (1975, 259), (1975, 184), (1976, 184), (1977, 183)],
]
TRUTH = {"P": 98_900, "M": 0.12, "R4": 0.41, "R5": 0.75, "R6": 0.96}
YEARS = np.arange(1946, 1979)
# Made up, to take the stock down as the paper's did: to 97,000 pups in 1956 and 54,000 in 1968.
CATCHES = pd.DataFrame(
    {
        "year": YEARS,
        "pups": np.round(
            np.interp(YEARS, [1946, 1956, 1968, 1978], [44, 48, 25, 18])
            * (1000 + 350 * np.sin(2.1 * YEARS))
        ),
        "one_plus": np.round(
            np.interp(YEARS, [1946, 1960, 1978], [9, 12, 4]) * (1000 + 300 * np.cos(YEARS))
        ),
        "shared": np.where(YEARS <= 1960, 12_000, 500),
    }
)


def plain(P, M, R4, R5, R6, catches=CATCHES, female_share=None):
    """The paper's steps, for single ages 1 to 80. Pups, and breeders by age, for each year."""
    s, births = np.exp(-M), [1, 0.9, 0.85, 0.8, 0.8, 0.8]
    females = np.zeros(81)
    females[1:7] = [P * born / 2 * s**age for age, born in enumerate(births, 1)]
    females[7:16] = 0.9 * P * s**2 * (1 - s) * s ** np.arange(9)
    females[16] = 0.9 * P * s**11
    recruited = np.array([0, 0, 0, 0, R4, R5, R6] + [1] * 74)
    pups, breeders = {}, {}
    for year, pup_catch, older, shared in catches[
        ["year", "pups", "one_plus", "shared"]
    ].to_numpy():
        breeders[year] = recruited * females
        pups[year] = 0.95 * breeders[year].sum()
        caught = (female_share or {}).get(year, 0.75) * older
        left = females - 0.94 * caught * breeders[year] / breeders[year].sum()
        left -= shared / 4 * females / females.sum()
        left[1:4] -= 0.02 * caught
        left[0] = (pups[year] - pup_catch) / 2
        females = np.append(0, left[:-1] * s)
    return pups, breeders


def shares(**parameters):
    breeders = plain(**parameters)[1]
    return np.array([breeders[year] / breeders[year].sum() for year, _ in SIZES])


def pooled(by_age):
    return np.concatenate([by_age[..., 4:16], by_age[..., 16:].sum(-1, keepdims=True)], -1)


def drawn(seed, *size):
    sizes = [n for _, n in SIZES]
    return np.random.default_rng(seed).multinomial(sizes, shares(**TRUTH), (*size, len(SIZES)))


def as_table(counts):
    return {"age": range(81)} | {f"{year} s{i}": counts[i] for i, (year, _) in enumerate(SIZES)}


COUNTS = drawn(1)
TRUE_PUPS = plain(**TRUTH)[0][1968]


@pytest.fixture(scope="module")
def fit():
    return classic.jacobsen(as_table(COUNTS), CATCHES, {"fix.M": 0.12})


def log_likelihood(**parameters):
    modelled = pooled(shares(**parameters))
    return np.sum(pooled(COUNTS) * np.log(modelled)) if (modelled > 0).all() else -1e9


def test_the_projection_is_the_papers_steps():
    catches = CATCHES.assign(female_share=np.where(YEARS == 1975, 0.727, np.nan))
    result = classic.jacobsen_projection(
        catches, {1945: 98_900}, 0.12, {"catch_females.1976": 0.548}
    )
    pups, breeders = plain(**TRUTH, female_share={1975: 0.727, 1976: 0.548})
    assert list(result.trajectory.pups[YEARS]) == pytest.approx(list(pups.values()), 1e-12)
    assert list(result.numbers.loc[1978, "7":]) == pytest.approx(pooled(breeders[1978])[3:], 1e-12)
    assert round(result.mean_age, 1) == 4.9


def test_the_groups_catches_alone_do_not_give_table_5(shared):
    result = classic.jacobsen_projection(shared / "wgharp/rspamm/hooded", {1945: 98_900}, 0.12)
    assert round(result.trajectory.pups[1968], -2) == 141_600


@pytest.mark.parametrize("M", [0.09, 0.12])
def test_two_productions_give_back_m(M):
    pups = plain(**TRUTH | {"M": M})[0]
    result = classic.jacobsen_projection(CATCHES, {1968: pups[1968], 1956: pups[1956]})
    assert pytest.approx((M, 98_900), 1e-9) == (result.M, result.P)
    assert result.trustworthy


def test_productions_that_no_m_joins():
    with pytest.raises(FitError, match="No M"):
        classic.jacobsen_projection(CATCHES, {1956: 95_000, 1968: 5e6})


def test_future_catches_act_from_the_assessment_year():
    def pups(**catch):
        settings = {"catch": catch, "horizon": 7}
        return classic.jacobsen_projection(CATCHES, {1968: 60_000}, 0.12, settings).trajectory.pups

    free, bluebacks, mothers = pups(), pups(pups=20_000), pups(females=1500)
    assert free.index[-1] == 1986
    assert bluebacks[1982] == free[1982]
    assert free[1983] - bluebacks[1983] == pytest.approx(10_000 * np.exp(-0.48) * 0.41 * 0.95)
    assert mothers[1979] == free[1979]
    assert free[1980] - mothers[1980] == pytest.approx(1500 * np.exp(-0.12) * 0.95, 0.05)


def test_a_stock_that_runs_out_says_so():
    result = classic.jacobsen_projection(CATCHES, {1945: 50_000}, 0.12)
    assert result.flags == ["floor_in_projection"]
    assert result.to_dict()["trajectory"]["pups"][-1] is None


DEVIANCE = compiled(lambda counts, shares: Multinomial().squares(jnp, counts, {"shares": shares}))


@given(st.lists(st.integers(0, 500), min_size=4, max_size=4), st.floats(-1, 1), st.integers(0, 8))
def test_deviance_residuals_are_the_likelihood(counts, shift, smallness):
    counts = np.add(counts, [1.0, 0, 0, 0])
    weights = np.maximum(counts, 1e-3) * np.exp(shift * 0.1**smallness * np.arange(4))
    expected = counts.sum() * weights / weights.sum()
    residuals = DEVIANCE(counts, weights / weights.sum())
    assert residuals @ residuals / 2 == pytest.approx(
        xlogy(counts, counts / expected).sum(), 1e-8, 1e-11
    )


@pytest.mark.parametrize("method", ["multinomial", "least-squares"])
def test_exact_samples_give_back_every_parameter(method):
    exact = as_table(np.round(1e9 * shares(**TRUTH)))
    result = classic.jacobsen(exact, CATCHES, method=method)
    assert result.parameters.estimate.to_dict() == pytest.approx(TRUTH, 1e-5)


def test_samples_of_the_papers_sizes_give_back_the_truth(fit):
    assert (fit.converged, fit.trustworthy, fit.production_year) == (True, True, 1968)
    assert fit.samples.seals.sum() == 3445
    for name, row in fit.parameters.iterrows():
        assert row.lower <= TRUTH[name] <= row.upper
    assert fit.log_likelihood == pytest.approx(log_likelihood(**fit.parameters.estimate), 1e-12)


def test_a_profile_limit_is_a_drop_of_two(fit):
    for end in fit.parameters.loc["P", ["lower", "upper"]]:
        best = minimize(
            lambda R, P=end: -log_likelihood(P=P, M=0.12, R4=R[0], R5=R[1], R6=R[2]),
            fit.refit({"fix.P": end}).parameters.estimate[2:],
            method="Nelder-Mead",
            bounds=[(0.3, 0.55), (0.6, 0.9), (0.8, 1)],
        )
        assert fit.log_likelihood + best.fun == pytest.approx(2, abs=2e-3)
    curve = fit.profile("pups[1968]", fit.derived.loc["pups[1968]", ["lower", "upper"]]).curve
    assert list(curve.rise) == pytest.approx([2, 2], abs=2e-3)


@pytest.mark.slow
def test_profile_intervals_cover_the_production_in_500_simulations(fit):
    base = solution_of(fit)
    counts = pooled(np.concatenate([drawn(2, 500), COUNTS[None]])).astype(float)
    solutions = [solve(base.case.with_inputs({"counts": own}), None, base) for own in counts]
    limits = np.array(
        [[limit(own, "pups[1968]", side)[0] for side in (-1, 1)] for own in solutions]
    )
    points = np.array([own.optimum.point for own in solutions])
    assert all(own.optimum.converged for own in solutions)
    assert np.isfinite(limits).all()
    assert limits[-1] == pytest.approx(fit.derived.loc["pups[1968]", ["lower", "upper"]], 1e-4)
    covered = np.mean((limits[:-1, 0] < TRUE_PUPS) & (limits[:-1, 1] > TRUE_PUPS))
    assert 0.92 <= covered <= 0.98
    assert np.exp(np.median(points[:, 0])) == pytest.approx(TRUTH["P"], 0.005)
    assert np.median(points[:, 2:], axis=0) == pytest.approx([0.41, 0.75, 0.96], abs=0.01)


def test_the_fit_statistic(fit):
    modelled = pooled(shares(**fit.parameters.estimate))
    size = pooled(COUNTS).sum(axis=1)
    SQ = size * ((pooled(COUNTS) / size[:, None] - modelled) ** 2).sum(axis=1)
    assert list(fit.samples.SQ) == pytest.approx(SQ)
    assert list(fit.samples.expected_SQ) == pytest.approx(1 - (modelled**2).sum(axis=1))
    assert list(fit.composition.fitted) == pytest.approx((modelled * size[:, None]).ravel())
    assert "misfit" not in fit.flags
    misread = COUNTS.copy()
    misread[:, [5, 10]] = misread[:, [10, 5]]
    misread[::2] = COUNTS[::2]
    assert "misfit" in classic.jacobsen(as_table(misread), CATCHES, {"fix.M": 0.12}).flags


def test_least_squares_and_its_standard_errors_agree_with_the_bootstrap(fit):
    squares = classic.jacobsen(as_table(COUNTS), CATCHES, {"fix.M": 0.12}, method="least-squares")
    assert squares.samples.SQ.sum() == pytest.approx(2 * squares.objective)
    assert squares.samples.SQ.sum() < fit.samples.SQ.sum()
    for fitted in (fit, squares):
        result = fitted.bootstrap(400, seed=3)
        assert (result.failed, result.trustworthy, result.parameters.sd["M"]) == (0, True, 0)
        assert result.derived.sd["pups[1968]"] == pytest.approx(
            fitted.derived.se["pups[1968]"], 0.15
        )


def test_a_replicate_depends_on_its_seed_and_number_alone(fit):
    few, more = (fit.bootstrap(n, seed=5, threads=t).estimates for n, t in ((5, 1), (70, 2)))
    pd.testing.assert_frame_equal(few, more[:5])
    assert not few.equals(fit.bootstrap(5, seed=6).estimates)


def test_m_is_barely_identified_but_production_is_not(fit):
    assert "M_barely_identified" in fit.refit({"fix.M": None}).flags
    assert "M_barely_identified" not in fit.flags
    grid = fit.over_mortality("0.08,0.12,0.22").grid
    assert grid.P[0.12] == pytest.approx(fit.parameters.estimate["P"])
    assert grid.P[0.12] / grid.P[0.08] > 1.4
    assert grid.production[0.12] == pytest.approx(grid.production[0.08], 0.1)
    assert ["M_impossible" in flags for flags in grid["flags"]] == [False, False, True]


def test_samples_with_no_trace_of_the_hunt_give_no_size():
    catches = CATCHES.assign(pups=CATCHES.pups[::-1].to_numpy() ** 2 / 1e5, one_plus=0, shared=0)
    counts = np.round(600 * shares(**TRUTH, catches=catches.assign(pups=-catches.pups)))
    result = classic.jacobsen(as_table(counts), catches, {"fix.M": 0.12})
    assert not result.trustworthy
    assert "size_undetermined" in result.flags
    assert result.to_dict()["derived"]["pups[1968]"]["upper"] is None
    assert result.bootstrap(20).unbounded > 0


def test_a_small_sample_is_limited_by_the_catches_alone():
    counts = np.round(40 * shares(**TRUTH)[3])
    result = classic.jacobsen(
        {"age": range(81), "1975": counts}, CATCHES, {"fix": TRUTH | {"P": None}}
    )
    assert "limit_from_catches" in result.flags
    least = result.parameters.lower["P"]
    pups = [plain(**TRUTH | {"P": least * step})[0] for step in (0.999, 1.001)]
    spare = [min(run[y] - CATCHES.pups[y - 1946] for y in range(1946, 1975)) for run in pups]
    assert spare[0] < 0 < spare[1]


def test_with_all_parameters_fixed_production_has_no_spread(fit):
    result = fit.refit({"fix": TRUTH})
    row = result.derived.loc["pups[1968]"]
    assert [row.estimate, row.lower, row.upper] == pytest.approx([TRUE_PUPS] * 3)
    assert result.flags == []


def test_a_stock_too_small_for_its_catches_is_not_trusted(fit):
    result = fit.refit({"fix.P": 60_000})
    assert not result.trustworthy
    assert "floor" in result.flags


def test_the_newfoundland_samples(command):
    words = "classic jacobsen newfoundland-ages --catches nwa-hooded --set catch_females=0.6"
    ran = command(*words.split(), "--over-mortality", "0.12", "--bootstrap", 64, "--json")
    result = ran.json
    assert (ran.code, result["converged"], result["samples"]["seals"]) == (0, True, [199, 572])
    assert {"M_barely_identified", "floor_in_projection"} <= set(result["flags"])
    assert result["parameters"]["M"]["lower"] < 0.05 < 0.2 < result["parameters"]["M"]["upper"]
    production = result["derived"]["pups[1966]"]
    assert production["lower"] < 31_400 < production["upper"]  # Øritsland and Benjaminsen's.
    assert result["over_mortality"]["grid"]["M"] == [0.12]
    assert result["bootstrap"]["replicates"] == 64
    assert "M is barely identified" in command(*words.split()).out


@pytest.fixture(scope="module")
def run_out():
    """A sound fit whose stock cannot supply the catch of 1979, long before the assessment year."""
    return classic.jacobsen(
        "newfoundland-ages", "nwa-hooded", {"catch_females": 0.6, "fix.M": 0.12}
    )


def pups_in(fit, year):
    return fit.trajectory.pups[year]


def test_a_fit_gives_no_seals_that_the_floor_invented(run_out):
    assert run_out.trajectory.pups.last_valid_index() == 1979
    table = run_out.estimate("pups[1979]", "pups[1980]", "females[2000]")
    assert table.estimate["pups[1979]"] == pups_in(run_out, 1979)
    assert table[:1].notna().all(axis=None) and table[1:].isna().all(axis=None)
    known = run_out.covariance("P", "pups[2000]").notna()
    assert known.to_numpy().tolist() == [[True, False], [False, False]]
    with pytest.raises(InputError, match=r"gives no pups\[2000\].*In 1979"):
        sealjax.profile(run_out, "pups[2000]")


def test_a_profile_is_of_the_production_and_has_no_invented_end(run_out):
    assert sealjax.profile(run_out, "pups").quantity == "pups[1966]"
    late = sealjax.profile(run_out, "pups[1979]")
    assert late.table.index.min() > 2  # The floor's own stock has 1 or 2 pups.
    assert np.isnan(late.lower) and late.upper > late.estimate
    assert any("runs out before this year" in warning for warning in late.warnings)


def test_refits_are_compared_in_the_whole_fits_production_year(fit):
    left_out, peeled = sealjax.leave_one_out(fit), sealjax.retrospective(fit, 2)
    for result in (left_out, peeled):
        refits, table = result.fits.values(), result.table
        assert set(table.production_year) == {1968} and "pups is for 1968" in str(result)
        assert list(table.pups) == [pups_in(own, 1968) for own in refits]
        assert list(table.pups_change) == pytest.approx(table.pups / pups_in(fit, 1968) - 1)
    assert peeled.fits[1976].production_year == 1967
    assert peeled.trajectories.year.max() == 1977


def test_both_bootstraps_count_a_stock_that_has_run_out_as_no_seals(run_out):
    result, own = sealjax.bootstrap(run_out, 60), run_out.bootstrap(60).trajectory
    assert list(result.trajectory.pups_mean) == pytest.approx(list(own["mean"]))
    assert result.trajectory.pups_lower[2020] == result.trajectory.females_lower[2020] == 0
    assert "pups 1966" in str(result)


@pytest.mark.slow
def test_each_row_of_a_sweep_has_its_own_production_year(run_out):
    scenarios = [{"fix.M": 0.1}, {"production_year": 1970}, {"fix.P": 10_000}]
    result = sealjax.sweep(run_out, scenarios=scenarios)
    assert list(result.table.production_year) == [1966, 1970, 1966]
    right = [result.refit(row).derived.estimate.iloc[-1] for row in (0, 1)]
    assert list(result.table.pups) == pytest.approx([*right, np.nan], nan_ok=True)
    assert "each scenario's own Year" in str(result)
    assert "are for 1970" in str(sealjax.sweep(run_out, scenarios=scenarios[1:2]))


@pytest.mark.slow
def test_sensitivity_and_self_test_are_of_the_production(run_out):
    result = sealjax.sensitivity(run_out)
    assert result.to_dict()["results"]["pups"] == pups_in(run_out, 1966)
    assert "pups 1966" in str(result)
    row = sealjax.self_test(run_out, 200).table.loc["pups[1966]"]
    assert row.truth == pups_in(run_out, 1966)
    assert row["mean"] == pytest.approx(row.truth, 0.05)
    too_small = sealjax.self_test(run_out.refit({"fix.P": 10_000}), 20).table.loc["pups[1966]"]
    assert too_small["mean"] == 0 and too_small[["truth", "coverage"]].isna().all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fecundity": 0.9}, "has no setting 'fecundity'"),
        ({"fix.K": 1}, "names none of P, M, R4, R5, R6"),
        ({"fix.R4": 41}, "outside its bounds"),
        ({"catch_females": 75}, "must be 1 or less"),
        ({"assessment_year": 1975}, "the sample of 1976 is outside"),
        ({"priors.M.mean": 0.1}, "needs both"),
        ({"catch_multiplier": 0}, "no catch before 1978"),
        ({"plus_age": 5}, "must be in that order"),
        ({"production_year": 1990}, "from 1946 to 1978"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        sealjax.classic.jacobsen(as_table(COUNTS), CATCHES, settings)
