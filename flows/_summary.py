"""Leaves one summary of each run in the Prefect UI: what needs attention, where the report is, and then the rest."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import deployment, flow_run

from robustpol._core import RobustpolError, counted, one
from robustpol._pipeline import (
    CANCELLED,
    Run,
    open_run,
    public_notes,
    rows_note,
    shielded,
    study_for_run,
    why_advice_is_withheld,
)
from robustpol._report import Stages, Verdict, current_card
from robustpol._storage import OutputPaths, failing_flows, marked_flows
from robustpol.flows import _markup as markup
from robustpol.flows._details import details


@dataclass
class _Page:
    """A run's summary. ``attention`` has problems with their next steps, in plain text, and ``body`` is markup."""

    key: str = "robustpol-summary"
    report: Path | None = None
    failure: str | None = None
    attention: list[tuple[str, str]] = field(default_factory=list)
    body: list[str] = field(default_factory=list)


@contextmanager
def summarised_run(study_file: str, flow: str) -> Iterator[Run]:
    """Opens a run, which leaves its summary however it ends."""
    page = _Page()
    try:
        study = study_for_run(study_file, str(flow_run.id))
        page.key, page.report = f"{study.slug}-summary", OutputPaths(study.output_folder).report
        with open_run(study, flow, str(flow_run.id), lambda run: _fill(page, run, None), bool(deployment.id)) as run:
            yield run
            _fill(page, run, run.warehouse.paths.last_error)
    except BaseException as error:
        page.failure = str(error) if isinstance(error, Exception) else CANCELLED
        raise
    finally:
        _post(page)


def _fill(page: _Page, run: Run, traceback: Path | None) -> None:
    """A fault here neither fails a finished run, nor takes the place of a failed one's cause and its traceback."""
    try:
        with shielded(traceback):
            run.warehouse.review()
            notes, withheld = public_notes(run), why_advice_is_withheld(run.connection)
            for text in withheld:
                get_run_logger().warning("%s", text)
            page.attention += [*((text, "") for text in withheld), *_concerns(run)]
            page.attention += [(note.text, note.action) for note in notes if note.action]
            page.body += [markup.element("h3", "This run"), markup.bullets(_facts(run))]
            if others := markup.bullets(note.text for note in notes if not note.is_serious):
                page.body += [markup.element("h3", "Notes"), others]
            if sections := list(filter(None, details(run))):
                page.body += [markup.element("h3", "Details"), *sections]
    except RobustpolError as error:
        page.attention.append((f"This summary is incomplete. {error}", "`robustpol health` tells the study's state."))


def _post(page: _Page) -> None:
    if page.failure:
        headline = "The run was cancelled" if page.failure == CANCELLED else "The run failed"
    elif count := len(page.attention):
        headline = f"{counted(count, 'thing')} {'needs' if count == 1 else 'need'} attention"
    else:
        headline = "Nothing needs attention"
    failure = [(page.failure.removeprefix(f"{headline}. "), "")] if page.failure else []
    blocks = [markup.element("h2", headline), markup.steps([*failure, *page.attention]), _where(page), *page.body]
    try:
        create_markdown_artifact("\n\n".join(filter(None, blocks)), page.key, f"{headline}.")
    except Exception as error:
        get_run_logger().warning("The run's summary could not be stored: %s", type(error).__name__)


def _where(page: _Page) -> str:
    if page.report is None:
        return (
            "<p>The study file could not be read, so nothing has changed. Any report and advice stand as they were.</p>"
        )
    if not page.report.exists():
        return "<p>There is no report yet.</p>"
    return f"<p>The report is at {markup.element('code', str(page.report))}.</p>"


def _concerns(run: Run) -> Iterator[tuple[str, str]]:
    connection, summary = run.connection, run.summary
    actions = {
        "rejected": "`robustpol models` says which check it failed, and how to mend that.",
        "awaiting approval": "Review it with `robustpol models`, and run `robustpol promote`.",
    }
    newest = "SELECT model_version, stage FROM models ORDER BY trained_at DESC LIMIT 1"
    for version, stage in connection.execute(newest).fetchall():
        if stage in actions:
            yield f"The newest model, {version}, is {stage}.", actions[stage]
    for flow in sorted({*failing_flows(connection), *marked_flows(run.warehouse.paths)} - {run.flow}):
        yield f"The last {flow} run failed.", "`robustpol health` says why. Mend that, and run it again."
    if summary.interrupted_runs:
        yield "An earlier run was interrupted, and this one took over.", "If nobody stopped it, check the memory."
    for role, counts in summary.rows.items():
        if counts.quarantined:
            action = "The view quarantine says which. Mend them at their source, and deliver them again."
            yield f"Quarantined: {counted(counts.quarantined, 'row')} of the {role}.", action


def _facts(run: Run) -> Iterator[str]:
    summary = run.summary
    yield from (f"{role.capitalize()}: {rows_note(counts)}." for role, counts in summary.rows.items() if counts.read)
    if summary.trained:
        query = "SELECT stage, trained_because FROM models WHERE model_version = ?"
        stage, because = run.connection.execute(query, [summary.trained]).fetchall()[0]
        yield f"Model {summary.trained} is new, and {stage}. It was trained because {because}."
    if (live := one(run.connection, "FROM store.live_model")) and live != summary.trained:
        yield f"Model {live} is live, as before."
    if card := current_card(run.study, run.connection):
        yield f"The verdict on model {card.entry.version} is “{Verdict.of(card).headline}”. The report says why."
        yield from filter(None, [Stages(card).banner()])
    yield f"It scored {counted(summary.cases_scored, 'case')}." if summary.cases_scored else "It scored no case."
    if done := summary.mirrored:
        yield f"It sent {counted(done.sent, 'row')} to the database under [publish], and removed {done.removed:,}."
