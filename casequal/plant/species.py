"""What a pollutant is measured as: 30 mg/L of nitrate as N is 133 mg/L as NO3."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from casequal.core.units import species_of


class Form(NamedTuple):
    element: str
    per_mole: float  # g that hold a mole of the element


FORMS = {
    "N": Form("N", 14.007),
    "NH3": Form("N", 17.031),
    "NH4": Form("N", 18.039),
    "NO2": Form("N", 46.005),
    "NO3": Form("N", 62.004),
    "P": Form("P", 30.974),
    "PO4": Form("P", 94.971),
    "C": Form("C", 12.011),
    "CaCO3": Form("C", 100.087),
}
_BY_SPELLING = {form.lower(): form for form in FORMS} | {"nitrogen": "N", "phosphorus": "P"}
_COMPOUND = "nh[34]|no[23]|po4"
_SUBSTANCE = f"{_COMPOUND}|ammoni(?:a|um|acal)|nitr[ai]te?s?|phosphate?s?"
_STATED = re.compile(
    rf".*(?:{_SUBSTANCE})(?:as)?(n|p|nitrogen|phosphorus)"  # NO3-N
    rf"|(n|p)(?:{_COMPOUND})"  # N-NH4
    rf"|.*(?:{_SUBSTANCE}|as)({_COMPOUND})"  # nitrate as NO3
)
# The qualities that set a pH are always measured alike, unless their name says otherwise.
_BY_CONVENTION = {
    r"(total)?ammoni(a|um|acal)": "N",
    r"(ortho|o|p)?phosphate": "P",
    r"inorganiccarbon": "C",
    r"alkalinity": "CaCO3",
}


def squeezed(name: str) -> str:
    """Return a name in lower case, with nothing between its words."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


@lru_cache(maxsize=4096)
def settled_form(name: str) -> str | None:
    """Return what a pollutant of this name is measured as, if the name leaves no doubt."""
    if stated := _STATED.fullmatch(squeezed(name)):
        return _BY_SPELLING[stated[1] or stated[2] or stated[3]]
    usual = (form for names, form in _BY_CONVENTION.items() if re.fullmatch(names, squeezed(name)))
    return next(usual, None)


@lru_cache(maxsize=4096)
def named_form(name: str) -> str | None:
    """Return the settled form, or the compound for a buffer that is named by its formula alone."""
    formula = re.fullmatch(r"(?:total|ortho|o)?(nh[34]|po4)", squeezed(name))
    return settled_form(name) or (_BY_SPELLING[formula[1]] if formula else None)


def form_in(unit: str) -> str | None:
    """Return what an amount says that it is measured as: "N" for "30 mg/L as NO3-N"."""
    species = species_of(unit)
    return _BY_SPELLING.get(species[-1] if species.endswith(("n", "p")) else species)


def conversion(given: str | None, wanted: str | None) -> float:
    """Return the factor from one form of an element to another, or 1 if either is unsaid."""
    if given is None or wanted is None:
        return 1.0
    if FORMS[given].element != FORMS[wanted].element:
        raise ValueError(f"is measured as {wanted}, which cannot be had from {given}; correct it")
    return FORMS[wanted].per_mole / FORMS[given].per_mole


def is_in_doubt(name: str, form: str) -> bool:
    """Return whether bare numbers of a pollutant in this form could be taken for another form."""
    return settled_form(name) is None and FORMS[form].element != "C"  # TOC and hardness have one
