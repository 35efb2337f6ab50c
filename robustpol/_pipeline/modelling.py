"""Train, check, export, evaluate and register a model on the stored history."""

from contextlib import suppress
from typing import TYPE_CHECKING

from robustpol._assessment import Diagnostics, Evaluation, Gate, gates
from robustpol._core import LEARNER_VERSION, Change, ModelError, PolicySettings, differs, transaction
from robustpol._ingest import last_history_change
from robustpol._pipeline.binding import settings_for
from robustpol._pipeline.mirroring import reserve_versions
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._pipeline.safety.alarms import first_delivery_to_train_on
from robustpol._pipeline.safety.findings import is_dismissed, suspend_for_findings
from robustpol._policy import SERIOUS, concerns
from robustpol._report import action_for
from robustpol._storage import current_layout, load_layout, pipeline_actor, queue_notice, registry, window_note
from robustpol._study import Layout, ask_about_deaths

if TYPE_CHECKING:
    from robustpol._policy import Checks, Model, TrainedModel


UPGRADED = "robustpol was upgraded, and learns its advice in a new way"
RECENT_ONLY = "a model of all the records did not mend the last alarm, so those from before it are left out"


class Candidate:
    """A model on its way to the registry. Not a dataclass, so that Prefect does not walk through it."""

    checks: "Checks"
    model: "Model"
    diagnostics: Diagnostics
    gates: list[Gate]
    evaluation: Evaluation | None = None
    live_model: "Model | None" = None

    def __init__(self, trained: "TrainedModel", lineage: registry.Lineage) -> None:
        self.trained = trained
        self.lineage = lineage


def train(run: Run) -> Candidate | None:
    """A new candidate, unless the newest model already has this history, these settings and this learner."""
    connection, layout = run.connection, Layout.of(run.study, "history")
    settings = settings_for(connection, run.study)
    layout_id = current_layout(connection, "history")
    last_change = (
        last_history_change(connection, layout_id) if layout_id and load_layout(connection, layout_id) == layout else 0
    )
    newest = registry.newest_entry(connection)
    because = _other_reason_to_train(run, newest, settings, layout)
    since = first_delivery_to_train_on(connection, newest)
    if newest and since != newest.lineage.since_delivery_id:
        because = because or (RECENT_ONLY if since else "the records from before the last alarm count again")
    if newest and not because and newest.lineage.history_delivery_id == last_change:
        return None

    from robustpol._pipeline.history import Recipe, nothing_to_learn_from, read_records

    if not layout_id or not last_change:
        raise nothing_to_learn_from(run.study)
    history = Recipe.of(connection, run.study).history(read_records(connection, run.study, since))
    if newest and not because and newest.data_fingerprint == history.fingerprint():
        return None

    if because:
        run.summary.notes += ask_about_deaths(settings, run.study.history.outcome, run.study.report.outcome_name)
    announce(f"Training on {len(history):,} records")
    from robustpol._policy import learner

    lineage = registry.Lineage(run.id, layout_id, last_change, because or "the history has changed", since)
    return Candidate(learner.train(history, settings), lineage)


def check(run: Run, candidate: Candidate) -> None:
    from robustpol._pipeline.design import design_warnings, landmark_notes
    from robustpol._policy import checks

    layout, settings = Layout.of(run.study, "history"), candidate.trained.blueprint.settings
    candidate.checks = checks.warned(checks.check(candidate.trained), design_warnings(run.connection, layout, settings))
    run.summary.notes += landmark_notes(run.connection, layout)


def export(run: Run, candidate: Candidate) -> None:
    from robustpol._policy import building

    announce("Exporting to ONNX and calibrating")
    candidate.model = building.calibrate(candidate.trained, candidate.checks, building.export(candidate.trained))


def evaluate(run: Run, candidate: Candidate) -> None:
    from robustpol._assessment import evaluation

    if not candidate.model.checks.fault:
        announce("Evaluating against past practice")
        live = registry.live_entry(run.connection)
        # A live model that cannot be loaded must not keep its successor out.
        with suppress(ModelError):
            candidate.live_model = registry.load(run.warehouse.paths.models, live) if live else None
        candidate.evaluation = evaluation.evaluate(candidate.trained, candidate.model, candidate.live_model)


def register(run: Run, candidate: Candidate) -> None:
    """The model, its stage and the notice of it are one transaction."""
    connection, actor = run.connection, pipeline_actor()
    assessment = registry.Assessment(candidate.diagnostics, run.study.gates, candidate.gates, candidate.evaluation)
    because = candidate.lineage.trained_because
    # The other reasons are the study owner's own doing, and surprise nobody.
    why = f" It was trained because {because}." if because in (UPGRADED, RECENT_ONLY) else ""
    reserve_versions(run.study, run.warehouse)
    with transaction(connection):
        version = registry.add(run.warehouse, candidate.model, candidate.lineage, assessment)
        if (live := registry.live_entry(connection)) and (entry := registry.find_entry(connection, version)):
            suspend_for_findings(connection, live, entry)
        _, is_rolled_back = registry.live_history(connection)
        if reasons := gates.reasons(candidate.gates):
            registry.record_event(connection, version, "rejection", actor, reasons + why)
            queue_notice(
                connection, f"rejection {version}", "rejection", f"Model {version} is rejected. {reasons}{why}"
            )
            for kind, text in concerns(candidate.model.checks.model_dump()):
                if kind in SERIOUS:
                    run.warn(text, action=action_for(kind))
                else:
                    run.summary.notes.append(text)
        elif run.study.gates.manual_approval or is_rolled_back:
            queue_notice(connection, f"approval {version}", "approval", f"Model {version} awaits approval.{why}")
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
    if newest.settings != settings or differs(then, layout, Change.NEW_MODEL):
        return "the study's settings have changed"
    # Changed gates give a candidate that never went live another hearing.
    if newest.stage not in ("live", "retired") and newest.assessment.gate_settings != run.study.gates:
        return "the gates have changed"
    if any(gate.to_refute is not None for gate in newest.harms) and is_dismissed(run.connection):
        return "a person dismissed the last finding"
    return None
