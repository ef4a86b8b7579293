"""What the designs that count patients share."""

from abc import abstractmethod

from monitor.designs.base.design import CountDesign
from monitor.designs.shared.totals import Totals
from monitor.records.types import CountRow
from monitor.stats.null_counts import Binomials


class PatientDesign(CountDesign):
    unit = "patients"

    def expected(self, patients: int) -> float | None:
        """Cases expected among so many patients, where the design knows."""
        return None

    @abstractmethod
    def period_risk(self) -> float:
        """A patient's chance of the event, in `period_count`."""

    def period_count(self, before: Totals, totals: Totals) -> Binomials | None:
        patients, risk = int(totals.information - before.information), self.period_risk()
        return Binomials(((patients, risk / (1 - risk)),)) if patients > 0 else None

    def caveats(self, records: str) -> list[str]:
        return []

    def missing_column(self, row: CountRow) -> str | None:
        return "patients" if row.patients is None else None

    def add(self, totals: Totals | None, period: str, rows: list[CountRow]) -> Totals:
        before = totals or Totals(period, 0, 0)
        patients = (before.patients or 0) + sum(row.patients or 0 for row in rows)
        cases = before.cases + sum(row.cases for row in rows)
        return Totals(period, cases, patients, expected=self.expected(patients), patients=patients)

    def waiting(self, totals: Totals) -> str | None:
        if totals.information > 0 and totals.information >= totals.cases:
            return None
        return f"{totals.cases} cases so far, but only {totals.patients} patients."
