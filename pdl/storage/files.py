"""Atomic writes, content hashes and versioned JSON."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pdl.exceptions import InputError


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path for a file or folder; it becomes `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    replaced = scratch.with_name(scratch.name + ".old")
    try:
        yield scratch
        for file in scratch.rglob("*") if scratch.is_dir() else [scratch]:
            if file.is_file():
                with file.open("rb") as stream:
                    os.fsync(stream.fileno())
        if scratch.is_dir() and path.is_dir():  # a rename cannot replace a folder with content
            path.rename(replaced)
        scratch.replace(path)
    finally:
        if replaced.exists() and not path.exists():  # interrupted between the two renames
            replaced.rename(path)
        remove(scratch)
        remove(replaced)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, value: Any) -> None:
    """Write strict JSON (no NaN) atomically."""
    write_text(path, json.dumps(value, indent=1, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object that this product wrote."""
    try:
        value = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path, or run `dvc pull`.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}). Restore it from a copy.") from None
    if not isinstance(value, dict):
        raise InputError(f"{path}: expected a JSON object. Restore it from a copy.")
    return value


def check_version(document: Mapping[str, Any], supported: int, source: object) -> None:
    """Refuse a document whose `format_version` this release cannot read."""
    found = document.get("format_version")
    if type(found) is not int or found < 1:
        raise InputError(
            f"{source}: format_version: is {found!r}. It should be a number, such as 1."
        )
    if found > supported:
        raise InputError(
            f"{source}: format_version is {found!r}, and this release reads up to {supported}. "
            "Upgrade pdl if a newer release wrote it."
        )


def md5(path: Path) -> str:
    """The hash under which DVC stores this file."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
