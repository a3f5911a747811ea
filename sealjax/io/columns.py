"""The headings that people give to a stock's columns."""

from __future__ import annotations

import re

from sealjax.io.grid import ColumnNamer

_YEAR = "year years yr season år aar année annee jahr"
_AGE = "age ages ageclass ageyears alder âge"
_SE = "se sd std stdev stddev stderr stderror standarderror standarddeviation"

_PERIOD = re.compile(r"x?([0-9]{4})(?:\s*(?:-|\u2013|\u2014|\.|_|to|:)\s*([0-9]{4}))?")
_AGE_NUMBER = re.compile(r"(?:x|age|a|c)?([0-9]{1,3})(\+|plus)?")


def _squeezed(heading: str) -> str:
    """Lower case, with no spaces or punctuation. R turns '25+' into 'X25.'."""
    heading = re.sub(r"^(x[0-9]+)\.$", r"\1+", heading.strip().lower())
    return re.sub(r"[^\w+%]|_", "", heading)


def _namer(**synonyms: str) -> ColumnNamer:
    names = {word: name for name, words in synonyms.items() for word in words.split()}
    return lambda heading: names.get(_squeezed(heading))


_catch_column = _namer(
    year=_YEAR,
    age=_AGE,
    age0="pups pup pupcatch catchpups pupscatch pupscaught yoy youngoftheyear bluebacks",
    one_plus="oneplus 1+ x1+ 1plus age1+ age1plus c1+ adults adult older 1+catch catch1+ "
    "adultcatch catchadults onepluscatch catchoneplus",
    catch="catch catches number numbers n count removals value",
)

survey_column = _namer(
    year=_YEAR,
    pups="pups pup estimate est pupproduction production pupestimate n number numberofpups "
    "estimatednumberofpups abundance",
    cv="cv coefficientofvariation",
    cv_percent="cv% %cv cvpercent cvpct percentcv cvinpercent",
    se=_SE,
    lower="lower low lo lcl lci lwr lower95 lower95% 95%lower lowerci cilower cilow lower95%ci",
    upper="upper high hi ucl uci upr upper95 upper95% 95%upper upperci ciupper cihigh upper95%ci",
    guess_min="guessmin",
    guess_max="guessmax",
)

fecundity_column = _namer(
    year=_YEAR, fecundity="fecundity f fec rate estimate value mean pregnancyrate", se=_SE
)

pregnancy_column = _namer(
    age=_AGE,
    rate="rate pregnancy pregnancyrate reproductiverate mean p proportion",
    sample_size="samplesize n females sample examined",
)

_maturity_column = _namer(age=_AGE, mature="mature maturity proportion proportionmature p ogive")


def period_column(heading: str) -> str | None:
    """'1990-1994' for a heading that is a year or a span of years."""
    period = _PERIOD.fullmatch(heading.strip().lower())
    return f"{period[1]}-{period[2] or period[1]}" if period else None


def catch_column(heading: str) -> str | None:
    age = _AGE_NUMBER.fullmatch(_squeezed(heading))
    return _catch_column(heading) or (f"age{int(age[1])}" if age else period_column(heading))


def maturity_column(heading: str) -> str | None:
    return _maturity_column(heading) or period_column(heading)
