"""A look: what one method makes of a watch's totals at one moment."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from monitor.designs import Totals
from monitor.methods.shared.estimates import Interval
from monitor.methods.shared.method import Decision, Judgement


@dataclass(frozen=True)
class Look:
    """A method's judgement of the running totals after one period.

    >>> from monitor import analyse
    >>> [look] = analyse("maxsprt", "expected", [{"cases": 2, "expected": 1.5}], horizon=20)
    >>> look.cases, look.cases_to_signal, look.decision
    (2, 6, 'continue')
    """

    look: int
    """The look's number, from 1."""
    period: str
    cases: int
    controls: int | None
    expected: float | None
    """The cases to expect at a relative risk of 1. Beside `controls`, that is given the events."""
    information: float
    rr: float | None
    rr_interval: Interval | None
    """The relative risk and its 95% interval. None stands for an undefined or unbounded figure."""
    statistic: float | None
    threshold: float | None
    cases_to_signal: int | None
    """The least running total of cases that signals here, if any does."""
    false_alarm: float
    """The chance, with no excess risk, of a signal at or before this look."""
    decision: Decision
    details: dict[str, Any] = field(default_factory=dict)
    """The method's and the design's own fields, such as `posterior_null` or `odds_ratio`."""

    @classmethod
    def of(
        cls,
        number: int,
        totals: Totals,
        estimate: tuple[float | None, Interval | None],
        judged: Judgement,
        decision: Decision | None = None,
    ) -> "Look":
        """Build a look. A `decision` overrules the method's own, as it may after a revision."""
        return cls(
            number,
            totals.period,
            totals.cases,
            totals.controls,
            totals.expected,
            totals.information,
            *estimate,
            judged.statistic,
            judged.threshold,
            judged.cases_to_signal,
            judged.false_alarm,
            decision or judged.decision,
            {**judged.details, **totals.details},
        )

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Look":
        """The inverse of `as_json`, but for the watch and the method."""
        details = {key: stored[key] for key in stored if key not in ("watch", "method")}
        own = {name: details.pop(name, None) for name in cls.__match_args__ if name != "details"}
        own["expected"] = details.pop("conditional_expected", own["expected"])
        own["rr_interval"] = own["rr_interval"] and tuple(own["rr_interval"])
        return cls(**own, details=details)

    def as_dict(self) -> dict[str, Any]:
        """The look as one flat row, as for a data frame."""
        fields = asdict(self)
        details = fields.pop("details")
        return {**fields, **details}

    def as_json(self, watch: str, method: str) -> dict[str, Any]:
        """The look as the service stores, prints and sends it.

        There, `expected` is only for a count that was expected beforehand. One that is conditional
        on the events seen is `conditional_expected`.
        """
        fields = {"watch": watch, "method": method, **vars(self)}
        del fields["details"]
        fields["rr_interval"] = self.rr_interval and list(self.rr_interval)
        if self.controls is not None:
            fields |= {"expected": None, "conditional_expected": self.expected}
        return fields | self.details
