"""The 24 weeks of H1N1 vaccine data: Wang and Boukai (2025), Table 3."""

# fmt: off
EVENTS = [12, 18, 24, 30, 34, 40, 46, 67, 78, 100, 115, 135,
          167, 172, 190, 197, 211, 218, 222, 231, 240, 245, 247, 251]
CASES = [1, 5, 11, 15, 15, 17, 20, 34, 39, 44, 51, 63,
         88, 91, 107, 113, 124, 130, 134, 141, 148, 153, 155, 157]
# fmt: on

PRODUCT, EVENT = "H1N1 vaccine", "neurological symptoms"


def row(period, cases, controls, **more):
    named = {"period": period, "product": PRODUCT, "event": EVENT}
    return named | {"cases": cases, "controls": controls} | more


def _weeks():
    cases_before = events_before = 0
    for week, (events, cases) in enumerate(zip(EVENTS, CASES, strict=True), 1):
        own = cases - cases_before
        yield row(week, own, events - events_before - own)
        cases_before, events_before = cases, events


WEEKS = list(_weeks())
