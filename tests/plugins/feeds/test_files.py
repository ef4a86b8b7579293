import hashlib
import os
import threading
import time
import zipfile

import pytest

from monitor.plugin import FeedError, Format, IncompleteError, Poll
from monitor.testing import FeedDriver, configure
from monitor_plugins.feeds.files import FilesFeed
from monitor_plugins.feeds.snapshots import Snapshot
from monitor_plugins.formats.vaers import VaersFormat


class ByYear(Format):
    def group(self, names):
        years = dict.fromkeys(name[:10] for name in names)
        return [[name for name in names if name.startswith(year)] for year in years]

    def read(self, documents):
        return iter(())


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "study [2024] *"
    (folder / "inbox").mkdir(parents=True)
    return folder


def write(folder, name, content=None):
    path = folder / "inbox" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(os.fsencode(name) if content is None else content)
    return path


def driver(folder, path="inbox/*", format=None, complete_after="0", **more):
    settings = {"path": path, "complete_after": complete_after, **more}
    return FeedDriver(configure(FilesFeed, settings, folder), format)


def names(taken):
    return [item.batch.name.replace("inbox/", "") for item in taken]


def test_files_come_in_natural_order_named_from_the_config_folder(folder):
    for name in ("week-10.csv", "Week-2.CSV", "week-1.csv", "notes.txt"):
        write(folder, name)
    taken = driver(folder, "inbox/*.csv").poll()
    assert names(taken) == ["week-1.csv", "Week-2.CSV", "week-10.csv"]
    assert taken[0].batch.documents[0].name == "inbox/week-1.csv"
    assert taken[0].batch.key == hashlib.sha256(b"week-1.csv").hexdigest()
    assert taken[0].batch.cursor is None


def test_patterns_may_be_several_recursive_or_absolute(folder, tmp_path):
    for name in ("a.csv", "2024/01/b.csv", ".trash/c.csv", "d [1].tsv"):
        write(folder, name)
    (folder / "inbox/2024/loop").symlink_to(folder / "inbox")
    patterns = ["inbox/**/*.csv", "./inbox/a.csv", "inbox/d [1].tsv"]
    batches = driver(folder, patterns).feed.poll(Poll())
    assert [b.name for b in batches] == ["inbox/2024/01/b.csv", "inbox/a.csv", "inbox/d [1].tsv"]
    elsewhere = write(tmp_path, "e.csv")
    assert driver(folder, f"{tmp_path}/inbox/**").poll()[0].batch.name == str(elsewhere)


def test_locks_hidden_files_and_partial_downloads_are_ignored(folder):
    for name in (".a.csv", "~$a.xlsx", ".~lock.a.csv#", "a.csv~", "a.csv.part", "a.crdownload"):
        write(folder, name)
    feed = driver(folder)
    assert feed.poll() == []
    assert feed.waiting == ["No file matches inbox/*."]


def test_a_name_that_is_not_utf8_can_be_stored(folder):
    write(folder, os.fsdecode(b"caf\xe9.csv"))
    assert names(driver(folder).poll()) == [r"caf\xe9.csv"]


def test_an_unchanged_file_is_not_read_again(folder, monkeypatch):
    write(folder, "a.csv")
    feed = driver(folder)
    feed.poll()
    monkeypatch.setattr(Snapshot, "open", lambda self: pytest.fail("the file was opened"))
    assert feed.poll() == []


def test_a_large_file_is_not_read_again_after_a_restart_until_it_changes(folder, monkeypatch):
    monkeypatch.setattr("monitor_plugins.feeds.files._LARGE", 4)
    write(folder, "1.csv", b"large")
    feed = driver(folder)
    assert len(feed.poll()) == 1
    feed.restart()
    with monkeypatch.context() as patch:
        patch.setattr(Snapshot, "read_digest", None)
        assert feed.poll() == []
    feed.restart()
    write(folder, "1.csv", b"larger")
    assert [taken.contents for taken in feed.poll()] == [(b"larger",)]
    assert len(feed.cursor["digests"]) == 1


def test_a_rewrite_is_noticed_though_size_and_time_are_kept(folder):
    path = write(folder, "a.csv", b"1")
    feed = driver(folder)
    feed.poll()
    before = path.stat()
    time.sleep(0.02)  # one tick of the file system's clock
    path.write_bytes(b"2")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert [item.contents for item in feed.poll()] == [(b"2",)]


def test_the_key_of_a_set_follows_each_of_its_files(folder):
    write(folder, "1999DATA.csv")
    write(folder, "1999VAX.csv")
    feed = driver(folder, format=ByYear())
    assert [item.contents for item in feed.poll()] == [(b"1999DATA.csv", b"1999VAX.csv")]
    assert feed.poll() == []
    write(folder, "1999VAX.csv", b"recoded")
    assert [item.contents for item in feed.poll()] == [(b"1999DATA.csv", b"recoded")]


@pytest.fixture
def hang(monkeypatch):
    """Makes a function block, as on a mount whose server has gone, until the event is set."""
    back = threading.Event()

    def hang(owner, name, when=lambda *arguments: True):
        real = getattr(owner, name)

        def hanging(*arguments):
            if when(*arguments):
                back.wait()
            return real(*arguments)

        monkeypatch.setattr(owner, name, hanging)
        return back

    yield hang
    back.set()


@pytest.mark.parametrize("call", [(os, "listdir"), (Snapshot, "take"), (Snapshot, "read")])
def test_a_hung_mount_fails_the_poll_and_loses_nothing(folder, hang, call):
    write(folder, "a.csv")
    feed = driver(folder, timeout="1s")
    back = hang(*call)
    with pytest.raises(FeedError, match="did not answer within 1 s"):
        feed.poll()
    back.set()
    assert names(feed.poll()) == ["a.csv"]


def test_no_file_overtakes_one_that_hung_while_it_was_read(folder, hang):
    write(folder, "1.csv")
    write(folder, "2.csv")
    batches = driver(folder, timeout="1s").feed.poll(Poll())
    [document] = next(batches).documents
    hang(Snapshot, "read", lambda snapshot, *_: snapshot.name == document.name)
    with pytest.raises(FeedError, match="did not answer"):
        document.head(1)
    with pytest.raises(FeedError, match="did not answer"):
        next(batches)


def test_polls_of_a_hung_mount_do_not_pile_up_threads(folder, hang):
    feed = driver(folder, timeout="10ms")
    hang(os, "listdir")
    before = threading.active_count()
    for _ in range(20):
        with pytest.raises(FeedError) as caught:
            feed.poll()
    assert "8 attempts still hang" in str(caught.value)
    assert threading.active_count() <= before + 8


@pytest.mark.parametrize("change", ["rewrite", "delete", "append while open"])
def test_bytes_other_than_the_hashed_ones_cannot_be_read(folder, change):
    path = write(folder, "a.csv", bytes(600_000))
    [document] = next(driver(folder).feed.poll(Poll())).documents

    def read():
        if change == "rewrite":
            path.write_bytes(b"other")
        if change == "delete":
            path.unlink()
        with document.open() as stream:
            stream.read(10)
            with path.open("ab") as writer:
                writer.write(b"more")
            stream.read()

    with pytest.raises(IncompleteError, match=r"inbox/a\.csv: The file changed"):
        read()


def test_documents_can_be_read_as_archives(folder):
    with zipfile.ZipFile(folder / "inbox/a.zip", "w") as archive:
        archive.writestr("member", "content")
    [document] = next(driver(folder).feed.poll(Poll())).documents
    with document.open() as stream:
        assert zipfile.ZipFile(stream).read("member") == b"content"


@pytest.mark.parametrize(
    ("path", "message"),
    [("absent/*.csv", "The folder absent cannot be read"), ("inbox", r"write inbox/\*")],
)
def test_a_path_that_can_never_match_is_an_error(folder, path, message):
    write(folder, "a.csv")
    feed = driver(folder, [path, "inbox/*"])
    with pytest.raises(FeedError, match=message):
        feed.poll()
    assert names(feed.taken) == ["a.csv"]


@pytest.mark.parametrize("kind", ["broken link", "pipe", "no permission"])
def test_an_unreadable_file_is_reported_after_the_readable_ones(folder, kind):
    path = folder / "inbox/1.csv"
    if kind == "broken link":
        path.symlink_to("absent")
    elif kind == "pipe":
        os.mkfifo(path)
    elif os.geteuid() == 0:
        pytest.skip("root reads everything")
    else:
        write(folder, "1.csv").chmod(0)
    write(folder, "2.csv")
    feed = driver(folder)
    with pytest.raises(FeedError, match=r"inbox/1\.csv cannot be read"):
        feed.poll()
    assert names(feed.taken) == ["2.csv"]


def untaken(feed, folder):
    feed.poll()
    return [path.relative_to(folder).as_posix() for path in feed.untaken]


def test_files_that_no_pattern_takes_are_reported_at_each_poll(folder):
    strays = ["march/week9.csv", "oldham/week1.csv", "week5.xlsx", "week6", "week7.csv.gz"]
    paths = [write(folder, name) for name in ("week1.csv", "week2.CSV", *strays)]
    feed = driver(folder, "inbox/*.csv")
    for _ in range(2):
        assert untaken(feed, folder) == [f"inbox/{name}" for name in strays]
    for path in paths[2:]:
        path.unlink()
    assert untaken(feed, folder) == []


def test_litter_and_files_put_away_are_not_reported(folder):
    litter = ".DS_Store ~$a.xlsx a.csv.part README README.txt a.csv.sha256 SHA256SUMS guide.pdf"
    put_away = "archive/a.csv Processed/2024/a.csv _old/a.csv backup-2024/a.csv .git/config"
    for name in f"{litter} {put_away}".split():
        write(folder, name)
    assert untaken(driver(folder, "inbox/*.csv"), folder) == []


def test_an_upload_that_has_broken_off_is_reported_until_it_is_made_again(folder):
    write(folder, "b.csv.part")
    for name in ("a.csv.part", "~WRL0001.tmp"):
        os.utime(write(folder, name), (time.time() - 7200,) * 2)
    feed = driver(folder, "inbox/*.csv")
    assert untaken(feed, folder) == ["inbox/a.csv.part"]
    write(folder, "a.csv")
    assert untaken(feed, folder) == []


@pytest.mark.parametrize(
    ("path", "reported"),
    [
        ("*.csv", ["top.xlsx"]),
        ("inbox/counts.csv", ["inbox/counts (1).csv"]),
        ("inbox/*/new/*.csv", ["inbox/north/new/a.ods"]),
        ("inbox/**/*.csv", ["inbox/north/new/a.ods", "inbox/north/plan.ods"]),
    ],
)
def test_only_the_folders_that_data_arrive_in_are_searched(folder, path, reported):
    for name in ("counts.csv", "counts (1).csv", "doses.csv", "north/new/a.ods", "north/plan.ods"):
        write(folder, name)
    for name in ("aemonitor.yaml", "aemonitor.db", "aemonitor.db-wal", "top.xlsx"):
        write(folder, f"../{name}")
    assert untaken(driver(folder, path), folder) == reported


def test_a_file_that_matches_is_untaken_if_the_format_ignores_it(folder):
    data, other = write(folder, "1999VAERSDATA.csv"), write(folder, "export.csv")
    feed, left = driver(folder, "inbox/../inbox/*").feed, []
    list(feed.poll(Poll(group=VaersFormat().group, untaken=left.append)))
    assert (feed.files(), left) == ({data, other}, [[other]])


def test_ignored_files_are_neither_read_nor_reported(folder):
    for name in ("a.csv", "template.csv", "template.xlsx", "plans/2024/b.csv"):
        write(folder, name)
    feed = driver(folder, "inbox/*.csv", ignore=["inbox/template.*", "inbox/plans/**"])
    assert untaken(feed, folder) == []
    assert names(feed.taken) == ["a.csv"]
