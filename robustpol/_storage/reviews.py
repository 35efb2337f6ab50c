"""What the review has found, and what it went by, so that the next one need look only at what has changed."""

import json
import time
from collections.abc import Sequence
from typing import Any, Literal

from robustpol._core import Connection, insert, one, statement, transaction
from robustpol._storage.layouts import load_layouts
from robustpol._storage.rulings import Binding, is_included_sql, rulings_sql
from robustpol._storage.runs import RUN_ORDER
from robustpol._storage.verdicts import stopped_models, why_not_to_use
from robustpol._study import Layout

Part = Literal["cases", "verdicts", "lots", "returns"]
Basis = dict[str, Any]

_PROGRESS = """
    SELECT
        (FROM store.last_delivery),
        (SELECT coalesce(max(scoring_id), 0) FROM store.decisions),
        (SELECT coalesce(max(scored_delivery_id), 0) FROM store.runs),
        (SELECT count(*) FROM store.amendments WHERE action IN ('retraction', 'erasure')),
        (SELECT sum(hash(case_id))::VARCHAR FROM store.unread_cases)
"""


def last_basis(connection: Connection, part: Part) -> Basis:
    basis: Basis = json.loads(one(connection, "SELECT basis FROM store.reviews WHERE part = ?", [part]) or "{}")
    return basis


def keep_basis(connection: Connection, part: Part, basis: Basis, has_changed: bool) -> None:
    before = one(connection, "SELECT changed_at FROM store.reviews WHERE part = ?", [part]) or 0
    connection.execute("DELETE FROM store.reviews WHERE part = ?", [part])
    insert(
        connection,
        "store.reviews",
        {"part": part, "basis": json.dumps(basis), "changed_at": _now() if has_changed else before},
    )


def conditions(layout: Layout) -> list[Any]:
    """The study's rules for the cases, as the basis keeps them."""
    return [layout.include_when, [ban.model_dump(mode="json") for ban in layout.bans]]


def withdrawals(connection: Connection) -> set[str]:
    """All that keeps a model's advice or a case's from being shown, but for the passing of time."""
    query = (
        "SELECT list(key) FROM (SELECT act_id AS key FROM store.standing_suspensions "
        "UNION ALL SELECT 'stage ' || stage_id FROM store.stages WHERE stage <> 'live' "
        "UNION ALL SELECT case_id FROM store.case_reviews WHERE veto IS NOT NULL OR is_stale "
        "UNION ALL SELECT max(scoring_id)::VARCHAR FROM store.decisions WHERE len(list_distinct(forbidden_by)) > 0)"
    )
    return set(one(connection, query) or ())


def review_cases(
    connection: Connection, layout: Layout, options: Sequence[str | None], valid_for_hours: float | None
) -> None:
    """Brings store.case_reviews up to date. ``options`` has the option that each ban forbids, or None for all."""
    delivery_id, scoring_id, scored, removals, unread = connection.execute(_PROGRESS).fetchall()[0]
    basis: Basis = {"conditions": conditions(layout), "terms": [list(options), valid_for_hours, removals]}
    basis |= {"after": delivery_id, "after_scoring": scoring_id, "scored": scored, "unread": unread}
    before = last_basis(connection, "cases")
    lapsed = "SELECT count(*) FROM store.case_reviews WHERE valid_until <= now() AND NOT is_expired"
    if basis == before and not (valid_for_hours and one(connection, lapsed)):
        return
    is_same_study = all(basis[key] == before.get(key) for key in ("conditions", "terms"))
    since = {key: before[key] if is_same_study else 0 for key in ("after", "after_scoring")}
    values = {"options": list(options), "scored": scored, "valid_seconds": valid_for_hours and 3600 * valid_for_hours}
    with transaction(connection):
        has_changed = _review(connection, layout, values, since)
        keep_basis(connection, "cases", basis, has_changed or not is_same_study)


def find_cases_to_answer_again(connection: Connection, binding: Binding, run_id: str) -> bool:
    """Fills the temporary ``again``, and tells whether it has any. Call after a review, and before ``Pending``."""
    is_live_stopped = why_not_to_use(connection, one(connection, "FROM store.live_model"))
    replaced = [] if is_live_stopped else stopped_models(connection)
    # Going through all the decisions takes long, so it is done only if an amendment or a verdict may have added work.
    key = repr((replaced, replaced and one(connection, "SELECT max(delivery_id) FROM store.amendments")))
    is_new = key != one(connection, f"SELECT arg_max(scored_in_place_of, {RUN_ORDER}) FROM store.runs")
    values = {
        "replaced": (is_new and replaced) or [],
        "knows_the_rules": binding.is_new(connection) and not any(binding.newer),
    }
    found = one(connection, statement("statements/cases_to_answer_again"), values)
    if not found:
        connection.execute("UPDATE store.runs SET scored_in_place_of = ? WHERE run_id = ?", [key, run_id])
    return bool(found)


def _review(connection: Connection, layout: Layout, values: dict[str, Any], since: dict[str, int]) -> bool:
    if not (stored := load_layouts(connection, "cases")):
        return False
    parts = {"is_included": is_included_sql(stored, layout.include_when), "rulings": rulings_sql(stored, layout.bans)}
    changed = 0
    if one(connection, statement("statements/cases_to_review").format(**parts), values | since):
        rules = {"rules": [ban.when for ban in layout.bans]}
        changed = one(connection, statement("statements/review_cases").format(**parts), values | rules)
        connection.execute(
            "DELETE FROM store.case_reviews WHERE case_id IN (SELECT case_id FROM reviewed);"
            f"INSERT INTO store.case_reviews BY NAME SELECT *, {_now()} AS reviewed_at FROM reviewed;"
            "DROP TABLE reviewed"
        )
    connection.execute("DROP TABLE to_review")
    return bool(changed)


def _now() -> int:
    return time.time_ns() // 1000
