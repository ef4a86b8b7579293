"""One scan's reports as of a batch, and which pairs signal on them."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.config import Protocol
from monitor.config.protocol import ScanProtocol
from monitor.designs.cases.filters import Strata
from monitor.records.groups.packing import unpack
from monitor.scanning import sequence, totals
from monitor.scanning.incidence import Reports
from monitor.scanning.margins import Margins
from monitor.scanning.naming import Columns, columns
from monitor.scanning.settings import ScanSettings
from monitor.scanning.tallies import Tallies
from monitor.service.analysis.case_view import source_of
from monitor.stats import gamma_poisson
from monitor.store import scans
from monitor.store.cases.ledger import CaseLedger
from monitor.store.scans import PairKey, Round, Standing

MANY_PAIRS = 10_000_000
REFIT_AFTER = 0.1  # the share by which the reports must have changed


def rule_of(protocol: Protocol) -> ScanProtocol:
    if protocol.scan is None:
        raise TypeError("This is no scan.")
    return protocol.scan


def settings_of(protocol: Protocol) -> ScanSettings:
    rule, strata = rule_of(protocol), getattr(protocol.design, "strata", Strata())
    own = rule.model_dump(include={"alpha", "null_rr", "min_cases"})
    own |= {"period": protocol.period, "filter": protocol.filter, "strata": strata}
    return ScanSettings(products=tuple(rule.products), **own)


def columns_of(connection: Connection, protocol: Protocol) -> tuple[Columns, Columns]:
    rule = rule_of(protocol)
    groups = unpack(scans.groups(connection, rule.groups)) if rule.groups else []
    return columns(rule.definitions, rule.products, groups)


def pair_id(key: PairKey) -> str:
    return hashlib.sha256("\t".join(key).encode(errors="surrogatepass")).hexdigest()[:24]


def standing_after(rounds: Sequence[Round]) -> Standing | None:
    """None before the first round."""
    found: Standing = {}
    for one in rounds:
        found = one.applied_to(found) if one.verdicts else found
    return found if rounds else None


class Decision(NamedTuple):
    strong: totals.Strong
    signals: sequence.Signals
    verdicts: list[tuple[str, str, int | None]]


class Scanner:
    """It is kept from round to round, so that a round reads only the batches since the last."""

    def __init__(self, connection: Connection, protocol: Protocol) -> None:
        self.batch, self._source = 0, source_of(protocol)
        self.reports = Reports(settings_of(protocol), *columns_of(connection, protocol))
        self.margins = Margins(self.reports)
        self.tallies = Tallies(self.margins)
        self._prior: tuple[float, gamma_poisson.Prior | None] = 0.0, None

    def advance(self, ledger: CaseLedger, batch: int, closed: int) -> None:
        for cases in self._source.changes(ledger, self.batch, batch):
            self.reports.add(cases)
        self.batch = batch
        self.tallies.extend(closed)

    def prior(self) -> gamma_poisson.Prior | None:
        """With very many pairs it is costly and hardly moves, so it is kept for some rounds."""
        reports, (products, events) = self.margins.sizes.sum(), self.margins.shape
        if (
            products * events < MANY_PAIRS
            or abs(reports - self._prior[0]) > REFIT_AFTER * self._prior[0]
        ):
            self._prior = reports, gamma_poisson.fit(totals.for_the_prior(self.margins))
        return self._prior[1]

    def decide(self, before: Standing | None) -> Decision:
        """The first round goes through all the periods. A later one tests the latest totals."""
        margins, strong = self.margins, totals.strong(self.margins)
        products, events = self.reports.products.keys, self.reports.events.keys
        if before is None:
            signals = sequence.from_the_start(margins)
        else:
            ours, theirs = ({key: n for n, key in enumerate(own)} for own in (products, events))
            earlier = {
                ours[product] << 32 | theirs[event]: period
                for (product, event), period in before.items()
                if product in ours and event in theirs
            }
            signals = sequence.going_on(self.tallies, strong, earlier)
        now = {(products[key >> 32], events[key % 2**32]): at for key, at in signals.items()}
        changed = sorted(now.keys() ^ (before or {}).keys())
        return Decision(strong, signals, [(*key, now.get(key)) for key in changed])
