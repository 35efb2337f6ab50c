"""Hands out the cases that await a decision, batch by batch."""

from robustpol._core import Connection, one, statement
from robustpol._storage.frames import Rows, allowed_columns, read_rows
from robustpol._storage.layouts import load_layouts
from robustpol._storage.rulings import Binding, is_included_sql, rulings_sql
from robustpol._study import Layout

BATCH_CELLS = 2_000_000

# A larger batch would leave a stub behind each full group, and DuckDB would write them all again to merge those.
ROW_GROUP = 122_880


class Pending:
    """The cases that are new or changed since the given delivery, and those that are to be answered again.

    ``layout`` is that of the cases as the model takes them.
    """

    def __init__(self, connection: Connection, layout: Layout, binding: Binding, after: int) -> None:
        self._connection, self._layout = connection, layout
        stored, has_older = load_layouts(connection, "cases"), bool(one(connection, "SELECT count(*) FROM again"))
        conditions = {
            "is_included": is_included_sql(stored, layout.include_when),
            "rulings": rulings_sql(stored, layout.bans),
        }
        values = {"after": 0 if has_older else after, "signature": layout.signature}
        rows = one(connection, statement("statements/pending_cases").format(**conditions), values)
        if has_older:
            connection.execute("DELETE FROM pending WHERE delivery_id <= ? AND case_id NOT IN (FROM again)", [after])
        if one(connection, "SELECT count(origin) FROM store.cases WHERE delivery_id > ?", [after]):
            if after and binding.bans:
                connection.execute(
                    statement("statements/newly_bound_cases"), {"after": after, "options": list(binding.options)}
                )
            connection.execute(statement("statements/keep_decisions"), {"after": after})
        connection.execute("DROP TABLE again")
        size = min(BATCH_CELLS // max(len(layout.slots), 16), ROW_GROUP)
        self.batches = [f"pending WHERE rowid >= {start} AND rowid < {start + size}" for start in range(0, rows, size)]

    def read(self, batch: str) -> Rows:
        own = ["delivery_id", "row_number", "is_valid AND is_included AS is_valid"]
        return read_rows(self._connection, self._layout, [*own, *allowed_columns(len(self._layout.bans))], batch)
