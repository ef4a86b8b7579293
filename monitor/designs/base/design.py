"""The classes that a design derives from, with every fact that it has to declare."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from math import asin, inf, log, sqrt
from typing import Any, ClassVar, Literal, NamedTuple

from monitor.designs.base.given import GivenRow
from monitor.designs.cases.at_step import CasesAtStep, CountedCases
from monitor.designs.cases.groupings import Grouping
from monitor.designs.shared.exposure_series import ExposureTotal
from monitor.designs.shared.paths import TotalsPath
from monitor.designs.shared.totals import RiskEstimate, Totals
from monitor.errors import SettingError
from monitor.records.periods import Period
from monitor.records.types import CountRow, RecordKind
from monitor.settings import Positive, Settings
from monitor.stats.distributions import Distribution
from monitor.stats.null_counts import Binomials, Hypergeometrics, NullCount, Poisson
from monitor.stats.staircase import BinomialCounts, Counts, PoissonCounts

NullModel = Literal["poisson", "binomial", "hypergeometric", "conditional-poisson", "beta-binomial"]
"""How the cases are distributed with no excess risk. A method claims designs by this."""

PeriodCount = Poisson | Binomials | Hypergeometrics

SPONTANEOUS = "Spontaneous reports measure reporting, not risk"


class NullSoFar(NamedTuple):
    """What `Incremental.follow` tells a method at a look."""

    null: NullCount
    """The count of cases under the null, for the totals as they are now."""
    increment: Poisson | Binomials | Distribution | None
    """What the recursion has yet to cover. None if the look brings nothing new."""
    seen: Any
    """What the recursion covers after this look, as JSON data."""


class Design(Settings):
    """What a watch's cases are compared with.

    Its fields are its keys in a config. Pass one to `monitor.plan`, `analyse` or `compare`.
    """

    type: str
    """The design's name in a config, and in `DESIGNS`."""
    null_rr: Positive = 1.0
    """The relative risk that still counts as no excess."""

    title: ClassVar[str]
    """What the cases are compared with, as the planning page offers it."""
    example: ClassVar[Mapping[str, str]]
    """Settings to start a plan from, with a `horizon` that suits them."""
    unit: ClassVar[str]
    """What the design's information counts."""
    null_model: ClassVar[NullModel]
    background: ClassVar[Literal["known", "estimated", "concurrent"]]
    """Whether the risk to compare with is given, is estimated from an earlier time, or comes with
    each period's own data, so that a season cancels."""
    case_noun: ClassVar[str] = "case"
    estimates: ClassVar[Mapping[str, str]] = {"rr": "relative risk"}
    """The fields of a look that estimate the risk, with their names. The first it has leads."""
    expected_means: ClassVar[str] = ""
    """A sentence for charts, where "expected" needs one."""
    case_feeds: ClassVar[tuple[RecordKind, ...]] = ()
    """The kinds of record that it needs to run on case reports. Empty if it cannot."""
    case_settings: ClassVar[tuple[str, ...]] = ()
    """The settings that only say how case reports become totals."""
    unplanned: ClassVar[Mapping[str, float]] = {}
    """The settings that no figure of a plan depends on, each with a value to stand in."""
    expects_its_cases: ClassVar[bool] = True
    """Whether far fewer cases than its baseline mean that something is wrong."""
    needs_margins: ClassVar[bool] = False
    """Whether its null depends on counts that only the data give. A plan then assumes a `share`."""
    information_is_cases: ClassVar[bool] = False
    """Whether information is the count of cases. Charts then measure time in expected cases."""

    # The null model

    @abstractmethod
    def rate_at(self, rr: float, share: float = 1.0) -> float:
        """The mean cases for each unit of information, at a relative risk.

        `share` is the product's share of all reports, for a design that `needs_margins`.
        """

    @abstractmethod
    def period_count(self, before: Totals, totals: Totals) -> PeriodCount | None:
        """The cases that a period adds to `before` under the null. None if it brings no news.

        A background that is only estimated is taken at the top of its 95% interval.
        """

    @property
    def null_odds(self) -> float | None:
        """The odds that a unit of information is a case, where the null is binomial."""
        rate = self.rate_at(self.null_rr)
        return rate / (1 - rate) if self.null_model == "binomial" else None

    @property
    def null_rate(self) -> float:
        """`rate_at` with no excess risk. Where that needs margins, the most that it can be."""
        odds = self.null_odds
        return self.rate_at(self.null_rr) if odds is None else odds / (1 + odds)

    @property
    def has_whole_information(self) -> bool:
        """Whether information is a count, and not an expected number."""
        return self.null_model != "poisson"

    @property
    def overdispersion(self) -> float:
        """How many times its model's variance a count is allowed."""
        return 1.0

    @property
    def highest_rr(self) -> float:
        """The relative risk at which every unit of information would be a case."""
        return inf

    def log_excess(self, rr: float) -> float:
        """The log of the ratio of rates, or of odds, between a relative risk and the null."""
        return log(rr / self.null_rr)

    def rr_of(self, excess: float) -> float:
        """The relative risk whose rate, or odds, is `excess` times the null's."""
        return excess * self.null_rr

    def separation(self, rr: float, share: float) -> float:
        """How many standard deviations one unit of information puts between the null and `rr`."""
        null = self.rate_at(self.null_rr, share)
        return 2 * sqrt(null / self.overdispersion) * max(1e-12, sqrt(rr / self.null_rr) - 1)

    # What totals show

    @abstractmethod
    def estimate(self, totals: Totals) -> RiskEstimate | None:
        """The relative risk in these totals, or None if they say nothing of it."""

    @abstractmethod
    def rr_reaching(self, totals: Totals, cases: int, chance: float) -> float | None:
        """The relative risk at which these totals would have so many cases with this chance."""

    def blank(self, period: str = "") -> Totals:
        """The totals of no data at all."""
        return Totals(period, 0, 0, expected=0.0)

    def baseline(self, totals: Totals) -> float:
        """The cases to expect in these totals at a relative risk of 1, as far as is known."""
        return totals.expected or 0.0

    def baseline_count(self, totals: Totals) -> Poisson | Binomials | None:
        """The cases' distribution at a relative risk of 1, to judge negative controls, if known."""
        return None

    def variance_ratio(self, totals: Totals) -> float:
        """About the variance of the count of cases over its mean, under the null."""
        cases = min(self.baseline(totals), totals.cases)
        return 1 - cases / totals.information if totals.information else 1.0

    def with_more_cases(self, totals: Totals, more: int) -> Totals | None:
        """The totals after more cases, where cases bring information with them."""
        return None

    # What people are told

    @abstractmethod
    def caveats(self, records: str) -> list[str]:
        """What could account for a signal on "counts" or on "cases", besides the `background`."""

    def background_caveats(self, *, for_guard: bool = False) -> list[str]:
        """What a false-alarm probability assumes of the background."""
        if self.background == "known":
            return [
                "The false-alarm probability takes the background rate as known. "
                "If the true rate is higher, false alarms are more likely than stated."
            ]
        if self.background == "estimated" and for_guard:
            return [
                "The false-alarm probability takes the background to be at most the top of the "
                "earlier period's 95% interval. If it has risen since, false alarms are more "
                "likely than stated."
            ]
        averaged = (
            "The false-alarm probability is an average over what the earlier period "
            "leaves unknown about the rate."
        )
        return [averaged] if self.background == "estimated" else []

    def variation_remedy(self, dispersion: float) -> str:
        """What to do about counts whose variance is this multiple of their mean."""
        return "Look for a season, duplicates or a change in how cases are found."

    # A table given to `monitor.analyse`

    @abstractmethod
    def check_given(self, row: GivenRow) -> None:
        """Raise SettingError, with the column as its key, if the row cannot be used."""

    @abstractmethod
    def totals_of_given(self, periods: Iterable[tuple[str, list[GivenRow]]]) -> Iterator[Totals]:
        """The running totals after each period that can be judged."""

    # Feeds

    def check_count_feeds(self, with_exposure: bool) -> None:
        """Raise SettingError unless count rows, with or without exposure, give totals."""
        raise SettingError(
            f"The design {self.type} needs case reports, and this feed has count rows.",
            "Set the feed's `format`, or `records: cases`, or choose another design.",
        )

    def check_case_feeds(self, kinds: set[RecordKind]) -> None:
        """Raise SettingError unless these kinds of record, none of them counts, give totals."""
        if not self.case_feeds:
            raise self._no_cases()
        if "cases" not in kinds:
            raise SettingError(
                "The watch has no feed of case reports.", "Add one to its `feed` list."
            )
        if set(self.case_feeds) - kinds:
            raise SettingError(
                f"On case reports, the design {self.type} also needs doses or person-time.",
                "Add a feed with `records: exposure` to the watch's `feed` list.",
            )
        if kinds - set(self.case_feeds):
            raise self._no_exposure()

    def path(self, step: CasesAtStep) -> TotalsPath:
        """The totals, period by period, of the case reports as they stand as of one batch."""
        raise self._no_cases()

    def counted(self, step: CasesAtStep) -> CountedCases:
        """The case reports that `path` counts, each with the period from which it does."""
        raise self._no_cases()

    def groupings(self, step: CasesAtStep) -> list[Grouping]:
        """The histograms of case reports that `path` uses, beyond the watch's own cases."""
        return []

    def exposure_through(self, step: CasesAtStep, day: int) -> ExposureTotal | None:
        """The doses or person-time from which the cases can come, up to a day."""
        return None

    def account(self, step: CasesAtStep) -> dict[str, Any]:
        """How many case reports count, and why others do not, for `aemonitor inspect`."""
        return {}

    def needed_fields(self) -> list[str]:
        """The fields of a case report, beyond its product and event, that the design uses."""
        return ["date of exposure", "date of onset"] if getattr(self, "risk_window", None) else []

    def _lacks(self, column: str) -> SettingError:
        return SettingError(f"The design {self.type} needs {column}.", "Add it.", key=column)

    def _no_cases(self) -> SettingError:
        return SettingError(
            f"The design {self.type} needs count rows.",
            "For case reports, choose reports, controls, expected or historical.",
        )

    def _no_exposure(self) -> SettingError:
        return SettingError(
            f"The design {self.type} has no use for a feed of exposure.",
            "Take it off the watch's `feed` list, or choose the design expected.",
        )


class Incremental(Design):
    """A design in which each period adds an independent count, whose null is known."""

    @abstractmethod
    def follow(self, seen: Any, totals: Totals, depth: float, cumulants: bool) -> NullSoFar:
        """Compare the totals with what earlier looks have `seen`, which is None at the first.

        Totals never fall from look to look: revised data are followed again from before the
        change. `depth` is that of `stats.distributions`, and `cumulants` asks for a likelihood.
        """

    @abstractmethod
    def planned_totals(self, information: float, before: float, share: float) -> Totals:
        """The totals, with no cases, that a plan assumes when a batch brings the information on."""

    @abstractmethod
    def planned_with(self, share: float) -> str:
        """What `planned_totals` assumes, in a sentence or two for a plan's notes."""

    def arrivals(self, rr: float, share: float = 1.0) -> Counts:
        """How cases come in a plan, at a relative risk."""
        rate = self.rate_at(rr, share)
        if self.has_whole_information:
            return BinomialCounts(rate)
        return PoissonCounts(rate, self.overdispersion)

    def separation(self, rr: float, share: float) -> float:
        if not self.has_whole_information:
            return super().separation(rr, share)
        null, raised = (asin(sqrt(self.rate_at(one, share))) for one in (self.null_rr, rr))
        return 2 * max(1e-12, raised - null)

    def baseline_count(self, totals: Totals) -> Poisson | Binomials:
        if self.null_odds is None:
            return Poisson(self.baseline(totals))
        chance = self.rate_at(1.0)
        return Binomials(((int(totals.information), chance / (1 - chance)),))


class CountDesign(Design):
    """A design that can run on count rows."""

    def check_count_feeds(self, with_exposure: bool) -> None:
        if with_exposure and "exposure" not in self.case_feeds:
            raise self._no_exposure()
        for key in self.case_settings:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise SettingError(
                    f"`{key}` is for case reports, and this feed has count rows.",
                    "Remove it, or set the feed's `records` to cases.",
                    key=key,
                )

    @abstractmethod
    def missing_column(self, row: CountRow) -> str | None:
        """The name of a column that the design needs and the row lacks."""

    @abstractmethod
    def add(self, totals: Totals | None, period: str, rows: list[CountRow]) -> Totals:
        """The totals after one more period."""

    def blank(self, period: str = "") -> Totals:
        return self.add(None, period, [])

    def check_period(self, period: Period) -> None:
        """Raise InputError if the design needs dates and this is a number."""

    def waiting(self, totals: Totals) -> str | None:
        """Why these totals cannot be judged yet, if they cannot."""
        return None

    def check_given(self, row: GivenRow) -> None:
        if column := self.missing_column(row.as_counts()):
            raise self._lacks(column)

    def totals_of_given(self, periods: Iterable[tuple[str, list[GivenRow]]]) -> Iterator[Totals]:
        totals = None
        for period, rows in periods:
            totals = self.add(totals, period, [row.as_counts() for row in rows])
            if not self.waiting(totals):
                yield totals
