"""Finds the store's tables by their columns, so that an erasure also reaches a table that is added later."""

from robustpol._core import Connection


def store_columns(connection: Connection, database: str | None = None) -> dict[str, dict[str, str]]:
    """Each table's columns in order, with their types."""
    tables: dict[str, dict[str, str]] = {}
    for table, column, kind in connection.execute(
        "SELECT table_name, column_name, data_type FROM duckdb_columns() "
        "SEMI JOIN duckdb_tables() USING (database_name, schema_name, table_name) "
        "WHERE database_name = coalesce(?, current_database()) AND schema_name = 'store' ORDER BY column_index",
        [database],
    ).fetchall():
        tables.setdefault(table, {})[column] = kind
    return tables


def tables_with(connection: Connection, *columns: str) -> list[str]:
    return [table for table, own in store_columns(connection).items() if own.keys() >= set(columns)]
