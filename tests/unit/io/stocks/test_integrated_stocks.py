"""A stock with the integrated model's tables, in each format that holds one."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import LOCAL_REFERENCE
from hypothesis import given, settings
from hypothesis import strategies as st

import sealjax
from sealjax.assessment.resolver import make_case
from sealjax.inference.batches.fingerprint import fingerprint
from sealjax.io.results import subjects
from sealjax.io.results.packing import Packer, unpack
from sealjax.stock.ages import AgeSample
from sealjax.stock.catches import Catches
from sealjax.stock.herds import HerdShares
from sealjax.stock.pregnancy_samples import PregnancySamples
from sealjax.stock.removals import Removals
from sealjax.stock.rows import as_shares
from sealjax.stock.surveys import Survey

TABLES = ("pregnancy_samples", "age_samples", "removals", "herd_shares", "starting_ages")
NAMES = st.lists(
    st.sampled_from(
        ["Canada", "by_catch", "Østisen", "Белое", "N", "pups", "ice", "Front_N", "x1"]
    ),
    min_size=1,
    max_size=3,
    unique=True,
)


def random_stock(seed, names):
    rng = np.random.default_rng(seed)
    years, shape = np.arange(1990, 1993), (3, len(names), 2)
    reported = rng.choice([0, 1, 24.125, 1000, 1e6 * rng.random()], shape)
    removals = Removals(1990, tuple(names), reported, rng.random(shape) * rng.integers(2))
    catches = removals.catches
    if rng.integers(2):
        catches = Catches(1990, catches.numbers[:, [0, 1, 1]] * [1, 0.5, 0.5])
    examined = rng.integers(1, 2000, 3).astype(float)
    samples = [
        AgeSample(label, year, sex, rng.integers(1, 50, size).astype(float), bool(plus), "")
        for year in years[: rng.integers(1, 4)].tolist()
        for sex in [rng.choice([None, None, None, "female"])]
        for label in [" ".join(filter(None, [rng.choice(["", "", "", "Ship 2"]), sex, str(year)]))]
        for size, plus in [(4, 1) if seed % 2 else rng.integers([2, 0], [6, 2])]
    ]
    labels = ["climate", *(f"ice_{name}" for name in names)]
    covariates = {
        f"covariates.{label}.{year}": float(rng.choice([rng.normal(), -1.125, 0, 1e-9]))
        for label in labels
        for year in years[rng.random(3) < 0.7]
    }
    tables = {
        "pregnancy_samples": PregnancySamples(
            years, rng.integers(1, 9, 3), examined, examined // 3
        ),
        "age_samples": tuple(samples),
        "removals": removals,
        "herd_shares": HerdShares(tuple(names), years[:2], as_shares(rng.random((2, len(names))))),
        "starting_ages": as_shares(rng.random(rng.integers(2, 6))),
    }
    return sealjax.Stock(
        "random",
        "integrated",
        catches,
        (Survey(1991, 5000.0, 0.1, label="1991"),),
        model_settings={"integrated": {**covariates, "covariates.climate.lag": 1}},
        **{name: table for name, table in tables.items() if rng.random() < 0.8},
    )


def contents(stock):
    """Every field of every table, taken from the objects and not through any writer."""
    tables = [stock.catches, stock.pregnancy_samples, stock.removals, stock.herd_shares]
    tables += [replace(sample, where="") for sample in stock.age_samples]
    fields = [
        table and {k: np.asarray(v).tolist() for k, v in vars(table).items()} for table in tables
    ]
    return fields, np.asarray(stock.starting_ages).tolist(), stock.model_settings


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), names=NAMES)
def test_every_format_gives_back_exactly_what_it_was_given(tmp_path_factory, seed, names):
    stock, place = random_stock(seed, names), tmp_path_factory.mktemp("t")
    packer = Packer()
    text = json.dumps(packer.pack(subjects._write_stock(stock)))
    copies = [
        sealjax.load(sealjax.convert(stock, place / "native").path),
        sealjax.load(sealjax.convert(stock, place / "book.xlsx").path),
        subjects._read_stock(unpack(json.loads(text), packer.arrays.__getitem__)),
        pickle.loads(pickle.dumps(stock)),
    ]
    for copy in copies:
        assert contents(copy) == contents(stock)
        assert all("name no sample" in note for note in copy.notes)


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    return sealjax.init(tmp_path_factory.mktemp("t"), model="integrated").path


def test_the_template_is_sound_as_a_folder_and_as_a_workbook(template, command, tmp_path):
    assert command("init", "new.xlsx", "--model", "integrated").code == 0
    stock, book = sealjax.load(template), sealjax.load(tmp_path / "new.xlsx")
    assert contents(stock) == contents(book)
    assert stock.notes == book.notes == ()
    lines = (template / "stock.toml").read_text().splitlines()
    manifest = sealjax.convert(stock, tmp_path / "copy").path / "stock.toml"
    manifest.write_text("\n".join(s.removeprefix("# ") if " = " in s else s for s in lines))
    checked = sealjax.check(manifest)
    assert (checked.problems, checked.models) == ([], ["integrated"])
    for words in ("Removals by hunt", "Pregnancy", "Age samples", "Herd", "Starting", "ice_North"):
        assert any(words in line for line in checked.contents), words
    assert "no template" in command("init", "other", "--model", "dfo").err


def test_the_format_rises_only_with_a_new_table(template, tmp_path):
    stock = sealjax.load(template)
    new = sealjax.convert(stock, tmp_path / "new").path
    old = sealjax.convert("nwa-hooded", tmp_path / "old").path
    assert "format = 1" in (old / "stock.toml").read_text()
    text = (new / "stock.toml").read_text()
    assert ("format = 2" in text, "covariates" in text) == (True, False)
    (new / "stock.toml").write_text("format = 1")
    assert contents(sealjax.load(new)) == contents(stock)
    sealjax.convert("nwa-hooded", new, force=True)
    assert sorted(p.name for p in new.glob("*.*")) == sorted(p.name for p in old.glob("*.*"))


def test_an_admb_folder_gets_pooled_rates_and_names_what_is_lost(template, tmp_path):
    females = sealjax.load(template).pregnancy_samples
    written = sealjax.convert(template, tmp_path, "admb")
    assert "pregnancy by year" in written.warnings[-1]
    for lost in ("removals by source", "age samples", "herd shares", "starting ages", "ice_South"):
        assert any(lost in note for note in written.notes), lost
    adults = females.ages == 8
    rate = females.pregnant[adults].sum() / females.examined[adults].sum()
    assert sealjax.load(tmp_path).ogives.proportions[0, -1] == pytest.approx(rate, rel=1e-15)


def test_a_changed_table_shows_in_the_cells_and_in_the_fingerprint(template):
    stock, hooded = sealjax.load(template), sealjax.load("nwa-hooded")
    lost = stock.removals.struck_and_lost.copy()
    lost[1, 1, 0] = 0.25
    females, (first, *others) = stock.pregnancy_samples, stock.age_samples
    changes = {
        "removals 1986 bycatch, struck_and_lost_pups": replace(
            stock.removals, struck_and_lost=lost
        ),
        "pregnancy_samples 1986 age 8, pregnant": replace(females, pregnant=females.pregnant - 1),
        "age_samples 1987, age 3": (replace(first, counts=first.counts + 1), *others),
        "herd_shares 1992 North, share": replace(stock.herd_shares, herds=("North", "South")),
        "starting_ages 20, share": stock.starting_ages[::-1],
    }
    # Under dfo these tables are not among the inputs, so only the stock's own data can tell.
    carrier = replace(hooded, **{name: getattr(stock, name) for name in TABLES})
    names = {fingerprint("batch", make_case(s)) for s in (hooded, carrier)}
    for cell, table in changes.items():
        change = {cell.split()[0]: table}
        after = subjects.stock_cells(replace(stock, **change))
        assert after[cell] != subjects.stock_cells(stock)[cell]
        names.add(fingerprint("batch", make_case(replace(carrier, **change))))
    assert len(names) == 2 + len(changes)
    assert len(make_case(hooded).resolver.all_data()) == 5


def test_a_source_that_sums_the_others_is_refused(tmp_path):
    sealjax.convert("simulated-harp", tmp_path)
    catches = sealjax.load(tmp_path).catches
    with (tmp_path / "removals.csv").open("a") as table:
        for year, (pups, one_plus) in enumerate(catches.numbers, catches.first_year):
            table.write(f"{year},All,{pups:.0f},{one_plus:.0f},0,0\n")
    with pytest.raises(sealjax.InputError, match="All is the sum of the other sources"):
        sealjax.load(tmp_path)


@pytest.mark.parametrize("section", ["", "[models.integrated]"])
def test_a_stocks_own_settings_can_leave_out_a_column_of_the_environment(tmp_path, section):
    sealjax.convert("simulated-harp", tmp_path)
    start = 'format = 2\nmodel = "integrated"\ncovariates.ice_North.2000 = 0.7'
    (tmp_path / "stock.toml").write_text(f'{start}\n{section}\ncovariates.climate = "none"')
    case = make_case(sealjax.load(tmp_path))
    assert "deltaF" not in case.model.names and "psiNorth" in case.model.names
    for words in ("climate is not used", "replaces the stock's setting covariates.ice_North.2000"):
        assert any(words in note for note in case.notes)


def test_a_stored_result_keeps_the_tables_of_its_stock():
    stock = sealjax.load(LOCAL_REFERENCE / "saved" / "4-stock-tables.sealjax")
    assert stock.removals.sources == ("Hunt", "bycatch") and stock.herd_shares.herds == ("A", "Øst")
    assert stock.removals.reported[0].tolist() == [[900, 200], [50, 10]]
    assert stock.removals.struck_and_lost[0].tolist() == [[0.05, 0.5], [0, 0]]
    assert stock.pregnancy_samples.pregnant.tolist() == [2, 16]
    assert stock.age_samples[0].counts.tolist() == [0, 9, 7, 30] and stock.age_samples[0].plus
    assert stock.herd_shares.shares.tolist() == [[0.25, 0.75]]
    assert stock.starting_ages.tolist() == [0.25, 0.25, 0.5]
    assert stock.model_settings["integrated"]["covariates.ice_Øst.2001"] == -0.5
