"""No wait for the store is endless, and no honest work is cut short."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import UTC, datetime

import pytest
from sqlalchemy import text

from monitor.store import audit, bulk, database, feeds, postgresql
from monitor.store.database import Database, DatabaseError, parse_url, unhurried
from monitor.store.migrating import migrate
from monitor.store.schema.outbox import turns
from tests.support.relay import Relay
from tests.support.site import eventually

SHORT = 2.0


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def relay(postgres, stack):
    return stack.enter_context(Relay(postgres.port))


@pytest.fixture
def url(postgres, tmp_path, monkeypatch):
    monkeypatch.setattr(postgresql, "RENEW_EVERY", 0.1)
    return parse_url(postgres.new_database(), tmp_path)


@pytest.fixture
def near(url, stack):
    """An instance that is connected directly."""
    store = stack.enter_context(closing(Database(url)))
    migrate(store)
    with store.write() as connection:
        feeds.register(connection, datetime.now(UTC), ["weekly"])
    return store


@pytest.fixture
def far(url, near, relay, stack):
    """An instance on the same store, behind a network that can be cut."""
    return stack.enter_context(closing(Database(url.set(port=relay.port))))


def set_cursor(store, cursor):
    with store.write() as connection:
        audit.lock_head(connection)
        feeds.change(connection, "weekly", cursor=cursor)
    return True


def cursor_of(store):
    with store.read() as connection:
        return feeds.states(connection)["weekly"].cursor


def works(store):
    try:
        return set_cursor(store, "again")
    except DatabaseError:
        return False


def gets_turn(store):
    with store.turn("feed:weekly") as mine:
        return mine and set_cursor(store, "the next holder's")


@pytest.mark.parametrize("work", ["statement", "many rows", "copy", "commit"])
def test_work_on_a_dead_line_is_given_up_and_its_locks_are_freed(far, relay, monkeypatch, work):
    """The server never hears of it, and new connections work, so the lease is still renewed."""
    monkeypatch.setattr(postgresql, "LONGEST_SILENCE", 0.5)
    monkeypatch.setattr(postgresql, "LEASE_SECONDS", SHORT)
    rows = [(f"turn {number:0>500}",) for number in range(40_000)]  # more than the buffers hold

    def write():
        with far.write() as connection:
            audit.lock_head(connection)
            relay.cut(new_ones_too=False)
            if work == "statement":
                audit.read_head(connection)
            elif work == "many rows":
                connection.execute(turns.insert(), [{"name": name} for (name,) in rows[:9]])
            elif work == "copy":
                bulk.insert_rows(connection, turns, ["name"], rows)

    with pytest.raises(DatabaseError, match="has not answered"):
        write()
    eventually(lambda: works(far))


def test_a_pooled_connection_on_a_dead_line_is_replaced(far, relay, monkeypatch):
    set_cursor(far, 1)
    monkeypatch.setattr(postgresql, "LONGEST_SILENCE", 0.5)
    relay.cut(new_ones_too=False)
    eventually(lambda: works(far))


def test_a_statement_may_be_silent_for_long_while_the_server_works_on_it(near, monkeypatch):
    monkeypatch.setattr(postgresql, "LONGEST_SILENCE", SHORT)
    with near.read() as connection:
        assert connection.scalar(text(f"SELECT 1 FROM pg_sleep({2 * SHORT})")) == 1


def test_only_unhurried_work_may_outlast_the_longest_statement(near, monkeypatch):
    monkeypatch.setattr(postgresql, "LONGEST_STATEMENT", 0.5)
    with near.read() as connection:
        with unhurried(connection):
            connection.execute(text("SELECT pg_sleep(1)"))
        with pytest.raises(DatabaseError, match="took over"):
            connection.execute(text("SELECT pg_sleep(60)"))


def test_an_instance_that_lives_keeps_its_locks_for_longer_than_a_lease(near, far, monkeypatch):
    monkeypatch.setattr(postgresql, "LEASE_SECONDS", SHORT)
    with far.turn("feed:weekly"), far.write() as connection:
        feeds.change(connection, "weekly", cursor="slow")
        time.sleep(2 * SHORT)
        assert not gets_turn(near)
    assert cursor_of(near) == "slow"


@pytest.mark.parametrize("within", ["a transaction", "a copy"])
def test_a_cut_off_instance_loses_the_head_and_commits_nothing(
    near, far, relay, monkeypatch, within
):
    def write():
        with far.write() as connection, ExitStack() as copying:
            audit.lock_head(connection)
            feeds.change(connection, "weekly", cursor="late")
            if within == "a copy":  # which the server does not count as idle
                cursor = connection.connection.driver_connection.cursor()
                copying.enter_context(cursor.copy("COPY turns FROM STDIN"))
            relay.cut()
            monkeypatch.setattr(postgresql, "LEASE_SECONDS", SHORT)
            set_cursor(near, "taken over")
            relay.mend()

    with pytest.raises((DatabaseError, postgresql.psycopg.OperationalError)):
        write()
    assert cursor_of(near) == "taken over"
    eventually(lambda: works(far))


def test_a_turn_passes_on_and_its_old_holder_can_write_no_more(near, far, relay, monkeypatch):
    with far.turn("feed:weekly") as mine, ThreadPoolExecutor(1) as other:
        assert mine
        relay.cut()
        monkeypatch.setattr(postgresql, "LEASE_SECONDS", SHORT)
        other.submit(eventually, lambda: gets_turn(near)).result()
        relay.mend()
        other.submit(eventually, lambda: cursor_of(far)).result()  # the line is sound again
        assert not any(works(far) for _ in range(3))
    assert cursor_of(near) == "the next holder's"
    eventually(lambda: works(far))


def test_sessions_of_other_programs_are_left_alone(near, url, monkeypatch):
    monkeypatch.setattr(postgresql, "LEASE_SECONDS", 0.2)
    address = url.set(drivername="postgresql").render_as_string(hide_password=False)
    with postgresql.psycopg.connect(address, application_name="psql") as other:
        other.execute("SELECT * FROM head FOR UPDATE")
        time.sleep(1)
        assert other.execute("SELECT 1").fetchall() == [(1,)]


def test_a_sqlite_writer_does_not_queue_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "QUEUE_SECONDS", 0.1)
    with closing(Database(parse_url("sqlite:///store.db", tmp_path))) as store, store.write():
        second = ThreadPoolExecutor(1).submit(set_cursor, store, 1)
        with pytest.raises(DatabaseError, match="Other writers"):
            second.result(90)
