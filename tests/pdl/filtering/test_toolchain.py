"""The cache of compiled libraries, on a few lines of C."""

import ctypes
import math
import shutil
import uuid
from pathlib import Path

import pytest

from pdl import InputError
from pdl.exceptions import NotCompilable
from pdl.filtering.kernel.toolchain import compile_library

SOURCE = """
#include <math.h>
#ifndef ANSWER
#define ANSWER 0
#endif
int answer(void) { return ANSWER; }
int is_finite(double x) { return isfinite(x); }
"""


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PDL_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("CC", raising=False)


def loaded():
    """A copy, since a process loads each path only once."""
    return ctypes.CDLL(shutil.copy(compile_library(SOURCE), f"./{uuid.uuid4()}.so"))


def wrapper(line):
    (script := Path("wrapper").absolute()).write_text(f"#!/bin/sh\n{line}\n")
    script.chmod(0o755)
    return str(script)


def test_a_library_is_built_once():
    first = compile_library(SOURCE).stat()
    assert compile_library(SOURCE).stat().st_ino == first.st_ino


def test_another_compiler_or_flag_gets_its_own_library(monkeypatch):
    assert loaded().answer() == 0
    monkeypatch.setenv("CC", "cc -DANSWER=1")
    assert loaded().answer() == 1
    for answer in (2, 30):
        monkeypatch.setenv("CC", wrapper(f'exec cc -DANSWER={answer} "$@"'))
        assert loaded().answer() == answer


@pytest.mark.parametrize(
    "compiler",
    [
        lambda: "cc -ffast-math",
        lambda: "cc -Ofast",
        lambda: "cc -ffinite-math-only",
        lambda: "cc -funsafe-math-optimizations",
        lambda: "cc @flags",
        lambda: wrapper('exec cc "$@" -freciprocal-math'),
        lambda: wrapper('case "$*" in *-###*) exit 1;; esac; exec cc "$@" -ffast-math'),
    ],
    ids=["fast", "Ofast", "finite", "unsafe", "in a file", "in a wrapper", "in a silent wrapper"],
)
def test_unsafe_arithmetic_is_refused_and_leaves_nothing_behind(compiler, monkeypatch):
    Path("flags").write_text("-ffast-math")
    monkeypatch.setenv("CC", compiler())
    with pytest.raises(InputError, match=r"CC: .* NaN .* Remove"):
        compile_library(SOURCE)
    monkeypatch.delenv("CC")
    assert not loaded().is_finite(ctypes.c_double(math.nan))


def test_flags_that_forbid_unsafe_arithmetic_are_welcome(monkeypatch):
    monkeypatch.setenv("CC", "cc -fno-fast-math -fno-finite-math-only")
    assert loaded().is_finite(ctypes.c_double(1))


@pytest.mark.parametrize("damage", [lambda raw: raw[:4000], lambda raw: b"", bytes.swapcase])
def test_a_damaged_library_is_built_again(damage):
    library = compile_library(SOURCE)
    library.write_bytes(damage(whole := library.read_bytes()))
    assert compile_library(SOURCE).read_bytes() == whole


def test_a_compilers_failure_is_passed_on():
    with pytest.raises(NotCompilable, match=r"(?s)the C compiler failed.*undeclared"):
        compile_library("int f(void) { return x; }")
