"""Whether some program has a file open for writing. Only Linux can tell, and not always."""

import ctypes
import os
import signal
import struct
import sys
import threading
from collections.abc import Iterable
from functools import cache
from pathlib import Path

# A network file system refuses a lease for reasons of its own, which would look like a writer.
_LOCAL = {"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "bcachefs", "tmpfs", "overlay"}

# From inotify(7).
_MODIFY, _CLOSE_WRITE, _MOVED_FROM, _MOVED_TO, _DELETE = 0x2, 0x8, 0x40, 0x80, 0x200
_OVERFLOW = 0x4000
_EVENT = struct.Struct("iIII")


def is_open_for_writing(path: Path) -> bool | None:
    """None if there is no telling. Another user's file must be in a folder that is watched."""
    if sys.platform != "linux":
        return None
    answer = _lease_is_refused(path)
    return _events().is_open(path) if answer is None else answer


def watch_folders(folders: Iterable[Path]) -> None:
    """Notice from now on which of their files are written to, and closed."""
    if sys.platform == "linux":
        _events().watch(folders)


def _lease_is_refused(path: Path) -> bool | None:
    """The kernel gives a file's owner a read lease unless the file has a writer: see fcntl(2)."""
    try:
        import fcntl

        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except (ImportError, OSError):
        return None
    try:
        if not _is_local(descriptor):
            return None
        # A writer that comes during the lease sends us a signal, and the usual one is fatal.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except OSError as error:
        return True if isinstance(error, BlockingIOError) else None
    finally:
        os.close(descriptor)
    return False


def _is_local(descriptor: int) -> bool:
    mount = Path(f"/proc/self/fdinfo/{descriptor}").read_text().partition("mnt_id:")[2].split()[:1]
    for line in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines():
        if line.split()[:1] == mount:
            return line.partition(" - ")[2].split()[0] in _LOCAL
    return False


class _Events:
    """What inotify has told of the files in the watched folders."""

    def __init__(self) -> None:
        self._libc = ctypes.CDLL(None)
        self._descriptor = self._libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        self._lock = threading.Lock()
        self._watches: dict[Path, int] = {}
        self._open: dict[tuple[int, bytes], bool] = {}

    def watch(self, folders: Iterable[Path]) -> None:
        wanted = _MODIFY | _CLOSE_WRITE | _MOVED_FROM | _MOVED_TO | _DELETE
        for folder in folders:  # again at each poll, since a folder may have been made anew
            watch = self._libc.inotify_add_watch(self._descriptor, os.fsencode(folder), wanted)
            self._watches[folder] = watch  # -1 if it failed, which no event has
        self._catch_up()

    def is_open(self, path: Path) -> bool | None:
        self._catch_up()
        return self._open.get((self._watches.get(path.parent, -1), os.fsencode(path.name)))

    def _catch_up(self) -> None:
        with self._lock:
            while events := self._read():
                at = 0
                while at < len(events):
                    watch, kind, _, length = _EVENT.unpack_from(events, at)
                    at += _EVENT.size + length
                    self._note((watch, events[at - length : at].rstrip(b"\0")), kind)

    def _read(self) -> bytes:
        try:
            return os.read(self._descriptor, 2**16)
        except OSError:  # nothing new, or no inotify
            return b""

    def _note(self, file: tuple[int, bytes], kind: int) -> None:
        if kind & _OVERFLOW:
            self._open.clear()
        elif kind & (_MODIFY | _CLOSE_WRITE):
            self._open[file] = bool(kind & _MODIFY)
        else:
            self._open.pop(file, None)


@cache
def _events() -> _Events:
    """One for all feeds, since a user may have only so many."""
    return _Events()
