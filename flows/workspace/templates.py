"""Empty databases, kept in the user's cache so that each new workspace need not migrate its own.

A template belongs to one version of its package. Without one, a start is only slower.
"""

import contextlib
import shutil
import sqlite3
from importlib.metadata import version
from pathlib import Path

from pdl.storage.cache import cache_folder
from pdl.storage.files import atomic

_FAILURES = (OSError, sqlite3.Error)


def _template(package: str) -> Path:
    return cache_folder() / f"{package}-{version(package)}.db"


def copy_template(package: str, database: Path) -> bool:
    """Make `database` from the package's template, and say whether there was a sound one."""
    try:
        with atomic(database) as scratch:
            shutil.copyfile(_template(package), scratch)
            with contextlib.closing(sqlite3.connect(scratch)) as copy:
                copy.execute("SELECT version_num FROM alembic_version")  # fails if it is damaged
    except _FAILURES:
        return False
    return True


def keep_template(package: str, database: Path) -> None:
    """Keep a database that has just been migrated, and is still empty."""
    with (
        contextlib.suppress(*_FAILURES),
        atomic(_template(package)) as scratch,
        contextlib.closing(sqlite3.connect(database)) as source,
        contextlib.closing(sqlite3.connect(scratch)) as copy,
    ):
        source.backup(copy)
