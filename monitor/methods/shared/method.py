"""What every stopping rule is: settings, and a pure step from one look to the next."""

import json
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from math import inf
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from monitor.designs import DESIGNS, Design, Totals
from monitor.designs.base import NullModel
from monitor.errors import InputError, SettingError
from monitor.methods.shared.plans import Assumed, Boundary, Layout
from monitor.settings import Settings
from monitor.stats.systematic_error import SystematicError

State = dict[str, Any]
"""Plain JSON data with a "version" key. Its size does not grow with the number of looks."""

Decision = Literal["continue", "signal", "ended", "stopped"]

Alpha = Annotated[float, Field(ge=1e-12, le=0.5)]
"""A one-sided probability of a false alarm."""


@dataclass(frozen=True, slots=True)
class Judgement:
    """A method's part of a look. No number in it is NaN or infinite."""

    decision: Decision
    statistic: float | None
    threshold: float | None
    cases_to_signal: int | None
    false_alarm: float
    details: dict[str, Any] = field(default_factory=dict)
    """The method's own fields of the look, such as `posterior_null` or `p_value`."""


_LOOK_FIELDS = {
    *("watch", "method", "look", "period", "cases", "controls", "expected", "information", "rr"),
    *("rr_interval", "statistic", "threshold", "cases_to_signal", "false_alarm", "decision"),
    *("conditional_expected", "restated", "tested", "crossed_at", "ended_at"),
}


def _number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"it holds a {type(value).__name__}")


class _ClaimedDesigns:
    """`Method.designs`: the names of the designs that have one of its `null_models`."""

    def __get__(self, instance: object, method: "type[Method]") -> tuple[str, ...]:
        models = method.null_models
        return tuple(key for one in models for key in DESIGNS if DESIGNS[key].null_model == one)


class Method(Settings):
    """A stopping rule. Other code calls the members below, and does not test a method's type.

    Its fields are its keys in a config. Pass one to `monitor.plan`, `analyse` or `compare`.
    Most rules should extend `Rule`, which needs only their limits and their statistic.
    """

    type: str
    alert: bool = True
    """False computes and shows the method, but tells nobody."""

    title: ClassVar[str]
    """The method's name, as the planning page offers it."""
    example: ClassVar[Mapping[str, str]] = {}
    """Settings to start a plan from, besides the design's horizon."""
    null_models: ClassVar[tuple[NullModel, ...]] = ()
    """The null models that the method can run on. `designs` follows from them, unless set."""
    designs: ClassVar[Any] = _ClaimedDesigns()
    statistic_name: ClassVar[str]
    """What `statistic` is, in words: "log-likelihood ratio"."""
    statistic_caption: ClassVar[str] = "Reaching the threshold is a signal."
    statistic_is_ratio: ClassVar[bool] = False
    """Whether the statistic is a ratio, which charts draw on a log scale."""
    boundary_caption: ClassVar[str] = ""
    """A sentence for a plan's chart, where its boundary needs one."""

    # Judging

    @abstractmethod
    def step(self, design: Design, state: State | None, totals: Totals) -> tuple[Judgement, State]:
        """Judge the totals. `state` is None at the first look, and is never changed."""

    def checked_step(
        self, design: Design, state: State | None, totals: Totals
    ) -> tuple[Judgement, State]:
        """`step`. A plugin's result is made plain, so that a fault in it fails its watch alone."""
        judged, state = self.step(design, state, totals)
        if not self.is_plugin():
            return judged, state
        try:
            if taken := _LOOK_FIELDS & {*judged.details}:
                raise ValueError(f"its details would replace the look's own `{min(taken)}`")
            parts = [asdict(judged), state]
            fields, state = json.loads(json.dumps(parts, allow_nan=False, default=_number))
        except (TypeError, ValueError) as error:
            raise RuntimeError(
                f"The method {self.type} gave a result that cannot be stored: {error}. It must be "
                "JSON data, with None for a number that is undefined or infinite."
            ) from None
        return Judgement(**fields), state

    @classmethod
    def is_plugin(cls) -> bool:
        return not cls.__module__.startswith("monitor.")

    def check(self, design: Design) -> None:
        """Raise SettingError if the method cannot run on this design."""
        if design.type not in self.designs:
            raise SettingError(
                f"The method {self.type} does not fit the design {design.type}.",
                f"Use it with {' or '.join(self.designs)}, or choose another method.",
                key="type",
            )

    def horizon_for(self, design: Design) -> float | None:
        """The information at which surveillance ends, if it does."""
        return None

    def planned_looks(self, design: Design) -> tuple[float, ...] | None:
        """The information at each group look. None if every look can signal."""
        return None

    def promised_alpha(self, design: Design) -> float | None:
        """What `false_alarm` never passes, whatever the looks. None if the rule promises none."""
        return None

    def setting_for_share(self, as_e_value: bool) -> str:
        """The setting that receives the method's share of a family's alpha, or SettingError."""
        if as_e_value:
            raise SettingError(
                "A false-discovery family needs a Bayes factor that is an e-value for an excess.",
                "Use {type: bayes, hypothesis: greater, normalised: true}.",
            )
        if "alpha" not in type(self).model_fields:
            raise self.holds_no_alpha()
        return "alpha"

    def holds_no_alpha(self) -> SettingError:
        """Why it cannot be in a family, where `promised_alpha` is None."""
        return SettingError(
            f"The method {self.type} holds no setting `alpha`, so a family cannot set its share.",
            "Give it `alert: false`, or put it on a watch of its own outside the family.",
        )

    @property
    def allowed_error(self) -> SystematicError | None:
        """The bias that a calibrated method's boundary allows for. None for any other method."""
        return None

    @property
    def limit_bounds_power(self) -> bool:
        """Whether the method's power is at least the chance of reaching one look's limit."""
        return True

    @property
    def unavailable(self) -> str | None:
        """Why the method cannot run here, such as a missing plugin. None if it can."""
        return None

    # What people are told

    @abstractmethod
    def describe(self, design: Design) -> str:
        """A short phrase for pages and messages, such as "MaxSPRT, alpha 0.05, to 20 events"."""

    def warnings(self, design: Design) -> list[str]:
        """What `aemonitor check` should say about this rule's error guarantee."""
        return []

    def caveats(self, design: Design) -> list[str]:
        """What a signal should say of its false-alarm probability or its estimate."""
        return []

    # Planning

    def lay_out(self, design: Design, assumed: Assumed) -> Layout:
        """Work out the method's boundary over the looks that a plan assumes."""
        raise InputError(f"The method {self.type} cannot be planned.", "Try it with `replay`.")

    def figures(self, design: Design, boundary: Boundary) -> tuple[float | None, dict[str, Any]]:
        """A plan's critical value, and the figures that only this method has."""
        return None, {}

    def check_plan(self, design: Design, layout: Layout) -> None:
        """Raise SettingError if the plan shows that the settings cannot be met."""

    # Finding the least horizon for a power

    def one_test_bounds_power(self, design: Design) -> bool:
        """Whether a single test at alpha roughly bounds the power, so a search can stop early."""
        return self.promised_alpha(design) is not None

    def most_power(self, design: Design, rr: float, horizon: float = inf) -> float:
        """A bound on the power at a horizon, where a short history sets one."""
        return 1.0

    def most_cases_to_try(self, design: Design, one_by_one: bool) -> int:
        """How far the search may go, in cases expected, before a plan gets too slow."""
        return 10_000

    @property
    def is_flat(self) -> bool:
        """Whether one number sets the boundary, when every case is seen as it comes."""
        return False

    def fixed_boundary(self, design: Design) -> dict[str, float | None]:
        """The settings that hold a flat boundary at its present height if the horizon changes."""
        return {}
