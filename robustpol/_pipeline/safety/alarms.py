"""What follows from an alarm: which models it suspends, and what a new one must show before it takes over."""

from contextlib import suppress
from typing import TYPE_CHECKING

from robustpol._assessment import Gate
from robustpol._core import Connection, RobustpolError, one, statement, transaction
from robustpol._ingest import last_retraction
from robustpol._storage import (
    Act,
    OutputPaths,
    history_layout,
    load_layout,
    pipeline_actor,
    queue_notice,
    registry,
    suspensions,
    verdicts,
)
from robustpol._study import Study

if TYPE_CHECKING:
    from robustpol._policy import Model

RECENT_LIMITS = "limits since the alarm"

# The records since an alarm are trained on alone only if there are so many, and this many for each of two options.
LEAST_RECORDS, LEAST_OF_AN_OPTION = 200, 40

_ACTION = (
    "Find what has changed. The next refresh trains a model to take over. If the alarm is false, run "
    "`robustpol resume`."
)


def suspend_for_alarms(study: Study, connection: Connection) -> bool:
    """Suspends every model so far, but for a live one whose own limits hold on the alarm's records.

    Returns whether the live model is newly suspended.
    """
    if not (found := connection.execute(statement("statements/new_alarms")).fetchall()):
        return False
    alarmed, onset = sorted({version for version, _ in found if version}), min(onset for _, onset in found)
    versions, live = suspensions.not_suspended_for(connection, "alarm"), registry.live_entry(connection)
    whose = f"of model {' and '.join(alarmed)}" if alarmed else "that were issued for them"
    reason = f"Recent outcomes fall beyond the limits {whose} more often than they should."
    sequel = f"Advice is suspended. {_ACTION}"
    if live and live.version in set(versions) - set(alarmed) and _is_cleared(study, connection, live, onset):
        versions.remove(live.version)
        sequel = f"Model {live.version} stays in use, since its limits hold on those patients."
    if versions:
        with transaction(connection):
            act = Act("suspension", "alarm", pipeline_actor(), reason, _ACTION, onset)
            suspensions.suspend_models(connection, act, versions, shown_for=alarmed or versions)
            queue_notice(connection, act.act_id, "alarm", f"{reason} {sequel}")
    return bool(live and live.version in versions)


def clear_if_sound(study: Study, connection: Connection, entry: registry.Entry) -> None:
    """Ends a suspension that a model got only for being older than an alarm, if its own limits hold."""
    query = "SELECT count(*) FROM coverage WHERE model_version = ? AND is_alarm"
    for act in suspensions.standing(connection, entry.version):
        is_own = one(connection, query, [entry.version])
        if act.onset_delivery_id and not is_own and _is_cleared(study, connection, entry, act.onset_delivery_id):
            reason = f"The limits of model {entry.version} hold on the records since the alarm."
            suspensions.record(connection, Act("resumption", "alarm", pipeline_actor(), reason), [entry.version])


def alarm_gates(connection: Connection, model: "Model") -> list[Gate]:
    """After an alarm, a candidate's limits must hold on the records since it began."""
    from robustpol._pipeline.safety.recent import limits_hold

    if not (alarm := suspensions.last_alarm(connection)):
        return []
    is_passed = limits_hold(connection, model, alarm.onset_delivery_id) is not False
    finding = "" if is_passed else "The records since the last alarm fall beyond this model's limits too often as well."
    remedy = "The next refresh leaves the older records out, once enough have come since. Keep delivering outcomes."
    return [
        Gate(
            gate=RECENT_LIMITS,
            value=float(not is_passed),
            threshold=0,
            is_passed=is_passed,
            remedy=remedy,
            finding=finding,
        )
    ]


def first_delivery_to_train_on(connection: Connection, newest: registry.Entry | None) -> int | None:
    """Where the records to train on begin. That is at an alarm, once a model of all of them has failed to mend it."""
    alarm, live = suspensions.last_alarm(connection), registry.live_entry(connection)
    if not (alarm and newest and live):
        return None
    since = newest.lineage.since_delivery_id
    has_tried = newest.stage != "awaiting approval" and any(gate.gate == RECENT_LIMITS for gate in newest.gates)
    has_tried = has_tried and all(act.cause != "alarm" for act in suspensions.standing(connection, newest.version))
    if has_tried and verdicts.why_not_to_use(connection, live.version):
        since = alarm.onset_delivery_id
    if since is None or last_retraction(connection, "history") > newest.lineage.history_delivery_id:
        return None
    if since == newest.lineage.since_delivery_id:
        return since

    from robustpol._pipeline.safety.recent import records_by_option

    counts = records_by_option(connection, since)
    is_enough = sum(counts) >= LEAST_RECORDS and sum(count >= LEAST_OF_AN_OPTION for count in counts) >= 2
    return since if is_enough else newest.lineage.since_delivery_id


def _is_cleared(study: Study, connection: Connection, entry: registry.Entry, onset: int) -> bool:
    from robustpol._pipeline.safety.recent import limits_hold

    if load_layout(connection, entry.lineage.layout_id).question == history_layout(connection).question:
        with suppress(RobustpolError):
            return bool(limits_hold(connection, registry.load(OutputPaths(study.output_folder).models, entry), onset))
    return False
