"""The data of users' own models are used as the user means them, or refused."""

from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax
from jax.scipy.stats import norm

import sealjax
from sealjax import InputError, modelling

Objective, Parameter = modelling.Objective, modelling.Parameter
X = np.array([1.0, 2.0, 4.0, 8.0])


def value(function, report=None, **data):
    """The sum of `function(x, data)`, where x is a parameter that is at X."""
    model = Objective(lambda p, d: jnp.sum(function(p["x"], d)), [Parameter("x", X)], report)
    return model.evaluate(data)[0]


SKIPS_GAPS = Objective(lambda p, d: p["a"] * jnp.nansum(d["y"] ** 2), [Parameter("a", 1)])


@pytest.mark.parametrize(
    "y",
    [
        np.ma.masked_equal([2.0, -999.0, 3.0], -999.0),
        np.ma.masked_equal([2, -999, 3], -999),
        [np.ma.masked_equal([2, -999], -999), np.array([3, 0])],
        [2, np.ma.masked, 3],
        [Decimal(2), None, 3],
        [2, pd.NA, 3],
        np.array([2, -(2**31), 3], np.int32),
        pd.array([2, None, 3], "Int8"),
        pd.Series([2, None, 3], dtype="Float32"),
        pd.DataFrame({"a": [2, None], "b": [3, 0]}, dtype="Int64"),
        pd.Categorical([2, None, 3]),
    ],
)
def test_every_kind_of_missing_value_is_nan(y):
    assert SKIPS_GAPS.evaluate({"y": y})[0] == 13


def test_a_missing_value_that_the_function_does_not_handle_fails_the_fit():
    model = Objective(lambda p, d: jnp.sum((d["y"] - p["a"]) ** 2), [Parameter("a")])
    fit = model.fit({"y": np.ma.masked_equal([2.0, -999.0], -999.0)})
    assert not fit.converged and "The data y have missing values." in fit.warnings


def test_a_missing_value_that_a_comparison_hides_is_warned_of():
    def blind(p, d):
        return jnp.sum(((d["y"] > 0) - p["a"]) ** 2)

    def careful(p, d):
        return jnp.sum(jnp.where(jnp.isnan(d["y"]), 0, (d["y"] > 0) - p["a"]) ** 2)

    fits = [Objective(f, [Parameter("a")]).fit({"y": [1, 0, None]}) for f in (blind, careful)]
    assert "compares them" in fits[0].warnings[0]
    assert not fits[1].warnings and fits[1].estimate("a") == pytest.approx(0.5)


WIDE = Objective(
    lambda p, d: p["a"] * jnp.sum(d["y"] ** 2 + (d["y"] - 2 * d["y"]) / 3), [Parameter("a", 1)]
)


@given(
    st.sampled_from(["i1", "u1", "i2", "u2", "i4", "u4", "u8", "f2", "f4", ">i4"]),
    st.lists(st.integers(0, 60_000), min_size=3, max_size=3),
)
def test_narrow_types_calculate_as_float64(kind, numbers):
    narrow = np.array(numbers).astype(kind)
    y = narrow.astype(float)
    assert WIDE.evaluate({"y": narrow})[0] == pytest.approx(np.sum(y**2 - y / 3), rel=1e-13)


def test_text_categories_are_numbered_from_zero():
    site = pd.Series(["b", "a", "c"], dtype="category")
    assert value(lambda x, d: x[d["site"]] * np.array([1, 10, 100]), site=site) == 412


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x, d: x * (d["a"] + d["b"]), 8),
        (lambda x, d: x * (d["a"] - d["b"]), -2),
        (lambda x, d: x * -d["a"], -3),
        (lambda x, d: x[0] * (d["a"] @ d["a"]), 2),
        (lambda x, d: x[0] * jnp.exp(d["a"]), 2 * np.e + 2),
        (lambda x, d: jnp.where(~d["a"] | d["b"], x, 0), 13),
    ],
)
def test_booleans_count_as_in_r(function, expected):
    a, b = np.array([True, True, False, False]), np.array([True, False, True, False])
    assert value(function, a=a, b=b) == pytest.approx(expected, rel=1e-14)


def test_booleans_that_cannot_be_used_safely_are_refused():
    with pytest.raises(InputError, match="count as true"):
        value(lambda x, d: x, a=pd.array([True, None], "boolean"))
    with pytest.raises(InputError, match="both as true or false and as numbers"):
        value(lambda x, d: x * (d["a"] + d["a"]) * ~d["a"], a=X > 2)
    with pytest.raises(InputError, match="both as true or false and as numbers"):
        value(lambda x, d: x * ((d["a"] + d["a"]) & (x > 0)), a=X > 2)


def test_a_fit_keeps_its_own_copy_of_the_data():
    model = Objective(lambda p, d: jnp.sum((d["y"] + d["z"] - p["a"]) ** 2), [Parameter("a")])
    z = np.zeros(4, int)
    fit = model.fit({"y": X, "z": z})
    z += 100
    assert fit.refit({"y": [X]})["a"][0] == pytest.approx(X.mean())


def in_while(x, d):
    step = lambda state: (state[0] + 1, state[1] + x[d["i"][state[0]]])  # noqa: E731
    return lax.while_loop(lambda state: state[0] < 4, step, (0, 0.0))[1]


INDEXING = {
    "gather": lambda x, d: x[d["i"]],
    "take": lambda x, d: jnp.take(x, d["i"]),
    "matrix": lambda x, d: jnp.stack([x] * 9)[0, d["i"]],
    "scatter": lambda x, d: jnp.zeros(4).at[d["i"]].add(x),
    "segments": lambda x, d: jax.ops.segment_sum(x, d["i"], 4),
    "bincount": lambda x, d: jnp.bincount(d["i"], x, length=4),
    "along": lambda x, d: jnp.take_along_axis(x, d["i"], 0),
    "scan": lambda x, d: lax.scan(lambda _, i: (0, x[i]), 0, d["i"])[1],
    "carry": lambda x, d: lax.scan(lambda i, _: (i + 1, x[i]), d["i"][0], length=4)[1],
    "slice": lambda x, d: lax.dynamic_slice(x, (d["i"][0],), (4,)),
    "update": lambda x, d: lax.dynamic_update_slice(jnp.zeros(4), x, (d["i"][0],)),
    "cond": lambda x, d: lax.cond(x[0] > 0, lambda: x[d["i"]], lambda: x),
    "jit": lambda x, d: jax.jit(jax.vmap(lambda i: x[i]))(d["i"]),
    "while": in_while,
}


@pytest.mark.parametrize("way", INDEXING)
def test_indices_from_one_are_refused(way):
    model = Objective(lambda p, d: jnp.sum(INDEXING[way](p["x"], d)), [Parameter("x", X)])
    if way != "while":  # It has no reverse derivative.
        assert model.evaluate({"i": np.arange(4)})[0] == 15
    with pytest.raises(InputError, match=r"test_own_data.py, line \d+ uses the index 4, .* 'i'"):
        model.evaluate({"i": np.arange(1, 5)})


def test_other_bad_indices_are_refused():
    with pytest.raises(InputError, match="index 4, outside an array of 4"):
        value(lambda x, d: x[4])
    with pytest.raises(InputError, match="index -5"):
        value(lambda x, d: x[d["i"]], i=[-5])
    with pytest.raises(InputError, match=r"The report at .* index 4"):
        value(lambda x, d: x, lambda p, d: {"r": p["x"][d["i"]]}, i=[4])
    with pytest.raises(InputError, match="index 4"):
        value(lambda x, d: (x[0] - 1) * jnp.arange(4)[d["i"]], i=[4])
    with pytest.raises(InputError, match="none missing"):
        value(lambda x, d: x[d["i"]], i=[1, None])
    with pytest.raises(InputError, match="index that is missing"):
        value(lambda x, d: x[d["i"].astype(int)], i=[1, None])


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x, d: x[-d["i"]], 9),
        (lambda x, d: jnp.where(d["i"] < 4, x[d["i"]], 0), 2),
        (lambda x, d: x.at[d["i"]].get(mode="clip"), 10),
        (lambda x, d: x.at[d["i"]].get(mode="fill", fill_value=0), 2),
        (lambda x, d: x.at[d["i"]].add(1, mode="drop"), 16),
        (lambda x, d: jnp.repeat(x[:2], d["i"], total_repeat_length=5), 9),
        (lambda x, d: jnp.interp(3.0 * d["i"], X, x), 11),
    ],
)
def test_deliberate_indices_are_accepted(function, expected):
    assert value(function, i=[1, 4]) == expected


def test_each_data_set_of_a_refit_has_its_indices_checked():
    model = Objective(lambda p, d: jnp.sum((d["y"][d["i"]] - p["a"]) ** 2), [Parameter("a")])
    fit = model.fit({"y": X, "i": [0, 1]})
    assert fit.refit({"i": [[0, 3], [2, 3]]})["a"].tolist() == pytest.approx([4.5, 6])
    with pytest.raises(InputError, match=r"Data set 1: .* index 4"):
        fit.refit({"i": [[0, 3], [2, 4]]})


def test_a_seal_models_indices_are_checked_in_the_years_that_are_shown(nwa):
    years = nwa.trajectory.index
    table = np.linspace(1, 2, len(years))

    def model(first):
        def simulate(p, data):
            pups = p["K"] * jnp.asarray(table)[(data["year"] - first).astype(int)]
            return {"pups": pups, "one_plus": 40 * pups}

        return modelling.seal_model(simulate, [Parameter("K", 1e5, log_scale=True)])

    fit = sealjax.fit("nwa-hooded", model(years[0]))
    assert fit.converged
    with pytest.raises(InputError, match=f"outside an array of {len(years)}"):
        fit.refit({"horizon": 16})
    with pytest.raises(InputError, match=f"outside an array of {len(years)}"):
        sealjax.fit("nwa-hooded", model(years[0] - 1))


@pytest.mark.parametrize(
    "function",
    [
        lambda x, d: d["c"] - x,
        lambda x, d: 2 * x * jnp.log(d["c"]),
        lambda x, d: norm.logpdf(d["c"], x, 2.0),
        lambda x, d: jnp.where(d["c"] > 2, x, 0),
        lambda x, d: x[d["c"].astype(int) % 4] - X,
        lambda x, d: lax.scan(lambda s, _: (s + jnp.sum(d["c"] * x), 0), 0.0, length=2)[0],
    ],
)
def test_a_column_against_a_vector_is_refused(function):
    with pytest.raises(InputError, match="'c', a column of shape"):
        value(function, c=pd.DataFrame({"c": X}))


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x, d: d["c"][:, 0][:, None] * x, 225),
        (lambda x, d: d["c"] * x[None, :], 225),
        (lambda x, d: d["c"] * x[:2], 45),
        (lambda x, d: d["c"] @ x[:1] * x, 85),
        (lambda x, d: d["c"] * jnp.diag(x), 85),
        (lambda x, d: d["c"].ravel() * x, 85),
    ],
)
def test_deliberate_columns_are_accepted(function, expected):
    assert value(function, c=X[:, None]) == expected


COLUMN, SHORT, UNSIGNED = X[:, None], np.array([300, 400], np.int16), np.array([1, 2], np.uint8)


class Holder:
    def __init__(self):
        self.column = X.reshape(4, 1)

    def __call__(self, x, d):
        return self.column - x


@pytest.mark.parametrize(
    "function",
    [
        lambda x, d: COLUMN - x,
        lambda x, d: np.log(COLUMN) - x,
        lambda x, d: jax.jit(lambda v: COLUMN - v)(x),
        lambda x, d: lax.scan(lambda s, _: (s + jnp.sum(COLUMN * x), 0), 0.0, length=2)[0],
        (lambda table: lambda x, d: table["y"] - x)({"y": X[:, None]}),
        Holder(),
    ],
)
def test_a_column_from_outside_the_data_is_refused(function):
    with pytest.raises(InputError, match="a column of shape"):
        value(function)


INTEGERS = {"year": np.arange(2000, 2004), "k": np.arange(1, 5)}


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x, d: x * d["year"] ** 6 / 2000.0**6, "int64.* 'year'"),
        (lambda x, d: x * jnp.prod(d["year"] ** 2), "int64"),
        (lambda x, d: x * (d["year"] ** 3 @ d["year"] ** 3), "int64"),
        (lambda x, d: lax.scan(lambda n, y: (n * y * y, n), 1, d["year"])[0] * x, "int64"),
        (lambda x, d: x[0] * jnp.square(SHORT), "int16"),
        (lambda x, d: x[0] * jnp.subtract(UNSIGNED, 2), "uint8"),
        (lambda x, d: x * 10 ** (-d["k"]), "integer power.* 'k'"),
        (lambda x, d: x * 2 ** d["year"], "integer power"),
        (lambda x, d: x * jax.vmap(lambda k: 10**-k)(d["k"]), "integer power"),
        (lambda x, d: x * ((d["k"] > 1) + (d["k"] > 3)), "True . True"),
        (lambda x, d: x * ((d["k"] > 1) + (d["k"] > 3) == 2), "True . True"),
        (lambda x, d: x * (((d["k"] > 1) + (d["k"] > 3)) * (d["k"] > 0)), "True . True"),
        (lambda x, d: x * ((d["k"] > 1) @ (d["k"] > 2)), "True . True"),
        (lambda x, d: x * ((x <= 2) + (x >= 2)), "True . True"),
        (lambda x, d: x * ((x > 10) + (x > 30)), "True . True"),
        (lambda x, d: jax.nn.one_hot(d["k"], 4) @ x, "from 0 to 3.* 'k'"),
    ],
)
def test_integer_arithmetic_that_goes_wrong_is_refused(function, cause):
    with pytest.raises(InputError, match=rf"test_own_data.py, line \d+ .*{cause}"):
        value(function, **INTEGERS)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (
            lambda x, d: x[0] * d["year"].astype(float) ** 6 / 2000.0**6,
            sum(year**6 for year in range(2000, 2004)) / 2000**6,
        ),
        (lambda x, d: x[0] * 10.0 ** (-d["k"]), 0.1111),
        (lambda x, d: x[0] * 10 ** d["k"] * (-1) ** -d["k"], 9090),
        (lambda x, d: x * jnp.where(d["k"] > 2, 2 ** (d["k"] - 3), 0), 20),
        (lambda x, d: x[d["k"] * d["year"] % 4], 10),
        (lambda x, d: x * ((d["k"] > 1).astype(float) + (d["k"] > 3)), 22),
        (lambda x, d: x * ((d["k"] > 1) | (d["k"] > 3)), 14),
        (lambda x, d: x * ((d["k"] < 2) + (d["k"] > 3)), 9),
        (lambda x, d: x * ((d["k"] > 1) + (d["k"] > 3) > 0), 14),
        (lambda x, d: jnp.where((x > 1) + (x > 3), x, 0), 14),
        (lambda x, d: x * ((x < 2) + (x > 3)), 13),
        (lambda x, d: lax.cond((x[1] > 0) + (x[1] > 1), lambda: x, lambda: -x), 15),
        (lambda x, d: jax.nn.one_hot(d["k"] - 1, 4) @ x, 15),
        (lambda x, d: jax.nn.one_hot(d["k"] - 2, 3) @ x[:3], 7),
        (lambda x, d: x * jax.random.randint(jax.random.key(0), (4,), 1, 2), 15),
        (lambda x, d: X[:, None] * x, 225),
        (lambda x, d: COLUMN * x[None, :] + (2 * X)[:, None] * x, 675),
    ],
)
def test_sound_arithmetic_is_accepted(function, expected):
    assert value(function, **INTEGERS) == pytest.approx(expected, rel=1e-13)


def test_data_in_a_setting_are_read_as_in_a_fresh_fit():
    model = Objective(lambda p, d: jnp.sum((d["M"][0] ** 2 - p["a"]) ** 2), [Parameter("a")])
    table = np.array([[1, 2, 3], [4, 5, 6]])
    fit, turned = model.fit({"M": table}), table[::-1]
    forms = turned, np.asfortranarray(turned), pd.DataFrame(turned), turned.tolist()
    for form in (*forms, [4, 5, 6, 1, 2, 3], "[4, 5, 6, 1, 2, 3]", list("456123")):
        assert fit.refit({"data.M": form}).estimate("a") == pytest.approx(77 / 3)
    for shaped in (table.T, table.T.tolist(), table.ravel()):
        with pytest.raises(InputError, match=r"needs the shape \(2, 3\)"):
            fit.refit({"data.M": shaped})
    gaps = np.where(table == 2, -(2**31), table).astype(np.int32), np.ma.masked_equal(table, 2)
    for gap in (*gaps, [[1, None, 3], [4, 5, 6]], "[1, -2147483648, 3, 4, 5, 6]"):
        with pytest.raises(InputError, match="missing value"):
            fit.refit({"data.M": gap})
    for gap in (np.int32(-(2**31)), np.ma.masked, np.nan):
        with pytest.raises(InputError, match="missing value"):
            fit.refit({"data.M.0.1": gap})
    with pytest.raises(InputError, match="too large"):
        fit.refit({"data.M.0.1": 2**32})
