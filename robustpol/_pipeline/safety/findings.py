"""What a candidate's findings of harm or bias mean for the live model, and for the next candidate."""

from robustpol._assessment import CONTROL, Gate, findings_against, gate_name, standing_findings
from robustpol._core import Connection, PolicySettings, one
from robustpol._ingest import last_retraction
from robustpol._storage import BY_A_PERSON, Act, Cause, load_layout, pipeline_actor, queue_notice, registry, suspensions
from robustpol._study import Layout

_REASONS = {
    "harm": "The records of model {candidate} show harm in what {live} advises.",
    "bias": "A negative control shows bias in model {candidate}, and {live} has no more features.",
}


def cause_of(gate: Gate) -> Cause:
    return "bias" if gate.gate.startswith(CONTROL) else "harm"


def suspend_for_findings(connection: Connection, live: registry.Entry, candidate: registry.Entry) -> None:
    """Where the candidate's records tell against the live model, it is suspended, and so is every other before."""
    then, now = (load_layout(connection, entry.lineage.layout_id) for entry in (live, candidate))
    for gate in findings_against(live.gates, candidate.gates, candidate.assessment.evaluation):
        cause = cause_of(gate)
        if then.decision != now.decision or (cause == "bias" and not _features(then) <= _features(now)):
            continue
        versions = [own for own in suspensions.not_suspended_for(connection, cause) if own != candidate.version]
        if live.version in versions:
            reason = _REASONS[cause].format(live=live.version, candidate=candidate.version) + f" {gate.finding}"
            act = Act("suspension", cause, pipeline_actor(), reason, gate.remedy)
            suspensions.suspend_models(connection, act, versions, shown_for=[live.version])
            text = f"Model {live.version} is suspended. {reason} {gate.remedy}"
            queue_notice(connection, act.act_id, "suspension", text)


def findings_to_refute(connection: Connection, layout: Layout, settings: PolicySettings) -> dict[str, float]:
    """By gate, the estimates that keep a study stopped. A person's edit, retraction or resumption clears them."""
    live, newest = registry.live_entry(connection), registry.newest_entry(connection)
    if newest is None or (live and not live.harms and not suspensions.standing(connection, live.version)):
        return {}
    then = load_layout(connection, newest.lineage.layout_id)
    is_same_study = _features(layout) <= _features(then) and _design(layout) == _design(then)
    if (
        is_dismissed(connection)
        or not is_same_study
        or last_retraction(connection, "history") > newest.lineage.history_delivery_id
    ):
        return {}
    standing = standing_findings(newest.gates, newest.assessment.evaluation)
    margins = {other.name: other.margin for other in newest.settings.other_outcomes}
    for other in settings.other_outcomes:
        if other.margin != margins.get(other.name):
            standing.pop(gate_name(other.name), None)
    # A rule changes what is advised, and so may end a harm. It leaves the comparison as biased as it was.
    rules = [(own.bans, kept.usual, kept.min_gain) for own, kept in ((layout, settings), (then, newest.settings))]
    return {gate: value for gate, value in standing.items() if rules[0] == rules[1] or gate.startswith(CONTROL)}


def is_dismissed(connection: Connection) -> bool:
    """Whether a person has dismissed a finding since the newest model was trained."""
    query = (
        f"SELECT count(*) FROM store.suspensions WHERE cause IN ('harm', 'bias') AND {BY_A_PERSON} "
        "AND occurred_at > (SELECT max(trained_at) FROM store.models)"
    )
    return bool(one(connection, query))


def _features(layout: Layout) -> set[str]:
    return {*layout.numeric, *layout.categorical, *filter(None, [layout.decided_at])}


def _design(layout: Layout) -> tuple[object, ...]:
    return (
        layout.decision,
        layout.question,
        layout.include_when,
        layout.known,
        layout.site,
        layout.assigned_at,
        layout.grace_days,
    )
