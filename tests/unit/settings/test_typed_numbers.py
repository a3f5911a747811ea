"""Counts as people type them: in flags, stock.toml, workbooks, Python strings and the workbench."""

import json
import re
import shlex
import tomllib
from dataclasses import replace

import pytest
from helpers import STOCK_FILES
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import load_workbook

import sealjax
from sealjax import InputError, classic
from sealjax.app.state.pins import Pin, PinFile
from sealjax.app.state.scenario import LoadedStock
from sealjax.app.state.session import Session
from sealjax.assessment.resolver import StockResolver
from sealjax.classic.age_model.case import AgeResolver
from sealjax.inference.analyses.scenarios import choices
from sealjax.io.native.stock_toml import toml_text
from sealjax.modelling import Parameter
from sealjax.models import model_named
from sealjax.report.commands import typed
from sealjax.report.repeating import command as report_command
from sealjax.settings.changes import flattened
from sealjax.stock.settings import is_count, read_setting

COUNTS = [
    "catch.pups",
    "catch.one_plus",
    "catch.pups.2030",
    "past_catch.1990.one_plus",
    "surveys.2010.pups",
    "surveys.2010.se",
    "small_stock_threshold",
    "start.K",
    "fix.K",
    "priors.K.mean",
    "priors.K.sd",
    "bounds.K.lower",
    "bounds.K.upper",
]
RATES = [
    "catch_multiplier",
    "catch_multiplier.pups",
    "fecundity",
    "future_fecundity",
    "surveys.2010.cv",
    "pup_mortality_ratio",
    "fix.kappa",
    "priors.sigma.sd",
    "covariates.ice.1990",
    "advice.pbr_cv",
]

thousandths = st.integers(0, 2_000_000).map(lambda n: n / 1000)
amounts = st.one_of(thousandths, st.integers(0, 1200).map(float))


@pytest.mark.parametrize("key", COUNTS)
def test_a_count_is_read_as_in_a_table(key):
    for text in ("30.000", "30,000", " 30.000 ", "\uff13\uff10.000"):
        with pytest.raises(InputError, match=r"could mean 30000 or 30\.000\. Write 30000 or 30,"):
            read_setting(key, text)
    for text in ("30000", "30 000", "30\xa0000", "30'000", "3e4", "30000.000"):
        assert read_setting(key, text) == 30000
    assert read_setting(key, "1.300.000") == 1_300_000
    assert read_setting(key, "0.700") == 0.7
    assert read_setting(key, 12.345) == read_setting(key, "12.3450") == 12.345
    with pytest.raises(InputError, match="without commas"):
        read_setting(key, "5000,4000")


@pytest.mark.parametrize("key", RATES)
def test_a_rate_stays_a_plain_decimal(key):
    assert (read_setting(key, "1.050"), read_setting(key, "0.700")) == (1.05, 0.7)


@pytest.mark.parametrize(
    ("text", "thousands", "separate"),
    [
        ("[5,000, 4,000]", (5000, 4000), (5, 0, 4, 0)),
        ("[5,000,4,050]", (5000, 4050), (5, 0, 4, 50)),
        ("[12,500, 10,500]", (12500, 10500), (12, 500, 10, 500)),
        ("[12,500,10,500]", (12500, 10500), (12, 500, 10, 500)),
        ("[120,500, 900]", (120500, 900), (120, 500, 900)),
        ("[0,7,500]", (0, 7500), (0, 7, 500)),
        ("[1,500,000]", 1_500_000, (1, 500, 0)),
    ],
)
def test_an_ambiguous_list_is_refused_with_both_ways_to_write_it(text, thousands, separate):
    with pytest.raises(InputError, match="one number or several") as refusal:
        read_setting("catch.pups", text)
    _, *offered = re.findall(r"\[.*?\]", str(refusal.value))
    assert [read_setting("catch.pups", form) for form in offered] == [thousands, separate]


@pytest.mark.parametrize("text", ["[500,400]", "[5000,4000]", "[12, 500]", "[0,50,100,200]"])
def test_a_clear_list_is_read(text):
    assert read_setting("catch.pups", text) == tuple(json.loads(text))


@given(st.lists(st.integers(1000, 99_999), min_size=1, max_size=5), st.sampled_from([",", ", "]))
def test_no_list_with_thousands_commas_is_cut_up(numbers, separator):
    text = separator.join(f"{number:,}" for number in numbers)
    for read in (
        lambda: choices("fix.K", text, is_count("fix.K")),
        lambda: read_setting("catch.pups", f"[{text}]"),
    ):
        with pytest.raises(InputError, match="ambiguous"):
            read()


def test_the_values_of_a_sweep():
    assert choices("catch.pups", "100,200,300", is_count("catch.pups")) == ["100", "200", "300"]
    assert choices("catch.pups", "[500,400],[12, 500],0", is_count("catch.pups")) == [
        "[500,400]",
        "[12, 500]",
        "0",
    ]
    assert choices("catch.pups", "5 000:10 000:2", is_count("catch.pups")) == [5000, 10000]
    assert choices("horizon", "15,100", is_count("horizon")) == ["15", "100"]
    assert choices("catch_multiplier", "1.000:1.050:2", is_count("catch_multiplier")) == [1, 1.05]


def test_a_parameter_of_any_name_is_a_count_if_it_starts_in_the_thousands():
    parameters = (Parameter("N0", 50_000.0), Parameter("K", 0.3))
    model = replace(model_named("wgharp"), parameters=parameters)
    assert StockResolver(sealjax.load("nwa-hooded"), model).read({"start.K": "1.250"}) == {
        "start.K": 1.25
    }
    with pytest.raises(InputError, match="could mean 30000"):
        StockResolver(sealjax.load("nwa-hooded"), model).read({"start.N0": "30.000"})


HUNT = "classic hunted-growth jacobsen-rates west-ice-ages --survival 0.9"
YIELD = "classic equilibrium-yield --catch-ratio 1.050 --survival-to-maturity 0.500"
AGES = "classic jacobsen west-ice-ages --catches nwa-hooded"


@pytest.mark.parametrize(
    "line",
    [
        "fit nwa-hooded --set 'catch.pups=[5,000, 4,000]'",
        "fit nwa-hooded --set 'catch.pups=[5.000, 4.000]'",
        "fit nwa-hooded --set catch.pups=5.000",
        "advice nwa-hooded --catch 30.000",
        "advice nwa-hooded --catch mixed=5000:12.000",
        "assess nwa-hooded --catch '[12,500, 10,500]'",
        "sweep nwa-hooded --vary catch.pups=5,000,10,000",
        "sweep nwa-hooded --vary catch.pups=2,500,7,500",
        "sweep nwa-hooded --vary surveys.2005.pups=112,500",
        "sweep nwa-hooded --vary catch.pups=5.000,10.000",
        "sweep nwa-hooded --vary catch.pups=0:10.000:3",
        "sweep nwa-hooded --vary fix.K=400,000:500,000:3",
        "bootstrap nwa-hooded -n 10.000",
        "sample nwa-hooded --draws 2,000",
        "profile nwa-hooded total --values 500.000,600.000",
        "profile nwa-hooded K --values 400.000:600.000:3",
        "profile nwa-hooded pups[2005] --values 112,500",
        f"{HUNT} --production 50.000",
        f"{HUNT} --production 50000 --pup-catch 10.000:20.000:3",
        f"{HUNT} --production '[50,000, 60,000]'",
        "classic natural-survival --survival 0.8 --catch 1.500 --females 70000",
        "classic natural-survival --survival 0.8 --catch 15 --females 70.000",
        "classic backtrack newfoundland-ages --catches nwa-hooded --survival 0.9 --total 90.000",
        f"{YIELD} --production 15.000 --females 30000",
        f"{YIELD} --production 15000 --females 30.000",
        "classic jacobsen-projection --catches nwa-hooded --production 1968=54.000 --mortality 0.1",
        f"{AGES} --bootstrap 1.000",
    ],
)
def test_every_flag_refuses_an_ambiguous_count(command, line):
    ran = command(*shlex.split(line))
    assert ran.code == 2
    assert "is ambiguous" in ran.err


def test_flags_take_spaced_counts_and_plain_ratios(command):
    ran = command(*shlex.split(f"{YIELD} --production '15 000' --females 30_000 --json"))
    expected = classic.equilibrium_yield(15000, 30000, 1.05, survival_to_maturity=0.5)
    assert ran.json == expected.to_dict()


def test_a_catch_name_is_not_given_twice(command):
    ran = command("advice", "nwa-hooded", "--catch", "a=100", "--catch", "a=200")
    assert ran.code == 2 and "'a' twice" in ran.err


def test_jacobsens_settings():
    for key in ("fix.P", "priors.P.mean", "bounds.P.upper", "catch.females"):
        with pytest.raises(InputError, match="could mean 54000"):
            AgeResolver([], None).read({key: "54.000"})
    assert AgeResolver([], None).read({"startup.production": "[0.800,1.050]"})[
        "startup.production"
    ] == (0.8, 1.05)


def test_python_strings(made_up):
    for call in (
        lambda: made_up.refit({"priors.K.mean": "300.000"}),
        lambda: sealjax.advice(made_up, scenarios={"quota": {"pups": "5.000"}}),
        lambda: sealjax.bootstrap(made_up, "10.000"),
        lambda: sealjax.sweep(made_up, {"catch.pups": ["5.000"]}),
        lambda: sealjax.profile(made_up, "total", ["500.000"]),
    ):
        with pytest.raises(InputError, match="is ambiguous"):
            call()


@pytest.mark.parametrize(
    "line",
    [
        "catch.pups = 5.000",
        "catch.pups = 12.345",
        "catch.pups = 5,000",
        'catch.pups = "5.000"',
        "catch = { pups = 5.000 }",
        "catch.pups = [5.000, 4.000]",
        "catch.pups = [5,000, 4,000]",
        "catch = { pups = [12,500, 10,500] }",
        "catch.pups = [  # it's [by year]\n  12,500,\n  10,500,\n]",
        "models.wgharp.fix.K = 300.000",
    ],
)
def test_stock_toml_refuses_an_ambiguous_count(stock_folder, line):
    with pytest.raises(
        InputError, match=r"stock\.toml, line 7: .*(could mean|one number or several)"
    ):
        sealjax.load(stock_folder(stock=STOCK_FILES["stock"] + line))


def test_stock_toml_leaves_rates_text_and_comments_alone(stock_folder):
    lines = 'source = "a = [5,000]" # b = 5,000\ncatch_multiplier = 1.050\ncatch.pups = [500,400]'
    stock = sealjax.load(stock_folder(stock=STOCK_FILES["stock"] + lines))
    assert stock.source == "a = [5,000]"
    assert (stock.settings["catch_multiplier"], stock.settings["catch.pups"]) == (1.05, (500, 400))


def test_a_stock_toml_of_the_first_release_is_read_with_a_note(stock_folder):
    start = 'format = 1\nname = "old"\nmodel = "wgharp"\n'
    lines = "small_stock_threshold = 12.345\ncatch.one_plus = [1.125, 500]\n"
    stock = sealjax.load(stock_folder(stock=start + lines))
    assert stock.settings == {"small_stock_threshold": 12.345, "catch.one_plus": (1.125, 500)}
    assert "line 4: 12.345 in small_stock_threshold is read as a decimal" in stock.notes[0]
    with pytest.raises(InputError, match="could mean 12500"):
        sealjax.load(stock_folder(stock=start + "catch.pups = 12.500\n"))


def test_text_in_a_workbooks_settings(made_up, tmp_path):
    def loaded(key, text):
        path = sealjax.convert(made_up.stock, tmp_path / "stock.xlsx", force=True).path
        book = load_workbook(path)
        book["stock"].append([key, text])
        book.save(path)
        return sealjax.load(path).settings[key]

    assert loaded("catch_multiplier", "1.050") == 1.05
    assert loaded("catch.pups", "[12.345, 1.125]") == (12.345, 1.125)  # As the first release wrote.
    for text in ("12.345", "[5.000, 4.000]", "[12,500, 10,500]"):
        with pytest.raises(InputError, match=r"(could mean|one number or several)"):
            loaded("catch.pups", text)


@pytest.mark.parametrize("name", ["folder", "stock.xlsx"])
def test_a_written_stock_reads_back_with_no_note(made_up, tmp_path, name):
    counts = {"catch.pups": (12.345, 12.0, 500.0), "catch.pups.2030": 1.125, "priors.K.sd": 999.999}
    stock = replace(made_up.stock, settings={**made_up.stock.settings, **counts})
    back = sealjax.load(sealjax.convert(stock, tmp_path / name).path)
    assert (back.settings, back.notes) == (stock.settings, ())


@given(st.text(), st.lists(amounts, min_size=1).map(tuple), st.floats(allow_nan=False))
def test_written_toml_is_standard(text, series, number):
    values = {"name": text, "catch.pups": series, "catch.pups.2030": number, "a.b.omit": True}
    assert flattened(tomllib.loads(toml_text(values))) == values | {"catch.pups": list(series)}


@given(st.one_of(amounts, st.lists(amounts, min_size=2, max_size=6).map(tuple)))
def test_what_the_workbench_writes_reads_back(value):
    assert read_setting("catch.pups", typed(value)) == value


def test_the_workbench_refuses_a_typed_count_but_reads_its_own_pins(stock_folder, tmp_path):
    source, pins = LoadedStock.read(str(stock_folder())), PinFile(tmp_path / "pins.json")
    bench = Session(source.under(None, {}), pins)
    bench.enter("catch.pups", "5.000")
    assert "could mean 5000" in bench.refused["catch.pups"].reason
    assert not bench.scenario.changes
    first_release = {"catch.pups": "12.345", "catch.one_plus": "[12,500]"}
    pins.add(Pin("old", source.place, "wgharp", first_release, None))
    bench.read_pins()
    bench.recall("old")
    assert bench.scenario.changes == {"catch.pups": 12.345, "catch.one_plus": (12, 500)}


def test_a_reports_command_reads_back(made_up, command, stock_folder):
    catches = {"a b": {"pups": 12.345, "one_plus": 1.125}, "a_b": 100}
    assessment = sealjax.Assessment(made_up, None, sealjax.advice(made_up, scenarios=catches))
    flags = shlex.split(report_command(assessment))[3:]
    options = command("advice", stock_folder(), *flags, "--json").json["options"]
    assert [option["total"] for option in options.values()][-2:] == pytest.approx([13.47, 100])
