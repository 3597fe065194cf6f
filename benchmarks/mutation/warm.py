"""A run of pytest that stays, so that a mutant costs a fork and no import or collection."""

import gc
import multiprocessing
import os
from collections.abc import Iterator, Mapping, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import pytest

from benchmarks.mutation.mutants import Mutant
from benchmarks.mutation.sandbox import Recorder, Result, Sandbox, Session, end_descendants, wait

_NOT_SWAPPED = 99
"""A fork's exit status, if the mutant cannot take the place of the code that was imported."""


def _codes(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _codes(constant)


def _swap(functions: Sequence[FunctionType], mutant: Mutant) -> bool:
    """Give the file's functions the mutant's code, and say whether that was possible."""
    path = str(Path(mutant.file).absolute())
    codes = list(_codes(compile(mutant.text, path, "exec")))
    own = [function for function in functions if function.__code__.co_filename == path]
    for function in own:
        old = function.__code__
        if "<locals>" not in old.co_qualname:
            same = [code for code in codes if code.co_qualname == old.co_qualname]
            if len(same) != 1 or same[0].co_freevars != old.co_freevars:
                return False
            function.__code__ = same[0]
    return bool(own)


class _Server(Recorder):
    """Runs every test, and then those that it is asked for on each mutant."""

    def __init__(self, folder: Path, marks: Mapping[str, Path], pipe: Sequence[Connection]) -> None:
        super().__init__(folder, (), marks)
        self._callers_end, self._pipe = pipe

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session: Any) -> Iterator[None]:
        self._callers_end.close()  # so that this process ends if the caller is killed
        yield
        self.list_libraries()
        self._marks, items = {}, {item.nodeid: item for item in session.items}
        session.config.option.tbstyle = "native"  # the others parse the source of each frame
        gc.unfreeze()
        functions = [found for found in gc.get_objects() if type(found) is FunctionType]
        gc.freeze()
        self._pipe.send(None)
        while True:
            mutant, names, timeout = self._pipe.recv()
            if not (child := os.fork()):
                self._try(functions, mutant, [items[name] for name in names])
            status = wait(child, timeout)
            end_descendants()
            self._pipe.send(status)

    def _try(self, functions: Sequence[FunctionType], mutant: Mutant, items: list[Any]) -> None:
        status = _NOT_SWAPPED
        try:
            if _swap(functions, mutant):
                session = items[0].session
                session.testsfailed = 0
                for item, following in zip(items, [*items[1:], None], strict=True):
                    item.ihook.pytest_runtest_protocol(item=item, nextitem=following)
                    if session.testsfailed:
                        break
                status = session.testsfailed
        finally:
            os._exit(status)


class WarmSession:
    """Its process ends with the other descendants of this one."""

    def __init__(self, sandbox: Sandbox) -> None:
        self._sandbox = sandbox

    def start(self, arguments: Sequence[str], marks: Mapping[str, Path]) -> list[Result]:
        """The results of the tests, unchanged."""
        sandbox, (self._pipe, theirs) = self._sandbox, multiprocessing.Pipe()
        scratch = f"--basetemp={sandbox.folder / 'warm'}"
        server = _Server(sandbox.folder, marks, (self._pipe, theirs))
        sandbox.spared.add(sandbox.start([*arguments, scratch], server))
        theirs.close()
        try:
            self._pipe.recv()
        except EOFError:
            raise SystemExit(f"The tests did not run:\n{sandbox.output()}") from None
        return sandbox.take_results()

    def run(self, mutant: Mutant, names: Sequence[str], timeout: float) -> Session | None:
        """None if the mutant needs a new process, as one outside a function's body does."""
        if mutant.statement is None:
            return None
        self._pipe.send((mutant, names, timeout))
        status, results = self._pipe.recv(), self._sandbox.take_results()
        return None if status == _NOT_SWAPPED else Session(status, results)
