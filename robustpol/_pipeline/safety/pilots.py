"""The review's part on a study's stage: it measures the returned cases anew, and acts on what a pilot shows."""

from robustpol._assessment import Look, Uptake
from robustpol._core import Connection, one, statement, transaction
from robustpol._ingest import last_history_change
from robustpol._report import pilot_finding
from robustpol._storage import (
    Act,
    current_layout,
    load_layout,
    looks,
    pipeline_actor,
    queue_notice,
    reviews,
    suspensions,
)
from robustpol._study import Layout, Study

_ACTION = (
    "Find the cause, such as something that clinicians went by and the features lack. Once it is mended, "
    "`robustpol resume` starts the pilot afresh."
)


def review_returns(study: Study, now: Layout, connection: Connection) -> None:
    """Takes a new look if the records, the cases that count or the study have changed.

    That waits for a refresh if the stored records are not read as the study's layout ``now`` says.
    """
    if (layout_id := current_layout(connection, "history")) is None:
        return
    if load_layout(connection, layout_id).model_copy(update={"suite": None}) != now:
        return
    retracted = one(connection, "SELECT list(delivery_id ORDER BY 1) FROM store.deliveries WHERE is_retracted") or []
    others = [other.margin for other in study.other_outcomes]
    state = [
        last_history_change(connection, layout_id),
        one(connection, "SELECT count(*) FROM store.amendments WHERE action IN ('retraction', 'erasure')"),
        one(connection, "SELECT count(*) > 0 FROM store.lots"),
        looks.pilot_start(connection),
        study.rollout.stage,
        repr((others, study.history.horizon, study.history.lower_is_better)),
    ]
    before = reviews.last_basis(connection, "returns")
    if before.get("state") == state:
        return
    look, uptake = _measure(study, connection)
    with transaction(connection):
        looks.forget_looks(connection, [own for own in retracted if own not in before.get("retracted", [])])
        if look and look != looks.latest_look(connection):
            looks.add_look(connection, look)
            _tell(connection, look)
        looks.keep_uptake(connection, uptake)
        _suspend_for_harm(connection, look)
        reviews.keep_basis(connection, "returns", {"state": state, "retracted": retracted}, has_changed=True)


def _measure(study: Study, connection: Connection) -> tuple[Look | None, Uptake]:
    start = looks.pilot_start(connection)
    try:
        if not one(connection, statement("statements/advised_cases"), {"since": start}):
            return None, Uptake()
        from robustpol._pipeline.returns import Returns

        returns = Returns.of(study, connection)
        return returns.look(), returns.uptake()
    finally:
        connection.execute("DROP TABLE IF EXISTS advised")


def _tell(connection: Connection, look: Look) -> None:
    start = looks.pilot_start(connection)
    if look.finding == "benefit":
        queue_notice(
            connection, f"benefit {start}", "stage", f"{pilot_finding(look)} A person may now set the stage to live."
        )


def _suspend_for_harm(connection: Connection, look: Look | None) -> None:
    """The whole study is suspended, since the next model would learn from the same records."""
    is_suspended = any(act.cause == "pilot" for act in suspensions.standing(connection, None))
    if look and look.finding == "harm" and not is_suspended:
        act = Act("suspension", "pilot", pipeline_actor(), f"{pilot_finding(look)} All advice is suspended.", _ACTION)
        suspensions.record(connection, act)
        queue_notice(connection, act.act_id, "suspension", f"{act.reason} {_ACTION}")
    elif is_suspended and not looks.has_shown_harm(connection):
        act = Act("resumption", "pilot", pipeline_actor(), "The deliveries that showed harm have been retracted.")
        suspensions.record(connection, act)
        queue_notice(connection, act.act_id, "resumption", act.reason)
