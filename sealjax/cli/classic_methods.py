"""The commands of Flipse and Veling's methods, and of Øritsland and Benjaminsen's."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from sealjax import InputError, classic
from sealjax.classic import projection
from sealjax.cli.options import AsJson, Showing, count_option
from sealjax.io.files import as_path, write_together


def option(metavar: str, text: str) -> Any:
    """Return an option whose value is shown as `metavar`, with this help `text`."""
    return typer.Option(metavar=metavar, help=text)


def table(metavar: str, text: str, example: str) -> Any:
    """Return an argument that names a table, shown as `metavar`, with help `text` and `example`."""
    kinds = f"a CSV file, a workbook (book.xlsx:Sheet), or the example {example}"
    return typer.Argument(metavar=metavar, help=f"{text}: {kinds}.")


CATCHES = "A stock, such as nwa-hooded, or a CSV file or sheet of catches."
_LIST = " A list such as 1,2,3, or first:last:count, gives a row for each."

Samples = Annotated[str, table("SAMPLES", "Age samples", "newfoundland-ages")]
Rates = Annotated[str, table("RATES", "Birth rates by age", "jacobsen-rates")]
Sex = Annotated[str | None, option("SEX", "Use only the samples of this sex.")]
Year = Annotated[int | None, option("YEAR", "The year of the numbers at age.")]
Young = Annotated[str | None, option("S0,S1", "Survival at the first ages, from 0, if it differs.")]
BirthFemales = Annotated[float, option("SHARE", "The share of pups that are female.")]
CatchFemales = Annotated[float, option("SHARE", "The share of the adult catch that is female.")]
CatchAges = Annotated[str | None, option("FILE", "An age sample that splits the adult catch.")]
FirstHunted = Annotated[int, option("AGE", "The youngest age in the adult catch.")]
PupMortality = Annotated[float, option("SHARE", "The share that dies naturally in its first year.")]
Mortality = Annotated[float, option("SHARE", "The share that dies naturally in each later year.")]


def examples(
    out: Annotated[Path | None, option("DIR", "Copy them here, to use as templates.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the papers' tables that come with sealjax."""
    texts = {name: path.read_text("utf-8") for name, path in classic.examples().items()}
    if out is not None:
        copies = {as_path(out) / f"{name}.csv": text for name, text in texts.items()}
        if taken := [path for path in copies if path.exists()]:
            raise InputError(f"{taken[0]} is there already. Choose another folder.")
        write_together(copies)
    about = {name: text.splitlines()[0].lstrip("# ") for name, text in texts.items()}
    listing = "\n".join(f"{name}\n    {line}" for name, line in about.items())
    print(json.dumps({"format": 1, "examples": about}) if as_json else listing)


def catch_curve(
    showing: Showing,
    samples: Samples,
    first_age: Annotated[
        str | None, option("AGE", "Of full recruitment: one, or one a sample. [default: by test]")
    ] = None,
    sex: Sex = None,
    year: Annotated[int | None, option("YEAR", "Use only the samples of this year.")] = None,
) -> None:
    """Estimate total survival from age samples."""
    showing.finish(classic.catch_curve(samples, first_age, sex=sex, year=year))


def natural_survival(
    showing: Showing,
    survival: Annotated[str, option("S", "Survival from a catch curve." + _LIST)],
    growth: Annotated[str, option("RATE", "Yearly change in births, 0.03 for +3%.")] = "0",
    catch: Annotated[str, option("N", "Mature females caught in a year.")] = "0",
    females: Annotated[str | None, option("N", "Mature females in the stock.")] = None,
    rule: Annotated[str, option("NAME", "Combine the corrections by product or sum.")] = "product",
) -> None:
    """Correct survival for a trend in births and for the hunt."""
    result = classic.natural_survival(
        survival, growth=growth, catch=catch, females=females, rule=rule
    )
    showing.finish(result)


def leslie(
    showing: Showing,
    rates: Rates,
    survival: Annotated[float, option("S", "Yearly survival.")],
    young_survival: Young = None,
    birth_females: BirthFemales = 0.5,
) -> None:
    """Find the growth rate from a Leslie matrix.

    It also gives the stable age distribution and the elasticities.
    """
    result = classic.leslie(
        rates, survival, young_survival=young_survival, birth_females=birth_females
    )
    showing.finish(result)


def hunted_growth(
    showing: Showing,
    rates: Rates,
    catch_ages: Annotated[str, table("CATCH_AGES", "Ages of the females caught", "west-ice-ages")],
    survival: Annotated[str, option("S", "Yearly natural survival." + _LIST)],
    production: Annotated[str | None, option("N", "Pups born in a year, both sexes.")] = None,
    female_catch: Annotated[str | None, option("N", "Adult females caught in a year.")] = None,
    pup_catch: Annotated[str | None, option("N", "Pups caught in a year, both sexes.")] = None,
    female_rate: Annotated[str | None, option("SHARE", "Or the share of females caught.")] = None,
    pup_rate: Annotated[str | None, option("SHARE", "Or the share of pups caught.")] = None,
    young_survival: Young = None,
    first_hunted_age: FirstHunted = 4,
    birth_females: BirthFemales = 0.5,
) -> None:
    """Find the growth rate under a hunt.

    It also gives the catches at which the growth rate is 1.
    """
    result = classic.hunted_growth(
        rates,
        catch_ages,
        survival,
        production=production,
        female_catch=female_catch,
        pup_catch=pup_catch,
        female_rate=female_rate,
        pup_rate=pup_rate,
        young_survival=young_survival,
        first_hunted_age=first_hunted_age,
        birth_females=birth_females,
    )
    showing.finish(result)


def backtrack(
    showing: Showing,
    numbers: Annotated[str, table("NUMBERS", "Seals by age in one year", "newfoundland-ages")],
    catches: Annotated[str, option("STOCK", CATCHES)],
    survival: Annotated[float, option("S", "Yearly natural survival.")],
    young_survival: Young = None,
    year: Year = None,
    sex: Sex = None,
    first_age: Annotated[int, option("AGE", "The youngest age to use.")] = 1,
    total: Annotated[
        float | None, count_option(help="Scale a sample's ages to this many seals.")
    ] = None,
    catch_ages: CatchAges = None,
    pup_catch_share: Annotated[float, option("SHARE", "Of the pup catch, this sex's share.")] = 1.0,
    adult_catch_share: Annotated[
        float, option("SHARE", "Of the 1+ catch, this sex's share.")
    ] = 1.0,
) -> None:
    """Track year classes back to the pups born."""
    result = classic.backtrack(
        numbers,
        catches,
        survival,
        young_survival=young_survival,
        year=year,
        sex=sex,
        first_age=first_age,
        total=total,
        catch_ages=catch_ages,
        pup_catch_share=pup_catch_share,
        adult_catch_share=adult_catch_share,
    )
    showing.finish(result)


def sex_ratio(
    showing: Showing,
    counts: Annotated[str, table("COUNTS", "Group, males and females", "newfoundland-sexes")],
) -> None:
    """Estimate sex ratios with intervals, and compare them."""
    showing.finish(classic.sex_ratio(counts))


def survival_index(
    showing: Showing,
    samples: Annotated[str | None, table("[SAMPLES]", "Age samples", "newfoundland-ages")] = None,
    catches: Annotated[str | None, option("STOCK", CATCHES)] = None,
    average: Annotated[
        str | None, option("FILE", "Average age frequencies. [default: of the samples]")
    ] = None,
    indices: Annotated[str | None, option("FILE", "Year and index, in place of SAMPLES.")] = None,
    year_classes: Annotated[
        str | None, option("FIRST-LAST", "The run to regress, such as 1966-1970. [default: all]")
    ] = None,
    least_expected: Annotated[
        float, count_option(help="Leave out ages with fewer expected.")
    ] = 5.0,
) -> None:
    """Estimate past pup production from age samples.

    The survival index of each year class is regressed on its pup catch.
    """
    result = classic.survival_index(
        samples,
        catches,
        average=average,
        indices=indices,
        year_classes=year_classes,
        least_expected=least_expected,
    )
    showing.finish(result)


def project_females(
    showing: Showing,
    females: Annotated[str, table("FEMALES", "Females by age", "newfoundland-females")],
    rates: Annotated[str, table("RATES", "Birth rates by age", "newfoundland-rates")],
    catches: Annotated[str | None, option("STOCK", CATCHES)] = None,
    year: Year = None,
    last_year: Annotated[int | None, option("YEAR", "[default: five years on]")] = None,
    catch_ages: CatchAges = None,
    samples: Annotated[str | None, option("FILE", "Age samples to check against.")] = None,
    pup_mortality: PupMortality = projection.PUP_MORTALITY,
    mortality: Mortality = projection.MORTALITY,
    birth_females: BirthFemales = projection.BIRTH_FEMALES,
    catch_females: CatchFemales = projection.CATCH_FEMALES,
    first_hunted_age: FirstHunted = projection.FIRST_HUNTED_AGE,
) -> None:
    """Project females year by year, and check them against age samples."""
    result = classic.project_females(
        females,
        rates,
        catches,
        year=year,
        last_year=last_year,
        catch_ages=catch_ages,
        samples=samples,
        pup_mortality=pup_mortality,
        mortality=mortality,
        birth_females=birth_females,
        catch_females=catch_females,
        first_hunted_age=first_hunted_age,
    )
    showing.finish(result)


def equilibrium_yield(
    showing: Showing,
    production: Annotated[float, count_option(help="Female pups born in a year.")],
    females: Annotated[float, count_option(help="Mature females.")],
    catch_ratio: Annotated[float, option("RATIO", "Mature females caught per female pup caught.")],
    rates: Annotated[str | None, option("FILE", "Birth rates by age.")] = None,
    survival_to_maturity: Annotated[float | None, option("SHARE", "In place of --rates.")] = None,
    pup_mortality: PupMortality = projection.PUP_MORTALITY,
    mortality: Mortality = projection.MORTALITY,
    birth_females: BirthFemales = projection.BIRTH_FEMALES,
    catch_females: CatchFemales = projection.CATCH_FEMALES,
) -> None:
    """Find the catch that keeps a stock level.

    The catch is split into pups, mature females and adult males.
    """
    result = classic.equilibrium_yield(
        production,
        females,
        catch_ratio,
        rates=rates,
        survival_to_maturity=survival_to_maturity,
        pup_mortality=pup_mortality,
        mortality=mortality,
        birth_females=birth_females,
        catch_females=catch_females,
    )
    showing.finish(result)


COMMANDS = (
    catch_curve,
    natural_survival,
    leslie,
    hunted_growth,
    backtrack,
    sex_ratio,
    survival_index,
    project_females,
    equilibrium_yield,
    examples,
)
