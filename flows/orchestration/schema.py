"""A new Prefect database, made by Prefect's own migrations on a plain SQLite connection.

Its server runs them through an asynchronous driver, which changes threads some 30,000 times and
takes three times as long. That would be a third of a machine's first `pdl run`.
"""

from pathlib import Path

import sqlalchemy
from alembic.operations import Operations
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from prefect.server.database import provide_database_interface

from pdl.storage.files import atomic


def _migrate(database: Path) -> None:
    interface = provide_database_interface()
    versions = interface.orm.versions_dir
    scripts = ScriptDirectory(versions.parents[1], version_locations=[versions])
    address = sqlalchemy.URL.create("sqlite", database=str(database))
    engine = sqlalchemy.create_engine(address, poolclass=sqlalchemy.NullPool)
    options = {"target_metadata": interface.Base.metadata, "transactional_ddl": True}
    with engine.connect() as connection:
        connection.exec_driver_sql("PRAGMA synchronous = OFF")  # `atomic` flushes it once
        connection.commit()
        context = MigrationContext.configure(connection, opts=options)
        with Operations.context(context), context.begin_transaction():
            for revision in reversed(list(scripts.walk_revisions())):
                revision.module.upgrade()
            context.stamp(scripts, "head")


def create_if_missing() -> None:
    """Make the SQLite file that Prefect's settings name."""
    address = sqlalchemy.make_url(provide_database_interface().database_config.connection_url)
    if address.get_backend_name() != "sqlite" or not address.database:
        return
    if (database := Path(address.database)).is_absolute() and not database.exists():
        with atomic(database) as scratch:
            _migrate(scratch)
