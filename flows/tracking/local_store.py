"""The workspace's own MLflow store: an SQLite file and a folder of artifacts, under `.pdl`."""

import contextlib
import shutil
import sqlite3
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from flows.workspace.root import make_state
from flows.workspace.templates import copy_template, keep_template
from pdl.storage.files import atomic

_ARTIFACT_COLUMNS = (
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
    ("experiments", "artifact_location"),
)
"""Where MLflow writes the absolute address of the artifacts' folder."""
_LOCK_PATIENCE_SECONDS = 30


def artifact_folder() -> Path:
    return make_state() / "artifacts"


def _uri(database: Path) -> str:
    return f"sqlite:///{database}"


def _create(database: Path) -> None:
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with atomic(database) as scratch:  # a kill half-way through the schema would ruin it
        SqlAlchemyStore(_uri(scratch), artifact_folder().as_uri())
        keep_template("mlflow", scratch)


def _copy_stray_artifacts(store: sqlite3.Connection, old: str) -> None:
    """Release 0.1.0 went on writing artifacts to where a workspace used to be."""
    former = Path(url2pathname(urlparse(old).path))
    for (run_id,) in store.execute("SELECT run_uuid FROM runs").fetchall():
        if (former / run_id).is_dir() and not (artifact_folder() / run_id).exists():
            with atomic(artifact_folder() / run_id) as scratch:
                shutil.copytree(former / run_id, scratch)


def _update_artifact_paths(database: Path) -> None:
    """Point the store at the artifacts beside it, if the workspace was moved or copied."""
    here = artifact_folder().as_uri()
    ours = (
        "artifact_location LIKE 'file:%/artifacts' OR artifact_location LIKE 'file:%/artifacts/0'"
    )
    with contextlib.closing(sqlite3.connect(database, _LOCK_PATIENCE_SECONDS)) as store, store:
        found = store.execute(f"SELECT artifact_location FROM experiments WHERE {ours}").fetchall()
        for old in {location.removesuffix("/0") for (location,) in found} - {here}:
            _copy_stray_artifacts(store, old)
            for table, column in _ARTIFACT_COLUMNS:
                store.execute(
                    f"UPDATE {table} SET {column} = :here || substr({column}, length(:old) + 1) "
                    f"WHERE instr({column} || '/', :old || '/') = 1",
                    {"here": here, "old": old},
                )


def local_uri() -> str:
    """The store's address. It is made if it is missing."""
    database = make_state() / "mlflow.db"
    if not database.exists() and not copy_template("mlflow", database):
        _create(database)
    _update_artifact_paths(database)
    return _uri(database)
