"""The record of a study's stages: shadow, pilot and live."""

import secrets
from datetime import UTC, datetime

from robustpol._core import Connection, insert, one
from robustpol._storage.notices import queue_notice
from robustpol._storage.registry import current_user
from robustpol._study import Rollout


def current_stage(connection: Connection) -> Rollout:
    row = connection.execute(
        "SELECT stage, share, drawn_by FROM store.stages ORDER BY stage_id DESC LIMIT 1"
    ).fetchone()
    return Rollout(stage=row[0], share=row[1], by=row[2]) if row else Rollout()


def record_stage(connection: Connection, rollout: Rollout) -> None:
    """Puts a change on record, under the name of whoever runs the study. Only a pilot has a share and lots."""
    if not one(connection, "SELECT count(*) FROM store.lot_key"):
        insert(connection, "store.lot_key", {"key": secrets.token_hex(32)})
    before = current_stage(connection)
    if rollout == before or rollout.stage == before.stage != "pilot":
        return
    number, actor = one(connection, "SELECT count(*) + 1 FROM store.stages"), current_user()
    row = {"stage_id": number, "stage": rollout.stage, "share": rollout.share, "drawn_by": rollout.by, "actor": actor}
    now = {"occurred_at": datetime.now(UTC), "delivery_id": one(connection, "FROM store.last_delivery")}
    insert(connection, "store.stages", row | now)
    if rollout.stage != before.stage and one(connection, "SELECT count(*) FROM store.models"):
        queue_notice(
            connection,
            f"stage {number}",
            "stage",
            f"{actor} has moved the study from {before.stage} to {rollout.stage}.",
        )
