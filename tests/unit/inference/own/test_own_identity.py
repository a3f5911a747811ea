"""A user's model is known by what it computes: in a process, in files, and on Dask."""

import json
import os
import subprocess
import sys
import zipfile
from types import ModuleType, SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from distributed import Client, LocalCluster
from jax import lax

import sealjax
from sealjax import FitError, InputError, modelling
from sealjax.engine.backend import cluster, code_cache
from sealjax.engine.tracing import programs as tracing
from sealjax.models import own

Objective, Parameter = modelling.Objective, modelling.Parameter

MODEL = """
import jax.numpy as jnp
from sealjax import modelling
{setup}
def simulate(p, data):
    pups = {births} * p["K"] * jnp.ones_like(data["year"])
    return {{"pups": pups, "one_plus": {adults}}}
model = modelling.seal_model(simulate, [modelling.Parameter("K", 1e5, log_scale=True)])
"""
FLAT = {"priors.K": None}


def source(births="BIRTHS", setup="BIRTHS = 1.0", adults="40 * pups"):
    return MODEL.format(births=births, setup=setup, adults=adults)


def defined(text, **space):
    exec(text, space)
    return space


def estimate(fit):
    return fit.parameters.estimate["K"]


@pytest.fixture(autouse=True)
def no_models_loaded(monkeypatch, tmp_path):
    monkeypatch.setattr(own, "_LOADED", {})
    monkeypatch.chdir(tmp_path)


# Each defines shift(), which gives 1, and then has a statement that makes it give 5.
CHANGES = {
    "global": ("A = 1.0\ndef shift(): return A", "A = 5.0"),
    "closure": ("shift = (lambda a: lambda: a)(1.0)", "shift.__closure__[0].cell_contents = 5.0"),
    "array": ("A = np.ones(3000)\ndef shift(): return jnp.asarray(A)[1500]", "A[1500] = 5"),
    "module": ("helper.A = 1.0\nshift = lambda m=helper: m.A", "helper.A = 5.0"),
    "class": ("class C: A = 1.0\ndef shift(): return C.A", "C.A = 5.0"),
    "jit": ("A = np.ones(2)\nshift = jax.jit(lambda: jnp.mean(A * jnp.ones(2)))", "A[:] = 5"),
    "scan": (
        "A = 1.0\ndef step(c, _): return c + A, 0\nshift = lambda: lax.scan(step, 0., length=1)[0]",
        "A = 5.0",
    ),
    "file": (
        "np.savetxt('a.txt', [1])\ndef shift(): return np.loadtxt('a.txt')",
        "np.savetxt('a.txt', [5])",
    ),
}


@pytest.mark.parametrize("kind", CHANGES)
def test_a_new_fit_sees_a_change_and_an_old_fit_does_not(kind):
    before, change = CHANGES[kind]
    space = defined(
        f"{before}\ndef f(p, d): return (p['a'] - d['y'] - shift()) ** 2",
        **{"np": np, "jnp": jnp, "jax": jax, "lax": lax, "helper": ModuleType("helper")},
    )
    model = Objective(space["f"], [Parameter("a")])
    old = model.fit({"y": 0.0})
    exec(change, space)
    assert old.refit({"y": [10.0]})["a"][0] == pytest.approx(11)
    assert model.evaluate({"y": 0.0})[0] == pytest.approx(25)
    with pytest.raises(InputError, match="has changed since this fit"):
        old.refit({"y": [10]})


def test_the_shortcut_past_tracing_equals_a_new_objective(monkeypatch):
    random, state = np.random.default_rng(1), SimpleNamespace(a=1.0, b=np.ones(2), c={"k": [1]})

    def function(p, data):
        return jnp.sum(norm(p["x"] * state.a - state.b)) * state.c["k"][0]

    norm = jax.jit(lambda x: jnp.logaddexp(x, state.a))
    model = Objective(function, [Parameter("x", 1.0)])
    for choice in random.integers(4, size=8):
        state.a += choice == 0
        state.b[1] += choice == 1
        state.c["k"][0] += int(choice == 2)
        plain = np.logaddexp(state.a - state.b, state.a).sum() * state.c["k"][0]
        assert model.evaluate()[0] == pytest.approx(plain, rel=1e-13)
    monkeypatch.setattr(tracing, "Program", None)
    assert model.evaluate()[0] == pytest.approx(plain, rel=1e-13)


def test_the_shortcut_past_tracing_sees_into_the_functions_of_terms(monkeypatch):
    random, state = np.random.default_rng(2), SimpleNamespace(sd=1.0)
    term = sealjax.modelling.normal("y", "a", lambda s, data: state.sd)
    model = sealjax.modelling.model(None, [Parameter("a")], [term])
    for sd in random.choice([1.0, 2.0], 5):
        state.sd = float(sd)
        plain = 4.5 / sd**2 + np.log(sd * np.sqrt(2 * np.pi))
        assert model.evaluate({"y": [3.0]})[0] == pytest.approx(plain, rel=1e-13)
    monkeypatch.setattr(tracing, "Program", None)
    assert model.evaluate({"y": [3.0]})[0] == pytest.approx(plain, rel=1e-13)


def test_a_changed_custom_derivative_is_seen():
    space = defined("A = 1.0\nf = jax.custom_jvp(lambda x: x)", jax=jax)
    exec("f.defjvp(lambda x, dx: (x[0], A * dx[0]))", space)
    model = Objective(lambda p, d, f=space["f"]: f(p["a"]), [Parameter("a")])
    assert model.evaluate()[1]["a"] == 1
    space["A"] = 2.0
    assert model.evaluate()[1]["a"] == 2


@pytest.mark.slow
def test_a_seal_model_that_changes_in_one_process(tmp_path):
    space = defined(source())
    old = sealjax.fit("nwa-hooded", space["model"], FLAT)
    space["BIRTHS"] = 0.5
    new = sealjax.fit("nwa-hooded", space["model"], FLAT)
    assert estimate(new) == pytest.approx(2 * estimate(old))
    for fit in (old, new):
        assert estimate(fit.refit()) == pytest.approx(estimate(fit))
        draws = sealjax.bootstrap(fit, 64, resample="surveys", checkpoint=tmp_path)
        assert draws.parameters["mean"]["K"] == pytest.approx(estimate(fit), rel=0.05)
    with pytest.raises(InputError, match="has changed since this fit"):
        old.refit({"horizon": 90})


@pytest.mark.slow
def test_a_model_file_follows_the_files_and_modules_that_it_reads(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    helper = "import numpy\nA = float(numpy.loadtxt('a.txt')) * {}"
    (tmp_path / "m.py").write_text(source("seal_rates.A", "import seal_rates"))
    found = []
    for number, factor in ((1, 1), (2, 1), (2, 2)):
        (tmp_path / "a.txt").write_text(str(number))
        (tmp_path / "seal_rates.py").write_text(helper.format(factor))
        found.append(estimate(sealjax.fit("nwa-hooded", "m.py:model", FLAT)) * number * factor)
    assert modelling.load_model("m.py:model") is modelling.load_model("m.py:model")
    sys.modules["seal_rates"].A = 8.0
    found.append(estimate(sealjax.fit("nwa-hooded", "m.py:model", FLAT)) * 8)
    del sys.modules["seal_rates"]
    assert found == pytest.approx([found[0]] * 4)


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(parts["document.json"])
    change(document)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in {**parts, "document.json": json.dumps(document)}.items():
            archive.writestr(name, content)


@pytest.mark.slow
@pytest.mark.parametrize("has_trial", [True, False])
def test_a_saved_result_takes_only_a_model_that_gives_its_numbers(has_trial):
    fit = sealjax.fit("nwa-hooded", defined(source())["model"], FLAT).refit({"fecundity": 0.6})
    sealjax.save(fit, "a.sealjax")
    if not has_trial:
        rewritten("a.sealjax", lambda document: document["subject"]["checks"].update(trial={}))
    # This one differs only under a future catch, and the fit has none.
    subtle = "40 * pups - data['pup_catch'] * (data['year'] > 2010)"
    other = defined(source(adults=subtle if has_trial else "41 * pups"))["model"]
    own._LOADED.clear()
    own._LOADED[fit.model] = other.recursion.model(fit.model)
    with pytest.raises(InputError, match="saved with another model"):
        sealjax.reopen("a.sealjax")
    with pytest.raises(InputError, match="rests on the model"):
        sealjax.fit("a.sealjax")
    assert sealjax.fit("a.sealjax", other).converged
    defined(source("1.0", "# The same model in other words."))
    assert estimate(sealjax.reopen("a.sealjax").refit()) == pytest.approx(estimate(fit))


def test_a_saved_result_runs_no_file_that_it_names(nwa, tmp_path, command):
    (tmp_path / "marker.py").write_text("open('ran', 'w').close()")
    sealjax.save(nwa, "a.sealjax")

    def name_a_file(document):
        document["subject"]["model"] = "marker.py:model"

    rewritten("a.sealjax", name_a_file)
    assert command("export", "a.sealjax", "out.xlsx").code == 2
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
def test_dask_runs_the_users_model_or_refuses(tmp_path, monkeypatch):
    (tmp_path / "worker").mkdir()
    for folder, births in ((tmp_path, 1), (tmp_path / "worker", 2)):
        (folder / "m.py").write_text(source(setup=f"BIRTHS = {births}"))
        (folder / "a.txt").write_text(str(births))
    reads = defined(source("np.loadtxt('a.txt')", "import numpy as np"))["model"]
    fit, reading = (sealjax.fit("nwa-hooded", model, FLAT) for model in ("m.py:model", reads))
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as local, Client(local) as client:

        def run(fit, **options):
            return sealjax.bootstrap(fit, 64, resample="surveys", **options).to_dict()

        client.run(os.chdir, tmp_path / "worker")
        assert run(fit, scheduler=client) == run(fit)
        with pytest.raises(InputError, match="computes something else"):
            run(reading, scheduler=client)
        with monkeypatch.context() as patch, pytest.raises(InputError, match=r"jax .*, not 0\.1\."):
            older = cluster.software_versions() | {"jax": "0.1"}
            patch.setattr(cluster, "software_versions", lambda: older)
            run(fit, scheduler=client)

        monkeypatch.setattr(cluster, "_WORKER_SECONDS", 1)
        with pytest.raises(FitError, match="no workers for 1 seconds, with"):
            sealjax.bootstrap(
                fit,
                5000,
                scheduler=client,
                block_size=5,
                progress=lambda n, _: n and local.scale(0),
            )
        with pytest.raises(InputError, match="no workers"):
            run(fit, scheduler=client)


@pytest.mark.slow
def test_code_compiled_under_other_flags_is_not_served(tmp_path):
    def stored_after(start):
        code = f"{start}from sealjax.engine.backend.compiling import compiled\n"
        code += "compiled(abs, recipe=1)(1.)"
        environment = {**os.environ, "SEALJAX_CACHE": str(tmp_path), "XLA_FLAGS": ""}
        subprocess.run([sys.executable, "-c", code], env=environment, check=True)
        return len(list((tmp_path / "compiled").iterdir()))

    starts = ("import jax; jax.jit(abs)(1.); ", "", "")
    assert [stored_after(start) for start in starts] == [2, 4, 4]


def test_source_files_count_at_any_depth_and_by_path(tmp_path, monkeypatch):
    monkeypatch.setattr(code_cache, "_PACKAGE", tmp_path)
    file = tmp_path / "a" / "b" / "c" / "d.py"
    file.parent.mkdir(parents=True)
    digests = [code_cache._source.__wrapped__()]
    for step in (file.touch, lambda: file.write_text("1"), lambda: file.rename(tmp_path / "d.py")):
        step()
        digests.append(code_cache._source.__wrapped__())
    assert len(set(digests)) == 4
