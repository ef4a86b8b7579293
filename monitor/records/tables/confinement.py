"""Running a file's reader in a process of its own, with limits on memory and processor time.

A few hundred bytes of a workbook or of Parquet can ask a library for any amount of memory, in more
ways than could be checked beforehand, and the library may abort if it is refused. Here that ends
only the reader. The two processes exchange pickles over the reader's standard input and output.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import IO, Any

LEAST_MEMORY = 2**30
MOST_MEMORY = 4 * 2**30
_MEMORY_PER_BYTE = 400
_LEAST_SECONDS = 120
_SECONDS_PER_BYTE = 30 / 2**20
_OVERDONE = {"SIGABRT", "SIGSEGV", "SIGBUS", "SIGKILL", "SIGXCPU"}
# Each thread, and each pool but the system's, sets aside address space that the limit would count.
_ENVIRONMENT = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "MALLOC_ARENA_MAX": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "RUST_BACKTRACE": "0",
}

Ask = Callable[..., Any]
"""Calls the reader's method of this name, with any arguments."""


@contextmanager
def confined(
    reader: str, stream: IO[bytes], too_large: Exception, unreadable: Exception
) -> Iterator[Ask]:
    """Starts the class `reader`, named as "module:Class", on a copy of the stream.

    `too_large` is raised if it passes a limit, and `unreadable` if its library refuses the file.
    The library's own words are dropped, since they may quote a cell.
    """
    command = [sys.executable, "-P", "-m", __name__, reader, str(LEAST_MEMORY)]
    process = subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # so that Ctrl-C is the service's alone
    )
    exchange = partial(_exchange, process, {"too large": too_large, "unreadable": unreadable})
    try:
        while piece := stream.read(2**20):
            exchange(piece)
        exchange(b"")
        yield lambda *call: exchange(call)
    finally:
        process.kill()
        with suppress(OSError), process:  # closes the pipes
            pass
        process.wait()


def _exchange(
    process: "subprocess.Popen[bytes]", errors: dict[str, Exception], request: object
) -> Any:
    assert process.stdin
    assert process.stdout
    try:
        _send(process.stdin, request)
        outcome, value = pickle.load(process.stdout)
    except (BrokenPipeError, EOFError, pickle.UnpicklingError):
        status = process.wait()
        if any(number == -status and number.name in _OVERDONE for number in signal.Signals):
            raise errors["too large"] from None
        # Such as a signal to stop the whole service. The file is not to blame, and is met again.
        raise OSError(f"The process that reads the file ended with status {status}.") from None
    if outcome == "done":
        return value
    raise errors[outcome]


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _serve(name: str, least_memory: int) -> None:
    """The reader's side. It ends when the service does, since its input then closes."""
    receive, answer = partial(pickle.load, sys.stdin.buffer), partial(_send, sys.stdout.buffer)
    sys.stdout = sys.stderr  # a library's chatter must not get among the answers
    reader = resolve_name(name)()
    with tempfile.SpooledTemporaryFile(2**24) as copy:
        while piece := receive():
            copy.write(piece)
            answer(("done", None))
        _limit(copy.tell(), least_memory)
        copy.seek(0)
        call = ("open", copy)
        while True:
            try:
                answer(("done", getattr(reader, call[0])(*call[1:])))
            except MemoryError:
                answer(("too large", None))
            except BaseException:  # a panic in Rust is no Exception
                answer(("unreadable", None))
            call = receive()


def _limit(size: int, least_memory: int) -> None:
    try:
        import resource
    except ImportError:  # only Unix has limits
        return
    memory = min(least_memory + _MEMORY_PER_BYTE * size, MOST_MEMORY)
    with suppress(OSError):  # Linux alone has these
        memory += int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        Path("/proc/self/oom_score_adj").write_text("1000")  # if memory runs out, end this process
    seconds = int(_LEAST_SECONDS + _SECONDS_PER_BYTE * size)
    limits = {resource.RLIMIT_AS: memory, resource.RLIMIT_CPU: seconds, resource.RLIMIT_CORE: 0}
    for kind, value in limits.items():
        with suppress(ValueError, OSError):  # a lower limit is in force already
            resource.setrlimit(kind, (value, resource.getrlimit(kind)[1]))


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]))
