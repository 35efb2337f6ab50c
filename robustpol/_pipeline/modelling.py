"""Train, check, export and evaluate a model on a snapshot of the history, and register it.

Only ``register`` touches the warehouse.
"""

from typing import TYPE_CHECKING

from robustpol._assessment import Diagnostics, Evaluation, Gate, gates
from robustpol._core import transaction
from robustpol._pipeline.mirroring import reserve_versions
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._pipeline.safety.findings import suspend_for_findings
from robustpol._pipeline.training_snapshot import RECENT_ONLY, UPGRADED, Snapshot
from robustpol._policy import SERIOUS, concerns, kind_of
from robustpol._report import action_for
from robustpol._storage import pipeline_actor, queue_notice, registry, window_note

if TYPE_CHECKING:
    from robustpol._policy import Checks, Model, TrainedModel


class Candidate:
    """A model on its way to the registry. Not a dataclass, so that Prefect does not walk through it.

    ``loss_ratios`` compare it with the live model, by the name of their gate.
    """

    checks: "Checks"
    model: "Model"
    diagnostics: Diagnostics
    gates: list[Gate]
    evaluation: Evaluation | None = None

    def __init__(self, trained: "TrainedModel", snapshot: Snapshot) -> None:
        self.trained = trained
        self.snapshot = snapshot
        self.lineage = snapshot.lineage
        self.loss_ratios: dict[str, float | None] = {}


def train(snapshot: Snapshot) -> Candidate | None:
    """A new candidate, unless the newest model has learned from just these records."""
    history = snapshot.recipe.history(snapshot.rows)
    # The rows are as large as the history, and training needs the room.
    del snapshot.rows
    if snapshot.learned and snapshot.learned == history.fingerprint():
        return None
    announce(f"Training on {len(history):,} records")
    from robustpol._policy import learner

    return Candidate(learner.train(history, snapshot.basis.settings), snapshot)


def check(candidate: Candidate) -> None:
    from robustpol._policy import checks

    candidate.checks = checks.warned(checks.check(candidate.trained), candidate.snapshot.warnings)


def export(candidate: Candidate) -> None:
    from robustpol._policy import building

    announce("Exporting to ONNX and calibrating")
    candidate.model = building.calibrate(candidate.trained, candidate.checks, building.export(candidate.trained))


def evaluate(candidate: Candidate) -> None:
    from robustpol._assessment import diagnose, evaluation, loss_ratio, own_loss_ratio

    trained, model, snapshot = candidate.trained, candidate.model, candidate.snapshot
    candidate.diagnostics = diagnose(trained, model)
    if model.checks.fault:
        return
    announce("Evaluating against past practice")
    live = snapshot.live_model
    candidate.evaluation = evaluation.evaluate(trained, model, live)
    if live and snapshot.is_comparable and live.blueprint.settings.method != "paper":
        loss = kind_of(live.blueprint.settings).wording.loss_name
        candidate.loss_ratios = {
            f"{loss} against live": own_loss_ratio(model.checks, live.checks),
            "forecasts against live": loss_ratio(model, live, trained.calibration_part),
        }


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
    run.summary.notes += candidate.snapshot.notes
    if (window := candidate.checks.window) and window.chosen_by == "change":
        run.summary.notes.append(f"Model {version} rests on {window_note(connection, version)}.")
    if why:
        run.summary.notes.append(f"Model {version} was trained because {because}.")
