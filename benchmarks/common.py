"""Run `pdl` in scratch workspaces, and measure it."""

import contextlib
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

PDL = str(Path(sys.executable).with_name("pdl"))


@dataclass
class Measured:
    seconds: float
    cpu_seconds: float
    peak_mb: float
    """Of the largest single process."""
    output: str

    @property
    def summary(self) -> Any:
        return json.loads(self.output)

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.1f} s of CPU), {self.peak_mb:.0f} MB"


def measure(folder: Path, *arguments: str) -> Measured:
    """Run `pdl`."""
    return timed(folder, PDL, *arguments)


def _cpu_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def timed(folder: Path, *command: str) -> Measured:
    """Run a command, sampling the memory of it and its children five times a second."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began, cpu_before, peak = time.monotonic(), _cpu_seconds(), 0
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=errors)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, *(member.memory_info().rss for member in family))
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
        seconds = time.monotonic() - began
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(errors.read())
        return Measured(seconds, _cpu_seconds() - cpu_before, peak / 1e6, output.read())


@contextlib.contextmanager
def workspace(preset: str = "paper-sim") -> Iterator[Path]:
    """A new workspace that is deleted afterwards."""
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), "init", ".", "--preset", preset)
        yield Path(scratch)
