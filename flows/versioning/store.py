"""DVC: put a flow's data under version control, and bring it back by hash."""

import contextlib
import logging
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from flows.workspace.runs import Episode
from pdl.exceptions import PdlError
from pdl.storage.files import atomic, md5

_LOCK_PATIENCE_SECONDS = 120


@contextlib.contextmanager
def _repository() -> Iterator[Any]:
    from dvc.exceptions import DvcException
    from dvc.repo import Repo

    logging.getLogger("dvc").setLevel(logging.CRITICAL)  # also turns off its progress bars
    try:
        with Repo(".") as repository:
            yield repository
    except DvcException as error:
        raise PdlError(f"DVC: {error} The data itself is safe on disk.") from None


def version(episodes: Iterable[Episode]) -> None:
    """`dvc add` each file of these episodes that is not yet versioned."""
    paths: list[Path] = []
    for episode in episodes:
        paths += [episode.fit, episode.controller, *episode.folder.glob("[!.]*.parquet")]
    new = [str(path) for path in paths if path.exists() and not _versioned(path)]
    if not new:
        return
    from dvc.lock import LockError
    from dvc.rwlock import RWLOCK_FILE, RWLockFileCorruptedError

    deadline = time.monotonic() + _LOCK_PATIENCE_SECONDS
    with _repository() as repository:
        while True:
            try:
                repository.add(new, relink=False)  # relinking would rewrite the files in place
                return
            except LockError:  # another DVC command is at work
                if time.monotonic() > deadline:
                    raise
            except RWLockFileCorruptedError:  # one was killed while it wrote that it was at work
                Path(repository.tmp_dir, RWLOCK_FILE).unlink()


def _versioned(path: Path) -> bool:
    pointer = path.with_name(path.name + ".dvc")
    if pointer.exists() and f"path: {path.name}" not in pointer.read_text():
        pointer.unlink()  # cut short by a crash
    return pointer.exists()


def restore(hashes: Mapping[Path, str]) -> None:
    """Write each file from DVC's cache, fetching from the remote what the cache lacks."""
    from dvc_data.hashfile.hash_info import HashInfo

    with _repository() as repository:
        cache = repository.cache.local
        missing = [digest for digest in hashes.values() if not cache.exists(digest)]
        if missing and repository.config["core"].get("remote"):
            repository.cloud.pull([HashInfo("md5", digest) for digest in missing])
        for path, digest in hashes.items():
            source = Path(cache.oid_to_path(digest))
            if not source.exists() or md5(source) != digest:
                raise PdlError(
                    f"{path.name} ({digest}) is in neither DVC's cache nor its remote. "
                    "Run `dvc push` in the workspace that made it."
                )
            with atomic(path) as scratch:
                shutil.copyfile(source, scratch)
