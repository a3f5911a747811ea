import matplotlib
import numpy as np
import pytest
from example_models import example
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.text import Text

import sealjax
from sealjax import InputError, classic
from sealjax.inference.analyses.posterior import Posterior
from sealjax.report.plots.canvas import literal, styles
from sealjax.report.plots.kinds import kinds_of

ONE_SURVEY = {f"surveys.{year}.omit": True for year in (1984, 1985, 1990, 2004)}


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


def line(axes, label):
    (found,) = (each for each in axes.lines if each.get_label() == label)
    return found.get_xydata()


def holds(figure, values):
    """Whether a line or a row of bars is these numbers."""
    assert len(values), "any empty line would match"
    for axes in figure.axes:
        drawn = [column for each in axes.lines for column in np.asarray(each.get_xydata()).T]
        drawn += [bars.datavalues for bars in axes.containers if hasattr(bars, "datavalues")]
        if any(len(own) == len(values) and np.allclose(own, values) for own in drawn):
            return True
    return False


@pytest.fixture(scope="module")
def bounded(nwa):
    return nwa.refit({"bounds.M.upper": 0.12})


@pytest.fixture(scope="module")
def resampled(bounded):
    return sealjax.bootstrap(bounded, 128)


def test_a_trajectory_has_the_fits_numbers_band_and_reference_lines(nwa):
    settings = dict(matplotlib.rcParams)
    figure = sealjax.plot(nwa)
    total, pups = figure.axes
    assert isinstance(figure, Figure) and figure.canvas.manager is None
    assert line(total, "Model")[:, 1] == pytest.approx(nwa.trajectory.total)
    assert line(pups, "Model")[:, 1] == pytest.approx(nwa.trajectory.pups)
    band = total.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(nwa.trajectory.total_upper.max())
    levels = [each.get_ydata()[0] / nwa.derived.estimate["Nmax"] for each in total.lines[2:]]
    assert levels == pytest.approx([0.3, 0.5, 0.7])
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert "500,000" in words(figure) and "oubtful" not in words(figure)
    assert dict(matplotlib.rcParams) == settings


def test_the_present_is_readable_beside_a_far_larger_past(hooded):
    figure = sealjax.plot(hooded)
    today = hooded.trajectory.total[2020]
    whole, _, close, _ = figure.axes
    assert today / whole.get_ylim()[1] < 0.05 and today / close.get_ylim()[1] > 0.3
    assert close.get_xlim()[0] < 1997 and "Nlim is above, at 408,058" in words(figure)


def test_catches_are_stacked_and_go_on_into_the_projection(made_up):
    (axes,) = sealjax.plot(made_up.refit({"catch.pups": 7000}), kind="catches").axes
    pups, both = (patch.get_data().values for patch in axes.patches[:2])
    assert (pups[0], both[0]) == (9000, 9000 + 2500 + 90 * (1980 % 7))
    assert (pups[-1], both[-1]) == (7000, 7000)


def test_reproduction_shows_each_ogive_and_the_fecundity_used(made_up):
    ogives, fecundity = sealjax.plot(made_up, kind="reproduction").axes
    assert line(ogives, "1985 to 1990")[2].tolist() == [3, 0.2]
    assert line(ogives, "2010")[2].tolist() == [3, 0.1]
    assert dict(line(fecundity, "As used"))[1995] == pytest.approx(0.85)


def test_an_overlay_names_fits_by_their_differences(nwa, bounded):
    figure = sealjax.plot([nwa, bounded, nwa.refit(ONE_SURVEY)])
    assert line(figure.axes[0], "Base")[:, 1] == pytest.approx(nwa.trajectory.total)
    drawn = line(figure.axes[0], "bounds.M.upper=0.12 *")
    assert drawn[:, 1] == pytest.approx(bounded.trajectory.total)
    assert "bounds.M.upper=0.12: on a bound" in words(figure) and "NOT CONVERGED" in words(figure)


def test_scenario_names_stay_text(nwa, tmp_path):
    sealjax.plot({"$x^$": nwa, "_hidden": nwa, "<b>": nwa}, tmp_path / "a.svg")
    svg = (tmp_path / "a.svg").read_text("utf-8")
    assert ">$x^$<" in svg and "_hidden<" in svg and "&lt;b&gt;" in svg


@given(st.text(st.sampled_from("$\\_^{x \n\x00"), max_size=80))
def test_no_text_is_read_as_mathematics(text):
    assert not Text()._preprocess_math(literal(text))[1]


def test_no_two_named_lines_look_alike():
    assert len({(style["color"], style["linestyle"]) for style in styles(12)}) == 12


def test_every_analysis_draws_its_numbers_and_the_fits_doubt(bounded, resampled):
    advice = sealjax.advice(bounded)
    profile, residuals = sealjax.profile(bounded, "K"), sealjax.residuals(bounded)
    peeled, left_out = sealjax.retrospective(bounded, 1), sealjax.leave_one_out(bounded)
    jitter = sealjax.jitter(bounded, 2, solver="least-squares")
    flagged = resampled.status.drop(columns="converged").any(axis=1)
    cases = [
        (bounded, "surveys", bounded.surveys.residual),
        (resampled, None, resampled.estimates.K[flagged]),
        (resampled, "trajectory", resampled.trajectory.total_mean),
        (advice, None, advice.options.D),
        (profile, None, profile.table.index),
        (residuals, None, residuals.table.residual),
        (peeled, None, peeled.trajectories.total),
        (left_out, None, left_out.fits["1990"].trajectory.pups.loc[:2005]),
        (jitter, None, np.zeros(2)),
    ]
    for result, kind, values in cases:
        figure = sealjax.plot(result, kind=kind)
        assert holds(figure, values), (type(result), kind)
        assert "Doubtful fit: on a bound" in words(figure)


def test_a_posterior_has_its_scatter_and_chains(nwa):
    # A bootstrap's draws stand in for the sampler's, which is slow to compile.
    draws = sealjax.bootstrap(nwa, 128)._sample
    posterior = Posterior(nwa, draws, {"diverging": np.arange(128).reshape(2, 64) < 9}, 1)
    chains = sealjax.plot(posterior, kind="trace")
    assert holds(chains, posterior.estimates.M[64:])
    for figure in (chains, sealjax.plot(posterior)):
        assert "9 divergent" in words(figure) and "not to be trusted" in words(figure)
    for kind in ("priors", "predictive", "surveys"):
        text = words(figure := sealjax.plot(posterior, kind=kind))
        assert "model dfo, posterior" in text and "not to be trusted" in text
    assert holds(figure, posterior.tables()["predictive_data"].residual)


def test_projections_end_where_the_advice_says(nwa):
    advice = sealjax.advice(nwa, 0.2, scenarios={"rising": [0, 20_000]})
    figure = sealjax.plot(advice, kind="projections")
    pbr = advice.options.loc["pbr"]
    end = line(figure.axes[0], f"PBR: {pbr.total:,.0f}")[-1]
    assert end == pytest.approx([2020, pbr.stock_at_horizon], rel=1e-6)
    rising = advice.options.loc["rising"]
    end = line(figure.axes[0], f"rising: {rising.total:,.0f}")[-1]
    assert end == pytest.approx([2020, rising.stock_at_horizon], rel=1e-6)


def test_a_sweep_is_drawn_along_a_setting_or_by_name(nwa):
    sweep = sealjax.sweep(nwa, {"fix.M": [0.12, 0.13], "fecundity": [1, 0.9, 0.95]})
    part = sweep.table[sweep.table["fix.M"] == 0.13].sort_values("fecundity")
    drawn = line(sealjax.plot(sweep).axes[0], "fix.M=0.13")
    assert drawn == pytest.approx(part[["fecundity", "total"]].to_numpy())
    assert holds(sealjax.plot(sweep, kind="trajectory"), sweep.trajectories.total.loc[5])

    named = sealjax.sweep(nwa, scenarios={"sound": {}, "failed": ONE_SURVEY})
    figure = sealjax.plot(named)
    totals = figure.axes[0].lines[0].get_xdata()
    assert totals[0] == pytest.approx(nwa.trajectory.total[2005]) and np.isnan(totals[1])
    assert "1 of 2 scenarios: NOT CONVERGED" in words(figure)


def test_an_own_model_shows_its_series_data_and_estimates():
    fit, _ = example("poisson")
    table = sealjax.residuals(fit).table.drop("prior rate")
    assert list(kinds_of(fit)) == ["trajectory", "data", "parameters"]
    (axes,) = sealjax.plot(fit).axes
    assert line(axes, "Model")[:, 1] == pytest.approx(fit.trajectory.stock)
    assert line(axes, "Data: y") == pytest.approx(np.c_[1990:2020:3, table.observed])
    data = sealjax.plot(fit, kind="data")
    assert all(holds(data, table[key]) for key in ("observed", "modelled", "residual"))
    rate = sealjax.plot(fit, kind="parameters").axes[1]
    ends = rate.collections[0].get_segments()[0][:, 0]
    assert ends == pytest.approx(fit.parameters.loc["rate", ["lower", "upper"]].tolist())


def test_every_kind_of_an_own_models_results_has_the_fits_warning():
    free, _ = example("poisson")
    fit = free.refit({"bounds.rate.upper": 0.02})
    peeled, sweep = sealjax.retrospective(fit, 1), sealjax.sweep(fit, {"fix.first": [220, 230]})
    for result in (fit, peeled, sweep, [free, fit]):
        for kind in kinds_of(result):
            assert ": on a bound." in words(sealjax.plot(result, kind=kind)), (result, kind)
    assert holds(sealjax.plot(sweep), sweep.table["last"])
    firsts = [fit.estimate("first"), *peeled.table["first"]]
    assert holds(sealjax.plot(peeled, kind="parameters"), firsts)


def test_a_fit_that_failed_is_drawn_and_says_so():
    fit, _ = example("poisson")
    one_count = {f"omit.y.{row}": True for row in range(9)}
    failed = fit.refit({"priors.rate": None, **one_count})
    for result in (failed, sealjax.residuals(failed), [fit, failed]):
        for kind in kinds_of(result):
            assert "NOT CONVERGED" in words(sealjax.plot(result, kind=kind))


def test_a_bare_objective_has_only_its_parameters():
    fit, _ = example("objective")
    assert list(kinds_of(fit)) == ["parameters"]
    drawn = [line(axes, "Estimate")[0, 0] for axes in sealjax.plot(fit).axes]
    assert drawn == pytest.approx([*fit.estimate("b"), fit.estimate("sum")])
    with pytest.raises(InputError, match="share no series or parameter"):
        sealjax.plot([fit, example("poisson")[0]])


def test_the_classic_methods_draw_their_numbers():
    curve = classic.catch_curve("west-ice-ages")
    leslie, sexes = (
        classic.leslie("oritsland-rates", 0.894),
        classic.sex_ratio("newfoundland-sexes"),
    )
    index = classic.survival_index(
        "newfoundland-ages", "nwa-hooded", average="newfoundland-average"
    )
    females = classic.project_females("newfoundland-females", "newfoundland-rates", year=1971)
    born = classic.backtrack("newfoundland-ages", "nwa-hooded", 0.89, sex="female", year=1974)
    natural = classic.natural_survival(0.822, catch=6500, females=[50_000, 70_000])
    cases = [
        (curve, curve.curve.fitted.dropna()),
        (leslie, leslie.ages.stable),
        (sexes, sexes.groups.female_share),
        (index, index.year_classes.survival_index),
        (females, females.trajectory.females),
        (born, born.year_classes.births),
        (natural, natural.grid.natural_survival),
    ]
    for result, values in cases:
        assert holds(sealjax.plot(result), values), result.method


def test_the_growth_grid_shows_every_row_on_one_scale():
    hunt = {"production": [50_000, 70_000], "female_catch": [3000, 6500], "pup_catch": 20_000}
    result = classic.hunted_growth("jacobsen-rates", "west-ice-ages", [0.85, 0.9, 0.92], **hunt)
    panels = sealjax.plot(result).axes
    drawn = [y for axes in panels for each in axes.lines[:-1] for y in each.get_ydata()]
    assert sorted(drawn) == pytest.approx(sorted(result.grid.growth))
    ((low, high),) = {axes.get_ylim() for axes in panels}
    assert low < min(drawn) and max(drawn) < high


def test_an_age_fit_shows_its_composition_and_its_warning():
    settings = {"catch_females": 0.6, "fix.M": 0.12}
    fit = classic.jacobsen("newfoundland-ages", "nwa-hooded", settings)
    figure, sample = sealjax.plot(fit), fit.composition.loc["female 1974"]
    assert holds(figure, sample.observed) and holds(figure, sample.fitted)
    assert fit.warnings[0][:40] in words(figure)
    assert holds(sealjax.plot(fit, kind="trajectory"), fit.trajectory.pups.dropna())
    above, below = sealjax.plot(fit, kind="data").axes[1].collections
    residuals = sealjax.residuals(fit).table.residual
    assert len(below.get_sizes()) == (residuals < 0).sum()
    areas = above.get_sizes() / residuals[residuals > 0].to_numpy()
    assert areas == pytest.approx(areas[0])


@pytest.mark.parametrize(("name", "start"), [("a.PDF", b"%PDF"), ("a.jpg", b"\xff\xd8")])
def test_the_ending_chooses_the_format(nwa, tmp_path, name, start):
    sealjax.plot(nwa, tmp_path / "new" / name, kind="reproduction")
    assert (tmp_path / "new" / name).read_bytes().startswith(start)


def test_what_cannot_be_drawn_is_refused(nwa, resampled, tmp_path):
    assert list(kinds_of(resampled))[:3] == ["parameters", "trajectory", "surveys"]
    for result, options, message in [
        (nwa, {"kind": "survey"}, "Did you mean 'surveys'"),
        (nwa, {"path": tmp_path / "a.docx"}, "must end in"),
        (nwa.stock, {}, "Fit it first"),
        ([], {}, "give fits"),
        ([nwa, 3], {}, "give fits"),
    ]:
        with pytest.raises(InputError, match=message):
            sealjax.plot(result, **options)
    assert not list(tmp_path.iterdir())


def test_the_command_draws_stocks_and_saved_results(nwa, resampled, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sealjax-catches-nwa-hooded.png").write_text("earlier")
    ran = command("plot", "nwa-hooded", "--kind", "catches", "--json")
    assert (ran.code, ran.json["plot"]) == (0, "sealjax-catches-nwa-hooded-2.png")
    assert (tmp_path / ran.json["plot"]).read_bytes().startswith(b"\x89PNG")

    sealjax.save(resampled, "boot.sealjax")
    sealjax.save(nwa.refit(ONE_SURVEY), "failed.sealjax")
    assert "Warning" in command("plot", "boot.sealjax", "-o", "a.svg").out
    assert "128 replicates" in (tmp_path / "a.svg").read_text("utf-8")
    assert command("plot", "boot.sealjax", "failed.sealjax", "-o", "a.svg").code == 1
    assert "failed: NOT CONVERGED" in (tmp_path / "a.svg").read_text("utf-8")
    assert "must end in" in command("plot", "no-such-stock", "-o", "a.txt").err


def test_the_classic_commands_take_a_plot_file(command, tmp_path):
    ran = command("classic", "catch-curve", "west-ice-ages", "--plot", tmp_path / "a.svg", "--json")
    survival = ran.json["estimates"]["survival"][0]
    assert f"Survival {survival:.3f}" in (tmp_path / "a.svg").read_text("utf-8")
    refused = command("classic", "jacobsen", "no-file", "--catches", "x", "--plot", "a.txt")
    assert refused.code == 2 and "must end in" in refused.err


def test_estimated_fecundity_has_its_band(shared):
    fit = sealjax.fit(shared / "wgharp/rspamm/harpeast", "state-space")
    _, axes = sealjax.plot(fit, kind="reproduction").axes
    assert line(axes, "Estimated")[:, 1] == pytest.approx(fit.trajectory.fecundity)
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() == pytest.approx(fit.trajectory.fecundity_lower.min())
