"""A staged column in a few words: enough for a person to spot a misread. Only ``check`` shows them."""

from collections.abc import Iterator

from robustpol._core import Connection, header_key, one
from robustpol._ingest.staging.cells import value_counts
from robustpol._ingest.staging.stage import Staged
from robustpol._ingest.staging.zones import local_sql
from robustpol._study import Slot, ValueType

LABELS_SHOWN, LONGEST_LABEL = 4, 30


def overview(connection: Connection, table: str, slot: Slot, zone: str | None) -> str:
    rows, cell = f"(FROM {table} WHERE NOT is_malformed)", slot.name
    if slot.may_be_date and one(connection, f"SELECT count({cell}_date) > count({cell}) FROM {rows}"):
        cell += "_date"
    is_date = slot.type == "date" or cell != slot.name
    cell = local_sql(cell, zone) if is_date else cell
    count, lowest, highest = connection.execute(
        f"SELECT count({cell}), min({cell}), max({cell}) FROM {rows}"
    ).fetchall()[0]
    if not count:
        return ""
    if is_date:
        return f"{lowest.date()} to {highest.date()}"
    if slot.order:
        steps = value_counts(connection, table, slot, len(slot.order))
        return ", ".join(f"{_short(label)} {steps.get(k, 0) / count:.0%}" for k, label in enumerate(slot.order))
    if slot.type == "flag":
        what = (
            "had the event" if slot.is_censoring else f"'{_short(slot.yes[0])}'" if slot.role == "competing" else "yes"
        )
        return f"{one(connection, f'SELECT avg({cell}) FROM {rows}'):.1%} {what}"
    distinct = f"{one(connection, f'SELECT count(DISTINCT {cell}) FROM {rows}'):,} distinct"
    if slot.role in ("id", "patient", "lot") or (slot.type == "text" and slot.role == "derived input"):
        return distinct
    commonest = list(value_counts(connection, table, slot, LABELS_SHOWN).items())
    if slot.type != "number":
        return f"{distinct}: {', '.join(f'{_short(text)} ({times / count:.0%})' for text, times in commonest)}"
    median, (value, times) = one(connection, f"SELECT median({cell}) FROM {rows}"), commonest[0]
    usual = f"commonest {value:.8g} ({times / count:.1%})" if times > 1 else "none repeats"
    return f"median {float(f'{median:.3g}'):g}; {lowest:.8g} to {highest:.8g}; {usual}"


def inputs(connection: Connection, staged: Staged) -> Iterator[tuple[Slot, ValueType, float]]:
    """The columns that only expressions read, each with what it holds and its share of missing values."""
    stored = {header_key(slot.column) for slot in staged.layout.stored_slots}
    found = {header_key(s.column): s for s in staged.layout.slots if s.role in ("input", "derived input")}
    for slot in (slot for key, slot in found.items() if key not in stored):
        counts = [f"count({slot.name})", f"count({slot.name}_date)" if slot.may_be_date else "0"]
        counts.append(f"count({slot.name}_fault)" if slot.has_faults else "0")
        own, dates, faults = one(connection, f"SELECT [{', '.join(counts)}] FROM {staged.table}")
        yield slot, "date" if dates > own else slot.type, max(1 - (own + dates + faults) / max(staged.rows, 1), 0)


def _short(text: str) -> str:
    return " ".join(text.split()) if len(text) <= LONGEST_LABEL else f"{' '.join(text[:LONGEST_LABEL].split())}…"
