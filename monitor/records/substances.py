"""A product's name without its salt, form or strength.

The lists are our own, and err towards keeping a word. A name that they miss is shown to the user
as one that nearly matches.
"""

import re
from collections.abc import Iterator


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_CATIONS = _set(
    "sodium disodium potassium dipotassium calcium magnesium zinc aluminium aluminum ammonium "
    "meglumine tromethamine trometamol olamine"
)
_ANIONS = _set(
    "hydrochloride dihydrochloride hcl hydrobromide hbr chloride bromide iodide fluoride sulfate "
    "sulphate bisulfate phosphate diphosphate nitrate carbonate bicarbonate acetate citrate "
    "tartrate bitartrate maleate malate fumarate hemifumarate succinate oxalate lactate gluconate "
    "benzoate mesylate mesilate dimesylate besylate besilate tosylate tosilate pamoate embonate "
    "xinafoate hyclate propionate dipropionate furoate valerate palmitate decanoate enanthate "
    "cypionate acetonide axetil cilexetil medoxomil etexilate erbumine"
)
_ESTERS = _set("phosphate succinate")  # as in dexamethasone sodium phosphate
_FORMS = _set(
    "anhydrous hydrate monohydrate dihydrate trihydrate hemihydrate sesquihydrate pentahydrate "
    "tablet tablets tab tabs capsule capsules cap caps injection infusion solution suspension "
    "syrup powder cream ointment gel patch spray drops oral topical intravenous ophthalmic nasal "
    "film coated chewable extended prolonged delayed modified release er xr sr cr xl usp for "
    "unknown unspecified manufacturer"
)
_NO_SUBSTANCE = (
    _CATIONS
    | _ANIONS
    | _FORMS
    | _set(
        "ferrous ferric iron copper cupric silver barium strontium chromium manganese selenium "
        "gallium lanthanum bismuth gold radium hydrogen methyl dimethyl monomethyl ethyl benzyl"
    )
)
"""Words that name no drug by themselves, since there the salt is the drug."""

_WORDS = re.compile(r"/\d{6,8}/|(?:[^\s(),.;^-]|(?<=\d)[.,](?=\d))+")
_UNIT = r"(?:mg|mcg|μg|g|ml|iu|units?|meq|%)"
_STRENGTH = re.compile(rf"\s\d[\d.,]*\s?{_UNIT}(?:\s?/\s?[\d.,]*\s?{_UNIT})?(?![\w/])")


def shorter_names(key: str) -> Iterator[str]:
    """What is left of a `name_key` as its salts, forms and strengths go, one by one.

    >>> list(shorter_names("atorvastatin calcium 20 mg tablets"))
    ['atorvastatin calcium tablets', 'atorvastatin calcium', 'atorvastatin']
    >>> list(shorter_names("sodium valproate")), list(shorter_names("potassium chloride er"))
    (['valproate'], ['potassium chloride'])
    """
    bare, strengths = _STRENGTH.subn(" ", key)
    words = _WORDS.findall(bare)
    if strengths:
        yield " ".join(words)
    while len(words) > 1 and (words[-1] in _FORMS or words[-1][0] == "/"):  # a WHODrug code
        words.pop()
        yield " ".join(words)
    while not _NO_SUBSTANCE.issuperset(words) and "and" not in words:
        is_second_drug = words[-2:-1] and words[-2] in _CATIONS and words[-1] in _ANIONS - _ESTERS
        if is_second_drug:  # as in omeprazole sodium bicarbonate
            return
        if words[-1] in _CATIONS or words[-1] in _ANIONS:
            words.pop()
        elif words[0] in _CATIONS:
            del words[0]
        else:
            return
        yield " ".join(words)
