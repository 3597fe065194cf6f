"""Compile C to a shared library, once for each source and processor."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
from pathlib import Path

from pdl.exceptions import NotCompilable
from pdl.storage.cache import cache_folder
from pdl.storage.files import atomic

_FLAGS = [
    "-O3",
    "-fno-math-errno",
    "-fno-strict-aliasing",
    "-Wno-psabi",
    "-fno-semantic-interposition",
    "-shared",
    "-fPIC",
]
_X86_FLAGS = ["-march=native", "-mprefer-vector-width=512"]


def _processor() -> str:
    """A library tuned for one processor must not be found by another that shares the cache."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return platform.node()
    return next((line for line in lines if line.startswith(("flags", "Features"))), "")


def compile_library(source: str) -> Path:
    """The library for `source`, from the cache if it is there."""
    flags = _FLAGS + (_X86_FLAGS if platform.machine() == "x86_64" else [])
    key = hashlib.sha256("\n".join([source, *flags, _processor()]).encode()).hexdigest()
    library = cache_folder() / f"tick-{key[:24]}.so"
    if library.exists():
        return library
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if shutil.which(compiler[0]) is None:
        raise NotCompilable(f"no C compiler `{compiler[0]}` was found (set CC)")
    try:
        with atomic(library) as scratch:
            command = [*compiler, *flags, "-x", "c", "-", "-o", str(scratch), "-lm"]
            subprocess.run(
                command, input=source.encode(), capture_output=True, check=True, timeout=240
            )
    except subprocess.CalledProcessError as error:
        raise NotCompilable(f"the C compiler failed: {error.stderr.decode()[-500:]}") from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise NotCompilable(
            f"cannot build in {library.parent} (set PDL_CACHE_DIR): {error}"
        ) from None
    return library
