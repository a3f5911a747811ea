"""Suggest the setting that a user meant when they typed a key that does not exist.

Keys are compared word by word. If they were compared as whole strings, the nearest key to
catch.adults would be catch.pups.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher

_ONE_PLUS = re.compile(r"(?<![a-z0-9])(age_?)?(one|1)[_ .-]?(plus|\+)|(?<=\.)1$")
_SYNONYMS = {
    "oneplus": "adult adults older",
    "pups": "pup yoy young bluebacks whitecoats",
    "catch": "catches quota harvest hunt",
    "sd": "se std stdev sigma",
    "se": "sd std stderr",
    "mean": "mu average",
    "lower": "min minimum low lo",
    "upper": "max maximum high hi",
    "omit": "drop exclude skip remove",
    "fix": "fixed",
    "start": "init initial",
    "fecundity": "fertility pregnancy",
}
_PLACEHOLDERS = re.compile("YEAR|SURVEY|LABEL")
_MOST_OFFERED = 4


def _words(key: str) -> list[str]:
    return re.findall(r"[^\W_]+", _ONE_PLUS.sub("oneplus", key[:200].lower()))


def _means(typed: str, word: str) -> bool:
    if typed == word or typed in _SYNONYMS.get(word, "").split():
        return True
    spelled = typed.isalpha() and min(len(typed), len(word)) > 2
    # Without the stricter limit, "last" would match "past".
    least = 0.75 if typed[0] == word[0] else 0.85
    return spelled and SequenceMatcher(None, typed, word).ratio() >= least


def _words_lacking(typed: Sequence[str], key: str) -> int | None:
    """Return how many of the key's words were not typed, or None if a typed word is not in it."""
    left = _words(key)
    if "".join(typed) == "".join(left):
        return 0
    for word in typed:
        match = word if word in left else next((w for w in left if _means(word, w)), None)
        if match is None:
            return None
        left.remove(match)
    return len(left)


def _filled(forms: Iterable[str], key: str, parameters: Sequence[str]) -> list[str]:
    """Fill the placeholders in `forms` with the parameters, and the year and label in `key`."""
    year = re.search(r"(?<![0-9])([0-9]{4})[a-z]{0,3}\b", key)
    label = re.match(r"[^.]*\.([A-Za-z]\w*)", key)
    blanks = {"YEAR": year[1], "SURVEY": year[0]} if year else {}
    blanks |= {"LABEL": label[1]} if label else {}
    dated = (_PLACEHOLDERS.sub(lambda m: blanks.get(m[0], m[0]), form) for form in forms)
    return list(dict.fromkeys(form.replace("NAME", name) for form in dated for name in parameters))


def key_suggestion(key: str, forms: Sequence[str], parameters: Sequence[str]) -> str:
    """Suggest the keys that the user may have meant.

    Parameters
    ----------
    key : str
        The key that the user typed.
    forms : sequence of str
        The forms of all the valid keys, such as ``"fix.NAME"``.
    parameters : sequence of str
        The names of the model's parameters.

    Returns
    -------
    str
        One or more sentences with a space before them, or an empty string if no key is near.
    """
    typed = _words(key)
    if not typed:
        return ""
    lacking = {
        known: count
        for known in _filled(forms, key, parameters or ["NAME"])
        if (count := _words_lacking(typed, known)) is not None
    }
    fewest = min(lacking.values(), default=0)
    nearest = [known for known, count in lacking.items() if count == fewest]
    if 0 < len(nearest) <= _MOST_OFFERED:
        offer = " Did you mean " + " or ".join(f"'{known}'" for known in nearest) + "?"
    elif related := [form for form in forms if _means(typed[0], form.split(".")[0])]:
        offer = f" The settings of that kind are {', '.join(related)}."
    else:
        return ""
    meanings = {
        "NAME": f"one of {', '.join(parameters)}",
        "YEAR": "a year",
        "SURVEY": "a survey's year",
        "LABEL": "the name of a covariate, herd, source or parameter",
    }
    return offer + "".join(f" {blank} is {it}." for blank, it in meanings.items() if blank in offer)
