"""All that the author of a feed, format, notifier or stopping rule imports.

A plugin is a frozen pydantic model: its fields are its keys in the config. It is found by an entry
point in the group `aemonitor.feeds`, `aemonitor.formats`, `aemonitor.notifiers` or
`aemonitor.methods`.
"""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from monitor.errors import IncompleteError, InputError, SettingError, nearest, quoted
from monitor.records.archives import unpack
from monitor.records.cases.blocks import Block
from monitor.records.cases.packing import Coded, block_of_columns
from monitor.records.dates import DateStyle, parse_date, parse_instant, parse_period
from monitor.records.documents import Document
from monitor.records.json_values import JsonValue, read_json
from monitor.records.names import name_key
from monitor.records.numbers import parse_amount, parse_count, parse_digits
from monitor.records.periods import Period
from monitor.records.tables.layout import TableLayout
from monitor.records.tables.reading import group_tables, read_table_blocks, read_tables
from monitor.records.text import Encoding, open_text
from monitor.records.threads import two_at_once
from monitor.records.types import (
    SUPPLEMENT,
    CaseReport,
    CountRow,
    Event,
    ExposureRow,
    Nullification,
    Outcome,
    Place,
    Product,
    Reading,
    RecordKind,
    Remark,
    Replacement,
    Role,
    RowsRead,
    SetAside,
    Sex,
)
from monitor.settings import ConfigPath, Duration, OneOrMany, Positive, Probability, Settings, Text

if TYPE_CHECKING:
    from monitor.methods.shared import (
        Alpha,
        Design,
        Evidence,
        Limits,
        Method,
        NullCount,
        Rule,
        State,
    )
else:

    def __getattr__(name: str) -> object:
        """What rules need loads on first use, so that other plugins do not wait for scipy."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("monitor.methods.shared"), name)


__all__ = [
    "SUPPLEMENT",
    "Alert",
    "Alpha",
    "Batch",
    "Block",
    "CaseReport",
    "Coded",
    "ColumnFormat",
    "ConfigPath",
    "CountRow",
    "DateStyle",
    "DeliveryError",
    "Design",
    "Document",
    "Duration",
    "Encoding",
    "Event",
    "Evidence",
    "ExposureRow",
    "Feed",
    "FeedError",
    "Format",
    "IncompleteError",
    "InputError",
    "JsonValue",
    "Limits",
    "Method",
    "Notifier",
    "NullCount",
    "Nullification",
    "OneOrMany",
    "Outcome",
    "Period",
    "Place",
    "Poll",
    "Positive",
    "Probability",
    "Product",
    "Reading",
    "Receiver",
    "RecordKind",
    "Remark",
    "Replacement",
    "Role",
    "RowsRead",
    "Rule",
    "SetAside",
    "SettingError",
    "Settings",
    "Sex",
    "State",
    "TableLayout",
    "Text",
    "block_of_columns",
    "group_tables",
    "name_key",
    "nearest",
    "open_text",
    "parse_amount",
    "parse_count",
    "parse_date",
    "parse_digits",
    "parse_instant",
    "parse_period",
    "quoted",
    "read_json",
    "read_table_blocks",
    "read_tables",
    "two_at_once",
    "unpack",
]


class Format(Settings):
    """Turns documents into records. Write `read`, and `kind` unless they are case reports."""

    @property
    def kind(self) -> RecordKind:
        """The kind of record that `read` yields."""
        return "cases"

    @property
    def stratum_names(self) -> Collection[str] | None:
        """The strata that its case reports can have, so that a misspelt one is refused; or None."""
        return None

    def group(self, names: Sequence[str]) -> list[list[str]]:
        """Which files make one batch together, in the order to take them. Others are ignored."""
        return [[name] for name in names]

    @abstractmethod
    def read(self, documents: Sequence[Document]) -> Iterator[Reading]:
        """The records of one batch.

        Raise InputError to reject the batch whole, or IncompleteError to name a file that the
        set still lacks. Nothing is stored until the iterator ends.
        """

    def read_blocks(self, documents: Sequence[Document]) -> Iterator[Reading | Block]:
        """What the service calls: `read`, unless you can give many case reports as one `Block`."""
        return self.read(documents)


class ColumnFormat(Format):
    """A format that gives its case reports as blocks. Write `blocks` in place of `read`."""

    @abstractmethod
    def blocks(self, documents: Sequence[Document]) -> Iterator[Reading | Block]:
        """As `read`, with any number of case reports in each `Block`."""

    def read(self, documents: Sequence[Document]) -> Iterator[Reading]:
        found = self.blocks(documents)
        return chain.from_iterable(
            one.reports() if isinstance(one, Block) else (one,) for one in found
        )

    def read_blocks(self, documents: Sequence[Document]) -> Iterator[Reading | Block]:
        if type(self).read is not ColumnFormat.read:  # a subclass's own must not be passed by
            return self.read(documents)
        return self.blocks(documents)


@dataclass(frozen=True)
class Batch:
    """Documents that are stored whole or not at all, together with the feed's cursor.

    A batch with no documents only moves the cursor.
    """

    name: str
    documents: Sequence[Document]
    key: str | None = None
    """A batch whose key the feed has already stored is skipped."""
    cursor: Any = None
    """JSON data that the next poll starts from; None leaves the cursor as it is."""
    skip_if_bad: bool = False
    """A rejected batch that has a cursor ends the poll and is met again by the next, unless
    this is set: then the rejection is recorded and the cursor moves past it."""
    written_at: datetime | None = None
    """When its source last changed. If it revises count rows of a newer batch, people are told."""
    tell: Callable[[int | InputError], None] | None = None
    """Called, before the feed resumes, with the number of records in the batch or with why it
    cannot be stored. The latter is then the feed's to act on: no rejection is recorded, the cursor
    stays, and the poll goes on."""


@dataclass(frozen=True)
class Poll:
    """What the service offers a feed for one poll."""

    cursor: Any = None
    once: bool = False
    """No later poll follows, so wait briefly for data that are almost ready."""
    group: Callable[[Sequence[str]], list[list[str]]] = lambda names: [[n] for n in names]
    """The format's `group`."""
    waiting: Callable[[str], None] = lambda reason: None
    """Tells `aemonitor status` what the feed is waiting for."""
    memory: dict[str, Any] = field(default_factory=dict)
    """Kept from poll to poll while the process lives. Values with a `close` method are closed."""
    untaken: Callable[[Sequence[Path]], None] = lambda paths: None
    """For a feed of files to call at each poll, with the absolute paths of all that look like data
    and lie in its folders, but that it does not read. People are told, unless a feed takes them."""
    progress: Callable[[], None] = lambda: None
    """Call it during long work, such as a download. A poll that shows no progress for the feed's
    `stuck_after` is given up. Yielding a batch counts, and so does the reading of its documents."""
    of_cases: bool = False
    """The rows are case reports, so a batch that has any row of a case must have them all."""


class FeedError(Exception):
    """A poll failed. The message is shown to users, so it holds no secret."""


class Feed(Settings):
    """A source that the service polls. Write `poll`. `default_format` reads its documents."""

    default_format: ClassVar[str] = "table"

    @abstractmethod
    def poll(self, poll: Poll) -> Iterator[Batch]:
        """The batches that are ready, oldest first.

        The service resumes the iterator only when it has durably dealt with the batch just
        yielded, so that is the place to acknowledge a message. It may close the iterator early.
        """

    def files(self) -> Collection[Path] | None:
        """For a feed of files: the absolute paths of all that it reads now, finished or not.

        Feeds may share a folder, and one that has no file at all is not holding any back.
        """
        return None


class Receiver(Settings):
    """A source that posts to `/api/feeds/{feed}/records`. Write `accepts`."""

    default_format: ClassVar[str] = "table"

    @abstractmethod
    def accepts(self, token: str) -> bool:
        """Whether this bearer token may push. Compare in constant time."""


@dataclass(frozen=True)
class Alert:
    """A message to deliver. `id` is the same on every retry."""

    id: str
    type: str
    timestamp: datetime
    data: Mapping[str, Any]
    subject: str
    text: str
    html: str
    images: Mapping[str, bytes] = field(default_factory=dict)
    """PNG images, by the name that `html` uses after `cid:`."""
    reached: frozenset[str] = frozenset()
    """Recipients that an earlier attempt reached, and this one should leave out."""
    brief: str = ""
    """A shorter `text` that still names all that it lists, for a channel with little room."""


class DeliveryError(Exception):
    """A delivery failed. The message is stored and shown, so it holds no secret."""

    def __init__(
        self,
        message: str,
        *,
        permanent: bool = False,
        retry_after: float | None = None,
        reached: Iterable[str] = (),
    ) -> None:
        super().__init__(message)
        self.permanent = permanent  # no retry can help
        self.retry_after = retry_after  # seconds that the receiver asked us to wait
        self.reached = frozenset(reached)  # recipients that did get it


class Notifier(Settings):
    """A channel for alerts. Write `send`; the service queues, retries and records."""

    for_people: ClassVar[bool] = False
    """Whether people read it, so that a flood is better sent as one digest."""
    is_log: ClassVar[bool] = False
    """Whether it only keeps a record, so that a signal sent there alone may reach nobody."""

    def recipients(self) -> list[str]:
        """Who gets an alert, for the audit trail. It holds no secret."""
        return []

    @abstractmethod
    def send(self, alert: Alert) -> None:
        """Return once the receiver has accepted the alert; otherwise raise DeliveryError."""
