"""Compile C to a shared library, once for each source, compiler and processor."""

import contextlib
import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from pdl.exceptions import InputError, NotCompilable
from pdl.storage.cache import cache_folder, digest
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
_PATIENCE = 240
"""s, for the compiler."""
_UNSAFE_FLAG = re.compile(
    r"(?<![\w-])(-Ofast"
    r"|-f(fast-math|finite-math-only|unsafe-math-optimizations|associative-math|reciprocal-math)"
    r"|-f(no-honor-nans|no-honor-infinities|approx-func|single-precision-constant)"
    r"|-ffp-model=(fast|aggressive)|-m(enable-no-nans|enable-no-infs|reassociate|daz-ftz))(?![\w-])"
)
"""GCC's and Clang's leave to assume that there is no NaN, or to compute something else."""
_UNSAFE_MODE = "unsafe floating-point mode"
_MODE_CHECK = f"""
#if defined __FAST_MATH__ || __FINITE_MATH_ONLY__ || defined __ASSOCIATIVE_MATH__
#error {_UNSAFE_MODE}
#endif
"""
"""For a mode that is set by no flag that the compiler shows."""


def _processor() -> str:
    """A library tuned for one processor must not be found by another that shares the cache."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return platform.node()
    return next((line for line in lines if line.startswith(("flags", "Features"))), "")


def _compiler() -> list[str]:
    """The words of `CC`, of which the first is made the program's full path."""
    try:
        name, *words = shlex.split(os.environ.get("CC", "")) or ["cc"]
    except ValueError as error:
        raise InputError(f"CC: {error}. Correct that environment variable.") from None
    if (program := shutil.which(name)) is None:
        raise NotCompilable(f"no C compiler `{name}` was found (set CC)")
    return [program, *words]


def _refusal(cause: str) -> InputError:
    return InputError(
        f"CC: the C compiler is given {cause}, with which the filter could return a NaN and not "
        "flag it. Remove that from CC, or from the script or file that adds it."
    )


def _build(command: list[str], source: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "tick.so"

        def run(*more: str) -> tuple[int, str]:
            done = subprocess.run(
                [*command, *more, "-x", "c", "-", "-o", str(library), "-lm"],
                input=(source + _MODE_CHECK).encode(),
                capture_output=True,
                timeout=_PATIENCE,
            )
            return done.returncode, done.stderr.decode(errors="replace")

        # With -### it only prints its flags, whichever wrapper, file or variable they came from.
        if unsafe := _UNSAFE_FLAG.search(" ".join([*command, run("-###")[1]])):
            raise _refusal(f"`{unsafe[0]}`")
        status, errors = run()
        if _UNSAFE_MODE in errors:
            raise _refusal(f"an {_UNSAFE_MODE}")
        if status:
            raise NotCompilable(f"the C compiler failed: {errors[-500:]}")
        return library.read_bytes()


def _name(key: str, content: bytes) -> str:
    """It holds the library's own hash, since loading a damaged one would end the process."""
    return f"tick-{key}-{hashlib.sha256(content).hexdigest()[:16]}.so"


def compile_library(source: str) -> Path:
    """The library for `source`, from the cache if it is there and whole."""
    command = _compiler() + _FLAGS + (_X86_FLAGS if platform.machine() == "x86_64" else [])
    program, folder = Path(command[0]).stat(), cache_folder()
    key = digest([source, command, program.st_size, program.st_mtime_ns, _processor()])[:24]
    for library in folder.glob(f"tick-{key}-*.so"):
        with contextlib.suppress(OSError):
            if library.name == _name(key, library.read_bytes()):
                return library
            library.unlink()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        content = _build(command, source)
        with atomic(library := folder / _name(key, content)) as scratch:
            scratch.write_bytes(content)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise NotCompilable(f"cannot build in {folder} (set PDL_CACHE_DIR): {error}") from None
    return library
