"""A feed that follows a JSON Lines file to which another program only ever appends."""

from collections.abc import Iterator

from monitor.plugin import Batch, ConfigPath, Document, Feed, FeedError, Poll


class JournalFeed(Feed):
    """Offers the lines added since the last poll. The cursor counts the bytes already stored."""

    path: ConfigPath

    def poll(self, poll: Poll) -> Iterator[Batch]:
        start = poll.cursor or 0
        try:
            content = self.path.read_bytes()
        except OSError as error:
            raise FeedError(f"{self.path.name} cannot be read ({error.strerror}).") from None
        if len(content) < start:
            raise FeedError(f"{self.path.name} has shrunk. Restore it, and only append to it.")
        end = content.rfind(b"\n") + 1
        if end < len(content):
            poll.waiting(f"The last line of {self.path.name} is not finished.")
        if end > start:
            document = Document.from_bytes(self.path.name, content[start:end])
            yield Batch(document.name, [document], cursor=end)
