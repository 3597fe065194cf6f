"""The user's cache: results that depend only on their inputs, and can always be made again."""

import contextlib
import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pdl.storage.files import write_json


def cache_folder() -> Path:
    """Where compiled ticks, fitted shapes and empty databases are kept."""
    shared = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("PDL_CACHE_DIR") or shared / "pdl")


def digest(value: Any) -> str:
    """SHA-256 of a JSON value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def remembered(kind: str, inputs: Any, make: Callable[[], Any]) -> Any:
    """`make()`, a JSON value that depends only on `inputs`. A damaged entry is made again."""
    file = cache_folder() / f"{kind}-{digest(inputs)[:32]}.json"
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        entry = json.loads(file.read_bytes())
        if entry["digest"] == digest(entry["value"]):
            return entry["value"]
    value = json.loads(json.dumps(make()))
    with contextlib.suppress(OSError):  # without a cache it is only slower
        write_json(file, {"digest": digest(value), "value": value})
    return value
