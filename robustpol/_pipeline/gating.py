"""Gate: put a candidate through every check that it must pass to go live."""

from robustpol._assessment import Gate, gates, harm_gate, held_to, other_gates
from robustpol._core import one
from robustpol._ingest import DeliveryLog, taken_out_since
from robustpol._pipeline.binding import settings_for
from robustpol._pipeline.modelling import Candidate
from robustpol._pipeline.run import Run
from robustpol._pipeline.safety.alarms import alarm_gates
from robustpol._pipeline.safety.findings import findings_to_refute
from robustpol._storage import current_layout, landmark, load_layout, registry, ripeness, suspensions
from robustpol._study import Layout


def gate(run: Run, candidate: Candidate) -> None:
    connection, settings, evaluation = run.connection, candidate.model.blueprint.settings, candidate.evaluation
    candidate.gates = gates.judge(candidate.model.checks, candidate.diagnostics, run.study.gates)
    if candidate.model.checks.fault:
        return
    if live := registry.live_entry(connection):
        candidate.gates += [*_against_live(run, candidate, live), *_history_gates(run, candidate, live)]
    on_harm = [*other_gates(evaluation, settings), harm_gate(evaluation, settings)]
    standing = findings_to_refute(connection, Layout.of(run.study, "history"), settings)
    candidate.gates += [*alarm_gates(connection, candidate.model), *held_to(on_harm, standing)]


def _against_live(run: Run, candidate: Candidate, live: registry.Entry) -> list[Gate]:
    """A model is no yardstick if it is suspended, or learned from what people have since taken out."""
    is_amended = taken_out_since(run.connection, live.lineage.history_delivery_id) is not None
    if is_amended or suspensions.standing(run.connection, live.version) or not candidate.snapshot.is_comparable:
        return []
    return gates.against_live(
        candidate.diagnostics, live.assessment.diagnostics, candidate.loss_ratios, run.study.gates
    )


def _history_gates(run: Run, candidate: Candidate, live: registry.Entry) -> list[Gate]:
    """What people have taken out or left out does not count as lost, nor does what an alarm has outdated."""
    if candidate.lineage.since_delivery_id != live.lineage.since_delivery_id and candidate.lineage.since_delivery_id:
        return []
    records = one(run.connection, "SELECT records FROM models WHERE is_live") - _left_out_since(run, live)
    records -= taken_out_since(run.connection, live.lineage.history_delivery_id) or 0
    return [gates.history_gate(candidate.checks.records, records, run.study.gates)] if records > 0 else []


def _left_out_since(run: Run, live: registry.Entry) -> int:
    """The records that a change to include_when, outcome_after_days or the landmark may have cost."""
    connection, layout_id = run.connection, current_layout(run.connection, "history")
    then, now = load_layout(connection, live.lineage.layout_id), Layout.of(run.study, "history")
    records = 0
    if then.include_when != now.include_when:
        log = DeliveryLog(connection, "history")
        for delivery in log:
            earlier = list(log.versions(delivery))[1:] if delivery.layout_id == layout_id else []
            before = next((own for own in earlier if own.layout_id <= live.lineage.layout_id), None)
            if before and earlier[0].layout_id != layout_id:
                records += max(delivery.rows_excluded - before.rows_excluded, 0)
        query = "SELECT count(*) FROM store.records WHERE layout_id = ? AND kind = 'refused' AND NOT is_included"
        records += one(connection, query, [layout_id])
    if then.outcome_after_days != now.outcome_after_days:
        records += one(
            connection, f"SELECT count(*) FROM store.current_records WHERE NOT {ripeness(connection, now).is_ripe}"
        )
    if now.assigned_at and settings_for(connection, run.study).grace_days != live.settings.grace_days:
        is_reached = landmark(connection, now).is_reached
        records += one(connection, f"SELECT count(*) FROM store.current_records AS records WHERE NOT {is_reached}")
    return records
