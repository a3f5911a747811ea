"""The fast recursions against the plain ones."""

import numpy as np
import oracles
import pytest
from helpers import CATCHES, csv_text
from hypothesis import given
from hypothesis import strategies as st

import sealjax
from sealjax.assessment.resolver import make_case
from sealjax.engine.backend.batching import run_one
from sealjax.engine.derivatives import reported

NWA = sealjax.load("nwa-hooded")
NWA_RATES = np.array([0, 0, 0.217, 0.552, 0.814, 0.860, 0.897, 0.847, 0.897] + [0.881] * 16)


def simulated(case, *values):
    problem = case.model.problem
    report = run_one(reported, problem, problem.to_point(np.array(values)), case.inputs)
    years = len(case.scenario.timeline.years)
    return report, np.array([report["pups"][:years], report["one_plus"][:years]])


@given(
    K=st.floats(2e4, 3e6), M=st.floats(0.02, 0.4), M0=st.floats(0.05, 0.9), quota=st.floats(0, 5e4)
)
def test_wgharp_on_and_off_the_floor(made_up, K, M, M0, quota):
    case = make_case(made_up.stock, settings={"catch.pups": [quota, 0], "catch.one_plus": quota})
    years = np.arange(1980, 2036)
    catches = [row[1:] for row in CATCHES] + [(quota, quota)] + [(0, quota)] * 15
    fecundity = np.where(years < 2020, np.interp(years, [1990, 2000, 2012], [0.9, 0.8, 0.76]), 0.82)
    by_age = [(0, 0), (0, 0), (0.2, 0.1), (0.6, 0.4), (0.9, 0.8)] + [(1, 1)] * 15
    ogives = np.transpose([np.interp(years, [1990, 2010], pair) for pair in by_age])
    expected = oracles.wgharp(K, M, M0, catches, fecundity, ogives)
    np.testing.assert_allclose(simulated(case, K, M, M0)[1], expected, rtol=1e-7)


def test_wgharp_with_a_long_ogive(stock_folder):
    ogive = np.linspace(0, 1, 45)
    folder = stock_folder(maturity=csv_text(["age", "mature"], enumerate(ogive.tolist(), 1)))
    case = make_case(sealjax.load(folder), settings={"fecundity": 0.9})
    catches = [row[1:] for row in CATCHES] + [(0, 0)] * 16
    expected = oracles.wgharp(9e5, 0.05, 0.2, catches, [0.9] * 56, np.tile(ogive, (56, 1)))
    np.testing.assert_allclose(simulated(case, 9e5, 0.05, 0.2)[1], expected, rtol=1e-9)


@given(
    K=st.floats(2e5, 2e6),
    M=st.floats(0.005, 0.6),
    multiplier=st.floats(0.05, 1.1),
    quota=st.floats(0, 2e4),
)
def test_dfo_and_its_negative_cohorts(K, M, multiplier, quota):
    settings = {"fecundity": multiplier, "catch.pups": quota, "catch.one_plus.2007": quota}
    report, ours = simulated(make_case(NWA, settings=settings), K, M)
    years = np.arange(1965, 2021)
    catches = np.vstack([NWA.catches.numbers[5:45], np.zeros((16, 26))])
    future = np.column_stack([quota * (years >= 2005), quota * (years == 2007)])
    ice = np.where(np.isin(years, (1981, 2005)), 0.75, 1)
    n = oracles.dfo(K, M, catches, future, multiplier * NWA_RATES, ice)
    np.testing.assert_allclose(ours, [n[:, 0], n[:, 1:].sum(axis=1)], rtol=1e-7, atol=1e-4)
    negative = np.flatnonzero((n[1:, 1:] < 0).any(axis=1))
    first = min(report["first_negative_cohort"], report["first_projected_negative_cohort"])
    assert min(first, 55) == min(negative, default=55)


def test_dfo_standard_errors_come_from_the_exact_hessian(nwa):
    surveys, ice = nwa.surveys, np.where(np.arange(1965, 2006) == 1981, 0.75, 1)

    def objective(point):
        n = oracles.dfo(*point, NWA.catches.numbers[5:46], np.zeros((41, 2)), NWA_RATES, ice)
        return 0.5 * (((n[surveys.year - 1965, 0] - surveys.observed) / surveys.se) ** 2).sum()

    at, steps = nwa.parameters.estimate.to_numpy(), np.diag([5, 1e-6])
    hessian = [
        [
            sum(i * j * objective(at + i * a + j * b) for i in (1, -1) for j in (1, -1))
            / (4 * a.sum() * b.sum())
            for b in steps
        ]
        for a in steps
    ]
    np.testing.assert_allclose(nwa.covariance(), np.linalg.inv(hessian), rtol=1e-4)


@pytest.mark.parametrize(
    ("files", "model", "missing"),
    [
        ({}, "dfo", "catch at age"),
        ({"fecundity": None}, "wgharp", "fecundity.csv"),
        ({"maturity": None}, "wgharp", "maturity.csv"),
        ({}, "wgharp-original", "priors.F.mean"),
    ],
)
def test_missing_data_are_named(stock_folder, files, model, missing):
    with pytest.raises(sealjax.InputError, match=missing):
        sealjax.fit(stock_folder(**files), model)
