"""Keep whatever the runner or a plug-in prints from ever blocking the loop.

Output goes to a small process that always reads, and drops what its own reader will not take. A
thread would not do: C code can print while it holds the interpreter lock.
"""

import contextlib
import fcntl
import io
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator

_STDOUT, _STDERR = 1, 2
_PIPE_BYTES = 1024 * 1024  # the most that Linux gives an ordinary user
_CHUNK_BYTES = 16 * 1024
_BACKLOG_CHUNKS = 1024
_LAST_WORDS_SECONDS = 1.0


@contextlib.contextmanager
def relayed_output() -> Iterator[None]:
    """Within the block, both output streams reach standard error by way of the relay."""
    relay = subprocess.Popen(
        [sys.executable, "-I", "-S", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
    )
    assert relay.stdin is not None
    with contextlib.suppress(AttributeError, OSError):
        fcntl.fcntl(relay.stdin, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)
    originals = {stream: os.dup(stream) for stream in (_STDOUT, _STDERR)}
    for stream in originals:
        os.dup2(relay.stdin.fileno(), stream)
    relay.stdin.close()
    try:
        yield
    finally:
        for stream, original in originals.items():
            os.dup2(original, stream)
            os.close(original)
        with contextlib.suppress(subprocess.TimeoutExpired):  # a plug-in's child may hold the pipe
            relay.wait(2 * _LAST_WORDS_SECONDS)


def _relay() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # it ends when the last writer does
    backlog: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def write() -> None:
        while chunk := backlog.get():
            with contextlib.suppress(OSError):
                while chunk:
                    chunk = chunk[os.write(_STDERR, chunk) :]

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    dropped = 0
    while chunk := os.read(0, _CHUNK_BYTES):
        if backlog.qsize() >= _BACKLOG_CHUNKS:
            dropped += len(chunk)
            continue
        if dropped:
            backlog.put(f"\n[{dropped} bytes of output were not read in time]\n".encode())
            dropped = 0
        backlog.put(chunk)
    backlog.put(b"")
    writer.join(_LAST_WORDS_SECONDS)


if __name__ == "__main__":
    _relay()
