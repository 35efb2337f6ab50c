"""Shows a run's results in the Prefect UI, from the same suppressed tables and figures as the report.

Users' text goes into table artifacts only, which the UI shows as text. It would render Markdown.
"""

from contextlib import suppress
from dataclasses import asdict
from uuid import UUID

from prefect import get_client
from prefect.artifacts import create_image_artifact, create_table_artifact
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed

from robustpol._pipeline.notes import Note
from robustpol._pipeline.run import Run
from robustpol._report.activity import Activity
from robustpol._report.blocks import Picture, Table
from robustpol._report.disclosure import Disclosure
from robustpol._report.evidence import Evidence
from robustpol._report.model_card import ModelCard, study_words
from robustpol._storage import registry
from robustpol._storage.counts import counts_of_run


def show_validation(run: Run, role: str) -> None:
    counts = next(counts for name, counts in run.summary.rows.items() if name == role)
    if not counts.read:
        return
    _show(
        run,
        f"{role}-rows",
        "What became of the rows read",
        Table(list(asdict(counts)), [[str(n) for n in asdict(counts).values()]]),
    )
    failures = run.connection.execute(
        "SELECT source, coalesce(column_name, ''), reason, count(*)::VARCHAR FROM quarantine "
        "WHERE run_id = ? AND role = ? GROUP BY ALL ORDER BY ALL",
        [run.id, role],
    ).fetchall()
    rows = [list(row) for row in failures] or [["all", "", "every expectation is met", "0"]]
    _show(run, f"{role}-validation", "Validation results", Table(["source", "column", "result", "rows refused"], rows))


def show_model(run: Run) -> None:
    entry = registry.find_entry(run.connection, run.summary.trained)
    assert entry
    card = ModelCard(run.connection, Disclosure(run.study.report.suppress_up_to), entry, run.study.report.outcome_name)
    _show(run, "candidates", "The weight models' held-out likelihoods", card.candidates(), card.candidates_picture())
    verdict = f"model {entry.version} is {entry.stage}. It was trained because {entry.lineage.trained_because}"
    _show(run, "gates", f"Gate results: {verdict}.", card.gates(), card.balance_picture())
    evidence = Evidence(card)
    _show(run, "evaluation", "The policy against past practice", evidence.policies(), evidence.tails_picture())
    _show(run, "other-outcomes", "Other outcomes under the policy", evidence.others())
    _show(run, "held-out-close-calls", "Clear advice and close calls among held-out records", evidence.clarity())


def show_decisions(run: Run) -> None:
    activity = _activity(run)
    counts = counts_of_run(run.connection, run.id)
    _show(run, "decisions", "The mix of this run's decisions", activity.decisions(counts), activity.mix(counts))
    _show(run, "close-calls", "Clear advice and close calls among this run's decisions", activity.clarity(counts))


def show_coverage(run: Run) -> None:
    activity = _activity(run)
    _show(
        run,
        "coverage",
        "Returned outcomes against their limits",
        activity.coverage(),
        activity.coverage_picture(),
    )


def show_notes(run: Run, notes: list[Note]) -> None:
    rows = [["warning" if note.is_serious else "note", note.text] for note in notes]
    _show(run, "notes", "This run's notes and warnings", Table(["kind", "text"], rows))


def mark_crashed(run_ids: list[str]) -> None:
    """A killed process cannot tell Prefect, whose UI would show it running for ever."""
    for run_id in run_ids:
        with get_client(sync_client=True) as client, suppress(ObjectNotFound):
            if (state := client.read_flow_run(UUID(run_id)).state) and not state.is_final():
                client.set_flow_run_state(
                    run_id, Crashed(message="The process died. A later run took over."), force=True
                )


def _activity(run: Run) -> Activity:
    return Activity(
        run.connection, Disclosure(run.study.report.suppress_up_to), run.study.history.decision, study_words(run.study)
    )


def _show(run: Run, name: str, description: str, table: Table, picture: Picture | None = None) -> None:
    key = f"{run.study.slug}-{name}"
    if table:
        create_table_artifact([dict(zip(table.header, row, strict=True)) for row in table.rows], key, description)
    if picture:
        create_image_artifact(picture.data_url(run.warehouse.paths.figures), f"{key}-plot", description)
