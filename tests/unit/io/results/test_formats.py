"""Stored files of each format still open, and results of users' models open without their code."""

import json
import re
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from example_models import PREGNANCY_MODEL
from helpers import LOCAL_REFERENCE, ROOT

import sealjax
from sealjax import InputError, modelling
from sealjax.api.results import _SCHEMA
from sealjax.engine.backend.runtime import jax, jnp
from sealjax.io.results import saved_model
from sealjax.modelling import Parameter
from sealjax.models import own

STORED = LOCAL_REFERENCE / "saved"
COUNTS = {"year": [2000, 2001, 2002], "y": [20, 26, 29]}


def counts_model(scale=1.0, upper=np.inf, term=modelling.poisson):
    def states(p, data):
        return {"stock": scale * p["first"] * jnp.exp(p["rate"] * (data["year"] - 2000))}

    first = Parameter("first", 10, upper=upper, log_scale=True)
    parameters, terms = (
        [first, Parameter("rate", prior=(0, 0.1))],
        [term("y", "stock", time="year")],
    )
    return modelling.model(states, parameters, terms, years="year", series=["stock"])


@pytest.fixture(autouse=True)
def no_models_loaded(monkeypatch):
    monkeypatch.setattr(own, "_LOADED", {})


@pytest.fixture
def nothing_runs(monkeypatch):
    monkeypatch.setattr("sealjax.engine.backend.batching._compile", lambda *_: pytest.fail("ran"))


def part(path, name):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read(name))


def assert_has_all_of(then, now, where=""):
    """A later version may add keys and reword sentences, but may lose or change nothing else."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_has_all_of(value, now[key], f"{where}.{key}")
    elif isinstance(then, list):
        for at, pair in enumerate(zip(then, now, strict=True)):
            assert_has_all_of(*pair, f"{where}[{at}]")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-9, abs=1e-12), where
    elif not (isinstance(then, str) and " " in then):
        assert now == then, where


def assert_opens_whole(path, folder):
    result, header = sealjax.reopen(path), part(path, "sealjax.json")
    assert_has_all_of(part(path, "result.json"), result.to_dict())
    assert {"format": header["format"], **result.provenance} == header
    again = sealjax.reopen(sealjax.save(result, folder / "again.sealjax"))
    assert (str(again), again.to_dict()) == (str(result), result.to_dict())
    for one, other in zip(result.tables().values(), again.tables().values(), strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    assert {file.stem for file in sealjax.export(path, folder)} == {*result.tables(), "about"}
    difference = sealjax.diff(path, again)
    assert difference.inputs.empty and not difference.estimates.change.any()


@pytest.mark.parametrize("path", sorted(STORED.iterdir()), ids=lambda path: path.stem)
def test_a_stored_file_opens_whole_with_nothing_run(path, tmp_path, nothing_runs):
    assert part(path, "sealjax.json")["format"] == int(path.name[0])
    assert_opens_whole(path, tmp_path)


def test_the_stored_files_have_every_kind_and_subject():
    documents = [part(path, "document.json") for path in STORED.glob("[23]-*")]
    text = json.dumps(documents)
    names = {one.name for one in (*_SCHEMA.kinds, *_SCHEMA.subjects)}
    assert names - set(re.findall(r'"kind": "([^"]+)"', text)) == set()
    assert not re.search(r'sealjax\.|"_[a-z]+"', text)


@pytest.mark.slow
def test_every_released_file_opens_whole(shared, tmp_path, nothing_runs):
    paths = sorted(shared.glob("released/*/*.sealjax"))
    assert len(paths) >= 16
    for path in paths:
        assert_opens_whole(path, tmp_path)


def test_provenance_has_the_released_names_of_kinds(nwa_wgharp, tmp_path):
    sweep = sealjax.sweep(nwa_wgharp, {"fecundity": [0.8]})
    assert sealjax.reopen(sealjax.save(sweep, tmp_path / "a")).provenance["kind"] == "Sweep"


def test_a_result_is_drawn_without_its_model_but_not_refitted():
    result = sealjax.reopen(STORED / "2-counts-bootstrap.sealjax")
    assert any(axes.has_data() for axes in sealjax.plot(result).axes)
    assert result.draws.shape == (8, 3)
    for further in (sealjax.bootstrap, sealjax.jitter, lambda fit: fit.refit({"fix.rate": 0})):
        with pytest.raises(InputError, match=r"reopen\(path, model="):
            further(result.fit)


@pytest.mark.slow
def test_a_result_takes_the_model_that_computes_the_same(tmp_path):
    stored, model, change = STORED / "2-counts-fit.sealjax", counts_model(), {"data.y.1": 40}
    copy = sealjax.save(sealjax.reopen(stored), tmp_path / "copy")
    fresh = model.fit(COUNTS, settings=change)
    # Multiplying by an array of ones makes another program with the same numbers.
    with pytest.warns(UserWarning, match="its code could not be compared"):
        by_numbers = sealjax.reopen(copy, counts_model(np.ones(3)))
    for result in (sealjax.reopen(stored, model), by_numbers):
        pd.testing.assert_frame_equal(result.refit(change).parameters, fresh.parameters, rtol=1e-6)
    assert sealjax.diff(stored, fresh).inputs.second.to_dict() == {"data.y.1": 40}

    def normal(observed, mean, time):
        return modelling.normal(observed, mean, 5, time=time)

    for other in (counts_model(1.001), counts_model(upper=50), counts_model(term=normal)):
        with pytest.raises(InputError, match="saved with another model"):
            sealjax.reopen(stored, other)


def test_the_same_program_is_accepted_with_nothing_run(tmp_path, monkeypatch):
    def squares(weight):
        def objective(p, data):
            return weight * jnp.sum((data["y"] - p["a"]) ** 2)

        return modelling.Objective(objective, [Parameter("a")])

    path = sealjax.save(squares(1.0).fit({"y": [1.0, 5.0]}), tmp_path / "a")
    with pytest.raises(InputError, match="saved with another model"):
        sealjax.reopen(path, squares(2.0))  # It has the same estimate, and another SE.
    monkeypatch.setattr("sealjax.engine.backend.batching._compile", lambda *_: pytest.fail("ran"))
    assert sealjax.reopen(path, squares(1.0)).estimate("a") == pytest.approx(3)


def huber(threshold, start=1.0, weight=lambda: 1.0):
    def objective(p, data):
        miss = jnp.abs(data["y"] - p["a"])
        linear = threshold * (miss - threshold / 2)
        return weight() * jnp.sum(jnp.where(miss < threshold, miss**2 / 2, linear))

    return modelling.Objective(objective, [Parameter("a", start)])


NO_OUTLIER = {"y": [2.1, 3.4, 1.9, 2.8]}


@pytest.mark.slow
def test_a_change_that_does_not_show_at_the_estimates_is_refused(tmp_path, monkeypatch, recwarn):
    path = sealjax.save(huber(2.0).fit(NO_OUTLIER), tmp_path / "a")
    copy = sealjax.save(sealjax.reopen(path), tmp_path / "copy")
    for file in (path, copy):
        with pytest.raises(InputError, match="saved with another model"):
            sealjax.reopen(file, huber(6.0))
    again = sealjax.reopen(path, huber(2.0, start=5.0))
    assert again.refit({"data.y.3": 30}).estimate("a") == pytest.approx(9.4 / 3)
    assert not [warning for warning in recwarn if "compared" in str(warning.message)]
    monkeypatch.setattr(saved_model, "software_versions", lambda: {"jax": "another"})
    with pytest.warns(UserWarning, match="its code could not be compared"):
        sealjax.reopen(path, huber(6.0))


@pytest.mark.slow
def test_a_model_that_calls_back_passes_by_its_numbers_with_a_warning(tmp_path):
    def calling(value):
        kind = jax.ShapeDtypeStruct((), np.float64)
        return huber(2.0, weight=lambda: jax.pure_callback(lambda: np.float64(value), kind))

    path = sealjax.save(calling(1.0).fit(NO_OUTLIER), tmp_path / "a")
    with pytest.warns(UserWarning, match="calls back to Python"):
        assert sealjax.reopen(path, calling(1.0)).estimate("a") == pytest.approx(2.55)
    with pytest.raises(InputError, match="saved with another model"):
        sealjax.reopen(path, calling(2.0))


@pytest.mark.slow
def test_an_unchanged_model_is_known_in_another_process(tmp_path):
    path = sealjax.save(sealjax.fit("nwa-hooded", PREGNANCY_MODEL), tmp_path / "a")
    program = "import sys, sealjax; sealjax.reopen(*sys.argv[1:])"
    words = [sys.executable, "-W", "error::UserWarning", "-c", program, path, PREGNANCY_MODEL]
    assert subprocess.run(words, check=False).returncode == 0


@pytest.mark.parametrize(
    ("name", "model", "words"),
    [
        ("2-counts-fit", PREGNANCY_MODEL, "needs a model from modelling.model"),
        ("2-own-seal-fit", "wgharp", "needs a model from modelling.seal_model"),
        ("2-assessment", PREGNANCY_MODEL, "rests on no model of your own"),
    ],
)
def test_a_model_of_the_wrong_sort_is_refused(name, model, words):
    with pytest.raises(InputError, match=words):
        sealjax.reopen(STORED / f"{name}.sealjax", model)


@pytest.mark.parametrize("name", ["2-counts-fit", "2-jacobsen"])
def test_only_a_stocks_result_serves_as_a_stock(name, command):
    assert command("show", STORED / f"{name}.sealjax").code == 0
    ran = command("fit", STORED / f"{name}.sealjax")
    assert ran.code == 2 and "is not of a stock" in ran.err


def test_diff_of_models_with_little_in_common():
    difference = sealjax.diff(STORED / "2-jacobsen.sealjax", STORED / "2-counts-fit.sealjax")
    assert list(difference.tables()) == ["estimates", "inputs"]
    assert difference.inputs.second["data y[1]"] == 26
    assert difference.inputs.first["catches 1950, one_plus"] == 2000
    assert difference.estimates.change.dropna().index.tolist() == ["objective"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("1-own-advice", f"{ROOT}/docs/examples/density_dependence.py:model"),
        ("2-own-seal-fit", PREGNANCY_MODEL),
    ],
    ids=["format 1", "format 2"],
)
@pytest.mark.filterwarnings("ignore:.*gives the saved numbers")
def test_a_stored_seal_model_refits_as_a_fresh_one(name, model):
    result, change = sealjax.reopen(STORED / f"{name}.sealjax", model), {"catch_multiplier": 1.1}
    again, fresh = (
        getattr(result, "fit", result).refit(change),
        sealjax.fit("nwa-hooded", model, change),
    )
    pd.testing.assert_frame_equal(again.parameters, fresh.parameters, rtol=1e-5)


@pytest.mark.slow
def test_a_users_own_distributions_need_no_code_to_reopen(tmp_path):
    distributions = pytest.importorskip("numpyro.distributions")
    rate = Parameter("rate", 1, log_scale=True, prior=distributions.Gamma(2.0, 0.1))
    term = modelling.term("y", lambda states, _: distributions.Poisson(states["rate"]))
    model = modelling.model(None, [rate], [term])
    result = sealjax.bootstrap(model.fit({"y": [20, 26, 29]}), 8)
    path = sealjax.save(result, tmp_path / "a")
    assert sealjax.reopen(path).to_dict() == result.to_dict()
    assert sealjax.reopen(path, model).refit(2).to_dict() == result.refit(2).to_dict()
    other = Parameter("rate", 1, log_scale=True, prior=distributions.Gamma(3.0, 0.1))
    with pytest.raises(InputError, match="saved with another model"):
        sealjax.reopen(path, modelling.model(None, [other], [term]))


def groups_model():
    def states(p, data):
        return {"mean": p["level"].sum() + p["u"][data["group"]]}

    u = Parameter("u", [0, 0, 0], random=True)
    parameters = [Parameter("level", [0, 1]), Parameter("sd", 1, log_scale=True), u]
    terms = [modelling.normal("y", "mean", 0.5), modelling.normal("u", 0, "sd")]
    return modelling.model(states, parameters, terms)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*gives the saved numbers")
@pytest.mark.parametrize(("version", "is_reml"), [(2, False), (3, True)])
def test_a_stored_fit_with_random_effects_refits_as_it_was(version, is_reml):
    stored = sealjax.reopen(STORED / f"{version}-groups-fit.sealjax", groups_model())
    again = stored.refit()
    assert again.aic == pytest.approx(stored.aic) and ("REML" in str(again)) == is_reml
    assert again.se("u") == pytest.approx(stored.se("u"), rel=1e-5)
    pd.testing.assert_frame_equal(again.parameters, stored.parameters, rtol=1e-4)
