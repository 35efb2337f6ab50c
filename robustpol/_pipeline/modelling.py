"""Train, check, export and register a model on the stored history."""

from typing import TYPE_CHECKING

from robustpol._errors import InputError
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._storage import registry
from robustpol._storage.deliveries import last_history_change
from robustpol._storage.layouts import find_layout, load_layout
from robustpol._study.layout import Layout

if TYPE_CHECKING:
    from robustpol._policy.blueprint import Checks
    from robustpol._policy.drafting import Draft
    from robustpol._policy.training import Export


class Candidate:
    """A model on its way to the registry. Not a dataclass, so that Prefect does not walk through it."""

    checks: "Checks"
    exported: "Export"

    def __init__(self, draft: "Draft", layout_id: int, history_delivery_id: int) -> None:
        self.draft = draft
        self.layout_id = layout_id
        self.history_delivery_id = history_delivery_id


def train(run: Run) -> Candidate | None:
    """None if the newest model already has this history and these settings."""
    connection, settings = run.connection, run.study.policy_settings
    layout = Layout.of(run.study, "history")
    layout_id = find_layout(connection, layout)
    last_change = last_history_change(connection, layout_id) if layout_id else 0
    newest = registry.newest_entry(connection)
    if newest and (newest.settings, load_layout(connection, newest.layout_id).signature) != (
        settings,
        layout.signature,
    ):
        newest = None
    if newest and newest.history_delivery_id == last_change:
        return None

    from robustpol._policy.history import prepare_history
    from robustpol._storage.frames import read_history

    rows = read_history(connection, layout)
    if not layout_id or not len(rows.own):
        raise InputError(
            "The history has no accepted record with an outcome, so there is nothing to learn from. "
            f"Check that '{run.study.history.description}' has finished extracts, and run `robustpol check`."
        )
    decision, patient = rows.own["decision"], rows.own["patient_id"] if layout.patient else None
    propensity = rows.propensity(decision.unique().tolist())
    history = prepare_history(settings, rows.features, decision, rows.own["outcome"], propensity, patient)
    if newest and newest.data_fingerprint == history.fingerprint():
        return None

    announce(f"Training on {len(history):,} records")
    from robustpol._policy import drafting

    return Candidate(drafting.train(history, settings), layout_id, last_change)


def check(run: Run, candidate: Candidate) -> None:
    from robustpol._policy import checks

    candidate.checks = checks.check(candidate.draft)


def export(run: Run, candidate: Candidate) -> None:
    from robustpol._policy import training

    announce("Exporting to ONNX")
    candidate.exported = training.export(candidate.draft)


def register(run: Run, candidate: Candidate) -> None:
    from robustpol._policy import training

    announce("Calibrating and registering")
    model = training.calibrate(candidate.draft, candidate.checks, candidate.exported)
    run.summary.trained = registry.register(
        run.warehouse, model, run.id, candidate.layout_id, candidate.history_delivery_id
    )
