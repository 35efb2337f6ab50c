"""Keeps the cells that the user's suite names as they are written, beside the source's header."""

from dataclasses import dataclass

from robustpol._core import Connection, header_key
from robustpol._ingest.formats.table import Table, locate
from robustpol._ingest.staging.cells import row_number_sql
from robustpol._study import Layout, Slot


@dataclass(frozen=True)
class Written:
    """A temporary table of ``row_number`` and cells as written.

    ``columns`` has the source's, in order, each with its name in the table if it is there. ``dtypes`` has, by that
    name, NumPy's type for the numbers of a format that states one.
    """

    table: str
    columns: dict[str, str | None]
    dtypes: dict[str, str]


def written_slots(source: Table, layout: Layout) -> list[Slot]:
    named = layout.suite.columns if layout.suite else {}
    held = set(map(header_key, source.header))
    return [Slot(f"written_{i}", name, "text", "written") for i, name in enumerate(named) if header_key(name) in held]


def keep_written(connection: Connection, cells: str, source: Table, slots: list[Slot]) -> Written:
    table, located = f"written_{cells}", dict(zip(locate(source.header, slots), slots, strict=True))
    kept = ", ".join([f"{row_number_sql(source)} AS row_number", *(slot.name for slot in located.values())])
    connection.execute(f"CREATE TEMP TABLE {table} AS SELECT {kept} FROM {cells} AS cells")
    columns: dict[str, str | None] = {}
    for position, name in enumerate(source.header):
        if slot := located.get(position):
            columns[slot.column] = slot.name
        elif name not in source.paths:
            # This is what pandas calls a column without a name.
            columns[name or f"Unnamed: {position}"] = None
    dtypes = {slot.name: dtype for i, slot in located.items() if (dtype := source.dtypes.get(source.header[i]))}
    return Written(table, columns, dtypes)
