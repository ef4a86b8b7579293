"""The least horizon at which a method has a given power."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil, floor, sqrt
from typing import Any

from scipy import special

from monitor.designs import Design
from monitor.errors import SettingError
from monitor.methods import Method
from monitor.methods.shared.plans import Assumed, Boundary
from monitor.methods.shared.rule import comes_one_by_one
from monitor.planning.request import validated
from monitor.stats.monotone_search import least_count

_TEETH = (
    "Power does not rise smoothly with the horizon, since limits are whole numbers. The search "
    "went on for {span:,.6g} {unit} under this horizon, in steps of {step:,.6g}, and found none."
)


@dataclass
class Search:
    """The power of one method at any horizon, and the search for the least that is enough."""

    design: Design
    kind: type[Method]
    values: dict[str, Any]
    assumed: Assumed
    rr: float
    target: float
    powers: dict[float, float] = field(default_factory=dict)

    def run(self) -> tuple[Method, tuple[str, ...]]:
        """The method with its least horizon, and what the user should know of the search."""
        if self.rr <= self.design.null_rr:
            raise SettingError(
                f"At rr {self.rr:g} there is no excess risk, so no horizon gives more power than "
                "the chance of a false alarm.",
                f"Give an rr above {self.design.null_rr:g}.",
                key="rr",
            )
        example = self.method(self._shortest)
        alpha = getattr(example, "alpha", None) or 0.05
        one_by_one = comes_one_by_one(self.design) and self.assumed.batches == "continuous"
        most = self._longest(example.most_cases_to_try(self.design, one_by_one))
        needed = self._single_test(alpha)
        if example.one_test_bounds_power(self.design):
            self._refuse_the_hopeless(example, alpha, needed, most)
        fixed_shape = example.is_flat and one_by_one
        if fixed_shape and self._whole:
            return self.method(
                self._by_frozen_boundaries(self._start(example, int(most)), int(most))
            ), ()
        horizon = self._crossing(min(most, max(self._shortest, 1.5 * needed)), most)
        if fixed_shape:
            return self.method(horizon), ()
        step = max(0.05 / self._rate, horizon / 400)
        step = max(1, floor(step)) if self._whole else step
        span = step * self._patience(horizon)
        horizon = self._under_the_teeth(horizon, step, span)
        note = _TEETH.format(span=min(span, horizon), unit=self.design.unit, step=step)
        return self.method(horizon), () if step == 1 and span >= horizon else (note,)

    def method(self, horizon: float, **changes: float | None) -> Method:
        return validated(self.kind, {**self.values, **changes, "horizon": horizon})

    def power(self, horizon: float) -> float:
        if horizon not in self.powers:
            self.powers[horizon] = self._power(horizon)
        return self.powers[horizon]

    def _power(self, horizon: float, **changes: float | None) -> float:
        if horizon < self._shortest:
            return 0.0
        method = self.method(horizon, **changes)
        try:
            method.check(self.design)
        except SettingError as error:
            if error.key in ("alpha", "min_events"):  # too short for any signal
                return 0.0
            raise
        return self._boundary(method).power(self.rr)

    def _boundary(self, method: Method) -> Boundary:
        return method.lay_out(self.design, self.assumed).boundary

    def _objection(self, method: Method) -> str | None:
        try:
            method.check(self.design)
        except SettingError as error:
            return error.key
        return None

    @property
    def _whole(self) -> bool:
        return self.design.has_whole_information

    @cached_property
    def _shortest(self) -> float:
        delay = getattr(self.method(10**12), "delay", 0.0)
        return max(1, ceil(delay)) if self._whole else max(1e-9, delay)

    @property
    def _rate(self) -> float:
        """Cases for each unit of information with no excess risk."""
        return self.design.rate_at(self.design.null_rr, self.assumed.share)

    def _longest(self, cases: int) -> float:
        """The longest horizon to try: so many expected cases, if the method allows it."""
        if self.design.needs_margins:  # the work goes with the reports of the event
            cases = ceil(cases * self._rate)
        most = max(self._shortest, min(floor(cases / self._rate), 10**12))
        while most > 2 * self._shortest and self._objection(self.method(most)) == "horizon":
            most = floor(0.9 * most)
        return most

    def _single_test(self, alpha: float) -> float:
        """Roughly the information that one test at the end would need. No rule needs much less."""
        spread = max(0.1, special.ndtri(self.target) - special.ndtri(alpha))
        return float((spread / self.design.separation(self.rr, self.assumed.share)) ** 2)

    def _refuse_the_hopeless(
        self, method: Method, alpha: float, needed: float, most: float
    ) -> None:
        design = self.design
        if (ceiling := method.most_power(design, self.rr)) <= self.target:
            raise self._unreachable(
                f"The earlier period has too few cases: no test, however long, passes a power "
                f"of {ceiling:.4g}."
            )
        if needed > 1.2 * most:
            best = special.ndtr(
                self.design.separation(self.rr, self.assumed.share) * sqrt(most)
                + special.ndtri(alpha)
            )
            raise self._unreachable(
                f"The search stops at {most:,.0f} {design.unit}, where even a single test has a "
                f"power of only about {best:.2g}."
            )

    def _unreachable(self, reason: str) -> SettingError:
        return SettingError(
            f"No horizon reaches a power of {self.target:g} at rr {self.rr:g}. {reason}",
            "Ask for less power, or a larger rr or alpha.",
            key="power",
        )

    def _out_of_reach(self, most: float) -> SettingError:
        horizon = max(self.powers, key=lambda tried: round(self.powers[tried], 4))
        return self._unreachable(
            f"The search stops at {most:,.0f} {self.design.unit}. The best that it saw is "
            f"{self.powers[horizon]:.4g}, at a horizon of {horizon:,.10g}."
        )

    def _start(self, example: Method, most: int) -> int:
        """A whole horizon that the method accepts, under which none can be enough."""

        def may_be_enough(horizon: int) -> bool:
            return example.most_power(self.design, self.rr, horizon) >= self.target

        least = least_count(may_be_enough, int(self._shortest), most) or most
        return least_count(lambda n: not self._objection(self.method(n)), least, most) or most

    def _by_frozen_boundaries(self, horizon: int, most: int) -> int:
        """The least whole horizon for a boundary set by one number, although power is saw-toothed.

        A longer horizon never eases the boundary. So the horizon at which a shorter one's
        boundary would reach the power is a lower bound, and repeating that closes in from below.
        """
        guess = max(1.5 * horizon, self._single_test(0.1))
        while self.power(horizon) < self.target:
            longer = least_count(self._enough_with(self.method(horizon)), horizon + 1, most, guess)
            if longer is None:
                self.power(most)
                raise self._out_of_reach(most)
            horizon, guess = longer, longer + (longer - horizon) / 4
        return horizon

    def _enough_with(self, rule: Method) -> Callable[[int], bool]:
        """Whether a horizon has the power when this rule's boundary is carried on to it."""
        frozen = rule.fixed_boundary(self.design)
        return lambda horizon: self._power(horizon, **frozen) >= self.target

    def _crossing(self, start: float, most: float) -> float:
        """A horizon with the power, just above one without."""
        high = ceil(start) if self._whole else start
        while self.power(high) < self.target:
            if high >= most:
                raise self._out_of_reach(most)
            high = min(most, 2 * high)
        low = high
        while self.power(low) >= self.target:
            high, low = low, low // 2 if self._whole else max(low / 2, self._shortest)
            if low == high:
                return high
        return self._between(low, high)

    def _between(self, low: float, high: float) -> float:
        if self._whole:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (low, middle) if self.power(middle) >= self.target else (middle, high)
            return high
        # The normal score of the power is nearly straight in the root of the horizon.
        before, last = (sqrt(low), self._surplus(low)), (sqrt(high), self._surplus(high))
        while self._surplus(high) > 1e-8 and high - low > 1e-9 * high:
            slope = (last[1] - before[1]) / (last[0] - before[0]) if last[0] != before[0] else 0
            tried = (last[0] - last[1] / slope) ** 2 if slope > 0 else 0
            if not low < tried < high:
                tried = (low + high) / 2
            low, high = (low, tried) if self.power(tried) >= self.target else (tried, high)
            before, last = last, (sqrt(tried), self._surplus(tried))
        return high

    def _surplus(self, horizon: float) -> float:
        """How far the power is over the target, aiming a hair above so as to end above it."""
        power = min(max(self.power(horizon), 1e-300), 1 - 1e-16)
        return float(special.ndtri(power) - special.ndtri(self.target)) - 1e-8

    def _patience(self, horizon: float) -> int:
        """How many shorter horizons to try: fewer with many looks, where power is smoother."""
        looks = len(self._boundary(self.method(horizon)).points())
        work = max(looks, int(horizon)) if self.design.needs_margins else looks
        return min(40, max(4, 4000 // work))

    def _under_the_teeth(self, horizon: float, step: float, span: float) -> float:
        """Power is saw-toothed, so try shorter horizons until a whole `span` of them lacks it."""
        tried = horizon
        while tried > step and horizon - tried < span:
            tried -= step
            if self.power(tried) >= self.target:
                horizon = tried
        if horizon > step and self.power(horizon - step) < self.target:
            return self._between(horizon - step, horizon)
        return horizon
