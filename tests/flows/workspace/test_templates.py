import contextlib
import sqlite3
from pathlib import Path

from flows.workspace.templates import copy_template, keep_template


def migrated():
    with contextlib.closing(sqlite3.connect("first.db")) as database:
        database.execute("create table alembic_version as select 'head' as version_num")
    return Path("first.db")


def test_a_template_serves_its_own_package_unless_it_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("PDL_CACHE_DIR", str(tmp_path / "cache"))
    keep_template("mlflow", migrated())
    assert not copy_template("prefect", Path("other.db"))
    assert copy_template("mlflow", Path("second.db"))
    with contextlib.closing(sqlite3.connect("second.db")) as database:
        assert database.execute("select * from alembic_version").fetchall() == [("head",)]
    next(Path("cache").iterdir()).write_bytes(b"")
    assert not copy_template("mlflow", Path("other.db")) and not Path("other.db").exists()


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path, monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("PDL_CACHE_DIR", str(tmp_path / "file/cache"))
    keep_template("mlflow", migrated())
    assert not copy_template("mlflow", Path("second.db"))
