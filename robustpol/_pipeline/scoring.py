"""Score the cases that await a decision with the live model, and write the decisions."""

from dataclasses import dataclass

from robustpol._assessment import gates
from robustpol._errors import RobustpolError
from robustpol._ledger.amendments import taken_out_since
from robustpol._pipeline.ingestion import Intake, ingest
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._sql import one
from robustpol._storage import registry
from robustpol._storage.layouts import load_layout
from robustpol._study.layout import Layout


@dataclass(frozen=True)
class Scored:
    """``drift`` is (feature, bin, cases, records). The answers themselves wait in the warehouse."""

    model_version: str
    drift: list[tuple[str, int, int, int]]


def can_score(run: Run) -> bool:
    """False while the first model awaits approval. With no prospect of a live model, the run fails."""
    newest = registry.newest_entry(run.connection)
    if newest is None:
        raise RobustpolError("There is no live model yet. Run `robustpol run` on the study first.")
    live = newest if newest.stage == "live" else registry.live_entry(run.connection)
    if live and live.harm.finding and live.harm.is_passed:
        run.summary.notes.append(f"Model {live.version} is in use. {live.harm.finding}")
    if live:
        run.warn(*(f"Model {live.version} is in use. {gate.finding}" for gate in live.harms))
    if live and live is not newest and taken_out_since(run.connection, live.lineage.history_delivery_id) is not None:
        run.warn(f"Model {live.version} is still in use, and was trained before records were retracted or erased.")
    if newest.stage == "rejected":
        problem = f"Model {newest.version} is rejected. {gates.reasons(newest.gates)}"
        if not live:
            raise RobustpolError(f"There is no live model. {problem}")
        run.summary.notes.append(problem)
    elif newest.stage == "awaiting approval":
        passed = "passed its gates, and " if newest.harm.is_passed else ""
        note = f"Model {newest.version} {passed}awaits `robustpol promote`. {newest.harm.finding}"
        run.summary.notes.append(note.rstrip())
    return live is not None


def ingest_cases(run: Run) -> Intake:
    """Cases are read with the live model's features, which after a rollback may not be the study's."""
    return ingest(run, Layout.of(run.study, "cases").with_features_of(_live(run)[1]))


def score(run: Run, rescore: bool) -> Scored | None:
    """Hold an answer for every new or changed case. None if there is none."""
    connection = run.connection
    after = 0 if rescore else one(connection, "SELECT max(scored_delivery_id) FROM store.runs")
    if one(connection, "SELECT coalesce(max(delivery_id), 0) FROM store.cases") <= after:
        return None

    from robustpol._pipeline.batches import answer_pending

    announce("Scoring")
    entry, layout = _live(run)
    model = registry.load(run.warehouse.paths.models, entry)
    return Scored(
        entry.version, answer_pending(connection, layout, after, model, entry.assessment.diagnostics.references)
    )


def write_decisions(run: Run, scored: Scored) -> None:
    from robustpol._storage.decisions import write_answers

    run.summary.cases_scored = write_answers(run.connection, scored.model_version, run.id, scored.drift)


def _live(run: Run) -> tuple[registry.Entry, Layout]:
    entry = registry.live_entry(run.connection)
    assert entry
    return entry, load_layout(run.connection, entry.lineage.layout_id)
