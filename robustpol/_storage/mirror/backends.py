"""What differs from one kind of database to the next: its types, its limits, its session and its catalogue."""

import math
import re
from dataclasses import replace
from typing import Any, ClassVar

import sqlalchemy as sa
from sqlalchemy.dialects import mssql, mysql, oracle

from robustpol._core import statement
from robustpol._storage.mirror.views import Column, View

Type = sa.types.TypeEngine[Any]


def mark(table: str) -> str:
    """The name of the constraint by which robustpol knows a table that it made."""
    return f"robustpol_made_{table}"


class Backend:
    """A database that gets plain SQL. ``types`` are by DuckDB's name, beside KEY for indexed text and DOCUMENT."""

    # Whether a rollback undoes CREATE and ALTER. Otherwise these commit the transaction.
    undoes_ddl = False
    replaces_comments = True
    makes_schemas = True
    holds_infinity = False
    # Whether robustpol must rewrite the database's file to clear it of erased rows.
    needs_vacuum = False
    # In bytes. Longer text is cut short.
    longest_text: int | None = None
    longest_key: int | None = 400

    types: ClassVar[dict[str, Type]] = {
        "VARCHAR": sa.UnicodeText(),
        "KEY": sa.Unicode(400),
        "DOCUMENT": sa.UnicodeText(),
        "BOOLEAN": sa.Boolean(),
        "INTEGER": sa.Integer(),
        "BIGINT": sa.BigInteger(),
        "DOUBLE": sa.Double(),
        "DATE": sa.Date(),
        "TIMESTAMP": sa.DateTime(),
        "TIMESTAMPTZ": sa.DateTime(timezone=True),
    }

    def __init__(self, dialect: sa.Dialect) -> None:
        self.dialect = dialect

    def type_of(self, kind: str) -> Type:
        return sa.JSON(none_as_null=True) if kind.endswith("[]") else self.types[kind]

    def fitted(self, view: View) -> View:
        """The view with values that this database can hold."""
        return replace(view, columns=tuple(self._fitted(column, column == view.key) for column in view.columns))

    def table_options(self) -> dict[str, Any]:
        return {}

    def always_true(self, column: str) -> str:
        """The condition of the mark on a table that has this column."""
        return "1 = 1"

    def drop_column(self, table: sa.Table, column: str) -> str:
        return f"DROP COLUMN {self.dialect.identifier_preparer.quote(column)}"

    def index_options(self, column: Column) -> dict[str, Any]:
        return {}

    def session(self, seconds: float, lock_seconds: float) -> list[str]:
        """The statements that begin a copy, which may take ``seconds`` and wait ``lock_seconds`` for a table."""
        return []

    def checks(self, connection: sa.Connection, schema: str | None) -> set[tuple[str, str]]:
        """The check constraints in the schema, each as its table's name and its own."""
        found = sa.inspect(connection).get_multi_check_constraints(schema)
        return {(table, str(check["name"])) for (_, table), checks in found.items() for check in checks}

    def views_using(self, connection: sa.Connection, table: sa.Table, column: str) -> list[str]:
        """The site's views that dropping the column would break, where the catalogue tells."""
        return []

    def unidentified(self, connection: sa.Connection, schema: str | None) -> list[str]:
        """The tables that are replicated without a replica identity."""
        return []

    def _fitted(self, column: Column, is_key: bool) -> Column:
        longest = self.longest_key if is_key else self.longest_text
        return replace(column, longest=longest, holds_infinity=self.holds_infinity)


class PostgreSQL(Backend):
    undoes_ddl, holds_infinity, longest_key = True, True, None
    types = Backend.types | {"KEY": sa.UnicodeText()}

    def type_of(self, kind: str) -> Type:
        return sa.ARRAY(self.types[kind.removesuffix("[]")]) if kind.endswith("[]") else self.types[kind]

    def index_options(self, column: Column) -> dict[str, Any]:
        # The usual index refuses a long value, and one stray id would then stop every copy.
        return {"postgresql_using": "hash" if column.name in ("case_id", "record_id") else "btree"}

    def session(self, seconds: float, lock_seconds: float) -> list[str]:
        # A run that is killed or cut off cannot free its locks, so the server does so.
        return [
            "SET LOCAL timezone = 'UTC'",
            f"SET LOCAL statement_timeout = {round(1000 * seconds)}",
            f"SET LOCAL idle_in_transaction_session_timeout = {round(1000 * seconds)}",
            f"SET LOCAL lock_timeout = {max(round(1000 * lock_seconds), 1)}",
        ]

    def checks(self, connection: sa.Connection, schema: str | None) -> set[tuple[str, str]]:
        # Reflection would wait for a lock on each table.
        return _pairs(connection, "postgresql_checks", schema)

    def views_using(self, connection: sa.Connection, table: sa.Table, column: str) -> list[str]:
        return _names(connection, "postgresql_dependents", schema=table.schema, table=table.name, column=column)

    def unidentified(self, connection: sa.Connection, schema: str | None) -> list[str]:
        return _names(connection, "postgresql_unidentified", schema=schema)


class SQLite(Backend):
    undoes_ddl, holds_infinity, longest_key = True, True, None
    needs_vacuum = True
    types = PostgreSQL.types

    def session(self, seconds: float, lock_seconds: float) -> list[str]:
        # Python's driver would begin only at the first row, and so commit each new table by itself.
        return ["PRAGMA secure_delete = ON", "BEGIN IMMEDIATE"]

    def views_using(self, connection: sa.Connection, table: sa.Table, column: str) -> list[str]:
        views = connection.exec_driver_sql("SELECT name, sql FROM sqlite_master WHERE type = 'view'")
        words = [re.compile(rf"(?<!\w){re.escape(word)}(?!\w)", re.IGNORECASE) for word in (table.name, column)]
        return sorted(name for name, sql in views if all(word.search(sql) for word in words))


class MySQL(Backend):
    """MariaDB too. Its TEXT stops at 64 kB, and its DATETIME at whole seconds."""

    longest_key = None
    types = (
        Backend.types
        | dict.fromkeys(("VARCHAR", "KEY", "DOCUMENT"), mysql.LONGTEXT())
        | dict.fromkeys(("TIMESTAMP", "TIMESTAMPTZ"), mysql.DATETIME(fsp=6))
    )

    def table_options(self) -> dict[str, Any]:
        # The usual collations take ids that differ in letter case or in a trailing space for one.
        collation = "utf8mb4_nopad_bin" if self._is_mariadb else "utf8mb4_0900_bin"
        options = {"engine": "InnoDB", "charset": "utf8mb4", "collate": collation}
        return {f"{self.dialect.name}_{name}": value for name, value in options.items()}

    def always_true(self, column: str) -> str:
        # With any column, MariaDB also drops the constraints that use no other.
        name = self.dialect.identifier_preparer.quote(column)
        return f"{name} IS NULL OR {name} IS NOT NULL" if self._is_mariadb else super().always_true(column)

    def drop_column(self, table: sa.Table, column: str) -> str:
        change, name = super().drop_column(table, column), mark(table.name)
        # The mark that an older version made uses no column.
        renewal = f"DROP CONSTRAINT {name}, ADD CONSTRAINT {name} CHECK ({self.always_true(table.columns[0].name)})"
        return f"{change}, {renewal}" if self._is_mariadb else change

    def index_options(self, column: Column) -> dict[str, Any]:
        return {f"{self.dialect.name}_length": 64} if column.kind == "VARCHAR" else {}

    def session(self, seconds: float, lock_seconds: float) -> list[str]:
        lock = max(math.ceil(lock_seconds), 1)
        settings = {"time_zone": "'+00:00'", "sql_mode": "'STRICT_ALL_TABLES'", "wait_timeout": math.ceil(seconds)}
        settings |= {"lock_wait_timeout": lock, "innodb_lock_wait_timeout": lock}
        settings |= {"max_statement_time": math.ceil(seconds)} if self._is_mariadb else {}
        return [f"SET SESSION {', '.join(f'{name} = {value}' for name, value in settings.items())}"]

    def checks(self, connection: sa.Connection, schema: str | None) -> set[tuple[str, str]]:
        return _pairs(connection, "standard_checks", schema)

    def views_using(self, connection: sa.Connection, table: sa.Table, column: str) -> list[str]:
        # The server would drop the column and leave the view broken. It stores a view with every name in full.
        quoted = self.dialect.identifier_preparer.quote_identifier
        names = {"table": f"{quoted(str(table.schema))}.{quoted(table.name)}", "column": f".{quoted(column)}"}
        return _names(connection, "mysql_dependents", **names)

    @property
    def _is_mariadb(self) -> bool:
        return bool(getattr(self.dialect, "is_mariadb", False))


class SQLServer(Backend):
    """Its NTEXT cannot be compared, its DATETIME stops at milliseconds, and SQLAlchemy cannot reflect its checks."""

    undoes_ddl, replaces_comments = True, False
    types: ClassVar[dict[str, Type]] = {
        **Backend.types,
        "VARCHAR": mssql.NVARCHAR(),
        "DOCUMENT": mssql.NVARCHAR(),
        "TIMESTAMP": mssql.DATETIME2(),  # type: ignore[no-untyped-call]
        "TIMESTAMPTZ": mssql.DATETIMEOFFSET(),  # type: ignore[no-untyped-call]
        "DATE": mssql.DATE(),
    }

    def session(self, seconds: float, lock_seconds: float) -> list[str]:
        return [f"SET LOCK_TIMEOUT {round(1000 * lock_seconds)}"]

    def checks(self, connection: sa.Connection, schema: str | None) -> set[tuple[str, str]]:
        return _pairs(connection, "standard_checks", schema)


class Oracle(Backend):
    """Its CLOB cannot be compared, its DATE stops at whole seconds, and a schema is a user."""

    makes_schemas, longest_text = False, 4000
    types = Backend.types | {
        "VARCHAR": oracle.VARCHAR2(4000),
        "DOUBLE": oracle.BINARY_DOUBLE(),
        "TIMESTAMP": oracle.TIMESTAMP(),
        "TIMESTAMPTZ": oracle.TIMESTAMP(timezone=True),
    }

    def session(self, seconds: float, lock_seconds: float) -> list[str]:
        return [
            "ALTER SESSION SET TIME_ZONE = '+00:00'",
            f"ALTER SESSION SET DDL_LOCK_TIMEOUT = {math.ceil(lock_seconds)}",
        ]

    def _fitted(self, column: Column, is_key: bool) -> Column:
        # Only its newer versions have a type for lists.
        return super()._fitted(replace(column, kind="VARCHAR") if column.kind.endswith("[]") else column, is_key)


def backend_of(dialect: sa.Dialect) -> Backend:
    known = {"postgresql": PostgreSQL, "sqlite": SQLite, "mysql": MySQL, "mariadb": MySQL}
    return {**known, "mssql": SQLServer, "oracle": Oracle}.get(dialect.name, Backend)(dialect)


def _ask(connection: sa.Connection, query: str, values: dict[str, Any]) -> sa.CursorResult[Any, Any]:
    return connection.execute(sa.text(statement(f"mirror/{query}")), values)


def _names(connection: sa.Connection, query: str, **values: Any) -> list[str]:
    return sorted(_ask(connection, query, values).scalars())


def _pairs(connection: sa.Connection, query: str, schema: str | None) -> set[tuple[str, str]]:
    return {(table, name) for table, name in _ask(connection, query, {"schema": schema})}
