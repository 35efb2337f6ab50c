"""The review: the one place through which every answer passes before it leaves the warehouse.

It holds each current decision against today's rules, the patient's latest values and the state of its model, and stores
what it finds. The view ``store.answers`` applies that. It reads only the study and what is stored, so it works
whatever else has failed.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from hashlib import sha256

from robustpol._core import Connection, RobustpolError, label_key, one, transaction
from robustpol._pipeline.binding import bind
from robustpol._pipeline.faults import shielded
from robustpol._pipeline.safety.alarms import suspend_for_alarms
from robustpol._pipeline.safety.findings import suspend_for_findings
from robustpol._pipeline.safety.pilots import review_returns
from robustpol._report import Verdict, card_of, create_advice_views
from robustpol._storage import (
    Act,
    OutputPaths,
    draw_lots,
    open_published,
    pipeline_actor,
    progress,
    queue_notice,
    record_stage,
    registry,
    reviews,
    suspensions,
    verdicts,
)
from robustpol._study import Layout, Role, Study, Validation


def review(study: Study, connection: Connection) -> None:
    """Brings the stage, suspensions, verdicts and each case's standing up to date. Call outside a transaction."""
    record_stage(connection, study.rollout)
    review_returns(study, _without_suite(study, "history"), connection)
    _review_models(study, connection)
    layout = cases_layout(study)
    reviews.review_cases(connection, layout, _forbidden_options(study, connection, layout), study.valid_for_hours)
    create_advice_views(connection, study.report)
    if _is_withheld_for_fault(connection):
        suspensions.record(connection, Act("resumption", "fault", pipeline_actor(), "The review works again."))
    draw_lots(connection, OutputPaths(study.output_folder).lots)


def review_or_withhold(study: Study, connection: Connection) -> None:
    """The review. If it fails, no decision stands until one succeeds."""
    try:
        with shielded(OutputPaths(study.output_folder).last_error):
            review(study, connection)
    except RobustpolError as error:
        if not _is_withheld_for_fault(connection):
            reason = f"All advice is withheld, since it could not be checked. {error}"
            act = Act("suspension", "fault", pipeline_actor(), reason, "Mend that, and run again.")
            suspensions.record(connection, act)
            queue_notice(connection, act.act_id, "suspension", reason)
        with suppress(Exception):
            create_advice_views(connection, study.report)


@contextmanager
def reading(study: Study) -> Iterator[Connection]:
    """The published warehouse, for a command that changes nothing."""
    with open_published(study.output_folder, partial(review_or_withhold, study)) as connection:
        yield connection


def cases_layout(study: Study) -> Layout:
    return _without_suite(study, "cases")


def _without_suite(study: Study, role: Role) -> Layout:
    """The user's suite has no bearing on the review, and may be what is broken."""
    return Layout.of(study.model_copy(update={"validation": Validation()}), role)


def _is_withheld_for_fault(connection: Connection) -> bool:
    return any(act.cause == "fault" for act in suspensions.standing(connection, None))


def _forbidden_options(study: Study, connection: Connection, layout: Layout) -> list[str | None]:
    """A rule for an option that nobody knows is probably misspelt, and could be meant for any."""
    if not layout.bans:
        return []
    query = "SELECT list(spelling) FROM store.spellings WHERE column_name = ?"
    known = {*(one(connection, query, [study.history.decision]) or ()), *(study.history.options or ())}
    known_keys = set(map(label_key, known))
    options = bind(connection, study, layout.bans, ()).options
    return [option if label_key(option) in known_keys else None for option in options]


def _review_models(study: Study, connection: Connection) -> None:
    def digest() -> str:
        return sha256(
            repr((progress(connection), study.report, reviews.last_basis(connection, "returns"))).encode()
        ).hexdigest()

    before = reviews.last_basis(connection, "verdicts")
    if before.get("digest") == digest():
        return
    suspend_for_alarms(study, connection)
    live = registry.live_entry(connection)
    with transaction(connection):
        if not before and live and (newest := registry.newest_entry(connection)) and newest.stage == "rejected":
            # Older formats kept a finding only with the model that it rejected.
            suspend_for_findings(connection, live, newest)
        for version, standing in verdicts.models_to_judge(connection):
            verdict = Verdict.of(card_of(study, connection, registry.find_entry(connection, version)))
            reasons = [*verdict.reasons, *verdict.cautions]
            verdicts.store_verdict(connection, version, standing, verdict.headline.lower(), reasons)
        stopped = _tell_of_change(connection, live, before.get("stopped"))
        reviews.keep_basis(connection, "verdicts", {"digest": digest(), "stopped": stopped}, has_changed=True)


def _tell_of_change(connection: Connection, live: registry.Entry | None, stopped: str | None) -> str | None:
    """Tells when the live model stops or starts being fit to use. Returns it if it is not, for the next ``stopped``."""
    if live is None:
        return None
    if why := verdicts.why_not_to_use(connection, live.version):
        # A suspension has sent a notice of its own.
        of_a_pilot = any(act.cause == "pilot" for act in suspensions.standing(connection, None))
        if not stopped and not of_a_pilot and not suspensions.standing(connection, live.version):
            text = f"Advice is withheld, since the verdict on model {live.version} is “Do not use”. {why}"
            queue_notice(connection, str(uuid.uuid4()), "suspension", text)
        return live.version
    if stopped and stopped != live.version:
        text = f"Model {live.version} is fit to use, and takes over from {stopped}, whose open cases it answers again."
        act = Act("resumption", "takeover", pipeline_actor(), text)
        suspensions.record(connection, act, [live.version])
        queue_notice(connection, act.act_id, "resumption", text)
    return None
