from structlog.testing import capture_logs

from monitor.testing import sample_alert
from monitor_plugins.notifiers.log import LogNotifier


def test_an_alert_is_one_warning_with_its_control_characters_escaped():
    with capture_logs() as records:
        LogNotifier().send(sample_alert(subject="signal: µ\n\x1b[31m%s {x}"))
    [record] = records
    assert (record["log_level"], record["type"]) == ("warning", "signal.raised")
    assert record["subject"] == r"signal: µ\n\x1b[31m%s {x}"
