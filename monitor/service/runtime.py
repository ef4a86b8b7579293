"""What every part of the service works with: the config, the database and the time."""

import socket
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar, cast

from sqlalchemy import URL, Connection

from monitor.config import Config, NotifierConfig, Protocol
from monitor.config.loading import ServiceSettings
from monitor.errors import InputError
from monitor.methods import Method
from monitor.service.active import ActiveAnalyses, Analysis, Catalogue
from monitor.service.parallel import ProcessPool
from monitor.service.secrets import Mask
from monitor.store import analyses, audit
from monitor.store.cases.indexing import index_old_batches
from monitor.store.database import Database, DatabaseError, parse_url
from monitor.store.instances import Instance
from monitor.store.migrating import migrate, revision

T = TypeVar("T")
Clock = Callable[[], datetime]


def utc_now() -> datetime:
    return datetime.now(UTC)


class Runtime:
    def __init__(self, config: Config, database: Database, now: Clock = utc_now) -> None:
        self.config = config
        self.applied: Config | None = None
        """The last config that this instance has made the stored analyses follow."""
        self.awaits_others = False
        """Whether it has left watches running because other instances have another config."""
        self.former_notifiers: dict[str, NotifierConfig] = {}
        """Notifiers that a reload dropped, kept to tell them of the watches that it stopped."""
        self.earlier_notifiers: set[str] = set()
        """The names of the notifiers that the instances before this one had."""
        self._mask = Mask.of(config)
        self.database = database
        self.now = now
        self.catalogue = Catalogue()
        self.pool = ProcessPool()
        self.last_judged = 0
        """The analysis after which this instance looks for work next."""
        self.stopping = threading.Event()
        self.to_judge = threading.Event()
        self.to_deliver = threading.Event()
        self._active = ActiveAnalyses(-1, ())
        self._memories: dict[type, object] = {}
        self._started_at = now()

    def close(self) -> None:
        self.pool.close()

    def memory(self, kind: type[T]) -> T:
        """This runtime's one instance of a class, in which a part keeps things between calls."""
        if kind not in self._memories:
            self._memories.setdefault(kind, kind())  # two threads may be here at once
        return cast(T, self._memories[kind])

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """A write that begins by locking the head, so that no other such write overlaps it."""
        with self.database.write() as connection:
            audit.lock_head(connection)
            yield connection

    def record(self, connection: Connection, *deeds: audit.Deed) -> int:
        """Append to the audit trail, and return the number of its last entry."""
        return audit.record(connection, self.now(), deeds)

    def adopt(self, config: Config) -> None:
        self._mask = self._mask | Mask.of(config)
        self.config = config

    def instance(self) -> Instance:
        """This process, as other instances are to see it."""
        config, host = self.config, socket.gethostname()
        return Instance(
            self.database.name, host, self._started_at, config.watches_digest, [*config.notifiers]
        )

    def notifier(self, name: str, alert_type: str) -> NotifierConfig | None:
        former = self.former_notifiers if alert_type == "watch.retired" else {}
        return self.config.notifiers.get(name) or former.get(name)

    def hide(self, text: str) -> str:
        """The text without any secret of this config, or of one that it replaced."""
        return self._mask(text)

    def active(self, connection: Connection) -> ActiveAnalyses:
        """The active analyses. Never call this in a transaction that has changed them."""
        active, generation = self._active, audit.read_head(connection).generation
        if generation != active.generation:
            rows = analyses.stored(connection, active_only=True)
            kept = (active.analyses.get(row.id) or Analysis.from_stored(row) for row in rows)
            self._active = active = ActiveAnalyses(generation, kept)
        return active


def database_url(config: Config) -> URL:
    return parse_url(config.settings.database.get_secret_value(), config.folder)


def database_place(config: Config) -> str:
    """The file, or the server and the database, without a password."""
    url = database_url(config)
    if url.get_backend_name() == "sqlite":
        return str(url.database)
    return str(URL.create("postgresql", host=url.host, port=url.port, database=url.database))


def _holds_store(database: Database) -> bool:
    if database.path and not (database.path.exists() and database.path.stat().st_size):
        return False
    with database.read() as connection:
        return revision(connection) is not None


def stored_methods(settings: ServiceSettings, folder: Path, entry: str) -> Mapping[str, Method]:
    """An entry's stored methods, to load a config that names one whose plugin has gone."""
    url = parse_url(settings.database.get_secret_value(), folder)
    with suppress(DatabaseError), closing(Database(url)) as database:
        if _holds_store(database):
            with database.read() as connection:
                if protocol := analyses.latest_protocol(connection, entry):
                    return Protocol.from_json(protocol).methods
    return {}


def missing_store(config: Config) -> InputError:
    remedy = "`aemonitor run` creates it."
    if not config.settings.create_database:
        remedy = (
            "`create_database` forbids a new one. Mount its volume, correct `database` or restore "
            "a backup. For a first start, set AEMONITOR_CREATE_DATABASE=true that once."
        )
    return InputError(f"There is no database at {database_place(config)}.", remedy)


@contextmanager
def serving(config: Config, now: Clock = utc_now) -> Iterator[Runtime]:
    """The runtime of the service itself, of which a SQLite file allows one."""
    with closing(Database(database_url(config))) as database:
        if not (config.settings.create_database or _holds_store(database)):
            raise missing_store(config)
        with database.sole_service(), _migrated(config, database, now) as runtime:
            yield runtime


@contextmanager
def beside(config: Config) -> Iterator[Runtime]:
    """The runtime of a command, which works whether or not the service runs.

    It creates no store: where there is none yet, the command sees an empty one.
    """
    with closing(Database(database_url(config))) as database:
        opened = _migrated(config, database) if _holds_store(database) else scratch(config)
        with opened as runtime:
            yield runtime


@contextmanager
def scratch(config: Config) -> Iterator[Runtime]:
    """A runtime on a store that is thrown away."""
    with (
        tempfile.TemporaryDirectory(prefix="aemonitor-") as folder,
        closing(Database(parse_url("sqlite:///scratch.db", Path(folder)))) as database,
        _migrated(config, database) as runtime,
    ):
        yield runtime


def _migrated(config: Config, database: Database, now: Clock = utc_now) -> closing[Runtime]:
    migrate(database)
    index_old_batches(database)
    return closing(Runtime(config, database, now))
