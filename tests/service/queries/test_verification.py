import pytest

from tests.support.h1n1 import WEEKS
from tests.support.site import watch

TAMPERING = {
    "record edited": (
        "UPDATE counts SET cases = 0 WHERE period = 3",
        ["records of batch 1", 'Look 3 of "h1n1" under "primary": cases is stored as 11'],
    ),
    "record deleted": ("DELETE FROM counts WHERE period = 24", ["records of batch 2", "Look 24"]),
    "unwatched record edited": (
        "UPDATE counts SET cases = 7 WHERE period = 99",
        ["records of batch 3"],
    ),
    "series renamed": ("UPDATE series SET product_key = 'x' WHERE id = 2", ["records of batch 3"]),
    "look edited": (
        "UPDATE looks SET body = replace(body, '\"signal\"', '\"continue\"') WHERE look = 18",
        ["decision is stored as continue", "do not match its digest"],
    ),
    "look emptied": ("UPDATE looks SET body = '{}' WHERE look = 2", ["do not match its digest"]),
    "look deleted": ("DELETE FROM looks WHERE look = 7", ['Look 7 of "h1n1" under "primary" is m']),
    "last look deleted": ("DELETE FROM looks WHERE look = 24", ["Look 24", "is missing"]),
    "protocol edited": (
        "UPDATE analyses SET protocol = replace(protocol, 'uniform', 'jeffreys')",
        ['protocol of "h1n1" was altered'],
    ),
    "signal deleted": ("DELETE FROM signals", ["Signal 1 is missing"]),
    "signal closed": ("UPDATE signals SET status = 'closed'", ["Signal 1 is missing, or was alt"]),
    "batch renamed": ("UPDATE batches SET name = 'x' WHERE id = 1", ["Batch 1 is not as"]),
    "entry edited": ("UPDATE audit SET actor = 'x' WHERE entry = 2", ["Audit entry 2"]),
    "entry deleted": ("DELETE FROM audit WHERE entry = 2", ["Audit entry 3"]),
    "trail cut": ("DELETE FROM audit WHERE action = 'delivery.attempted'", ["should end at"]),
    "totals edited": (
        "UPDATE progress SET state = replace(state, '157,', '100,')",
        ['The running totals of "h1n1"'],
    ),
}


@pytest.fixture
def judged(site):
    site.drop("1.csv", WEEKS[:10])
    site.drop("2.csv", WEEKS[10:])
    site.drop("3.csv", [WEEKS[0] | {"product": "MMR", "period": 99}])
    site.once()
    assert site.json("verify")["looks"] == 24
    return site


@pytest.mark.parametrize(("statement", "expected"), TAMPERING.values(), ids=TAMPERING)
def test_verify_catches(judged, statement, expected):
    assert judged.sql(statement) > 0
    output = judged.cli("verify", status=1).stdout
    for part in expected:
        assert part in output


def test_verify_needs_only_the_store_not_the_watch_in_the_config(judged):
    judged.configure(watches={"other": watch(product="MMR", event="fever")})
    assert judged.json("verify")["looks"] == 24


def test_verify_does_not_pass_a_store_that_is_not_there(sqlite_site):
    assert "There is no database" in sqlite_site.cli("verify", status=2).stderr
