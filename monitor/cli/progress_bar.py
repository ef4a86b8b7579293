"""A progress bar on standard error, for large files, when that is a terminal."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import BinaryIO

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from monitor.cli.output import printable
from monitor.plugin import Batch, Document
from monitor.service.feeding import progress

LARGE_BYTES = 2**20


@contextmanager
def progress_bar() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    bar = _Bar()
    token = progress.meter.set(bar)
    try:
        yield
    finally:
        progress.meter.reset(token)
        if bar.display.live.is_started:
            bar.display.stop()


class _Bar(progress.Meter):
    """A bar that follows the file being read. A format may go through a file more than once."""

    def __init__(self) -> None:
        self.display = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=5,
        )
        self.task = self.display.add_task("", total=None)
        self.name, self.records = "", 0

    def reading(self, batch: Batch) -> Sequence[Document]:
        self.name, self.records = printable(PurePath(batch.name).name), 0
        self.display.reset(self.task, description=f"Reading {self.name}")
        if sum(document.size or 0 for document in batch.documents) < LARGE_BYTES:
            return batch.documents
        self.display.start()
        return [replace(one, open=partial(self._open, one)) for one in batch.documents]

    def made(self, records: int) -> None:
        self.records += records
        self.display.update(self.task, description=f"{self.name}: {self.records:,} reports")

    def storing(self) -> None:
        self.display.remove_task(self.task)
        self.task = self.display.add_task("Storing and judging", total=None)

    def _open(self, document: Document) -> BinaryIO:
        def reached(position: int) -> None:
            # One short of the end, or the bar would stop its clock at the first pass.
            self.display.update(self.task, completed=position, total=(document.size or 0) + 1)

        return progress.followed(document.open(), reached)
