"""Find every problem in a stock, without fitting it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from sealjax.assessment.resolver import make_case, uses_samples
from sealjax.display import Displayed, Section
from sealjax.errors import InputError
from sealjax.inference.output import RESULT_FORMAT
from sealjax.io.stocks.builder import StockBuilder
from sealjax.io.stocks.locate import read_named
from sealjax.io.tables.environment import MODEL, environment_in
from sealjax.models import MODELS, model_named
from sealjax.settings.changes import Settings
from sealjax.stock.rows import Floats, frozen
from sealjax.stock.settings import form_of
from sealjax.stock.stock import Stock

_MOST_SHOWN = 200
_MOST_SETTINGS_TRIED = 100


@dataclass(frozen=True, repr=False)
class Inspection(Displayed):
    """What `sealjax.check` found in a stock.

    Parameters
    ----------
    name : str
        The stock's name.
    problems : list of str
        Everything that must be corrected before the stock can be fitted.
    notes : list of str
        What was ignored or assumed when the stock was read.
    contents : list of str
        A short description of each table, so that the user can see if it was misread.
    models : list of str
        The names of the models that the stock has the data for.
    """

    name: str
    problems: list[str]
    notes: list[str]
    contents: list[str]
    models: list[str]

    @property
    def ok(self) -> bool:
        """Whether the stock has no problems."""
        return not self.problems

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data.

        Returns
        -------
        dict
            The same content that ``sealjax check --json`` prints.
        """
        return {"format": RESULT_FORMAT, "ok": self.ok, **vars(self)}

    def _sections(self) -> list[Section]:
        count = len(self.problems)
        # A title is not wrapped, so each problem stays on one line for editors and grep.
        title = [f"{self.name}: {count or 'no'} problem{'' if count == 1 else 's'}"]
        hidden = count - _MOST_SHOWN
        more = [f"... and {hidden:,} more, which --json lists."] if hidden > 0 else []
        runs = [f"It can run under: {', '.join(self.models)}."] if self.models else []
        return [
            Section("\n".join(title + self.problems[:_MOST_SHOWN] + more)),
            Section(lines=[*self.contents, *runs]),
            Section(lines=[f"Note: {note}" for note in self.notes]),
        ]


def _contents(stock: Stock) -> Iterator[str]:
    """Yield a summary of each table, with enough detail to show if it was misread."""
    catches, ogives, fecundity = stock.catches, stock.ogives, stock.fecundity
    ages = f", by age to {catches.numbers.shape[1] - 1}+" if catches.by_age else ""
    yield (
        f"Catches: {catches.first_year} to {catches.last_year}{ages}; in all "
        f"{catches.numbers[:, 0].sum():,.0f} pups and {catches.numbers[:, 1:].sum():,.0f} 1+."
    )
    surveys = (f"{s.label} {s.pups:,.0f} (CV {s.sd / s.pups:.3g})" for s in stock.surveys)
    yield f"Surveys: {'; '.join(surveys)}."
    if ogives:
        what = "Pregnancy rates" if ogives.pregnancy else "Maturity"
        periods, oldest = ogives.proportions.shape
        yield f"{what}: ages 1 to {oldest}+, in {periods} period{'' if periods == 1 else 's'}."
    if fecundity:
        yield (
            f"Fecundity: {fecundity.values.min():.3g} to {fecundity.values.max():.3g}, "
            f"from {fecundity.years[0]} to {fecundity.years[-1]}."
        )
    yield from _integrated_contents(stock)


def _years(years: Iterable[int]) -> str:
    found = sorted(set(years))
    return f"{len(found)} years from {found[0]} to {found[-1]}" if found[1:] else f"{found[0]}"


def _between(values: Floats) -> str:
    low, high = f"{values.min():.3g}", f"{values.max():.3g}"
    return low if low == high else f"{low} to {high}"


def _integrated_contents(stock: Stock) -> Iterator[str]:
    if removals := stock.removals:
        for at, source in enumerate(removals.sources):
            pups, older = removals.reported[:, at].sum(axis=0)
            lost = removals.struck_and_lost[:, at]
            yield (
                f"Removals by {source}: {pups:,.0f} pups and {older:,.0f} 1+; share struck and "
                f"lost {_between(lost[:, 0])} for pups and {_between(lost[:, 1])} for 1+."
            )
    if females := stock.pregnancy_samples:
        yield (
            f"Pregnancy samples: {_years(females.years.tolist())}, ages {females.ages.min()} to "
            f"{females.ages.max()}+; {females.pregnant.sum():,.0f} pregnant of "
            f"{females.examined.sum():,.0f} females."
        )
    if samples := stock.age_samples:
        longest = max(samples, key=lambda sample: len(sample.counts))
        yield (
            f"Age samples: {_years(sample.dated() for sample in samples)}, to age "
            f"{len(longest.counts) - 1}{'+' if longest.plus else ''}; "
            f"{sum(sample.counts.sum() for sample in samples):,.0f} seals."
        )
    if herds := stock.herd_shares:
        means = zip(herds.herds, herds.shares.mean(axis=0), strict=True)
        shares = ", ".join(f"{herd} {mean:.3g}" for herd, mean in means)
        yield f"Herd shares: {_years(herds.years.tolist())}; on average {shares}."
    if (ages := stock.starting_ages) is not None:
        yield f"Starting ages: 1 to {len(ages)}+, with a share of {ages[0]:.3g} at age 1."
    for label, series in environment_in(stock.model_settings.get(MODEL, {})).items():
        yield f"Environment, {label}: {_years(series)}; {_between(frozen([*series.values()]))}."


def _keys(stock: Stock) -> list[str]:
    return [*stock.settings, *(key for own in stock.model_settings.values() for key in own)]


def _without(stock: Stock, keys: set[str]) -> Stock:
    def kept(settings: Settings) -> Settings:
        return {key: value for key, value in settings.items() if key not in keys}

    by_model = {model: kept(own) for model, own in stock.model_settings.items()}
    return replace(stock, settings=kept(stock.settings), model_settings=by_model)


def _blamed(stock: Stock, message: str) -> set[str]:
    """Return the settings that a message names, and the others of the same parameter or survey."""
    cause = re.sub(r"^.*, (line|row) [0-9]+: ", "", message)
    words = set(re.findall(r"\w+(?:\.\w+)*", cause))
    blanks = {key: form_of(key)[1] for key in _keys(stock)}
    if " has no setting " in cause:
        return blanks.keys() & words
    groups = {key for key in blanks if key.count(".") > 1 and key.rpartition(".")[0] in words}
    parameters = {key for key in blanks if "NAME" in form_of(key)[0] and blanks[key] in words}
    # A message that begins "To run" names a setting that is absent, so no present setting is its
    # cause.
    return set() if cause.startswith("To run ") else (blanks.keys() & words) | groups | parameters


def _setting_problems(stock: Stock, model: str, *, only_blamed: bool) -> Iterator[str]:
    """Yield every problem with the stock's settings under one model.

    Building a case stops at the first problem. So the settings that caused it are removed, and the
    case is built again.
    """
    for _ in range(_MOST_SETTINGS_TRIED):
        try:
            make_case(stock, model)
        except InputError as error:
            message, keys = str(error), _blamed(stock, str(error))
        else:
            return
        places = sorted({stock.origins[key] for key in keys if key in stock.origins})
        located = not places or any(place in message for place in places)
        if keys or not only_blamed:
            yield message if located else f"{'; '.join(places)}: {message}"
        if not keys:
            return
        stock = _without(stock, keys)


def _parameter_problems(builder: StockBuilder, model: str) -> Iterator[str]:
    """Return the problems with the starts, bounds and priors of a stock that could not be read.

    These settings do not depend on the stock's tables, so a bundled stock's tables are used
    instead.
    """
    stock = replace(
        read_named("nwa-hooded").finish(),
        name=builder.name,
        model=builder.model,
        settings=builder.settings,
        model_settings=builder.model_settings,
        origins=builder.origins,
    )
    others = {key for key in _keys(stock) if "NAME" not in form_of(key)[0]}
    found = _setting_problems(_without(stock, others), model, only_blamed=True)
    # A prior that lacks its mean or SD is not a second problem if that value could not be read.
    return (
        problem for problem in found if not ("needs both" in problem and builder.unread_settings)
    )


def _runs(stock: Stock, model: str) -> bool:
    return next(_setting_problems(stock, model, only_blamed=False), None) is None


def inspect(read: StockBuilder | Stock, model: str | None) -> Inspection:
    """Find every problem in a stock.

    Parameters
    ----------
    read : StockBuilder or Stock
        The stock, or a builder that holds what could be read of it.
    model : str or None
        The model under which the settings are checked. None means the stock's own model.

    Returns
    -------
    Inspection
        The problems, the notes, a summary of the tables and the models that can be fitted.
    """
    unread = list(read.unread) if uses_samples(model_named(model or read.model)) else []
    if isinstance(read, StockBuilder) and (found := read.all_problems().found):
        problems = [*found, *unread, *_parameter_problems(read, model or read.model)]
        return Inspection(read.name, problems, read.notes, [], [])
    stock = read.finish() if isinstance(read, StockBuilder) else read
    readable = replace(stock, unread=())
    problems = [*unread, *_setting_problems(readable, model or stock.model, only_blamed=False)]
    notes = list(stock.notes) if problems else make_case(stock, model).notes
    models = [name for name in MODELS if _runs(stock, name)]
    return Inspection(stock.name, problems, notes, list(_contents(stock)), models)
