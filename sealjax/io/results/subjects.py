"""The fields that store a stock with its seal model, and a user's own model with its data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sealjax.assessment.case import StockCase
from sealjax.assessment.fit import stock_case
from sealjax.assessment.resolver import StockResolver
from sealjax.inference.own.case import OwnCase, OwnResolver
from sealjax.inference.own.function_model import FunctionModel
from sealjax.inference.solution import Solution
from sealjax.io.results import declarations
from sealjax.io.results.document import Fields, Subject
from sealjax.io.results.saved_model import checks_of
from sealjax.io.results.stored_data import data_cells, read_stored_data, write_data
from sealjax.io.tables.table_rows import tables_of
from sealjax.models import MODELS
from sealjax.stock.ages import AgeSample
from sealjax.stock.catches import Catches
from sealjax.stock.herds import HerdShares
from sealjax.stock.pregnancy_samples import PregnancySamples
from sealjax.stock.removals import Removals
from sealjax.stock.reproduction import Fecundity, Ogives
from sealjax.stock.rows import frozen, frozen_years
from sealjax.stock.stock import Stock
from sealjax.stock.surveys import Survey


def write_catches(catches: Catches) -> Fields:
    """Return the fields of a catch history."""
    return {"first_year": catches.first_year, "numbers": catches.numbers}


def read_catches(fields: Fields) -> Catches:
    """Return the catch history that `write_catches` stored."""
    return Catches(fields["first_year"], frozen(fields["numbers"]))


def _write_survey(survey: Survey) -> Fields:
    return {
        "year": survey.year,
        "pups": survey.pups,
        "cv": survey.cv,
        "se": survey.se,
        "guess": survey.guess,
        "label": survey.label,
        "where": survey.where,
    }


def _read_survey(fields: Fields) -> Survey:
    return Survey(*(fields[key] for key in ("year", "pups", "cv", "se", "guess", "label", "where")))


def _write_ogives(ogives: Ogives) -> Fields:
    return {
        "first_years": ogives.first_years,
        "last_years": ogives.last_years,
        "proportions": ogives.proportions,
        "pregnancy": ogives.pregnancy,
        "sample_sizes": ogives.sample_sizes,
    }


def _read_ogives(fields: Fields) -> Ogives:
    return Ogives(
        frozen_years(fields["first_years"]),
        frozen_years(fields["last_years"]),
        frozen(fields["proportions"]),
        fields["pregnancy"],
        None if fields["sample_sizes"] is None else frozen(fields["sample_sizes"]),
    )


def _write_fecundity(fecundity: Fecundity) -> Fields:
    return {"years": fecundity.years, "values": fecundity.values, "se": fecundity.se}


def _read_fecundity(fields: Fields) -> Fecundity:
    return Fecundity(frozen_years(fields["years"]), frozen(fields["values"]), frozen(fields["se"]))


def write_age_sample(sample: AgeSample) -> Fields:
    """Return the fields of an age sample."""
    return {
        "label": sample.label,
        "year": sample.year,
        "sex": sample.sex,
        "counts": sample.counts,
        "plus_group": sample.plus,
        "where": sample.where,
    }


def read_age_sample(fields: Fields) -> AgeSample:
    """Return the age sample that `write_age_sample` stored."""
    label, year, sex, plus = (fields[key] for key in ("label", "year", "sex", "plus_group"))
    return AgeSample(label, year, sex, frozen(fields["counts"]), plus, fields["where"])


def _write_integrated_tables(stock: Stock) -> Fields:
    females, removals, herds = stock.pregnancy_samples, stock.removals, stock.herd_shares
    fields: Fields = {
        "age_samples": [write_age_sample(sample) for sample in stock.age_samples],
        "starting_ages": stock.starting_ages,
        "unread": list(stock.unread),
    }
    if females:
        fields["pregnancy_samples"] = {
            "years": females.years,
            "ages": females.ages,
            "examined": females.examined,
            "pregnant": females.pregnant,
        }
    if removals:
        fields["removals"] = {
            "first_year": removals.first_year,
            "sources": removals.sources,
            "reported": removals.reported,
            "struck_and_lost": removals.struck_and_lost,
        }
    if herds:
        fields["herd_shares"] = {"herds": herds.herds, "years": herds.years, "shares": herds.shares}
    return fields


def _read_integrated_tables(fields: Fields) -> Fields:
    """Return the stock's arguments for these tables. A file before format 4 has none of them."""
    tables: Fields = {
        "age_samples": tuple(map(read_age_sample, fields.get("age_samples", ()))),
        "unread": tuple(fields.get("unread", ())),
    }
    if (shares := fields.get("starting_ages")) is not None:
        tables["starting_ages"] = frozen(shares)
    if own := fields.get("pregnancy_samples"):
        years, ages = frozen_years(own["years"]), frozen_years(own["ages"])
        counts = frozen(own["examined"]), frozen(own["pregnant"])
        tables["pregnancy_samples"] = PregnancySamples(years, ages, *counts)
    if own := fields.get("removals"):
        numbers = frozen(own["reported"]), frozen(own["struck_and_lost"])
        tables["removals"] = Removals(own["first_year"], own["sources"], *numbers)
    if own := fields.get("herd_shares"):
        years = frozen_years(own["years"])
        tables["herd_shares"] = HerdShares(own["herds"], years, frozen(own["shares"]))
    return tables


def stock_cells(stock: Stock) -> dict[str, Any]:
    """Return each number in the tables of a `stock`, under a label that says where it is."""
    cells = dict[str, Any]()
    for table, (header, *rows) in tables_of(replace(stock, age_samples=())).items():
        keys = 2 if header[1] in ("source", "age", "herd") else 1
        for at, values in enumerate(rows):
            row = (" age " if header[1] == "age" else " ").join(map(str, values[:keys])).rstrip("+")
            row = stock.surveys[at].label if table == "surveys" else row
            names = (f"{table} {row}, {name}" for name in header[keys:])
            cells.update(zip(names, values[keys:], strict=True))
    # The layout of the age samples' table depends on the samples, but their labels must not.
    for sample in stock.age_samples:
        counts = enumerate(sample.counts.tolist())
        cells.update((f"age_samples {sample.label}, age {age}", count) for age, count in counts)
        cells[f"age_samples {sample.label}, plus group"] = sample.plus
    return cells


def _write_stock(stock: Stock) -> Fields:
    return {
        "name": stock.name,
        "model": stock.model,
        "catches": write_catches(stock.catches),
        "surveys": [_write_survey(survey) for survey in stock.surveys],
        "ogives": stock.ogives and _write_ogives(stock.ogives),
        "fecundity": stock.fecundity and _write_fecundity(stock.fecundity),
        "settings": stock.settings,
        "model_settings": stock.model_settings,
        "source": stock.source,
        "notes": list(stock.notes),
        "origins": stock.origins,
        **_write_integrated_tables(stock),
    }


def _read_stock(fields: Fields) -> Stock:
    return Stock(
        name=fields["name"],
        model=fields["model"],
        catches=read_catches(fields["catches"]),
        surveys=tuple(map(_read_survey, fields["surveys"])),
        ogives=fields["ogives"] and _read_ogives(fields["ogives"]),
        fecundity=fields["fecundity"] and _read_fecundity(fields["fecundity"]),
        settings=fields["settings"],
        model_settings=fields["model_settings"],
        source=fields["source"],
        notes=tuple(fields["notes"]),
        origins=fields["origins"],
        **_read_integrated_tables(fields),
    )


class StockSubject(Subject):
    """A stock under a seal model. One of sealjax's own models is stored as its name alone."""

    name = "stock"
    case_type = StockCase

    def write(self, solution: Solution) -> Fields:
        """Return the stock and the model's name, with the declarations of a user's own model."""
        case = stock_case(solution)
        fields = {"model": case.model.name, "stock": _write_stock(case.scenario.stock)}
        if not case.model.recursion:
            return fields
        declared = declarations.write_recursion(case.model.recursion)
        return fields | {"own_model": declared, "checks": checks_of(solution)}

    def resolver(self, fields: Fields, model: Any) -> StockResolver:
        """Return the resolver of the stored stock, under the user's `model` if it is given."""
        if "own_model" not in fields:
            model = MODELS[fields["model"]]
        elif model is None:
            model = declarations.absent_seal_model(fields)
        return StockResolver(_read_stock(fields["stock"]), model)

    def cells(self, case: StockCase) -> dict[str, Any]:
        """Return each number in the stock's tables and the model's own data, under its label."""
        return stock_cells(case.scenario.stock) | data_cells(case.resolver.data)


class OwnSubject(Subject):
    """A model from `modelling.model`, or a bare objective, with the data of one fit."""

    name = "own model"
    case_type = OwnCase

    def write(self, solution: Solution) -> Fields:
        """Return the model's declarations, its data and the arguments that the fit was given."""
        case, model, resolver = solution.case, solution.case.model, solution.case.resolver
        assert isinstance(model, FunctionModel)
        assert isinstance(resolver, OwnResolver)
        return {
            "model": model.name,
            "own_model": declarations.write_functions(model, case.inputs),
            "checks": checks_of(solution),
            **write_data(resolver.data),
            "starts": {p.name: np.asarray(p.start, float) for p in resolver.parameters},
            "fixed": {p.name: np.asarray(p.fixed, bool) for p in resolver.parameters},
            "maps": {p.name: p.map for p in resolver.parameters},
            "reml": list(model.reml),
            "start_notes": list(resolver.start_notes),
        }

    def resolver(self, fields: Fields, model: Any) -> OwnResolver:
        """Return the resolver of the stored data, under the user's `model` if it is given."""
        data = read_stored_data(fields)
        version = declarations.absent_functions(fields) if model is None else model._current(data)
        reml = tuple(fields.get("reml", ()))
        parameters = [
            replace(
                p,
                start=fields["starts"][p.name],
                fixed=fields["fixed"][p.name],
                map=fields.get("maps", {}).get(p.name),
                random=p.random or p.name in reml,
            )
            for p in version.parameters
        ]
        return OwnResolver(version, parameters, data, reml, fields.get("start_notes", ()))

    def cells(self, case: OwnCase) -> dict[str, Any]:
        """Return each number in the data, under its label."""
        return data_cells(case.resolver.data)
