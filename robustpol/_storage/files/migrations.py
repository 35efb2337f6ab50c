"""Brings a warehouse to the current format, by the numbered files in warehouse/migrations."""

from importlib.resources import files
from pathlib import Path

from robustpol._core import Connection, RobustpolError, one, statement, transaction


def migrations() -> dict[int, str]:
    scripts = [path for path in (files("robustpol.warehouse") / "migrations").iterdir() if path.name.endswith(".sql")]
    return dict(sorted((int(path.name.split("_")[0]), path.read_text(encoding="utf-8")) for path in scripts))


def format_version(connection: Connection, path: Path) -> int:
    """0 for an empty file. A newer format is refused."""
    tables = connection.execute("SELECT schema_name, table_name FROM duckdb_tables() WHERE NOT temporary").fetchall()
    if not tables:
        return 0
    if ("store", "migrations") not in tables:
        raise RobustpolError(f"{path} is not a robustpol warehouse. Move it, or give the study another output.")
    found: int = one(connection, "SELECT max(version) FROM store.migrations")
    if found > (supported := max(migrations())):
        raise RobustpolError(
            f"The warehouse {path} has format version {found}, and this robustpol reads up to version "
            f"{supported}. Upgrade robustpol."
        )
    return found


def migrate(connection: Connection, path: Path) -> None:
    """Applies the missing migrations and the views, in one transaction, so that a kill leaves the old format whole."""
    found = format_version(connection, path)
    with transaction(connection):
        for version, script in migrations().items():
            if version > found:
                connection.execute(script)
                connection.execute(f"INSERT INTO store.migrations (version, applied_at) VALUES ({version}, now())")
        connection.execute(statement("views"))
        if not found:
            connection.execute(statement("statements/records_view").format(features=""))
