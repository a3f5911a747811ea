"""The answers of ADMB, rSPAMM and the papers."""

import json
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from helpers import LOCAL_ADMB, LOCAL_REFERENCE, SOLVERS

import sealjax

ESTIMATES, PRINTED = 1e-6, 2e-4

SHARED_CASES = {
    **{f"hooded-2011-f{f}": (f"reference/admb/hooded-2011-f{f}",) * 2 for f in (5, 7, 9)},
    "hooded-2017": ("wgharp/admb/hooded-2017", "reference/admb/hooded-2017"),
    "harpeast-2017": ("wgharp/admb/harpeast-2017",) * 2,
}
LOCAL_CASES = sorted(folder.name for folder in LOCAL_ADMB.iterdir())
RSPAMM = (pytest.param("hooded", marks=pytest.mark.optimised), "harpeast", "harpwest")


def printed(text, tolerance):
    """The number, to the larger of the tolerance and its printed rounding."""
    rounding = 0.5 * 10.0 ** Decimal(text).as_tuple().exponent
    return pytest.approx(float(text), rel=tolerance, abs=rounding)


def table(path, skip):
    return [line.split() for line in path.read_text().splitlines()[skip:]]


def quantities(fit, rows):
    """Our name for each row of a .std file."""
    first = fit.trajectory.index[0]
    years = range(first, first + sum(row[1] == "N1" for row in rows) - 1)
    series = {
        "N0": iter(["start_pups", *(f"pups[{year}]" for year in years)]),
        "N1": iter(["K", *(f"one_plus[{year}]" for year in years)]),
    }
    renamed = {"N0_2003": f"pups[{fit.assessment_year}]", "Dnew": "D_max"}
    return [next(series[n]) if n in series else renamed.get(n, n) for _, n, *_ in rows]


def assert_matches_admb(fit, outputs):
    assert fit.converged
    par = (outputs / "wgharp.par").read_text()
    assert fit.objective == printed(re.search(r"value = (\S+)", par)[1], ESTIMATES)
    estimates = dict(re.findall(r"# (\w+):\s+(\S+)", par))
    assert estimates.keys() >= {"K", "M", "M0"}
    for name, value in estimates.items():
        assert fit.parameters.estimate[name] == printed(value, ESTIMATES), name
    for year, pups, one_plus in table(outputs / "wgharp.rep", 0):
        assert fit.trajectory.pups[int(year)] == printed(pups, PRINTED), year
        assert fit.trajectory.one_plus[int(year)] == printed(one_plus, PRINTED), year

    rows = table(outputs / "wgharp.std", 1)
    names = quantities(fit, rows)
    ours = fit.estimate(*names)
    judged = np.array([float(sd) >= 1e-3 * float(value) for *_, value, sd in rows])
    assert judged.mean() > 0.5
    for (_, _, value, sd), (name, row), counts in zip(rows, ours.iterrows(), judged, strict=True):
        assert row.estimate == printed(value, PRINTED), name
        assert not counts or row.se == printed(sd, PRINTED), name
    if (outputs / "wgharp.cor").exists():
        correlation = fit.covariance(*names).to_numpy() / np.outer(*[ours.se + 1e-100] * 2)
        np.fill_diagonal(correlation, 1)
        for at, row in enumerate(table(outputs / "wgharp.cor", 2)):
            assert correlation[at, : at + 1] == pytest.approx(np.array(row[4:], float), abs=PRINTED)


# Each case has its own shapes, and so compiles its own code.
@pytest.fixture(
    params=[
        pytest.param(name, marks=[] if name == "nwa-hooded" else pytest.mark.slow)
        for name in (*LOCAL_CASES, *SHARED_CASES)
    ]
)
def admb_case(request):
    """The folders of its inputs and of ADMB's outputs."""
    if request.param in SHARED_CASES:
        return [request.getfixturevalue("shared") / path for path in SHARED_CASES[request.param]]
    return [LOCAL_ADMB / request.param] * 2


def test_our_files_agree_with_admbs_row_for_row(admb_case, tmp_path):
    inputs, outputs = admb_case
    assert sealjax.compare(inputs, outputs).agrees
    assert_matches_admb(sealjax.admb(inputs, tmp_path).fit, tmp_path)
    for name, skip, labels in [("std", 1, 2), ("cor", 2, 2), ("rep", 0, 1)]:
        if (outputs / f"wgharp.{name}").exists():
            ours, theirs = (
                table(folder / f"wgharp.{name}", skip) for folder in (tmp_path, outputs)
            )
            assert [(r[:labels], len(r)) for r in ours] == [(r[:labels], len(r)) for r in theirs]
    ours, theirs = (table(folder / "wgharp.par", 1)[::2] for folder in (tmp_path, outputs))
    assert ours == theirs


@pytest.mark.parametrize("solver", SOLVERS)
def test_admb(admb_case, solver):
    inputs, outputs = admb_case
    fit = sealjax.fit(inputs, solver=solver)
    assert fit.solver == solver
    assert fit.start in ("given", "moved")
    assert_matches_admb(fit, outputs)


@pytest.mark.optimised
def test_the_bundled_stock_under_wgharp_is_the_admb_case(nwa_wgharp):
    assert_matches_admb(nwa_wgharp, LOCAL_ADMB / "nwa-hooded")


def rspamm_answer(shared, stock):
    return json.loads((shared / f"reference/rspamm/{stock}.json").read_text())


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("stock", RSPAMM)
@pytest.mark.slow
def test_rspamm(shared, stock, solver):
    ours = sealjax.fit(shared / "wgharp/rspamm" / stock, solver=solver).to_dict()
    theirs = rspamm_answer(shared, stock)
    assert ours["converged"]
    assert ours["start"] in ("given", "moved")
    assert ours["trajectory"]["year"] == theirs["trajectory"].pop("year")
    assert ours["derived"]["Nmax"]["estimate"] == pytest.approx(theirs["advice"]["Nmax"], ESTIMATES)
    for group in ("parameters", "derived", "trajectory"):
        for name, answer in theirs[group].items():
            assert ours[group][name]["estimate"] == pytest.approx(answer["estimate"], ESTIMATES)
            assert ours[group][name]["se"] == pytest.approx(answer["se"], PRINTED)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("stock", RSPAMM)
@pytest.mark.slow
def test_scattered_starts_all_reach_the_optimum(shared, stock, solver):
    loaded = sealjax.load(shared / "wgharp/rspamm" / stock)
    optimum = [p["estimate"] for p in rspamm_answer(shared, stock)["parameters"].values()]
    used = []
    for start in pd.read_csv(LOCAL_REFERENCE / "starts.csv").to_dict("records"):
        fit = sealjax.fit(loaded, settings={"start": start}, solver=solver)
        assert fit.converged, start
        assert list(fit.parameters.estimate) == pytest.approx(optimum, ESTIMATES), start
        used.append(fit.start)
    assert len(used) == 100
    assert "automatic" not in used


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("stock", "M", "numbers"),
    [
        ("nwa-hooded-front", 0.113968, [308_709, 109_977, 547_313]),
        ("nwa-hooded", 0.124572, [387_897, 120_067, 594_535]),
    ],
)
@pytest.mark.optimised
def test_dfo(stock, M, numbers, solver):
    fit = sealjax.fit(stock, solver=solver)
    by_year = fit.trajectory
    assert (fit.model, fit.converged, fit.start) == ("dfo", True, "given")
    assert round(fit.parameters.estimate["M"], 6) == M
    assert [
        round(n) for n in (by_year.total[1965], by_year.pups[2005], by_year.total[2005])
    ] == numbers


@pytest.mark.parametrize(
    ("f", "numbers", "D"),
    [
        (5, [1_102_994, 15_693, 88_863], 1.048),
        (7, [841_319, 16_651, 73_909], 1.211),
        (9, [610_294, 18_125, 67_578], 1.476),
    ],
)
def test_the_2011_paper(shared, f, numbers, D):
    folder = shared / "reference/admb/hooded-2011-f5"
    fit = sealjax.fit(folder, settings={"horizon": 10, "fecundity": f / 10})
    ours = fit.estimate("K", "pups[2011]", "one_plus[2011]", "D", "Nmax", "total[2011]")
    assert list(ours.estimate[:3]) == [printed(str(n), ESTIMATES) for n in numbers]
    assert round(ours.estimate["D"], 3) == D
    if f == 9:
        assert round(ours.estimate["Nmax"]) == 776_011
        assert round(ours.se["total[2011]"]) == 17_236


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_the_variant_that_estimates_f(shared, tmp_path, solver):
    for file in (shared / "reference/admb/hooded-2011-f5").iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes())
    ogives = (tmp_path / "wgharp.pma").read_text().splitlines()
    (tmp_path / "wgharp.pma").write_text("\n".join([ogives[0]] * len(ogives)))
    prior = {"priors.F": {"mean": 0.88, "sd": 0.1}}
    fit = sealjax.fit(tmp_path, "wgharp-original", prior, solver=solver)
    K, F, one_plus = fit.estimate("K", "F", "one_plus[2011]").estimate
    assert (round(K), round(F, 3), round(one_plus)) == (620_209, 0.855, 70_523)


@pytest.mark.optimised
def test_the_reference_bootstrap(shared, hooded):
    reference = pd.read_csv(shared / "reference/rspamm/hooded-bootstrap.csv")
    result = sealjax.bootstrap(hooded, surveys=reference.iloc[:, :5].to_numpy())
    assert (result.replicates, result.failed) == (1000, 0)
    np.testing.assert_allclose(result.estimates, reference[["K", "M", "M0"]], rtol=1e-4)
