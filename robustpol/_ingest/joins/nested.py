"""Turns a column of JSON texts into structs and lists, so that a query can write code.coding[1].code."""

import json
from typing import Any

from robustpol._core import Connection, identifier, literal, one
from robustpol._study import Query

_TYPES = {"UBIGINT": "BIGINT", "NULL": "VARCHAR", '"NULL"': "VARCHAR"}


def unpacked_sql(connection: Connection, rows: str, column: str, query: Query) -> str:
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
            for dtype in ("DOUBLE", "TIMESTAMPTZ") if uses & {"amount", "date"} else ("TIMESTAMPTZ",):
                if one(connection, f"SELECT count(try_cast(text AS {dtype})) = count(text) FROM {texts}"):
                    return dtype
        return _TYPES.get(shape, shape)

    shape = json.loads(one(connection, f"SELECT json_group_structure({cell}) FROM {rows}") or '"NULL"')
    return f"json_transform({cell}, {literal(json.dumps(typed(shape, column, '$')))})"
