"""Compiled code on disk: found again without tracing, and never the cause of a wrong answer."""

import numpy as np
import pytest

from sealjax.engine import derivatives
from sealjax.engine.backend import batching, code_cache
from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jax
from sealjax.models import MODELS

X = np.array([1.0, 1e-12])


def scaled(factor, packed=True):
    def function(x):
        return {"y": factor * (x + 1), "big": x > 0.5}

    return compiled(function, recipe=("scaled", factor), packed=packed)


@pytest.mark.parametrize("packed", [True, False])
def test_code_is_found_again_without_tracing(compilations, packed):
    scaled(2, packed)(X)
    assert compilations
    compilations.clear()
    result = scaled(2, packed)(X)
    assert compilations == []
    assert (result["y"].tolist(), result["big"].tolist()) == ([4, 2 * (1e-12 + 1)], [True, False])
    assert scaled(3, packed)(X)["y"][0] == 6


@pytest.mark.parametrize("damage", ["cut", "changed", "swapped"])
def test_a_damaged_cache_costs_only_time(compilations, tmp_path, damage):
    scaled(2)(X), scaled(3)(X)
    files = sorted((tmp_path / "compiled").iterdir())
    contents = [file.read_bytes() for file in files]
    for file, own, other in zip(files, contents, contents[::-1], strict=True):
        changed = own[:-40] + bytes([own[-40] ^ 1]) + own[-39:]
        file.write_bytes({"cut": own[:50], "changed": changed, "swapped": other}[damage])
    compilations.clear()
    assert [scaled(factor)(X)["y"][0] for factor in (2, 3)] == [4, 6]
    assert compilations


def test_an_unused_argument_of_another_shape_gets_its_own_code(compilations):
    for size in (2, 3):
        assert compiled(lambda x, _: x + 1)(X, np.ones(size))[0] == 2


def test_functions_that_differ_only_in_a_constant_array_get_their_own_code(compilations):
    for table in np.arange(2000.0).reshape(2, -1):
        assert compiled(lambda x, table=table: x[0] * table)(X).tolist() == table.tolist()


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SEALJAX_CACHE", str(tmp_path / "file" / "cache"))
    assert scaled(2)(X)["y"][0] == 4


def test_another_machines_code_is_not_loaded(compilations, monkeypatch):
    scaled(2)(X)
    compilations.clear()
    monkeypatch.setattr(code_cache, "machine", lambda: ("elsewhere",))
    assert scaled(2)(X)["y"][0] == 4
    assert any("backend_compile" in event for event in compilations)


def test_only_sealjaxs_own_code_is_known_by_name():
    problems = [MODELS[name].problem for name in ("wgharp", "wgharp-original", "dfo")]
    names = {
        code_cache.identity((batching.for_one_point, kernel, problem))
        for problem in problems
        for kernel in (derivatives.with_hessian, derivatives.reported)
    }
    assert len(names - {None}) == 6
    assert code_cache.identity((batching.for_one_point, scaled)) is None


def test_the_users_jax_settings_are_left_alone(nwa):
    assert not jax.config.jax_enable_x64
    assert jax.config.jax_compilation_cache_dir is None
