"""Suspensions and resumptions by a person."""

from contextlib import suppress
from datetime import UTC, datetime

import duckdb

from robustpol._core import Connection, RobustpolError, transaction
from robustpol._pipeline.mirroring import mirror_published
from robustpol._pipeline.removal import given
from robustpol._pipeline.run import changing
from robustpol._pipeline.safety.findings import cause_of
from robustpol._pipeline.safety.review import review_or_withhold
from robustpol._pipeline.webhook import post
from robustpol._report import refresh_report
from robustpol._storage import (
    PUBLISHING_WAIT_SECONDS,
    Act,
    Cause,
    OutputPaths,
    amend_published,
    holding,
    last_basis,
    open_published,
    queue_notice,
    registry,
    requests,
    suspensions,
)
from robustpol._study import Study


def suspend(study: Study, reason: str) -> None:
    """Withholds all advice without waiting for the writer, who finds the request before it next publishes."""
    paths, act = OutputPaths(study.output_folder), Act("suspension", "person", registry.current_user(), given(reason))
    if not paths.private.exists():
        raise RobustpolError("The study has not been run, so it gives no advice to suspend.")
    with holding(paths.publishing_lock, "publishing", PUBLISHING_WAIT_SECONDS):
        try:
            requests.file_request(paths, act)
            if paths.published.exists():
                amend_published(paths, lambda copy: _suspend_copy(study, copy, act))
        except (OSError, duckdb.Error):
            paths.published.unlink(missing_ok=True)
            requests.file_request(paths, act)
            raise RobustpolError(
                f"The suspension is on record, but {paths.published} could not be written, and is removed instead. "
                "A mirror still shows the advice. Free some disk space, and run `robustpol score`."
            ) from None
    try:
        if paths.published.exists():
            mirror_published(study)
    finally:
        if not post(study, "", "suspension", requests.notice(act)):
            requests.mark_told(paths, act)
        with suppress(RobustpolError), open_published(study.output_folder) as connection:
            refresh_report(study, connection)


def resume(study: Study, reason: str) -> list[Act]:
    """Ends a person's suspension, or else a pilot's, or else the live model's. Returns the resumptions.

    They are ended apart, so that nobody dismisses an alarm that they have not seen.
    """
    reason, asked_at, actor = given(reason), datetime.now(UTC), registry.current_user()
    with changing(study, "a resumption") as warehouse:
        warehouse.review()
        connection, done = warehouse.connection, []
        with transaction(connection):
            for cause, versions in _to_end(connection, asked_at):
                act = Act("resumption", cause, actor, reason)
                suspensions.record(connection, act, versions)
                text = f"{actor} has ended the suspension ({cause}). The view suspensions says why."
                queue_notice(connection, act.act_id, "resumption", text)
                done.append(act)
    return done


def _suspend_copy(study: Study, copy: Connection, act: Act) -> None:
    """Records the act in the published copy. The writer may have taken the request's file already."""
    suspensions.record(copy, act)
    # Only a copy of an older format has had no review.
    if not last_basis(copy, "verdicts"):
        review_or_withhold(study, copy)


def _to_end(connection: Connection, asked_at: datetime) -> list[tuple[Cause, list[str | None]]]:
    """The suspensions to end, by cause with their models. One that began after the command was not meant."""
    live, newest = registry.live_entry(connection), registry.newest_entry(connection)
    of_the_study = suspensions.standing(connection, None)
    acts = [act for act in of_the_study if act.cause == "person"] or [
        act for act in of_the_study if act.cause == "pilot"
    ]
    if not acts and not live and newest:
        # With no model live, a finding keeps the study stopped as a suspension would.
        return [(cause, [newest.version]) for cause in dict.fromkeys(map(cause_of, newest.harms))]
    acts = acts or (suspensions.standing(connection, live.version) if live else [])
    return [(act.cause, suspensions.models_under(connection, act)) for act in acts if act.occurred_at <= asked_at]
