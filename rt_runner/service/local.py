"""Start and stop a runner process on this machine."""

import os
import select
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from pdl.exceptions import PdlError

_START_SECONDS = 120


@contextmanager
def local_runner(spool: Path, allowed: Collection[str] = ()) -> Iterator[str]:
    """Yield the address of a new runner. It stops the robot and exits when this process ends."""
    spool.mkdir(parents=True, exist_ok=True)
    log_file = spool / "runner.log"
    with (
        log_file.open("a") as errors,
        subprocess.Popen(
            [sys.executable, "-P", "-m", "rt_runner", str(spool), *allowed],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C reaches the flow, which stops the robot in order
        ) as process,
    ):
        assert process.stdin is not None and process.stdout is not None
        try:
            ready = select.select([process.stdout], [], [], _START_SECONDS)[0]
            if not ready or not (address := process.stdout.readline().decode().strip()):
                raise PdlError(f"the local runner did not start. See {log_file}.")
            yield address
        finally:
            process.stdin.close()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
