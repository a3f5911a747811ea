"""Recognise the headings that people give to the columns of a stock's tables.

A namer is a function that takes a heading and returns the column's standard name, or None if it
does not know the heading.
"""

from __future__ import annotations

import re
from collections.abc import Callable

ColumnNamer = Callable[[str], str | None]

_YEAR = "year years yr season catchyear surveyyear år aar année annee jahr год"
_AGE = "age ages ageclass agegroup ageyears stage class alder âge возраст"
_SE = (
    "se sd std stdev stddev stderr stderror standarderror standarddeviation sepups pupsse pupse "
    "sdpups pupssd sef fse sdf fsd fecundityse sefecundity fecunditysd"
)
_PUP = "pups pup yoy youngoftheyear bluebacks whitecoats unger"
_ONE_PLUS = "oneplus 1+ x1+ 1plus age1+ age1plus 1andolder 1yearandolder adults adult older voksne"

_PERIOD = re.compile(
    r"[xp]?([0-9]{4})(?:(?:\s*(?:[-\u2013\u2014._:/]|to)\s*|\s+)([0-9]{4}|[0-9]{2}))?"
)
_AGE_NUMBER = re.compile(r"(?:x|age|a|c)?([0-9]{1,3})(\+|plus)?")
# These units do not change a heading's meaning. A scale such as (thousands) does, so it is not
# listed.
_UNIT = re.compile(
    r"[(\[]\s*(n|no\.?|numbers?|count|seals|animals|individuals|ind\.?|years?|yrs?|%|percent"
    r"|proportion|share|fraction)\s*[)\]]|\bin percent$|(?<![0-9\s])\s?%$|^%",
    re.IGNORECASE,
)
_LONGEST = 200


def _squeezed(heading: str) -> str:
    """Return a heading in lower case, without units, spaces or punctuation.

    R turns the heading '25+' into 'X25.', so that form gets its plus sign back.
    """
    heading = _UNIT.sub("", heading[:_LONGEST].strip().lower()).strip()
    heading = re.sub(r"^((?:x|age\.?)[0-9]+)\.$", r"\1+", heading)
    return re.sub(r"[^\w+]|_", "", heading)


def _whole(heading: str) -> str:
    """Remove the zero decimals that a spreadsheet may add to a heading that is a number."""
    return re.sub(r"^([0-9]+)[.,]0+$", r"\1", heading)


def in_percent(heading: str) -> bool:
    """Return whether `heading` says that its column is in percent."""
    return bool(re.search(r"(?<![0-9])(?<![0-9] )%|percent|pct", heading.lower()))


def is_plus_group(heading: str) -> bool:
    """Return whether `heading` names an age together with all older ages, such as 25+."""
    return _squeezed(heading).endswith(("+", "plus"))


def _namer(**synonyms: str) -> ColumnNamer:
    names = {word: name for name, words in synonyms.items() for word in words.split()}
    return lambda heading: names.get(_squeezed(heading))


def _caught(words: str) -> str:
    forms = "{0} {0}catch {0}catches catch{0} catchof{0} {0}caught {0}seals {0}animals numberof{0}"
    return " ".join(forms.format(word) for word in words.split())


def _limit(words: str) -> str:
    forms = (
        "{0} {0}95 95{0} {0}ci ci{0} {0}95ci 95ci{0} ci95{0} {0}ci95 {0}cl {0}95cl {0}limit "
        "{0}bound conf{0} {0}95limit"
    )
    return " ".join(forms.format(word) for word in words.split())


_INTERVAL = {
    "lower": f"lcl lci 25 q25 x25 {_limit('lower low lo lwr')}",
    "upper": f"ucl uci 975 q975 x975 {_limit('upper high hi upr')}",
    "interval": "ci 95ci ci95 interval 95interval confidenceinterval 95confidenceinterval",
}

_catch_column = _namer(
    year=_YEAR,
    age=_AGE,
    age0=_caught(_PUP),
    one_plus=f"c1+ {_caught(_ONE_PLUS)}",
    catch="catch catches number numbers n count removals value freq",
)

_survey_column = _namer(
    year=_YEAR,
    pups="pups pup estimate est pupproduction production pupestimate n n0 number numberofpups "
    "estimatednumberofpups abundance pupproductionestimate pupcount pupsborn surveyestimate",
    cv="cv coefficientofvariation cvpercent cvpct percentcv cvpups pupscv pupcv",
    se=_SE,
    **_INTERVAL,
    guess_min="guessmin",
    guess_max="guessmax",
)

fecundity_column = _namer(
    year=_YEAR,
    fecundity="fecundity f fec rate estimate value mean pregnancyrate fecundityrate birthrate "
    "reproductionrate reproductiverate",
    se=_SE,
    cv="cv coefficientofvariation cvpercent cvpct",
    **_INTERVAL,
)

pregnancy_column = _namer(
    age=_AGE,
    rate="rate pregnancy pregnancyrate reproductiverate mean p proportion proportionpregnant",
    sample_size="samplesize n females sample examined",
)

_maturity_column = _namer(
    age=_AGE,
    year=f"{_YEAR} period",
    mature="mature maturity proportion proportionmature propmature sharemature p ogive value",
)


def period_column(heading: str) -> str | None:
    """Return `heading` in the form '1990-1994' if it is a year or a span of years, or else None."""
    heading = _UNIT.sub("", _whole(heading[:_LONGEST])).strip().lower()
    period = _PERIOD.fullmatch(re.sub(r"^p[0-9]{1,2}\s*\((.*)\)$", r"\1", heading))
    if not period:
        return None
    first, last = int(period[1]), int(period[2] or period[1])
    return f"{first}-{first + (last - first) % 100 if len(period[2] or '') == 2 else last}"


def age_column(heading: str) -> str | None:
    """Return `heading` in the form 'age7' if it is an age, or else None."""
    heading = _whole(heading[:_LONGEST])
    age = (
        None
        if re.search("[0-9][^0-9]+[0-9]", heading)
        else _AGE_NUMBER.fullmatch(_squeezed(heading))
    )
    return f"age{int(age[1])}" if age else None


def age_in_cell(cell: str) -> str:
    """Return the age in `cell` as digits, even if it is written as '25+', 'pups' or 'adults'."""
    named = {"age0": "0", "one_plus": "1"}.get(_catch_column(cell) or "")
    return named or re.sub(r"^([xX\u2265]|>=)\s?|\s?(\+|plus|and (older|over))$", "", cell)


def survey_column(heading: str) -> str | None:
    """Return the standard name for a `heading` in a table of surveys, or None if it is unknown.

    An SE in percent is read as a CV. No other column but the CV can be in percent.
    """
    name = _survey_column(heading)
    return {"cv": "cv", "se": "cv"}.get(name or "") if in_percent(heading) else name


def catch_column(heading: str) -> str | None:
    """Return the standard name for a `heading` in a table of catches, or None if it is unknown."""
    if in_percent(heading):
        return None
    return _catch_column(heading) or age_column(heading) or period_column(heading)


def maturity_column(heading: str) -> str | None:
    """Return the standard name for a `heading` in a table of maturity, or None if it is unknown."""
    return _maturity_column(heading) or period_column(heading) or age_column(heading)
