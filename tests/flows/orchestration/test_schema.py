import contextlib
import sqlite3
import sys

import pytest
from helpers import command

BOTH_WAYS = """
import asyncio, os
from flows.orchestration.schema import create_if_missing
from prefect.server.database import provide_database_interface

create_if_missing()
os.rename("prefect.db", "ours.db")
asyncio.run(provide_database_interface().create_db())
"""


def contents(path):
    """SQLAlchemy writes a table's constraints in no fixed order."""
    with contextlib.closing(sqlite3.connect(path)) as database:
        found = database.execute("select type, name, sql from sqlite_master where sql is not null")
        schema = {
            name: (kind, sorted(line.strip(" \t,") for line in sql.splitlines()))
            for kind, name, sql in found
        }
        tables = [name for name, (kind, _) in schema.items() if kind == "table"]
        rows = {t: database.execute(f'select count(*) from "{t}"').fetchone() for t in tables}
        return schema, rows, database.execute("select * from alembic_version").fetchall()


@pytest.mark.slow
def test_the_database_is_the_one_that_prefect_would_make(tmp_path):
    quiet = "-Wignore:Skipped unsupported reflection"  # Prefect's migrations warn either way
    command(tmp_path, sys.executable, quiet, "-c", BOTH_WAYS, env={"PREFECT_HOME": str(tmp_path)})
    ours = contents("ours.db")
    assert ours == contents("prefect.db") and "flow_run" in ours[0]
