"""Turns a column of JSON texts into structs and lists, so that a query can write code.coding[1].code."""

import json
from typing import Any

from robustpol._core import Connection, identifier, literal, one
from robustpol._ingest.formats.remarks import Remarks
from robustpol._ingest.staging.date_doubts import note_zones
from robustpol._ingest.staging.dates import NAMES_A_ZONE
from robustpol._study import Query, Reading

_TYPES = {"UBIGINT": "BIGINT", "NULL": "VARCHAR", '"NULL"': "VARCHAR"}


def unpacked_sql(
    connection: Connection, rows: str, column: str, query: Query, reading: Reading, remarks: Remarks
) -> str:
    """SQL for the column as structs. A text stays one, unless it is computed with and always a date or a number."""
    cell = f"try_cast({identifier(column)} AS JSON)"

    def typed(shape: Any, name: str, path: str) -> Any:
        if isinstance(shape, dict):
            return {key: typed(inner, key, f"{path}.{json.dumps(key)}") for key, inner in shape.items()} or "JSON"
        if isinstance(shape, list):
            return [typed(shape[0], name, f"{path}[*]")]
        uses = query.uses(name)
        if shape == "VARCHAR" and "text" not in uses and uses & {"amount", "date", "order", "try"}:
            found = f"json_extract_string({cell}, {literal(path)})"
            texts = f"(SELECT {f'unnest({found})' if '[*]' in path else found} AS text FROM {rows})"
            numbers, dates, zoned, count = connection.execute(
                "SELECT count(try_cast(text AS DOUBLE)), count(try_cast(text AS TIMESTAMPTZ)), "
                f"count(*) FILTER (regexp_matches(text, {literal(NAMES_A_ZONE)})), count(text) FROM {texts}"
            ).fetchall()[0]
            if numbers == count and uses & {"amount", "date"}:
                return "DOUBLE"
            if dates == count:
                note_zones(remarks, f"{column}{path[1:]}".replace('"', ""), reading, zoned > 0, zoned < count)
                return "TIMESTAMPTZ" if zoned or reading.timezone else "TIMESTAMP"
        return _TYPES.get(shape, shape)

    shape = json.loads(one(connection, f"SELECT json_group_structure({cell}) FROM {rows}") or '"NULL"')
    return f"json_transform({cell}, {literal(json.dumps(typed(shape, column, '$')))})"
