"""Finds, over the whole history, options that are none, computed features that tell nothing, and split ids."""

from robustpol._core import Connection, counted, header_key, one
from robustpol._ingest.staging.options import option_doubts
from robustpol._storage import unpacked_features
from robustpol._study import Layout

# Fewer records may agree by chance.
RECORDS_TO_CALL_A_FEATURE_CONSTANT = 20


def option_warnings(connection: Connection, layout: Layout) -> list[str]:
    """A study that lists its options has vouched for them."""
    if layout.options:
        return []
    rows = connection.execute("SELECT decision, count(*) FROM store.current_records GROUP BY 1").fetchall()
    return option_doubts(str(layout.decision), dict(rows))


def constant_feature_warnings(connection: Connection, layout: Layout, is_from_a_query: bool) -> list[str]:
    """A warning for each feature that a formula or a query gives, and that is the same for everyone."""
    features = unpacked_features(layout)
    computed = {name: sql for name, sql in features.items() if is_from_a_query or header_key(name) in layout.derived}
    records = one(connection, "SELECT count(*) FROM store.current_records") if computed else 0
    if records < RECORDS_TO_CALL_A_FEATURE_CONSTANT:
        return []
    tests = [f"count({sql}) = 0 OR (count({sql}) = count(*) AND min({sql}) = max({sql}))" for sql in computed.values()]
    are_constant = one(connection, f"SELECT [{', '.join(tests)}] FROM store.current_records")
    return [
        f"The feature '{name}' is the same for all {counted(records, 'record')}, so the model cannot allow for it. "
        "Look for a join, a code or a spelling that matches nothing where it is computed. If it is right, remove it."
        for name, is_constant in zip(computed, are_constant, strict=True)
        if is_constant
    ]


def split_id_warnings(connection: Connection, layout: Layout) -> list[str]:
    """A warning if records have come both as 7 and as 7.0, which is how a data frame with a gap writes 7."""
    ids = "SELECT record_id FROM store.current_records"
    twice = f"SELECT count(*) FROM ({ids}) WHERE suffix(record_id, '.0') AND record_id[:-3] IN ({ids})"
    if not layout.id or not (count := one(connection, twice)):
        return []
    return [
        f"In '{layout.id}', {counted(count, 'id')} are written both with and without .0, and each counts as two "
        f"records. If they are one, merge them under [derived]: "
        f"{layout.id} = \"regexp_replace({layout.id}, '[.]0$', '')\"."
    ]
