"""What a signal's exact false-alarm probability does not cover."""

from monitor.config import Protocol

_KNOWN_RATE = (
    "The false-alarm probability takes the background rate as known. "
    "If the true rate is higher, false alarms are more likely than stated."
)
_AVERAGED = (
    "The false-alarm probability is an average over what the earlier period "
    "leaves unknown about the rate."
)
BY_DESIGN = {
    "expected": _KNOWN_RATE,
    "cohort": _KNOWN_RATE,
    "controls": (
        "If the comparison window comes later than the risk window, "
        "its counts may be less complete, which favours a signal."
    ),
    "historical": _AVERAGED,
    "two-period": _AVERAGED,
}
SPONTANEOUS = (
    "Spontaneous reports measure reporting, not risk: "
    "publicity, other products given with this one, and early onsets all raise them."
)


def caveats(protocol: Protocol, alerting_methods: int) -> list[str]:
    found = [BY_DESIGN[protocol.design.type]] if protocol.design.type in BY_DESIGN else []
    if protocol.records == "cases":
        found.append(SPONTANEOUS)
    if alerting_methods > 1:
        found.append(
            f"This watch alerts on {alerting_methods} methods. The probability is this method's "
            "own; that of a false alarm from any of them is higher."
        )
    return found
