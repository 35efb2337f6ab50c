"""After an edit to the study, keeps the stored records that the sources no longer hold.

They are validated again as if they were a source, so that the study's new ranges, options and missing-value codes
apply to them too.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from robustpol._core import Connection, counted, header_key, listing, one, statement
from robustpol._ingest import (
    ENTRY_TABLES,
    Cause,
    DeliveryLog,
    Effect,
    make_incoming,
    next_delivery_id,
    record_amendment,
    store_spellings,
    stored_columns,
)
from robustpol._pipeline.deliveries.ingestion import StagingArea, refusing
from robustpol._pipeline.run import Run
from robustpol._storage import load_layouts, packed
from robustpol._study import Layout, Slot, UserSuite, derived_in

if TYPE_CHECKING:
    import pandas as pd

# The expectations with these words compare rows, or are about how the source wrote a cell.
_OF_THE_DELIVERY = ("unique", "creasing", "z_score", "type", "strftime", "parseable")


def usable_layouts(connection: Connection, layout: Layout) -> dict[int, Layout]:
    """The earlier layouts whose stored values are what this one would have read, or give that once staged."""
    is_ascii = not one(connection, "SELECT count(*) FROM store.spellings WHERE strlen(spelling) > length(spelling)")
    return {k: old for k, old in load_layouts(connection, "history").items() if _gives(old, layout, is_ascii)}


def carry(run: Run, staging: StagingArea, layout_id: int, cause: Cause) -> None:
    """Carries the stored records into the new layout, inside the transaction that stores what was read again."""
    connection, log = run.connection, DeliveryLog(run.connection, "history")
    usable = usable_layouts(connection, staging.layout)
    connection.execute(
        statement("statements/records_to_carry").format(entries=ENTRY_TABLES["history"].entries),
        {
            "layout_id": layout_id,
            "usable": list(usable),
            "rereadings": [delivery.id for delivery in log if log.is_rereading(delivery)],
        },
    )
    if not staging.layout.id:
        # Without ids nothing supersedes, and twins are counted off among the records that count.
        connection.execute("DELETE FROM carried WHERE NOT is_current")
    amendment_id = next_delivery_id(connection)
    store = statement("statements/carry_records").format(record_id="carried.id" if staging.layout.id else "incoming.id")
    for (old_id,) in connection.execute("SELECT DISTINCT layout_id FROM carried WHERE is_usable ORDER BY 1").fetchall():
        _revalidate(connection, staging, old_id, usable[old_id])
        connection.execute(store, {"layout_id": layout_id, "delivery_id": amendment_id})
        connection.execute("DROP TABLE incoming; DROP TABLE judged")
    kept, refused = connection.execute(
        "SELECT count(*) FILTER (kind IS NULL), count(*) FILTER (kind = 'refused' AND is_included IS NULL AND origin "
        "IN (SELECT row_key FROM carried WHERE is_current)) FROM store.records WHERE delivery_id = ?",
        [amendment_id],
    ).fetchall()[0]
    record_amendment(connection, "history", cause, Effect(refused, kept))
    if kept:
        run.summary.notes.append(f"The study changed, and keeps {counted(kept, 'stored record')} that no source holds.")
    if refused:
        run.warn(f"The study's new settings refuse {counted(refused, 'stored record')} that no source holds any more.")
    _note_records_left_behind(run, log)
    connection.execute("DROP TABLE carried")


def _gives(old: Layout, new: Layout, is_ascii: bool) -> bool:
    from robustpol._ingest import missing_codes

    then, now, slots = old.reading, new.reading, {slot.key: slot for slot in old.stored_slots}

    def is_stored(slot: Slot) -> bool:
        if slot.formula and slot.key not in slots:
            return all(map(is_stored, slot.inputs))
        if any(old.derived.get(key) != new.derived.get(key) for key in (header_key(i.column) for i in slot.inputs)):
            return False
        key = header_key(slot.column)
        if old.derived.get(key) != (None if slot.role == "derived input" else new.derived.get(key)):
            return bool(recipe := new.recipe(slot)) and all(map(is_stored, recipe.inputs if recipe else ()))
        source = slots.get(slot.key) or slots.get(key)
        return (
            source is not None
            and missing_codes(source, then) <= missing_codes(slot, now)
            and then.censored.get(source.column) in (None, now.censored.get(slot.column))
            and (source.column in then.case_sensitive or slot.column not in now.case_sensitive)
        )

    return (
        header_key(old.id or "") == header_key(new.id or "")
        and old.derived.get(header_key(old.id or "")) == new.derived.get(header_key(new.id or ""))
        and all(map(is_stored, new.stored_slots))
        # Left to itself, staging refuses a source whose decimal mark or sheet is in doubt.
        and then.decimal in (None, now.decimal)
        and then.date_format in (None, now.date_format)
        and (then.timezone == now.timezone or not any(slot.takes_dates for slot in old.slots))
        and then.sheet in (None, now.sheet)
        and then.value_labels == now.value_labels
        and (then.encoding == now.encoding or is_ascii)
    )


def _revalidate(connection: Connection, staging: StagingArea, old_id: int, old: Layout) -> None:
    """Validates ``carried`` into ``incoming``. An id has several versions here, so validation is shown no ids."""
    from robustpol._ingest import BATCH_ROWS, Table, refusal, stage, validate

    columns, flags = stored_columns(old), {slot.key for slot in old.stored_slots if slot.type == "flag"}
    suite = _row_by_row(staging.layout.suite, set(columns))
    derived = {key: text for key, text in staging.layout.derived.items() if old.derived.get(key) != text}
    bans = tuple(ban.model_copy(update={"derived": derived_in(ban.when, derived)}) for ban in staging.layout.bans)
    changes = {"id": None, "suite": suite, "stored": frozenset(flags), "derived": derived, "bans": bans}
    layout = staging.layout.model_copy(update=changes)

    def cell(stored: str, value_type: str) -> str:
        """A stored date is in UTC, and must not be taken for a local one."""
        return f"{stored} || '+00'" if value_type == "date" and layout.reading.timezone else stored

    def batches(slots: Sequence[Slot]) -> Iterator["pd.DataFrame"]:
        cells = ", ".join(f"{cell(*columns[header_key(slot.column)])} AS cell_{i}" for i, slot in enumerate(slots))
        query = f"SELECT row_number, false, {cells} FROM carried WHERE layout_id = ? AND row_number BETWEEN ? AND ?"
        for first in range(1, one(connection, "SELECT max(row_number) FROM carried") + 1, BATCH_ROWS):
            if len(frame := connection.execute(query, [old_id, first, first + BATCH_ROWS - 1]).df()):
                yield frame

    with refusing("The stored history"):
        staged = stage(connection, Table(list(columns), batches), layout, staging.spellings)
        validated = validate(connection, staged, staging.spellings)
        refusal.refuse_whole_failures(validated)
    make_incoming(connection, validated)
    store_spellings(connection, staged)
    connection.execute(
        "CREATE OR REPLACE TEMP TABLE judged AS SELECT row_number, "
        f"({packed(layout)['is_included']}) IS FALSE AS is_excluded FROM {staged.table}"
    )
    staged.drop(connection)
    connection.execute(f"DROP TABLE {validated.refused}")


def _row_by_row(suite: UserSuite | None, columns: set[str]) -> UserSuite | None:
    """The expectations that judge a row by its stored columns alone. The others were meant for a whole delivery."""
    if suite is None:
        return None
    kept = []
    for expectation in suite.expectations:
        alone = UserSuite(file=suite.file, expectations=(expectation,))
        is_by_row = expectation.type.startswith(("expect_column_values_", "expect_column_pair_", "expect_multicolumn_"))
        is_by_row = is_by_row and not any(word in expectation.type for word in _OF_THE_DELIVERY)
        if is_by_row and set(map(header_key, alone.columns)) <= columns:
            kept.append(expectation)
    return UserSuite(file=suite.file, expectations=tuple(kept)) if kept else None


def _note_records_left_behind(run: Run, log: DeliveryLog) -> None:
    left = run.connection.execute(
        "SELECT row_key >> 32, count(*) FROM carried WHERE is_current AND NOT is_usable GROUP BY 1"
    ).fetchall()
    if left:
        sources = sorted({log.by_id[delivery_id].source for delivery_id, _ in left})
        run.warn(
            f"The study now needs a column or a reading that is not stored, and what {listing(sources)} once held can "
            f"no longer be read. So {counted(sum(rows for _, rows in left), 'record')} leave the history, and stay in "
            "the warehouse. Put those extracts back, or undo the edit, to use them."
        )
