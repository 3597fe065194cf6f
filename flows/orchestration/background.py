"""A second process that versions and tracks, so that the next episode need not wait for that.

It works from files and keeps nothing, and it ends the moment that its parent does. Whatever it had
not finished is done when the run is resumed.
"""

import contextlib
import contextvars
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any

from flows.console import progress, say
from flows.processes import spare_the_collector
from flows.workspace.root import make_state
from pdl.exceptions import PdlError

_PRELOADED = ("flows.tracking.publish", "dvc.repo", "mlflow.store.tracking.sqlalchemy_store")


class BackgroundWorker:
    """Does one job at a time, in the order given."""

    def __init__(self, requests: IO[bytes], replies: IO[bytes], log_file: Path) -> None:
        self._requests, self._replies, self._log_file = requests, replies, log_file
        self._queue = ThreadPoolExecutor(1, "background")
        self._pending: list[Future[None]] = []

    def do(self, function: Callable[..., None], *arguments: Any) -> None:
        """Call a module's function in the worker's process. Only a job given to `later` may."""
        try:
            _send(self._requests, pickle.dumps((function, arguments)))
            said, error = pickle.load(self._replies)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            raise PdlError(
                f"the process that versions and tracks has died. See {self._log_file}. The data is "
                "safe on disk, and `pdl run --resume` continues a run."
            ) from None
        for line in said.splitlines():
            say(line)
        if error:
            raise error

    def later(self, job: Callable[[], None]) -> None:
        """Queue a job, which runs in the caller's context: as part of its flow, for instance."""
        self._pending.append(self._queue.submit(contextvars.copy_context().run, job))

    def check(self) -> None:
        """Raise the error of a job that has failed."""
        while self._pending and self._pending[0].done():
            self._pending.pop(0).result()

    def wait(self) -> None:
        """Wait for every job, and raise the first error."""
        for job in self._pending:
            job.exception()
        self.check()

    def close(self) -> None:
        """Drop the queued jobs, and end the process."""
        self._queue.shutdown(wait=False, cancel_futures=True)
        with contextlib.suppress(OSError):
            self._requests.close()
        self._queue.shutdown()


@contextlib.contextmanager
def background_worker() -> Iterator[BackgroundWorker]:
    """A worker for the length of the block. It loads its libraries while it has nothing to do."""
    log_file = make_state() / "background.log"
    with (
        log_file.open("wb") as errors,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            start_new_session=True,  # after Ctrl-C there is still a run to close
        ) as process,
    ):
        assert process.stdin is not None and process.stdout is not None
        worker = BackgroundWorker(process.stdin, process.stdout, log_file)
        try:
            yield worker
        finally:
            worker.close()


def _send(stream: IO[bytes], message: object) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def _listen(requests: "queue.Queue[bytes]") -> None:
    """Pass requests on still packed, as unpacking imports modules.

    The pipe closes however the parent ends, SIGKILL included.
    """
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    os._exit(0)


def _portable(error: Exception) -> Exception:
    """Libraries' own errors do not all survive pickling."""
    return error if isinstance(error, PdlError | OSError) else RuntimeError(repr(error))


def _serve() -> None:
    spare_the_collector()
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a stray print must not look like a reply
    requests: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_listen, args=[requests], daemon=True).start()
    for module in _PRELOADED:
        importlib.import_module(module)
    while True:
        function, arguments = pickle.loads(requests.get())
        failure = None
        with progress.capture() as said:
            try:
                function(*arguments)
            except Exception as error:
                traceback.print_exc()
                failure = _portable(error)
        _send(replies, (said.get(), failure))


if __name__ == "__main__":
    _serve()
