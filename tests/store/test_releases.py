"""What users stored with a release opens, whole, in this one."""

import gzip
import json

import pytest
import yaml

from monitor.store.audit import SOFTWARE
from tests.support.release_store import RELEASES

FOLDERS = sorted(RELEASES.iterdir())


def assert_holds(new, old):
    """A later release may add fields, and round the last digits differently."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    elif isinstance(old, list):
        for new_item, old_item in zip(new, old, strict=True):
            assert_holds(new_item, old_item)
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old)


def test_this_release_has_left_a_store():
    assert SOFTWARE in [folder.name for folder in FOLDERS]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_store_opens_whole_and_its_watches_carry_on(site, folder):
    expected = json.loads(gzip.decompress((folder / "expected.json.gz").read_bytes()))
    settings = yaml.safe_load((folder / "aemonitor.yaml").read_text())
    site.configure(**settings | {"database": site.settings["database"]})
    store = site.folder / "aemonitor.db"
    store.write_bytes(gzip.decompress((folder / "store.db.gz").read_bytes()))
    if site.settings["database"].startswith("postgresql"):
        site.cli("restore", store)

    printed = expected["printed"]
    assert_holds(site.looks("--all"), printed["looks"])
    assert_holds(site.json("signals"), printed["signals"])
    assert_holds(site.json("batches"), printed["batches"])
    assert_holds(site.json("audit")[: len(printed["audit"])], printed["audit"])
    assert site.json("status")["alerts"]["pending"] == 1
    assert site.json("verify")["looks"] > 0

    for inbox, text in expected["later_files"].items():
        site.drop("later.csv", text, inbox)
    site.cli("run", "--once")
    assert_holds(site.looks(), expected["later_looks"])
    assert site.json("status")["alerts"]["pending"] == 0
    assert site.json("verify")["ok"]
