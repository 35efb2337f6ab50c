"""Reads numbers from text, in SQL, and refuses to guess what "1,234" means."""

from collections.abc import Sequence
from dataclasses import dataclass

from robustpol._core import Connection, InputError, literal
from robustpol._study import Slot

_OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '\u2019\u00a0\u202f\u2009"


@dataclass(frozen=True)
class _Evidence:
    """Counts of a column's values, for one reading of the decimal mark."""

    certain: int  # Numbers under this mark only, as 2.5 is under the point.
    grouped: int  # Those of them with the other mark between thousands, as in 1,234.5.
    doubtful: int  # Numbers under either mark that hold this one, as 1.234 does.


def number_sql(text: str, mark: str) -> str:
    """The number that the SQL expression ``text`` spells with this decimal mark, or NULL."""
    signed = f"replace({text}, '\u2212', '-')"
    digits = f"replace(translate({signed}, {literal(_OTHER_MARK[mark] + _SPACERS)}, ''), ',', '.')"
    careful = f"CASE WHEN {_is_number(signed, mark)} THEN try_cast({digits} AS DOUBLE) END"
    if mark == ",":
        return careful
    # A plain cast is far quicker than the pattern, but it also takes "nan", "inf" and "1_000".
    plain = f"try_cast({text} AS DOUBLE)"
    return f"CASE WHEN isfinite({plain}) AND NOT contains({text}, '_') THEN {plain} ELSE {careful} END"


def decimal_marks(connection: Connection, table: str, slots: Sequence[Slot], usual: str | None) -> dict[str, str]:
    """Each column's decimal mark: by its own values, else by the other columns', else the format's usual."""
    if not slots:
        return {}
    commas = " OR ".join(f"contains({slot.name}, ',')" for slot in slots)
    if usual == "." and not connection.execute(f"SELECT 1 FROM {table} WHERE {commas} LIMIT 1").fetchone():
        return {slot.name: "." for slot in slots}

    found = {slot: {mark: _survey(connection, table, slot.name, mark) for mark in ".,"} for slot in slots}
    in_use = {_leading(evidence) for evidence in found.values()} - {None}
    of_file = in_use.pop() if len(in_use) == 1 else None if in_use else usual
    marks = {}
    for slot, evidence in found.items():
        mark = _leading(evidence) or of_file
        # A lone mark before three digits is a decimal mark if the file uses it so. It separates thousands
        # only if this very column proves that it does.
        for seen in ".,":
            if evidence[seen].doubtful and seen != mark and not evidence[_OTHER_MARK[seen]].grouped:
                raise InputError(
                    f"column '{slot.column}' has numbers of the form 1{seen}234, where '{seen}' may mark "
                    f'decimals or thousands. Under [reading], set decimal = "{seen}" for decimals, or '
                    f'decimal = "{_OTHER_MARK[seen]}" for thousands.'
                )
        marks[slot.name] = mark or "."
    return marks


def _leading(evidence: dict[str, _Evidence]) -> str | None:
    point, comma = evidence["."].certain, evidence[","].certain
    return None if point == comma else "." if point > comma else ","


def _survey(connection: Connection, table: str, column: str, mark: str) -> _Evidence:
    other = _OTHER_MARK[mark]
    counts = connection.execute(
        f"""
        WITH marked AS (
            SELECT replace({column}, '\u2212', '-') AS cell FROM {table} WHERE regexp_matches({column}, '[.,]')
        ),
        fitting AS (
            SELECT cell, {_is_number("cell", other)} AS fits_other FROM marked WHERE {_is_number("cell", mark)}
        )
        SELECT
            count(*) FILTER (NOT fits_other),
            count(*) FILTER (NOT fits_other AND contains(cell, '{other}')),
            count(*) FILTER (fits_other AND contains(cell, '{mark}'))
        FROM fitting
        """
    ).fetchall()[0]
    return _Evidence(*counts)


def _is_number(text: str, mark: str) -> str:
    whole = rf"\d+|[1-9]\d{{0,2}}([{_OTHER_MARK[mark]}{_SPACERS}]\d{{3}})+"
    pattern = rf"[+-]?(({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    return f"regexp_full_match({text}, {literal(pattern)})"
