import logging
import os
from pathlib import Path

import pytest
import structlog
from hypothesis import HealthCheck, settings

from tests.support.postgres import Postgres, find_initdb

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_xdist_auto_num_workers():
    """Half as many again as there are cores, since tests spend a third of their time waiting."""
    return (os.cpu_count() or 1) * 3 // 2


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real public files, which lies beside the checkout and never in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real public files are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def postgres():
    if not find_initdb():
        assert not os.environ.get("CI"), "CI must test on PostgreSQL"
        pytest.skip("PostgreSQL is not installed")
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def site(request, tmp_path):
    """A user's folder, once on each database."""
    from tests.support.site import Site

    if request.param == "sqlite":
        return Site(tmp_path)
    return Site(tmp_path, request.getfixturevalue("postgres").new_database())


@pytest.fixture
def sqlite_site(tmp_path):
    """A user's folder, for what has nothing to do with the kind of database."""
    from tests.support.site import Site

    return Site(tmp_path)


@pytest.fixture(autouse=True)
def _logging_as_it_was():
    """A command that ran in this process has pointed the logs at a stream that is now closed."""
    handlers, level = logging.root.handlers[:], logging.root.level
    yield
    logging.root.handlers[:] = handlers
    logging.root.setLevel(level)
    structlog.reset_defaults()
