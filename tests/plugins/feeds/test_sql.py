import json
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from monitor.plugin import FeedError
from monitor.testing import FeedDriver, configure
from monitor_plugins.feeds.sql import SqlFeed

CURSOR = {
    "query": "SELECT id, cases, stamp FROM counts WHERE stamp >= :cursor",
    "cursor_column": "stamp",
    "start": "0",
}


class Source:
    """A SQLite database with one table."""

    def __init__(self, folder):
        self.folder = folder
        self.run("CREATE TABLE counts (id PRIMARY KEY, cases, stamp)")

    def run(self, statement, *values):
        with closing(sqlite3.connect(self.folder / "source #1.db")) as connection, connection:
            connection.execute("PRAGMA synchronous = OFF")
            return connection.execute(statement, values).fetchall()

    def put(self, id, stamp, cases=1):
        self.run("INSERT OR REPLACE INTO counts VALUES (?, ?, ?)", id, cases, stamp)

    def driver(self, **settings):
        settings = {"url": "sqlite:///source #1.db"} | CURSOR | settings
        return FeedDriver(configure(SqlFeed, settings, self.folder))


@pytest.fixture
def source(tmp_path):
    return Source(tmp_path)


def rows(taken):
    return [json.loads(line) for item in taken for line in item.contents[0].splitlines()]


def ids(taken):
    return [row["id"] for row in rows(taken)]


def test_only_new_rows_are_offered_in_the_order_of_the_cursor(source):
    source.put("b", 10)
    source.put("a", 9)
    feed = source.driver()
    assert ids(feed.poll()) == ["a", "b"]
    assert feed.poll() == []
    source.put("c", 11, cases=None)
    assert rows(feed.poll()) == [{"id": "c", "cases": None, "stamp": 11}]


@pytest.mark.parametrize("operator", [">=", ">"])
def test_a_later_row_that_ties_with_the_cursor_is_found(source, operator):
    source.put("a", "2024-01-01")
    source.put("b", "2024-01-02")
    feed = source.driver(query=CURSOR["query"].replace(">=", operator), overlap="0")
    assert [ids(feed.poll()) for _ in range(3)] == [["a", "b"], [], []]
    assert feed.cursor["after"] == "str:2024-01-01"
    source.put("c", "2024-01-02")
    assert ids(feed.poll()) == ["c"]


def test_a_late_commit_within_the_overlap_is_found_by_the_next_poll(source):
    for stamp in (5, 6, 7):
        source.put(stamp, stamp)
    feed = source.driver()
    feed.poll()
    feed.poll()
    source.put("late", 1)
    assert ids(feed.poll()) == ["late"]


def test_a_commit_later_than_the_overlap_is_found_by_the_recheck(source):
    for stamp in (5, 6, 7):
        source.put(stamp, stamp)
    feed = source.driver(overlap="0")
    feed.poll()
    feed.poll()
    feed.cursor["checked_at"] -= 86400
    assert feed.poll() == []
    source.put("late", 1)
    assert feed.poll() == []
    feed.cursor["checked_at"] -= 86400
    assert ids(feed.poll()) == ["late", 5, 6, 7]
    feed.cursor["checked_at"] -= 86400
    assert feed.poll() == []


def test_a_row_that_changes_and_changes_back_is_offered_each_time(source):
    feed = source.driver(query="SELECT id, cases FROM counts;", cursor_column=None, start=None)
    for cases in (1, 1, 2, 1):
        source.put("a", 0, cases)
        feed.poll()
    assert [row["cases"] for row in rows(feed.taken)] == [1, 2, 1]


@given(st.lists(st.lists(st.tuples(*[st.integers(0, 4)] * 3), max_size=3), max_size=8))
def test_whatever_the_order_of_writes_the_latest_rows_offered_are_the_table(
    tmp_path_factory, rounds
):
    source = Source(tmp_path_factory.mktemp("sql"))
    feed = source.driver(overlap="0")
    for writes in rounds:
        for id, stamp, cases in writes:
            source.put(id, stamp, cases)
        feed.poll()
    feed.feed = source.driver(recheck="0").feed
    feed.poll()
    latest = {row["id"]: row["cases"] for row in rows(feed.taken)}
    assert latest == dict(source.run("SELECT id, cases FROM counts"))


def test_a_cursor_value_stays_text(source):
    source.put("a", "1'; DROP TABLE counts; --")
    source.put("b", "2")
    feed = source.driver(overlap="0")
    assert [ids(feed.poll()) for _ in range(3)] == [["a", "b"], [], []]
    assert "DROP" in feed.cursor["after"]


def test_a_query_cannot_write(source):
    source.put("a", 1)
    query = "WITH x AS (SELECT 1) DELETE FROM counts WHERE stamp >= :cursor RETURNING *"
    with pytest.raises(FeedError, match="readonly"):
        source.driver(query=query).poll()
    assert source.run("SELECT count(*) FROM counts") == [(1,)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"url": "sqlite:///absent.db"}, "unable to open"),
        ({"url": "nonesuch://reader:s3cr3t@127.0.0.1/x"}, "No driver"),
        ({"cursor_column": "stamps"}, 'The nearest is "stamp"'),
        ({"query": "SELECT * FROM absent WHERE x > :cursor"}, "no such table"),
        ({"query": "SELECT :cursor AS stamp, 1 AS stamp"}, "Two columns"),
        ({"query": "SELECT :cursor, NULL AS stamp"}, "in every row"),
        ({"query": "SELECT :cursor AS stamp UNION SELECT 'a'"}, "several types"),
        ({"query": "SELECT :cursor AS stamp, CAST(x'ff' AS TEXT) || 'a name'"}, "not UTF-8 text.$"),
        (
            {
                "query": "WITH n(i) AS (SELECT :cursor UNION ALL SELECT i + 1 FROM n) "
                "SELECT max(i) AS stamp FROM n",
                "timeout": "100ms",
            },
            "timeout",
        ),
    ],
)
def test_a_query_that_fails_says_why(source, settings, message):
    source.put("a", 1)
    with pytest.raises(FeedError, match=message) as caught:
        source.driver(**settings).poll()
    assert "s3cr3t" not in str(caught.value)
    assert not (source.folder / "absent.db").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"url": "s3cr3t"}, "not a database URL"),
        ({"url": "postgresql://reader:a@s3cr3t@db.example.org/x"}, "%40"),
        ({"query": "DELETE FROM counts WHERE stamp > :cursor"}, "single SELECT"),
        ({"query": "SELECT :cursor; COMMIT; DELETE FROM counts"}, "single SELECT"),
        ({"query": "SELECT ':cursor' -- :cursor"}, "three things"),
        ({"start": None}, "three things"),
    ],
)
def test_unsound_settings_are_refused(source, settings, message):
    with pytest.raises(ValidationError, match=message) as caught:
        source.driver(**settings)
    assert "s3cr3t" not in str(caught.value)
