"""What the designs that count patients share."""

from abc import abstractmethod

from monitor.designs.base import CountDesign
from monitor.designs.totals import Totals
from monitor.records.types import CountRow


class PatientDesign(CountDesign):
    unit = "patients"

    @abstractmethod
    def expected(self, patients: int) -> float | None:
        """Cases expected among so many patients, where the design knows."""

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
