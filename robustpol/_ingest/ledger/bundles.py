"""Stores a bundle of small files, just as ``store_delivery`` would store them one by one.

None of them is a version of an earlier delivery, no row is refused, and no id is in two of them.
"""

from collections import Counter
from typing import TYPE_CHECKING

import pandas as pd

from robustpol._core import Connection
from robustpol._ingest.ledger import matching
from robustpol._ingest.ledger.amendments import next_delivery_id
from robustpol._ingest.ledger.arrivals import Bundle
from robustpol._ingest.ledger.deliveries import RowCounts, Stored, delivery_row, make_incoming, store_spellings
from robustpol._ingest.ledger.entry_tables import ENTRY_TABLES

if TYPE_CHECKING:
    from robustpol._ingest.validation.validating import Validated


def store_bundle(
    connection: Connection, validated: "Validated", layout_id: int, run_id: str, bundle: Bundle, renews: bool
) -> Stored:
    staged, first = validated.staged, next_delivery_id(connection)
    make_incoming(connection, validated)
    matching.compare(connection, staged.layout, layout_id, staged.table)
    matching.match(connection, staged.layout, layout_id, [], is_same_content=False)
    origins = [(number, first + place, own) for number, (place, own) in enumerate(bundle.origins, start=1)]
    connection.register("origins", pd.DataFrame(origins, columns=["row_number", "delivery_id", "own_number"]))
    new, repeated = "incoming ANTI JOIN matched USING (row_number)", "matched"
    new, repeated = (f"FROM {rows} JOIN origins USING (row_number)" for rows in (new, repeated))
    connection.execute(
        f"INSERT INTO store.holdings BY NAME SELECT delivery_id, row_key, true AS is_held {repeated} ORDER BY ALL;"
        f"INSERT INTO store.cases BY NAME SELECT id AS case_id, {layout_id} AS layout_id, delivery_id, "
        f"own_number AS row_number, {', '.join(ENTRY_TABLES['cases'].content)} {new} ORDER BY delivery_id, own_number"
    )
    if renews:
        connection.execute(
            "DELETE FROM store.renewals WHERE row_key IN (SELECT row_key FROM matched);"
            f"INSERT INTO store.renewals BY NAME SELECT row_key, delivery_id {repeated}"
        )
    query = f"SELECT delivery_id - {first}, count(*) FILTER (is_included IS NOT FALSE) {new} GROUP BY ALL"
    accepted, read = Counter(dict(connection.execute(query).fetchall())), Counter(place for place, _ in bundle.origins)
    counts = [
        RowCounts(read[place], accepted[place], duplicate=included - accepted[place], excluded=read[place] - included)
        for place, included in enumerate(bundle.included)
    ]
    rows = [
        delivery_row(first + place, layout_id, run_id, file, counts[place]) for place, file in enumerate(bundle.files)
    ]
    connection.register("delivered", pd.DataFrame(rows))
    connection.execute("INSERT INTO store.deliveries BY NAME FROM delivered")
    store_spellings(connection, staged)
    for frame in ("origins", "delivered"):
        connection.unregister(frame)
    connection.execute("DROP VIEW incoming; DROP TABLE compared; DROP TABLE matched; DROP TABLE restated")
    return Stored(sum(counts, RowCounts()), erased=0, outdated=0, overruling=0, is_settled=True)
