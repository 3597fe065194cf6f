"""How `pdl runner stop` finds every runner: each has an entry in a spool's `runners` folder.

An entry counts while its writer holds a lock on it, so a killed process leaves nothing that
misleads. It is locked before it gets its name, so looking never gets in a starting runner's way.
"""

import contextlib
import fcntl
import json
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_FOLDER = "runners"


class Entry(NamedTuple):
    """How to reach one runner."""

    address: str
    secured: bool = False
    keys: str | None = None
    """The client's key folder, if the entry's writer knows it."""


@contextlib.contextmanager
def announced(spool: Path, entry: Entry) -> Iterator[None]:
    """List a runner for as long as the block, or this process, lasts."""
    folder = spool.resolve() / _FOLDER
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{uuid.uuid4().hex}.json"
    with path.with_suffix(".partial").open("w") as stream:
        fcntl.flock(stream, fcntl.LOCK_EX)
        json.dump(entry._asdict(), stream)
        stream.flush()
        path.with_suffix(".partial").rename(path)
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


def live_runners(spool: Path) -> list[Entry]:
    """The runners that are listed in this spool now. Dead entries are cleared away."""
    entries = []
    for path in sorted((spool / _FOLDER).glob("*.json")):
        with contextlib.suppress(FileNotFoundError), path.open() as stream:
            try:
                fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                entries.append(Entry(**json.load(stream)))
            else:
                with contextlib.suppress(OSError):
                    path.unlink()
    return entries
