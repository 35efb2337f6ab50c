"""The snapshot of the history on which a candidate is trained, while other runs and commands write."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from robustpol._core import LEARNER_VERSION, Change, ModelError, PolicySettings, RobustpolError, differs, one
from robustpol._ingest import last_history_change
from robustpol._pipeline.binding import settings_for
from robustpol._pipeline.notes import quoted_labels
from robustpol._pipeline.run import Run
from robustpol._pipeline.safety.alarms import first_delivery_to_train_on
from robustpol._pipeline.safety.findings import is_dismissed
from robustpol._storage import current_layout, load_layout, mark_training, registry
from robustpol._study import Layout, ask_about_deaths

if TYPE_CHECKING:
    from robustpol._policy import Model

UPGRADED = "robustpol was upgraded, and learns its advice in a new way"
RECENT_ONLY = "a model of all the records did not mend the last alarm, so those from before it are left out"


@dataclass(frozen=True)
class Basis:
    """What a candidate rests on, and may change while it is trained."""

    layout: Layout
    settings: PolicySettings
    amendments: int
    live_version: str | None

    @classmethod
    def of(cls, run: Run) -> Self:
        return cls(
            Layout.of(run.study, "history"),
            settings_for(run.connection, run.study),
            one(run.connection, "SELECT count(*) FROM store.amendments WHERE role = 'history'"),
            one(run.connection, "FROM store.live_model"),
        )

    def change_to(self, later: Self) -> str | None:
        if later.amendments != self.amendments:
            return "records were retracted or erased"
        if (later.layout, later.settings) != (self.layout, self.settings):
            return "the study's settings were changed"
        return "another model went live" if later.live_version != self.live_version else None


class Snapshot:
    """All that training needs of the warehouse, in memory. Not a dataclass, so that Prefect does not walk through it.

    A history with the fingerprint ``learned`` needs no new model. The live model ``is_comparable`` if it answers the
    same question: a stricter alpha or another outcome changes the figures by design, and is no loss.
    """

    def __init__(self, run: Run, basis: Basis, lineage: registry.Lineage, learned: str | None) -> None:
        from robustpol._pipeline.design import design_warnings, landmark_notes
        from robustpol._pipeline.history import Recipe, read_records

        connection = run.connection
        self.basis, self.lineage, self.learned = basis, lineage, learned
        self.recipe = Recipe.of(connection, run.study)
        self.rows = read_records(connection, run.study, lineage.since_delivery_id)
        self.warnings = design_warnings(connection, basis.layout, basis.settings)
        self.notes = landmark_notes(connection, basis.layout)
        self.live_model: Model | None = None
        self.is_comparable = False
        if live := registry.live_entry(connection):
            pairs = (load_layout(connection, live.lineage.layout_id), basis.layout), (live.settings, basis.settings)
            self.is_comparable = not any(differs(then, now, Change.NEW_QUESTION) for then, now in pairs)
            # A live model that cannot be loaded must not keep its successor out.
            with suppress(ModelError):
                self.live_model = registry.load(run.warehouse.paths.models, live)


def take_snapshot(run: Run) -> Snapshot | None:
    """A snapshot, unless the newest model already has this history, these settings and this learner."""
    connection, basis = run.connection, Basis.of(run)
    layout_id = current_layout(connection, "history")
    is_current = layout_id and load_layout(connection, layout_id) == basis.layout
    last_change = last_history_change(connection, layout_id) if layout_id and is_current else 0
    newest = registry.newest_entry(connection)
    because = _other_reason_to_train(run, newest, basis)
    since = first_delivery_to_train_on(connection, newest)
    if newest and since != newest.lineage.since_delivery_id:
        because = because or (RECENT_ONLY if since else "the records from before the last alarm count again")
    if newest and not because and newest.lineage.history_delivery_id == last_change:
        return None
    if not layout_id or not last_change:
        from robustpol._pipeline.history import nothing_to_learn_from

        raise nothing_to_learn_from(run.study)
    lineage = registry.Lineage(run.id, layout_id, last_change, because or "the history has changed", since)
    snapshot = Snapshot(run, basis, lineage, newest.data_fingerprint if newest and not because else None)
    if because:
        run.summary.notes += ask_about_deaths(basis.settings, run.study.history.outcome, run.study.report.outcome_name)
    return snapshot


@contextmanager
def unlocked(run: Run) -> Iterator[None]:
    """Lets others write for a while. The run must not touch the warehouse meanwhile."""
    quoted = {note: quoted_labels(run, note) for note in run.summary.notes}
    mark_training(run.connection, run.id)
    run.release()
    try:
        yield
    except BaseException:
        # The failure is published if it can be, and is the one to tell of either way.
        with suppress(RobustpolError):
            _resume(run, quoted)
        raise
    _resume(run, quoted)


def _resume(run: Run, quoted: dict[str, list[str]]) -> None:
    """An erasure cannot reach the run's notes, so those that quote a label which is gone by now are dropped."""
    run.resume()
    erased = {note for note, labels in quoted.items() if set(labels) - set(quoted_labels(run, note))}
    run.summary.notes = [note for note in run.summary.notes if note not in erased]


def is_still_valid(run: Run, snapshot: Snapshot) -> bool:
    """Whether a model of the snapshot may be stored. The run warns if it may not."""
    if change := snapshot.basis.change_to(Basis.of(run)):
        text = f"The new model was discarded, because {change} while it was trained."
        run.warn(text, action="The next refresh trains again. To start one now, run `robustpol run`.")
    return not change


def _other_reason_to_train(run: Run, newest: registry.Entry | None, basis: Basis) -> str | None:
    """Other than a change in the history."""
    if newest is None:
        return "the study had no model"
    if newest.learner < LEARNER_VERSION:
        return UPGRADED
    then = load_layout(run.connection, newest.lineage.layout_id)
    if newest.settings != basis.settings or differs(then, basis.layout, Change.NEW_MODEL):
        return "the study's settings have changed"
    # Changed gates give a candidate that never went live another hearing.
    if newest.stage not in ("live", "retired") and newest.assessment.gate_settings != run.study.gates:
        return "the gates have changed"
    if any(gate.to_refute is not None for gate in newest.harms) and is_dismissed(run.connection):
        return "a person dismissed the last finding"
    return None
