"""Shows a published copy of an older format as the current one, without copying or changing it.

An empty warehouse is made in memory, and each of its tables is replaced by a view of the older one. That is what
migrating would give, for as long as migrations only add tables, columns that start as NULL, and rows that no
view shows.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from robustpol._core import Connection, connect, identifier, literal
from robustpol._storage.catalogue import store_columns
from robustpol._storage.files.migrations import migrate

# Small tables that the review adds to, or reads in the order of their rows.
_COPIED = ("notices", "spellings")


@contextmanager
def open_older(path: Path, review: Callable[[Connection], None] | None) -> Iterator[Connection]:
    """Read-only, and closed to other files, like a connection to the copy itself."""
    with connect(temp_directory=f"{path}.tmp") as connection:
        migrate(connection, path)
        connection.execute(f"ATTACH {literal(str(path))} AS published (READ_ONLY)")
        older = store_columns(connection, "published")
        for table, columns in store_columns(connection, "memory").items():
            if table in older and table in _COPIED:
                connection.execute(f"INSERT INTO store.{table} BY NAME FROM published.store.{table}")
            elif table in older:
                entries = ", ".join(
                    identifier(name) if name in older[table] else f"NULL::{kind} AS {identifier(name)}"
                    for name, kind in columns.items()
                )
                name = f"store.{identifier(table)}"
                connection.execute(f"DROP TABLE {name}; CREATE VIEW {name} AS SELECT {entries} FROM published.{name}")
        # This view has a column for each of the study's features.
        connection.execute("CREATE OR REPLACE VIEW records AS FROM published.main.records")
        if review:
            review(connection)
        connection.execute("SET enable_external_access = false; BEGIN TRANSACTION READ ONLY")
        yield connection
