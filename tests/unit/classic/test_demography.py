"""The classic methods, beyond the figures that their papers print."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from sealjax import InputError, classic

RATES = np.array([0, 0, 0, 0, 0.39, 0.713, 0.912] + [0.95] * 5)
CAUGHT = np.array([0, 0, 0, 0, 15, 25, 39, 41, 31, 17, 17, 12, 62])


def geometric(survival, n=1e7, ages=200):
    return np.round(n * (1 - survival) * survival ** np.arange(ages))


@settings(max_examples=15)
@given(st.floats(0.5, 0.9), st.integers(1, 8), st.integers(3, 12))
def test_a_catch_curve_finds_its_survival_and_recruitment(survival, first, single_ages):
    counts = geometric(survival)
    young = np.arange(1, first + 1) / (first + 1) * counts[0] / 2
    whole = np.append(young.round(), counts)
    ages = [*range(first + single_ages), f"{first + single_ages}+"]
    pooled = [*whole[: first + single_ages], counts[single_ages:].sum()]
    full, part = (
        classic.catch_curve(sample, first).estimates.iloc[0]
        for sample in (whole, {"age": ages, "count": pooled})
    )
    assert [full.survival, full.heincke, part.survival] == pytest.approx([survival] * 3, 1e-4)
    assert part.se > full.se
    assert classic.catch_curve(whole).estimates.first_age.iloc[0] == first


def test_the_se_with_a_plus_group_is_that_of_repeated_samples():
    shares = np.append(0.15 * 0.85 ** np.arange(5), 0.85**5)
    draws = np.random.default_rng(1).multinomial(400, shares, 300)
    table = {"age": [*range(5), "5+"]} | {f"female s{i}": d for i, d in enumerate(draws)}
    estimates = classic.catch_curve(table, 0).estimates
    assert estimates.se.mean() == pytest.approx(estimates.survival.std(), 0.1)
    assert estimates.survival.mean() == pytest.approx(0.85, abs=0.002)


def test_a_catch_curve_says_what_it_cannot_do():
    assert not classic.catch_curve({3: 1, 4: 1}).trustworthy
    early = classic.catch_curve("west-ice-ages", 4)
    assert "may not be fully recruited" in early.warnings[0]
    assert early.curve.fitted.sum() == pytest.approx(259, 0.01)


def test_an_impossible_natural_survival_has_no_m():
    result = classic.natural_survival(0.9, catch=[1000, 20_000], females=50_000)
    assert result.to_dict()["grid"]["M"] == [pytest.approx(-np.log(0.9 / 0.98)), None]
    assert "1 of 2 rows" in result.warnings[0]


@settings(max_examples=15)
@given(st.floats(0.6, 0.99), st.floats(0.3, 0.99))
def test_leslie(survival, first_year):
    def growth(rates=RATES, young=first_year):
        return classic.leslie(rates, survival, young_survival=young).growth

    result = classic.leslie(RATES, survival, young_survival=first_year)
    ages, matrix = result.ages, result.matrix.to_numpy()
    assert matrix @ ages.stable == pytest.approx(result.growth * ages.stable.to_numpy())
    discounted = first_year / result.growth * (survival / result.growth) ** np.arange(3000)
    assert discounted @ np.pad(RATES[1:], (0, 2989), "edge") / 2 == pytest.approx(1)  # Euler-Lotka.
    nudge = 1 + 1e-6
    assert np.log(growth(young=first_year * nudge) / result.growth) / 1e-6 == pytest.approx(
        ages.survival_elasticity[0], 1e-4
    )
    for age in (4, 11):
        changed = growth(RATES * np.where(np.arange(12) == age, nudge, 1))
        assert np.log(changed / result.growth) / 1e-6 == pytest.approx(
            ages.rate_elasticity[age], 1e-4
        )


def iterated(s, t, t1):
    """The paper's own procedure, or NaN if it makes a survival negative."""
    loss = np.zeros(12)
    for _ in range(300):
        matrix = np.diag((s - loss)[:11], -1)
        matrix[11, 11] = s - loss[11]
        matrix[0] = (1 - t1) * s * np.append(RATES[1:], RATES[-1]) / 2
        values, vectors = np.linalg.eig(matrix)
        x = vectors[:, values.real.argmax()].real
        before, loss = loss, CAUGHT[1:] / 259 * t * x[4:].sum() / x
        if np.abs(loss - before).max() < 1e-12:
            return values.real.max() if (loss < s).all() else np.nan
    return np.nan


def hunted(s, t, t1):
    return classic.hunted_growth(RATES, CAUGHT, s, female_rate=t, pup_rate=t1).grid.reset_index()


@settings(max_examples=15)
@given(st.floats(0.85, 0.95), st.floats(0.001, 0.12), st.floats(0.001, 0.5))
def test_hunted_growth_is_the_papers_iteration_with_exact_slopes(s, t, t1):
    row = hunted(s, t, t1).iloc[0]
    assert row.growth == pytest.approx(iterated(s, t, t1), 1e-9)
    slopes = [
        (
            hunted(*np.add([s, t, t1], step)).growth[0]
            - hunted(*np.subtract([s, t, t1], step)).growth[0]
        )
        / 2e-6
        for step in 1e-6 * np.eye(3)
    ]
    assert list(row[["slope_survival", "slope_female_rate", "slope_pup_rate"]]) == pytest.approx(
        slopes, 1e-5
    )


@settings(max_examples=15)
@given(st.floats(0.86, 0.89), st.floats(0.005, 0.04), st.floats(0.15, 0.3))
def test_the_sustainable_catches_give_a_growth_of_one(s, t, t1):
    row = hunted(s, t, t1).iloc[0]
    assume(row.growth > 1)
    m = row.sustainable_multiple
    for hunt in ((m * t, m * t1), (row.sustainable_female_rate, t1), (t, row.sustainable_pup_rate)):
        assert iterated(s, *hunt) == pytest.approx(1, 1e-8)


def test_a_hunt_that_empties_the_oldest_class_has_no_growth_rate():
    assert np.isnan([hunted(0.8, 0.14, 0.125).growth[0], iterated(0.8, 0.14, 0.125)]).all()


def test_a_grid_is_its_rows_one_by_one():
    grid = hunted("0.7:0.95:6", [0, 0.05, 0.9], [0.1, 0.3])
    assert len(grid) == 36
    for row in grid.iloc[::7].itertuples():
        alone = hunted(row.survival, row.female_rate, row.pup_rate).iloc[0]
        pd.testing.assert_series_equal(alone, grid.iloc[row.Index], check_names=False)
    assert grid.growth[grid.female_rate == 0.9].isna().all()
    assert set(grid.sustainable_multiple[grid.unhunted_growth < 1].isna()) == {True}


@given(st.integers(0, 1000), st.floats(0.7, 0.95))
def test_backtracking_undoes_a_projection(seed, survival):
    random = np.random.default_rng(seed)
    births, catches = random.uniform(4e4, 6e4, 8), random.uniform(0, 300, (8, 10))
    alive = {}
    for born, number in enumerate(births):
        for age in range(8 - born):
            number = (number - catches[born + age, age]) * (survival if age else 0.6)
        alive[8 - born] = number
    table = pd.DataFrame(catches, pd.Index(range(1990, 1998), name="year"))
    result = classic.backtrack(alive, table, survival, young_survival=0.6, year=1998)
    assert result.year_classes.births.to_dict() == pytest.approx(dict(enumerate(births, 1990)))


def test_backtracking_a_sample_with_catches_that_are_not_by_age():
    catches = [(1990, 1000, 400), (1991, 2000, 800)]
    options = {"year": 1992, "total": 9000, "pup_catch_share": 0.5, "adult_catch_share": 0.75}
    result = classic.backtrack({1: 20, 2: 10}, catches, 0.8, catch_ages={1: 1, 2: 3}, **options)
    assert list(result.year_classes.births) == pytest.approx(
        [(3000 / 0.8 + 150) / 0.8 + 500, 6000 / 0.8 + 1000]
    )
    with pytest.raises(InputError, match="not by age"):
        classic.backtrack({1: 20, 2: 10}, catches, 0.8, **options)


def test_sex_ratios_against_scipy():
    result = classic.sex_ratio("newfoundland-sexes")
    counts = result.groups[["males", "females"]][:4]
    test = stats.chi2_contingency(counts)
    assert pytest.approx((test.statistic, test.pvalue)) == (result.chi_square, result.p)
    interval = stats.binomtest(199, 362).proportion_ci(method="wilson")
    assert list(result.groups.loc["1973", ["lower", "upper"]]) == pytest.approx(list(interval))
    pair = stats.chi2_contingency(counts[:2], correction=False)
    assert result.comparisons.p.iloc[0] == pytest.approx(pair.pvalue)


def test_survival_indices_give_back_a_known_production():
    caught = dict(zip(range(1960, 1972), [2, 9, 4, 15, 1, 7, 12, 3, 6, 10, 5, 8], strict=True))
    # Pups and the plus group make up each sample, so that its shares are not rescaled.
    samples = {"age": [*range(3, 9), "9+"]}
    for year in (1971, 1972, 1973):
        counts = [100 * (30 - caught[year - age]) for age in range(3, 9)]
        samples[str(year)] = [*counts, 30_000 - sum(counts)]
    average = {"age": samples["age"], "count": [1] * 6 + [4]}
    catches = [(year, 1000 * pups, 0) for year, pups in caught.items()]
    result = classic.survival_index(samples, catches, average=average, year_classes="1964-1970")
    assert list(result.regressions.index) == [1968, 1967, 1966, 1965, 1964]
    assert list(result.regressions.production) == pytest.approx([30_000] * 5)
    assert result.year_classes.survival_index[1963] == pytest.approx(0.5)


def test_the_interval_of_production_inverts_the_test_of_the_line():
    caught, index = np.array([17, 8.6, 1.3, 9, 5.5]), np.array([0.68, 0.93, 1.53, 1.31, 1.24])
    years = range(1966, 1971)
    catches = {"year": years, "pups": caught, "one_plus": [0] * 5}
    result = classic.survival_index(catches=catches, indices={"year": years, "index": index})

    def excess(production):
        line = stats.linregress(caught - production, index)
        return abs(line.intercept / line.intercept_stderr) - stats.t.ppf(0.975, 3)

    limits = [optimize.brentq(excess, result.production, end) for end in (10, 1e4)]
    assert [result.lower, result.upper] == pytest.approx(limits)
    rising = classic.survival_index(
        catches=catches, indices=dict(zip(years, 2 - index, strict=True))
    )
    assert not rising.trustworthy


def test_one_step_of_the_projection():
    catches = [(1971, 8000, 7000), (1972, 7000, 0)]
    options = {"year": 1971, "last_year": 1972, "catch_ages": {4: 1, 5: 1, 6: 2, 7: 6}}
    result = classic.project_females(
        "newfoundland-females", "newfoundland-rates", catches, **options
    )
    older = np.array([11_300, 9100, 11_600, 6900 - 420, 4800 - 420, 26_100 - 3360]) * 0.92
    born = 0.484 * older[1:] @ [0.12, 0.556, 0.716, 0.826, 0.96]
    assert list(result.numbers.loc[1972]) == pytest.approx([born - 3388, 10_800, *older])
    catches[0] = (1971, 8000, 90_000)
    assert not classic.project_females(
        "newfoundland-females", "newfoundland-rates", catches, **options
    ).trustworthy


@given(st.floats(1e4, 1e5), st.floats(1, 12), st.floats(0, 3))
def test_the_yield_balances_or_is_refused(born, females_per_pup, ratio):
    result = classic.equilibrium_yield(
        born, females_per_pup * born, ratio, survival_to_maturity=0.6
    )
    if 0.08 * females_per_pup > 0.6:
        assert result.to_dict()["total"] is None
        assert "no yield" in result.warnings[0]
    else:
        dead = (females_per_pup * born - result.females) * 0.08 + result.females
        assert (born - result.female_pups) * 0.6 == pytest.approx(dead)
        assert result.males == pytest.approx(result.females * 0.4 / 0.6)


def test_a_result_lists_what_it_has_and_can_be_copied():
    result = pickle.loads(pickle.dumps(classic.leslie("jacobsen-rates", 0.887)))
    assert {"growth", "ages"} <= set(dir(result))
    with pytest.raises(AttributeError, match="Did you mean 'growth'"):
        _ = result.grwoth
    html = classic.sex_ratio([("<b>", 3, 4)])._repr_html_()
    assert "&lt;b&gt;" in html and "<b>" not in html
