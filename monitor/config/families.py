"""`families:`, each an error budget that its watches share by weight."""

from collections.abc import Mapping
from typing import Literal

from pydantic import ValidationError

from monitor.config.nodes import Node
from monitor.config.validation import locate, validate
from monitor.designs import Design
from monitor.errors import InputError, SettingError, quoted, shown
from monitor.methods import Method
from monitor.methods.shared.method import Alpha
from monitor.settings import Positive, Settings

LEAST_SHARE = 1e-12


class Family(Settings):
    type: Literal["family-wise", "false-discovery"] = "family-wise"
    alpha: Alpha = 0.05
    capacity: Positive
    """The weight of all the watches that the family will ever have, so that shares never move."""

    @property
    def most_weight(self) -> float:
        """The capacity, with a margin that lets ten weights of 0.1 fill 1."""
        return self.capacity * (1 + 1e-12)

    @property
    def decides(self) -> bool:
        """Whether the family raises the signals, in place of each watch's own method."""
        return self.type == "false-discovery"

    def describe(self) -> str:
        return f"{self.type}, alpha {self.alpha:g}, capacity {self.capacity:,.10g}"


class Membership(Family):
    """A watch's place in a family, which is frozen with its protocol."""

    name: str
    weight: Positive
    methods: tuple[str, ...]
    """The keys of the methods that split the watch's share. No other may alert."""

    @property
    def family(self) -> Family:
        return Family(type=self.type, alpha=self.alpha, capacity=self.capacity)

    @property
    def share(self) -> float:
        """Each method's part of alpha."""
        return self.alpha * self.weight / self.capacity / len(self.methods)


def read_families(section: Node) -> dict[str, Family]:
    families = {}
    for name, node in section.items("`families`").items():
        if "capacity" not in node.items(f"The family {shown(name)}"):
            raise node.error(
                f"The family {quoted(name)} has no `capacity`.",
                "Give the number of watches that it will ever have, with room for later ones and "
                "new versions. Each gets alpha / capacity, times its `weight`.",
            )
        families[name] = validate(node, Family)
    return families


def join(
    node: Node, name: str, family: Family, weight: float, methods: Mapping[str, Method]
) -> Membership:
    """The membership of the watch at `node`."""
    alerting = tuple(sorted(key for key, method in methods.items() if method.alert))
    if not alerting or (family.decides and len(alerting) > 1):
        wanted = "at least" if family.type == "family-wise" else "exactly"
        raise node.at("methods").error(
            f"A watch in a {family.type} family needs {wanted} one method that alerts.",
            "Choose it with `alert`, or take the watch out of the family.",
        )
    membership = Membership(**dict(family), name=name, weight=weight, methods=alerting)
    if weight > family.most_weight or membership.share < LEAST_SHARE:
        raise (node.get("weight") or node.at("family")).error(
            f"A weight of {weight:g} does not fit a capacity of {family.capacity:g}.",
            f"Keep it within the capacity, and the share of alpha over {LEAST_SHARE:g}.",
        )
    return membership


def at_share(block: Node, method: Method, design: Design, membership: Membership) -> Method:
    """The method with its share of the family's alpha in the place of its own."""
    if method.unavailable:  # as it was stored, with its share
        return method
    try:
        for key in ("alpha", "threshold", "critical_value"):
            if key in method.model_fields_set:
                raise SettingError(
                    f"The family {quoted(membership.name)} sets this method's boundary.",
                    f"Remove `{key}`. To give the watch more or less of alpha, set its `weight`.",
                    key=key,
                )
        changes = {method.setting_for_share(membership.decides): membership.share}
        shared = type(method).model_validate(method.model_dump(exclude_unset=True) | changes)
        if shared.promised_alpha(design) is None:
            raise shared.holds_no_alpha()
        shared.check(design)
    except ValidationError as error:
        raise block.error(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
    except InputError as error:
        if getattr(error, "key", None) == "alpha" and "alpha" not in method.model_fields_set:
            error.remedy += " This alpha is the watch's share of its family's: see `weight`."
        raise locate(error, block) from None
    return shared
