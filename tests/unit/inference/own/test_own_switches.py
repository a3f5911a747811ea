"""Sizes, switches, factors and sparse matrices in the data of users' own models."""

import datetime
import pickle
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax import lax
from scipy import sparse

import sealjax
from sealjax import InputError, modelling
from sealjax.engine.tracing.sparse_data import as_sparse
from sealjax.inference.analyses.sweep_run import other_models

Objective, Parameter = modelling.Objective, modelling.Parameter
X = np.array([1.0, 2.0, 4.0, 8.0])
SITE = ["b", "a", "c", "a"]


def summed(function):
    return Objective(lambda p, d: jnp.sum(function(p["x"], d)), [Parameter("x", X)])


def case_of(model, data, settings=None):
    """The model with its data, traced and checked but not fitted."""
    return model._case(data, None, None, settings)


def value(case):
    with jax.enable_x64(True):
        states = jax.jit(lambda x: case.model.states({"x": x}, case.inputs))(X)
    return float(states["the objective"])


def test_only_the_data_that_must_be_known_are_and_another_value_makes_another_model():
    def function(x, d):
        total = sum(x[i] for i in range(d["n"])) * d["k"] + jnp.zeros(d["m"]).size
        total += x[: d["sizes"][1]].sum() + lax.map(lambda i: d["sizes"][i], d["rows"]).sum()
        if d["link"] == "log" and d["use"] and not ~d["also"]:
            total += 100 * (d["use"] + d["also"])
        return total + jax.jit(lambda data: data["k"])(d) * 0

    model = summed(function)
    data = {"n": 2, "m": 3.0, "k": 10, "sizes": [1, 3], "rows": [1, 1], "link": "log"}
    data |= {"use": True, "also": True, "spare": 1}
    first = case_of(model, data)
    assert first.model.switches == ["also", "link", "m", "n", "sizes", "use"]
    assert value(first) == 30 + 3 + 7 + 6 + 200
    assert case_of(model, data | {"k": 11, "rows": [0, 1]}).model is first.model
    other = first.with_changes(first.resolver.read({"data.n": 3, "data.link": "identity"}))
    assert other.model is case_of(model, data | {"n": 3, "link": "identity"}).model
    assert value(other) == 70 + 3 + 7 + 6
    assert other.model.identity(other.inputs) != first.model.identity(first.inputs)
    assert value(pickle.loads(cloudpickle.dumps(other))) == value(other)


@pytest.mark.parametrize(
    ("function", "data", "expected"),
    [
        (lambda x, d: np.multiply.outer(d["k"], x), {"k": [1, 0, 0, 2]}, 45),
        (lambda x, d: {True: x, False: -x}[d["on"]], {"on": False}, -15),
        (lambda x, d: x[: d["n"].astype(int)] * x[d["n"]] * d["n"] ** -1, {"n": 2.0}, 6),
        (lambda x, d: x + x[d["rows"]].sum(), {"rows": [], "spare": None}, 15),
    ],
)
def test_sizes_and_switches_calculate_as_in_numpy(function, data, expected):
    case = case_of(summed(function), data)
    with jax.enable_x64(True):
        assert case.model.states({"x": X}, case.inputs)["the objective"] == expected


def test_a_scalar_integer_in_arithmetic_is_traced():
    model = summed(lambda x, d: x * d["k"])
    first, second = (case_of(model, {"k": k}) for k in (1, 2))
    assert first.model is second.model and first.model.switches == []


def test_a_sweeps_name_follows_a_branch_that_the_fit_did_not_take():
    def names(power):
        case = case_of(summed(lambda x, d: x if d["family"] == 1 else x**power), {"family": 1})
        return other_models(case, [{"data.family": 2.0}, {"fix.x[0]": 1.0}])

    assert len(names(2)) == 1 and names(2) == names(2) != names(3)


def test_a_mistake_after_a_size_is_the_one_that_is_reported():
    with pytest.raises(InputError, match="KeyError: 'wrong'"):
        case_of(summed(lambda x, d: x[: d["n"]] * d["wrong"]), {"n": 2})
    with pytest.raises(InputError, match="too large for an integer"):
        case_of(summed(lambda x, d: x[: d["n"][0]] * d["n"] ** 70), {"n": [2]})


def test_unused_text_and_dates_do_no_harm():
    model = summed(lambda x, d: x * d["y"])
    days = pd.date_range("2020-01-01", periods=4)
    table = pd.DataFrame({"y": X, "day": days, "remark": ["1,5", None, "n/a", 3]})
    table["more"] = [datetime.date(2020, 1, 1), None, None, None]
    table = table.assign(
        zoned=days.tz_localize("UTC"), gap=days - days[0], month=days.to_period("M")
    )
    first = case_of(model, table)
    assert not first.prepared.notes and not first.prepared.details
    assert case_of(model, table.assign(remark=["x", None, "y", "z"])).model is first.model
    assert modelling.levels(table["day"][::-1])[:2] == ["2020-01-01", "2020-01-02"]


def test_a_factor_is_an_index_and_compares_with_its_levels():
    def function(x, d):
        count = len(modelling.levels(d["site"]))
        by_site = jax.ops.segment_sum(x, d["site"], count) + x @ jax.nn.one_hot(d["site"], 3)
        return x[d["site"]] * (d["site"] != "a") + 100 * by_site[0] * (d["site"] == "c")

    assert modelling.levels(SITE) == ["a", "b", "c"]
    assert modelling.levels(pd.Categorical(SITE, ["c", "b", "a"])) == ["c", "b", "a"]
    case = case_of(summed(function), {"site": SITE})
    assert value(case) == 2 + 4 + 2000
    counted = summed(lambda x, d: x[: len(modelling.levels(d["site"]))])
    models = [case_of(counted, {"site": list(text)}).model for text in ("ab", "aa", "ba")]
    assert models[0] is models[2] is not models[1]
    # The level "a" leaves the data, but the others keep their codes.
    changed = case.with_changes(case.resolver.read({"data.site": list("bbcb"), "data.site.0": "c"}))
    assert changed.inputs["data site"].tolist() == [2, 1, 2, 1]
    for wrong, cause in (("d", "'d' is not one of the levels"), (1, "takes levels")):
        with pytest.raises(InputError, match=cause):
            case.resolver.read({"data.site.0": wrong})


@pytest.mark.parametrize(
    ("function", "text", "cause"),
    [
        (lambda x, d: x * d["t"], SITE, r"line \d+ uses the data 't' as numbers"),
        (lambda x, d: x * d["t"] - 1, list("1232"), "uses the data 't' as numbers"),
        (lambda x, d: x * d["t"], "2", "'t' are the text '2', and not a number"),
        (lambda x, d: x[d["t"] == "a"], SITE, r"in place of x\[keep\].$"),
        (lambda x, d: x * (d["t"] > 1), SITE, "as numbers"),
        (lambda x, d: x * (d["t"] == 1), SITE, "as numbers"),
        (lambda x, d: x * (d["t"] == d["site"]), list("bbcc"), "as numbers"),
        (lambda x, d: x * d["t"], ["1,5", "2", "3", "4"], "look like numbers"),
        (lambda x, d: x[d["t"]], ["1", "2", "n/a", "2"], "look like numbers"),
        (lambda x, d: x[d["t"] - 1], list("1232"), "start at 0"),
        (lambda x, d: x[d["t"]], ["a", "b", "", None], "'t' is missing in row 2"),
        (lambda x, d: x * (d["t"] == "A"), SITE, "'A' is not one of the levels"),
        (lambda x, d: x * (d["t"][0] == "a"), SITE, "Only a whole column"),
        (lambda x, d: x * (d["t"] == 5), "5", "compared with a number"),
    ],
)
def test_text_is_never_taken_for_numbers(function, text, cause):
    with pytest.raises(InputError, match=cause):
        case_of(summed(function), {"t": text, "site": SITE})


def test_comparison_with_text_reaches_no_other_thread_and_outlives_no_error():
    def operators():
        return jax.core.Tracer.__eq__, jax.core.Tracer.__ne__

    def unrelated():
        jax.eval_shape(lambda y: answers.append(y == "a"), 1.0)

    def function(x, d):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(unrelated).result()
        return d["wrong"]

    before, answers = operators(), []
    with pytest.raises(InputError, match="KeyError"):
        case_of(summed(function), {"site": SITE})
    assert set(answers) == {False} and operators() == before


def test_a_term_refuses_text_and_numbered_groups_get_a_note():
    model = modelling.model(None, [Parameter("a")], [modelling.normal("y", "a", 1)])
    with pytest.raises(InputError, match="The term y uses the data 'y', which are text"):
        model.fit({"y": ["1,5", "2"]})
    case = case_of(summed(lambda x, d: x[d["t"]]), {"t": ["10", "2"]})
    assert "stand for '10', '2'" in case.prepared.notes[0]


def test_sparse_operations_equal_dense_ones():
    random = np.random.default_rng(1)
    first, second = (sparse.random_array((4, 4), density=0.4, rng=random) for _ in range(2))
    wide = sparse.coo_matrix(([1, 2, 3], ([0, 0, 2], [1, 1, 3])), (3, 4))

    def function(x, A, B, W, diagonal, dense):
        Q = x[0] ** 4 * A + 2 * x[1] * B.T - A / x[2] + np.eye(4) + diagonal(B @ A, x)
        table = jnp.outer(x, x[:2])
        parts = x @ Q @ x, W @ table, table.T @ W.T, dense(x[:3, None] * W), Q.diagonal()
        return jnp.concatenate([*parts, W.sum(axis=0), W.sum(axis=1)], axis=None)

    def with_sparse(x):
        matrices = map(as_sparse, (first.tolil(), second.tocsc(), wide))
        return function(x, *matrices, lambda M, x: M.add_diagonal(x), lambda M: M.toarray())

    def with_dense(x):
        matrices = (matrix.toarray() for matrix in (first, second, wide))
        return function(x, *matrices, lambda M, x: M + jnp.diag(x), lambda M: M)

    with jax.enable_x64(True):
        points = random.normal(size=(2, 4))
        found, expected = (jax.jit(jax.vmap(f))(points) for f in (with_sparse, with_dense))
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x, d: d["A"] @ x[:3], "do not fit a matrix product"),
        (lambda x, d: d["A"] * x, "Write @"),
        (lambda x, d: (d["A"] + 1) @ x, "add_diagonal"),
        (lambda x, d: modelling.sparse_matrix(x, d["i"], d["i"], (4, 4)) @ x, "subtract 1"),
        (lambda x, d: modelling.AR1(0.5, 3).log_prob(x), r"line \d+: This AR1 is of"),
    ],
)
def test_shapes_that_do_not_fit_are_refused(function, cause):
    with pytest.raises(InputError, match=cause):
        case_of(summed(function), {"A": sparse.eye_array(4), "i": [1, 2, 3, 4]})


@pytest.mark.slow
def test_such_data_go_through_settings_batches_sweeps_and_files(tmp_path):
    def mean(p, d):
        fitted = d["A"] @ p["b"][d["site"]] + (d["site"] == "c") + jnp.zeros(d["n"])[0]
        return 2 * fitted if d["link"] == "double" else fitted

    def objective(p, d):
        return jnp.sum((d["y"] - mean(p, d)) ** 2)

    model, A = Objective(objective, [Parameter("b", np.zeros(3))]), sparse.eye_array(4).tocsr()
    data = {"y": X, "site": SITE, "A": A, "n": 1, "link": "plain"}
    fit = model.fit(data)
    assert fit.estimate("b") == pytest.approx([5, 1, 3]) and fit.levels == {"site": list("abc")}
    assert fit.refit({"data.A": 2 * A}).estimate("b") == pytest.approx([2.5, 0.5, 1.5])
    with pytest.raises(InputError, match="where the fit's matrix has none"):
        fit.refit({"data.A": sparse.eye_array(4, k=1)})

    table = fit.refit({"site": [SITE, list("abca")], "A": [A, 2 * A], "n": [1, 1]})
    assert table["b[0]"].tolist() == pytest.approx([5, 2.25])
    for sets, cause in (
        ({"n": [1, 2]}, "size or a switch"),
        ({"link": ["plain", "double"]}, "size or a switch"),
        ({"site": [SITE, list("abcd")]}, "Data set 1, 'site': 'd' is not one"),
    ):
        with pytest.raises(InputError, match=cause):
            fit.refit(sets)

    swept = sealjax.sweep(fit, {"data.link": ["double", "plain"]})
    assert swept.table["b[0]"].tolist() == pytest.approx([2.5, 5])

    changed = fit.refit({"data.link": "double", "data.A": 2 * A, "data.site.0": "b"})
    sealjax.save(changed, path := tmp_path / "fit.sealjax")
    assert sealjax.reopen(path).levels == fit.levels
    again = sealjax.reopen(path, model=model)
    assert again.refit({"data.y.0": 4}).estimate("b") == pytest.approx([1.25, 1, 0.5])
    assert "data.link" in sealjax.diff(fit, again).inputs.to_string()
