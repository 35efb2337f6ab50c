"""Train, check, export, evaluate, gate and register a model on the stored history."""

from typing import TYPE_CHECKING

from robustpol._assessment import gates
from robustpol._assessment.harm import harm_gate, other_gates
from robustpol._assessment.schema import Diagnostics, Evaluation, Gate
from robustpol._base.versions import LEARNER_VERSION
from robustpol._kinds import kind_of
from robustpol._ledger.amendments import last_history_change, taken_out_since
from robustpol._pipeline.progress import announce
from robustpol._pipeline.rules import settings_for
from robustpol._pipeline.run import Run
from robustpol._scoring.concerns import SERIOUS, concerns
from robustpol._settings.policy import PolicySettings
from robustpol._storage import registry
from robustpol._storage.actors import pipeline_actor
from robustpol._storage.layouts import current_layout, load_layout
from robustpol._storage.notices import queue_notice
from robustpol._storage.ripeness import ripeness
from robustpol._storage.windows import window_note
from robustpol._study.deaths import ask_about_deaths
from robustpol._study.layout import Layout
from robustpol._system.sql import one, transaction

if TYPE_CHECKING:
    from robustpol._scoring.blueprint import Checks
    from robustpol._scoring.model import Model
    from robustpol._training.drafting import Draft


UPGRADED = "robustpol was upgraded, and learns its advice in a new way"


class Candidate:
    """A model on its way to the registry. Not a dataclass, so that Prefect does not walk through it."""

    checks: "Checks"
    model: "Model"
    diagnostics: Diagnostics
    gates: list[Gate]
    evaluation: Evaluation | None = None

    def __init__(self, draft: "Draft", lineage: registry.Lineage) -> None:
        self.draft = draft
        self.lineage = lineage


def train(run: Run) -> Candidate | None:
    """None if the newest model already has this history, these settings and this learner."""
    connection, layout = run.connection, Layout.of(run.study, "history")
    settings = settings_for(connection, run.study)
    layout_id = current_layout(connection, "history")
    last_change = (
        last_history_change(connection, layout_id) if layout_id and load_layout(connection, layout_id) == layout else 0
    )
    newest = registry.newest_entry(connection)
    because = _other_reason_to_train(run, newest, settings, layout)
    if newest and not because and newest.lineage.history_delivery_id == last_change:
        return None

    from robustpol._pipeline.history import Recipe, nothing_to_learn_from, read_records

    if not layout_id or not last_change:
        raise nothing_to_learn_from(run.study)
    history = Recipe.of(connection, run.study).history(read_records(connection, run.study))
    if newest and not because and newest.data_fingerprint == history.fingerprint():
        return None

    if because:
        run.summary.notes += ask_about_deaths(settings, run.study.history.outcome, run.study.report.outcome_name)
    announce(f"Training on {len(history):,} records")
    from robustpol._training import drafting

    lineage = registry.Lineage(run.id, layout_id, last_change, because or "the history has changed")
    return Candidate(drafting.train(history, settings), lineage)


def check(run: Run, candidate: Candidate) -> None:
    from robustpol._training import checks

    candidate.checks = checks.check(candidate.draft)


def export(run: Run, candidate: Candidate) -> None:
    from robustpol._training import training

    announce("Exporting to ONNX and calibrating")
    candidate.model = training.calibrate(candidate.draft, candidate.checks, training.export(candidate.draft))


def evaluate(run: Run, candidate: Candidate) -> None:
    from robustpol._assessment import evaluation

    if not candidate.model.checks.fault:
        announce("Evaluating against past practice")
        candidate.evaluation = evaluation.evaluate(candidate.draft, candidate.model)


def gate(run: Run, candidate: Candidate) -> None:
    from robustpol._assessment.diagnostics import diagnose

    candidate.diagnostics = diagnose(candidate.draft, candidate.model)
    live = registry.live_entry(run.connection)
    # A model that learned from what people have since taken out is no yardstick, and their word covers the loss.
    taken_out = live and taken_out_since(run.connection, live.lineage.history_delivery_id)
    rival = live.assessment.diagnostics if live and taken_out is None and _asks_the_same(run, live) else None
    settings = run.study.policy_settings
    loss = kind_of(settings).wording.loss_name
    candidate.gates = gates.judge(candidate.model.checks, candidate.diagnostics, rival, run.study.gates, loss)
    if not candidate.model.checks.fault:
        live_records = (one(run.connection, "SELECT records FROM models WHERE is_live") or 0) - (taken_out or 0)
        live_records -= _left_out_since(run, live) if live else 0
        if live_records > 0:
            candidate.gates.append(gates.history_gate(candidate.checks.records, live_records, run.study.gates))
        candidate.gates += [*other_gates(candidate.evaluation, settings), harm_gate(candidate.evaluation, settings)]


def register(run: Run, candidate: Candidate) -> None:
    """The model, its stage and the notice of it are one transaction."""
    connection, actor = run.connection, pipeline_actor()
    assessment = registry.Assessment(candidate.diagnostics, run.study.gates, candidate.gates, candidate.evaluation)
    because = candidate.lineage.trained_because
    # The other reasons are the study owner's own doing, and surprise nobody.
    why = f" It was trained because {because}." if because == UPGRADED else ""
    with transaction(connection):
        version = registry.add(run.warehouse, candidate.model, candidate.lineage, assessment)
        _, is_rolled_back = registry.live_history(connection)
        if reasons := gates.reasons(candidate.gates):
            registry.record_event(connection, version, "rejection", actor, reasons + why)
            queue_notice(
                connection, f"rejection {version}", run.id, "rejection", f"Model {version} is rejected. {reasons}{why}"
            )
            for kind, text in concerns(candidate.model.checks.model_dump()):
                (run.warn if kind in SERIOUS else run.summary.notes.append)(text)
        elif run.study.gates.manual_approval or is_rolled_back:
            queue_notice(
                connection, f"approval {version}", run.id, "approval", f"Model {version} awaits approval.{why}"
            )
        else:
            registry.record_event(connection, version, "promotion", actor, f"It passed all the gates.{why}")
    run.summary.trained = version
    if (window := candidate.checks.window) and window.chosen_by == "change":
        run.summary.notes.append(f"Model {version} rests on {window_note(connection, version)}.")
    if why:
        run.summary.notes.append(f"Model {version} was trained because {because}.")


def _other_reason_to_train(
    run: Run, newest: registry.Entry | None, settings: PolicySettings, layout: Layout
) -> str | None:
    """Other than a change in the history."""
    if newest is None:
        return "the study had no model"
    if newest.learner < LEARNER_VERSION:
        return UPGRADED
    then = load_layout(run.connection, newest.lineage.layout_id)
    if newest.settings != settings or _what_is_learned(then) != _what_is_learned(layout):
        return "the study's settings have changed"
    # Changed gates give a candidate that never went live another hearing.
    if newest.stage not in ("live", "retired") and newest.assessment.gate_settings != run.study.gates:
        return "the gates have changed"
    return None


def _what_is_learned(layout: Layout) -> tuple[object, ...]:
    return layout.signature, layout.question, layout.conditions, layout.decided_at, layout.outcome_after_days


def _left_out_since(run: Run, live: registry.Entry) -> int:
    """The records that a change to include_when or outcome_after_days may have cost. It is its owner's word."""
    then, now = load_layout(run.connection, live.lineage.layout_id), Layout.of(run.study, "history")
    records = 0
    if then.include_when != now.include_when:
        records += one(
            run.connection,
            "SELECT coalesce(sum(rows_excluded), 0) + (SELECT count(*) FROM store.records WHERE layout_id = $1 AND "
            "kind = 'refused' AND NOT is_included) FROM store.deliveries WHERE layout_id = $1",
            [current_layout(run.connection, "history")],
        )
    if then.outcome_after_days != now.outcome_after_days:
        is_ripe = ripeness(run.connection, now).is_ripe
        records += one(run.connection, f"SELECT count(*) FROM store.current_records WHERE NOT {is_ripe}")
    return records


def _asks_the_same(run: Run, live: registry.Entry) -> bool:
    """A stricter alpha or another outcome changes the figures by design, and is no loss."""
    keys = {"alpha", "method", "gamma", "group", "lower_is_better", "outcome_range", "horizon", "confidence"}
    keys |= {"max_share", "window_days"}
    then, now = load_layout(run.connection, live.lineage.layout_id), Layout.of(run.study, "history")
    asked = [(own.decision, own.question, own.conditions, own.decided_at) for own in (then, now)]
    settings = [own.model_dump(include=keys) for own in (live.settings, settings_for(run.connection, run.study))]
    return asked[0] == asked[1] and settings[0] == settings[1]
