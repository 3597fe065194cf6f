"""A copy of the checkout, whose tests run in forks of this process."""

import contextlib
import ctypes
import importlib
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import pytest

_OPTIONS = ["-q", "--cold", "--tb=line", "-p", "no:cacheprovider", "-p", "no:xdist"]
_ADOPT_ORPHANS = 36
"""Linux's PR_SET_CHILD_SUBREAPER."""
_SEVERITY = ["failed", "skipped", "passed"]
_POLL = 0.005
"""s."""


class Result(NamedTuple):
    """One test's."""

    test: str
    outcome: str
    seconds: float
    reached: dict[str, list[int]]
    """The lines that it ran, for each file with probes."""


class Session(NamedTuple):
    """One run of pytest."""

    status: int | None
    """None if it ran out of time."""
    results: list[Result]


class Recorder:
    """A pytest plugin that runs tests in a given order, and writes down each one's result."""

    def __init__(self, folder: Path, order: Sequence[str], marks: Mapping[str, Path]) -> None:
        self._folder, self._order, self._marks = folder, order, marks
        self._reports: list[Any] = []

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        if self._order:
            by_name = {item.nodeid: item for item in items}
            items[:] = [by_name[name] for name in self._order if name in by_name]

    def pytest_runtest_logreport(self, report: Any) -> None:
        self._reports.append(report)

    def pytest_runtest_logfinish(self, nodeid: str) -> None:
        reports, self._reports, reached = self._reports, [], {}
        for file, marks in self._marks.items():
            with marks.open("r+b") as stream:
                reached[file] = [line for line, mark in enumerate(stream.read()) if mark]
                size = stream.tell()
                stream.seek(0)
                stream.write(bytes(size))
        outcome = min((report.outcome for report in reports), key=_SEVERITY.index)
        result = Result(nodeid, outcome, sum(report.duration for report in reports), reached)
        with (self._folder / "results").open("a") as stream:
            print(json.dumps(result), file=stream)

    def pytest_sessionfinish(self) -> None:
        self.list_libraries()

    def list_libraries(self) -> None:
        """For `Sandbox.preload`."""
        installed = [
            name
            for name, module in list(sys.modules.items())
            if "site-packages" in str(vars(module).get("__file__"))
        ]
        (self._folder / "modules").write_text("\n".join(installed))


class Sandbox:
    """Holds the copy and a cache of its own in `folder`. This process imports none of the copy."""

    def __init__(self, root: Path, folder: Path) -> None:
        self.folder, self.copy, self.cache = folder, folder / "checkout", folder / "cache"
        listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
        for name in subprocess.check_output(listing, cwd=root, text=True).split("\0"):
            if (root / name).is_file():
                (self.copy / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(root / name, self.copy / name)
        self.cache.mkdir()
        self.spared: set[int] = set()
        """Processes that outlast a run."""
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pdl"
        for entry in Path(os.environ.get("PDL_CACHE_DIR") or usual).glob("*.*"):
            (self.cache / entry.name).symlink_to(entry.absolute())  # entries are only replaced
        os.environ.update(PYTHONPATH=str(self.copy), PDL_CACHE_DIR=str(self.cache))
        sys.path.insert(0, str(self.copy))
        sys.dont_write_bytecode = False
        if sys.platform == "linux":  # so that what a mutant leaves running can be found and ended
            ctypes.CDLL(None).prctl(_ADOPT_ORPHANS, 1)

    @contextlib.contextmanager
    def changed(self, file: str, text: str) -> Iterator[None]:
        """While one file of the copy holds `text`."""
        path = self.copy / file

        def write(content: str) -> None:
            path.write_text(content)
            for compiled in path.parent.glob(f"__pycache__/{path.stem}.*"):
                compiled.unlink()

        original = path.read_text()
        write(text)
        try:
            yield
        finally:
            write(original)

    def preload(self) -> None:
        """Import the libraries that the last run used, so that later forks have them."""
        for name in (self.folder / "modules").read_text().split():
            with contextlib.suppress(Exception):
                importlib.import_module(name)

    def output(self) -> str:
        """What the last run printed."""
        return (self.folder / "output").read_text()

    def run(
        self,
        arguments: Sequence[str],
        order: Sequence[str] = (),
        marks: Mapping[str, Path] | None = None,
        timeout: float = float("inf"),
    ) -> Session:
        """Run pytest on the copy: only the tests in `order`, if it names any."""
        child = self.start(arguments, Recorder(self.folder, order, marks or {}))
        try:
            status = wait(child, timeout)
        finally:
            end_descendants(self.spared)
        return Session(status, self.take_results())

    def take_results(self) -> list[Result]:
        """Those that were written down since the last call."""
        (results := self.folder / "results").touch()
        rows = results.read_text().splitlines()
        results.unlink()
        return [Result(*json.loads(row)) for row in rows]

    def start(self, arguments: Sequence[str], recorder: Recorder) -> int:
        """The id of a fork that runs pytest on the copy."""
        sys.stdout.flush()
        if child := os.fork():
            return child
        status = pytest.ExitCode.INTERNAL_ERROR
        try:
            os.setsid()
            os.chdir(self.copy)
            with (self.folder / "output").open("w") as output:
                for stream in (sys.stdout, sys.stderr):
                    os.dup2(output.fileno(), stream.fileno())
            scratch = f"--basetemp={self.folder / 'tmp'}"
            status = pytest.main([*_OPTIONS, scratch, *arguments], [recorder])
            sys.stdout.flush()
        finally:
            os._exit(status)


def wait(child: int, timeout: float) -> int | None:
    """Its exit status, or None if it runs out of time."""
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        ended, status = os.waitpid(child, os.WNOHANG)
        if ended:
            return os.waitstatus_to_exitcode(status)
        time.sleep(_POLL)
    return None


def end_descendants(spared: Collection[int] = ()) -> None:
    """Of this process."""
    descendants = [one for one in psutil.Process().children(True) if one.pid not in spared]
    for process in descendants:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    psutil.wait_procs(descendants, timeout=5)
