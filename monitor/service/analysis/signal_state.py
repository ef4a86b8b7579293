"""How a signal's state changes, whether a watch's own method decides or its family does.

A method is watching, has signalled, or has ended with no signal. Revised data can undo either stop.
"""

from monitor.methods.shared.method import Decision
from monitor.methods.shared.restating import Stop


def decide(
    was: Stop | None, *, over: bool = False, supported: bool = False, ended: bool = False
) -> Decision:
    """The decision at a look, for a method that had made this stop, or none.

    `over`: the cases tested now reach the boundary. `supported`: the data as now known reach it in
    some period. `ended`: surveillance has come to its end. "stopped" means that the stop stands.

    >>> decide(None, over=True), decide("signal", supported=True), decide("signal")
    ('signal', 'stopped', 'continue')
    """
    if was == "signal" and supported:
        return "stopped"
    if over:
        return "signal"
    if ended:
        return "stopped" if was == "ended" else "ended"
    return "continue"


def alert_types(was: Stop | None, decision: Decision, upgraded: bool = False) -> list[str]:
    """What people are told of a decision. `upgraded`: an earlier release made the stop.

    >>> alert_types(None, "signal"), alert_types("signal", "ended")
    (['signal.raised'], ['signal.revised', 'watch.ended'])
    """
    resumes = was == "ended" and decision == "continue"
    due = {
        "signal.revised": was == "signal",
        "watch.restated": resumes or (upgraded and (was is not None or decision != "continue")),
        "signal.raised": decision == "signal",
        "watch.ended": decision == "ended",
    }
    return [kind for kind in due if due[kind] and decision != "stopped"]
