"""The stored verdict on each model, with its reasons."""

from collections.abc import Iterable

from robustpol._core import Connection, insert, one

STOP = "do not use"

_TO_JUDGE = """
    WITH acts AS (SELECT model_version, max(event_id) AS last_act FROM store.suspensions GROUP BY model_version)
    SELECT
        model_version, concat_ws(' ', stage, last_act, EXISTS (FROM store.live_model), retractions, finding, stages)
            AS standing
    FROM main.models
    LEFT JOIN acts USING (model_version)
    CROSS JOIN (SELECT count(*) AS retractions FROM store.amendments WHERE action = 'retraction' AND records_lost > 0)
    CROSS JOIN (SELECT max(finding) AS finding FROM main.impact WHERE is_latest AND finding <> 'open')
    CROSS JOIN (SELECT count(*) AS stages FROM store.stages)
    WHERE is_live OR (model_version, standing) NOT IN (SELECT (model_version, standing) FROM store.verdicts)
"""


def models_to_judge(connection: Connection) -> list[tuple[str, str]]:
    """The live model, and those whose stage or suspensions have changed since their verdict, with their standing."""
    return connection.execute(_TO_JUDGE).fetchall()


def store_verdict(
    connection: Connection, version: str, standing: str, verdict: str, reasons: Iterable[tuple[str, str, str | None]]
) -> None:
    connection.execute("DELETE FROM store.verdicts WHERE model_version = ?", [version])
    row = {"model_version": version, "standing": standing, "verdict": verdict}
    for position, (reason, action, option) in enumerate(reasons):
        own = {"position": position, "reason": reason, "action": action, "option": option}
        insert(connection, "store.verdicts", row | own)


def why_not_to_use(connection: Connection, version: str) -> str | None:
    """The first reason with its action, or None for a model that may be used."""
    query = (
        "SELECT reason || ' ' || action FROM store.verdicts WHERE model_version = ? AND verdict = ? ORDER BY position"
    )
    why: str | None = one(connection, query, [version, STOP])
    return why


def stopped_models(connection: Connection) -> list[str]:
    """The models that have made decisions, and are not to be used."""
    query = (
        "SELECT model_version FROM store.model_standings SEMI JOIN store.decision_counts USING (model_version) "
        "WHERE verdict = ? ORDER BY model_version"
    )
    return [version for (version,) in connection.execute(query, [STOP]).fetchall()]
