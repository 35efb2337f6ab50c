"""Rewrites the numbers that come with more than digits: money, percentages, units, durations and top codes.

A column has one notation. A cell in another is no number, and many such cells refuse the delivery.
"""

import re
from collections import Counter
from collections.abc import Sequence

from robustpol._core import Connection, InputError, counted, listing, literal, one
from robustpol._ingest.formats.placeholders import PROGRAMS_NULLS, is_placeholder
from robustpol._ingest.formats.remarks import Remarks
from robustpol._ingest.staging.cells import value_counts
from robustpol._study import Slot

# More cells than both of these in a second notation are no slips.
SLIPS, SLIP_SHARE = 5, 0.02
# A bare number among percentages is a fraction if it is at most this.
LARGEST_FRACTION = 1.5

_DURATION, _BARE = "durations", ""
_WIDE = "０１２３４５６７８９．，－＋％＜＞＝＄￥\u3000٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹٫"  # noqa: RUF001
_NARROW = "0123456789.,-+%<>=$¥ " + 2 * "0123456789" + "."
_MONEY = r"(?:US|CA|AU|NZ|HK|[ACR])?\$|[€£¥₹₩₪円]|USD|EUR|GBP|CHF|SEK|NOK|DKK|JPY|CAD|AUD|INR|kr\.?|zł"
_GAP = "[ \u00a0\u202f]*"
_FORMATTED = (
    rf"^(\(?)([<>≤≥]=?)?{_GAP}([-+−]?)({_MONEY})?{_GAP}([-+−]?)(\(?)((?:\d[\d.,'’ \x{{a0}}\x{{202f}}]*)?[.,]?\d)(\)?)"
    rf"{_GAP}({_MONEY}|%|[°\pL][\pL/²³]{{0,11}})?(\)?)$"
)
_PARTS = ["open", "bound", "sign", "before", "inner_sign", "inner_open", "digits", "inner_close", "after", "close"]
_CLOCK = r"^(?:(-?\d+) days?,? ?)?(?:([-+]?)(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?)?$"
_AMOUNT = r"(\d[\d.,]*)(?: ?(?:years?|yrs?|y)(?: old)?)?"
_TOP_CODES = (
    (rf"(?i)^{_AMOUNT} ?(?:\+|plus|(?:or|and|&) (?:older|over|more|above|greater|higher|up))(?: years)?$", r">=\1"),
    (rf"(?i)^(?:\[\*\* ?)?(?:age )?(?:over|above|(?:more|greater|older) than) {_AMOUNT}(?: ?\*\*\])?$", r">\1"),
    (rf"(?i)^{_AMOUNT} (?:or|and|&) (?:younger|under|less|below|fewer|lower)$", r"<=\1"),
    (rf"(?i)^(?:under|below|(?:less|fewer|younger) than) {_AMOUNT}$", r"<\1"),
)


def odd_slots(connection: Connection, table: str, slots: Sequence[Slot]) -> list[Slot]:
    """The slots with a cell that is more than digits and marks."""
    counts = [f"bool_or({_is_odd(slot.name)})" for slot in slots]
    found = one(connection, f"SELECT [{', '.join(counts)}] FROM {table} WHERE NOT is_malformed")
    return [slot for slot, is_odd in zip(slots, found or (), strict=True) if is_odd]


def make_plain(connection: Connection, table: str, slot: Slot, has_values: bool, remarks: Remarks) -> None:
    """Rewrites a column's cells as plain numbers. ``has_values`` if a spreadsheet's stand in ``<slot>_value``."""
    cell, name = slot.name, f"'{slot.column}'"

    def rewrite(new: str, where: str = "true") -> int:
        changed = f"if({_is_odd(cell)}, {where} AND {cell} IS DISTINCT FROM {new}, false)"
        return int(one(connection, f"UPDATE {table} SET {cell} = {new} WHERE {changed}"))

    if rows := rewrite(f"translate({cell}, {literal(_WIDE)}, {literal(_NARROW)})", f"strlen({cell}) > length({cell})"):
        remarks.changes.append(f"in {name}, {counted(rows, 'number')} in full-width or Arabic digits are read.")
    if rows := rewrite("NULL", f"regexp_full_match({cell}, {literal(PROGRAMS_NULLS)})"):
        remarks.changes.append(f"in {name}, {counted(rows, 'cell')} with a program's code for missing are read so.")
    bounded = cell
    for pattern, replacement in _TOP_CODES:
        bounded = f"regexp_replace({bounded}, {literal(pattern)}, {literal(replacement)})"
    if rows := rewrite(bounded):
        remarks.changes.append(f"in {name}, {counted(rows, 'value')} of the form 90+ are bounds, as >90 is.")
    _settle_unit(connection, table, slot, has_values, remarks)
    if has_values:
        connection.execute(f"UPDATE {table} SET {cell} = NULL WHERE {cell} IS NOT NULL AND {cell}_value IS NOT NULL")


def placeholders_in(connection: Connection, table: str, slot: Slot) -> dict[str, int]:
    """The texts in a column of numbers that seem to say that one is missing, with their rows."""
    found = value_counts(connection, table, slot, 50, f"NOT regexp_matches({slot.name}, '[0-9]')")
    # SAS exports its special missing values as single letters.
    return {text: rows for text, rows in found.items() if is_placeholder(text) or re.fullmatch("[A-Z]", text)}


def _is_odd(cell: str) -> str:
    return f"if(try_cast({cell} AS DOUBLE) IS NULL, NOT regexp_full_match({cell}, '-?[0-9.,]*[0-9]'), false)"


def _settle_unit(connection: Connection, table: str, slot: Slot, has_values: bool, remarks: Remarks) -> None:
    cell, value = slot.name, f"{slot.name}_value" if has_values else "NULL::DOUBLE"
    formatted = literal(_FORMATTED)
    unit = f"""CASE
        WHEN {cell} IS NULL THEN if({value} IS NULL, NULL, '') WHEN NOT {_is_odd(cell)} THEN ''
        WHEN regexp_matches({cell}, {literal(_CLOCK)}) THEN '{_DURATION}'
        ELSE nullif(lower(regexp_replace(regexp_extract({cell}, {formatted}), {formatted}, '\\4\\9')), '')
    END"""
    size = f"abs(coalesce({value}, try_cast(replace({cell}, ',', '.') AS DOUBLE)))"
    found = connection.execute(
        f"SELECT {unit} AS unit, count(*), count({value}), count(*) FILTER ({size} > {LARGEST_FRACTION}) FROM {table} "
        "WHERE NOT is_malformed GROUP BY unit HAVING unit IS NOT NULL ORDER BY 2 DESC, 1"
    ).fetchall()
    rows = Counter({unit: count for unit, count, _, _ in found})
    if not rows.keys() - {_BARE}:
        return
    typed = {unit for unit, count, values, _ in found if values == count}
    are_fractions = all(large <= SLIP_SHARE * count for unit, count, _, large in found if unit == _BARE)
    leading = next(iter(rows))

    def goes_with_bare(unit: str) -> bool:
        if unit in ("%", _DURATION):
            return unit == "%" and are_fractions
        # Whoever types a unit after a few numbers may mean that theirs is another.
        return unit == leading or unit in typed or bool(re.fullmatch(f"(?i){_MONEY}", unit))

    own = next((unit for unit in rows if unit and goes_with_bare(unit)), _BARE) if leading == _BARE else leading
    kept = {own, *([_BARE] if not own or goes_with_bare(own) else [])}
    strays = {unit: count for unit, count in rows.items() if unit not in kept}
    if strays and max(strays.values()) > max(SLIPS, SLIP_SHARE * rows.total()):
        kinds = " with ".join(f"{rows[unit]:,} {_in_words(unit)}" for unit in (leading, next(iter(strays))))
        raise InputError(
            f"column '{slot.column}' mixes two formats, {kinds}, which may be on different scales: 55% is 0.55, and 55 "
            "is not. Have the column saved in one format."
        )
    is_stray = f"list_contains([{', '.join(map(literal, strays))}]::VARCHAR[], {unit})"
    plain = f"CASE WHEN {is_stray} THEN 'other unit' WHEN {value} IS NULL THEN {_plain(cell, own)} END"
    values = f", {value} = if({is_stray}, NULL, {value})" if has_values else ""
    is_formatted = f"{unit} <> ''" if _BARE in kept else f"{unit} IS NOT NULL"
    connection.execute(f"UPDATE {table} SET {cell} = {plain}{values} WHERE {is_formatted}")
    if own:
        how = {"%": "fractions: 55% is 0.55", _DURATION: "days: 36:00 is 1.5"}.get(own, "their numbers")
        # The numbers of a spreadsheet were always read as it stores them.
        (remarks.notes if own in typed else remarks.changes).append(
            f"in '{slot.column}', the {_in_words(own)} are read as {how}."
        )
    if strays.keys() & (typed | {_BARE}):
        remarks.changes.append(
            f"in '{slot.column}', {counted(sum(strays.values()), 'cell')} in another format are no numbers."
        )


def _in_words(unit: str) -> str:
    return {_BARE: "plain numbers", "%": "percentages", _DURATION: _DURATION}.get(unit, f"amounts in {listing([unit])}")


def _plain(cell: str, unit: str) -> str:
    """SQL for a cell without its unit. An exponent scales the number, since its decimal mark is not yet known."""
    if unit == _DURATION:
        days, hours, minutes, seconds = (f"coalesce(try_cast(p[{i}] AS DOUBLE), 0)" for i in (1, 3, 4, 5))
        total = f"{days} + if(p[2] = '-', -1, 1) * (3600 * {hours} + 60 * {minutes} + {seconds}) / 86400"
        parts = f"[{', '.join(f'regexp_extract({cell}, {literal(_CLOCK)}, {i})' for i in range(1, 6))}]"
        return f"list_transform([{parts}], lambda p: try_cast(round(({total}) * 1e12) AS HUGEINT) || 'e-12')[1]"
    # Accountants put a negative amount in brackets.
    is_negative = "p.sign || p.inner_sign IN ('-', '−') OR p.open || p.inner_open = '('"
    is_closed = "length(p.open || p.inner_open) = length(p.inner_close || p.close)"
    number = f"p.bound || if({is_negative}, '-', '') || p.digits || '{'e-2' if unit == '%' else ''}'"
    parts = f"regexp_extract({cell}, {literal(_FORMATTED)}, {_PARTS})"
    return f"list_transform([{parts}], lambda p: if({is_closed}, {number}, {cell}))[1]"
