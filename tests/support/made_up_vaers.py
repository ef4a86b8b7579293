"""A few made-up VAERS reports, with the columns that release 0.1.0 did not keep."""

from tests.support.readings import zipped

DATA = "VAERS_ID,RECVDATE,STATE,AGE_YRS,SEX,DIED,HOSPITAL,VAX_DATE,ONSET_DATE"
METHODS = {"primary": {"type": "maxsprt", "horizon": 200, "spending": {"type": "power", "rho": 1}}}
FEEDS = {"vaers": {"type": "files", "format": "vaers", "path": "inbox/*"}}
WATCH = {
    "product": "VAX",
    "event": "Rash",
    "feed": "vaers",
    "design": "reports",
    "methods": METHODS,
}


def year(number, recoded=(), reports=40):
    """A zip. Reports 1 to 6 are cases, of whom 1 died and 2 was in hospital."""
    rows = {"DATA": [DATA], "VAX": ["VAERS_ID,VAX_TYPE,VAX_LOT"], "SYMPTOMS": ["VAERS_ID,SYMPTOM1"]}
    for n in range(1, reports + 1):
        id_, age, state = number * 100 + n, 20 + n, "OH" * (n % 2)
        outcome = f"{'Y' * (n == 1)},{'Y' * (n == 2)}"
        days = f"01/02/{number},01/03/{number}"
        rows["DATA"].append(f"{id_},01/12/{number},{state},{age},F,{outcome},{days}")
        rows["VAX"].append(f"{id_},{'VAX' if n <= 8 else 'OTHER'},LOT{n % 2}")
        rows["SYMPTOMS"].append(
            f"{id_},{'Rash' if n in (*range(1, 7), 9) and n not in recoded else 'Pain'}"
        )
    return zipped({f"{number}VAERS{name}.csv": "\n".join(own) for name, own in rows.items()})
