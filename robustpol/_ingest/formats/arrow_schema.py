"""Finds the durations in the Arrow schema that pandas, Polars and R put into a Parquet file.

Parquet has no such type, so only this schema tells them from whole numbers. It is a FlatBuffer, as Arrow's
Schema.fbs defines it.
"""

import base64
import struct

# The places of the fields in their tables, and the number of the type Duration.
_MESSAGE_HEADER, _SCHEMA_FIELDS, _FIELD_NAME, _FIELD_KIND, _FIELD_TYPE, _DURATION_UNIT = 2, 1, 0, 2, 3, 0
_DURATION = 18
_UNITS_IN_A_SECOND, _DEFAULT_UNIT = (1, 10**3, 10**6, 10**9), 1


def durations(encoded: bytes) -> dict[str, int]:
    """For each column of durations, how many of its units make a second."""
    data = base64.b64decode(encoded).removeprefix(b"\xff" * 4)[4:]

    def read(form: str, at: int) -> int:
        return int(struct.unpack_from(f"<{form}", data, at)[0])

    def follow(at: int) -> int:
        return at + read("I", at)

    def field(table: int, place: int) -> int:
        """Where a table's field is, or 0 if it has its default."""
        layout, entry = table - read("i", table), 4 + 2 * place
        offset = read("H", layout + entry) if entry < read("H", layout) else 0
        return offset and table + offset

    columns, found = follow(field(follow(field(follow(0), _MESSAGE_HEADER)), _SCHEMA_FIELDS)), {}
    for column in (follow(columns + 4 + 4 * i) for i in range(read("I", columns))):
        if (kind := field(column, _FIELD_KIND)) and read("B", kind) == _DURATION:
            name, unit = follow(field(column, _FIELD_NAME)), field(follow(field(column, _FIELD_TYPE)), _DURATION_UNIT)
            text = data[name + 4 : name + 4 + read("I", name)].decode()
            found[text] = _UNITS_IN_A_SECOND[read("h", unit) if unit else _DEFAULT_UNIT]
    return found
