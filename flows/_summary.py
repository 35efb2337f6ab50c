"""Leaves one summary of each run in the Prefect UI: what needs attention, where the report is, and then the rest.

Its tables and figures are the report's, with small counts suppressed. The figures are inside it, because the page of
an image artifact prints the image's whole URL.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run

from robustpol._core import RobustpolError, counted, one
from robustpol._ingest import RowCounts
from robustpol._pipeline import Run, open_run, public_notes, shielded, why_advice_is_withheld
from robustpol._report import (
    Activity,
    Disclosure,
    Evidence,
    ModelCard,
    Picture,
    Stages,
    Table,
    Verdict,
    Voice,
    current_card,
)
from robustpol._storage import OutputPaths, counts_of_run, failing_flows, marked_flows, registry
from robustpol._study import load_study
from robustpol.flows import _markup as markup


@dataclass
class _Page:
    """A run's summary. ``attention`` is plain text, and ``body`` is markup."""

    key: str = "robustpol-summary"
    report: Path | None = None
    failure: str | None = None
    attention: list[str] = field(default_factory=list)
    body: list[str] = field(default_factory=list)


@contextmanager
def summarised_run(study_file: str, flow: str) -> Iterator[Run]:
    """Opens a run, which leaves its summary however it ends."""
    page = _Page()
    try:
        study = load_study(study_file)
        page.key, page.report = f"{study.slug}-summary", OutputPaths(study.output_folder).report
        with open_run(study, flow, str(flow_run.id)) as run:
            try:
                yield run
            except Exception:
                _fill(page, run, details=None)
                raise
            _fill(page, run, run.warehouse.paths.last_error)
    except RobustpolError as error:
        page.failure = str(error)
        _post(page)
        raise
    _post(page)


def _fill(page: _Page, run: Run, details: Path | None) -> None:
    """A fault here neither fails a finished run, nor takes the place of a failed one's cause and its details."""
    try:
        with shielded(details):
            run.warehouse.review()
            notes = public_notes(run)
            page.attention += [*_concerns(run), *(note.text for note in notes if note.is_serious)]
            page.body += [markup.element("h3", "This run"), markup.bullets(_facts(run)), markup.table(_rows(run))]
            if others := markup.bullets(note.text for note in notes if not note.is_serious):
                page.body += [markup.element("h3", "Notes"), others]
            if sections := list(filter(None, _sections(run))):
                page.body += [markup.element("h3", "Details"), *sections]
    except RobustpolError as error:
        page.attention.append(f"This summary is incomplete. {error}")


def _post(page: _Page) -> None:
    if page.failure:
        headline = "The run failed"
    elif count := len(page.attention):
        headline = f"{counted(count, 'thing')} {'needs' if count == 1 else 'need'} attention"
    else:
        headline = "Nothing needs attention"
    has_report = page.report and page.report.exists()
    blocks = [
        markup.element("h2", headline),
        markup.bullets(filter(None, [page.failure, *page.attention])),
        f"<p>The report is at {markup.element('code', str(page.report))}.</p>"
        if has_report
        else "<p>There is no report yet.</p>",
        *page.body,
    ]
    try:
        create_markdown_artifact("\n\n".join(filter(None, blocks)), page.key, f"{headline}.")
    except Exception as error:
        get_run_logger().warning("The run's summary could not be stored: %s", type(error).__name__)


def _concerns(run: Run) -> Iterator[str]:
    connection, summary = run.connection, run.summary
    yield from why_advice_is_withheld(connection)
    newest = "SELECT model_version, stage FROM models ORDER BY trained_at DESC LIMIT 1"
    for version, stage in connection.execute(newest).fetchall():
        if stage in ("rejected", "awaiting approval"):
            yield f"The newest model, {version}, is {stage}. `robustpol models` says more."
    yield from (
        f"The last {flow} run failed."
        for flow in sorted({*failing_flows(connection), *marked_flows(run.warehouse.paths)})
    )
    if summary.interrupted_runs:
        yield "An earlier run was interrupted, and this one took over."
    for role, counts in summary.rows.items():
        if counts.quarantined:
            yield f"Quarantined: {counted(counts.quarantined, 'row')} of the {role}. The quarantine view says which."


def _facts(run: Run) -> Iterator[str]:
    summary = run.summary
    if summary.trained:
        query = "SELECT stage, trained_because FROM models WHERE model_version = ?"
        stage, because = run.connection.execute(query, [summary.trained]).fetchall()[0]
        yield f"Model {summary.trained} is new, and {stage}. It was trained because {because}."
    if (live := one(run.connection, "FROM store.live_model")) and live != summary.trained:
        yield f"Model {live} is live, as before."
    card = current_card(run.study, run.connection)
    yield f"The report's verdict is “{Verdict.of(card).headline}”."
    if card and (stage := Stages(card).banner()):
        yield stage
    yield f"It scored {counted(summary.cases_scored, 'case')}." if summary.cases_scored else "It scored no case."
    if done := summary.mirrored:
        yield f"It sent {counted(done.sent, 'row')} to the database under [publish], and removed {done.removed:,}."


def _rows(run: Run) -> Table:
    rows = [
        [role, *(f"{n:,}" for n in asdict(counts).values())] for role, counts in run.summary.rows.items() if counts.read
    ]
    return Table(["Rows of", *asdict(RowCounts())], rows)


def _sections(run: Run) -> Iterator[str]:
    """Only what this run has changed, so that an idle one draws nothing."""
    connection, shown = run.connection, Disclosure(run.study.report.suppress_up_to)
    activity = Activity(connection, shown, Voice.of_study(run.study))

    def section(title: str, table: Table, picture: Picture | None = None) -> str:
        image = markup.image(picture.data_url(run.warehouse.paths.figures), title) if picture else ""
        return markup.folded(title, markup.table(table) + image)

    refusals = connection.execute(
        "SELECT source, coalesce(column_name, ''), reason, count(*)::VARCHAR FROM quarantine WHERE run_id = ? "
        "GROUP BY ALL ORDER BY ALL",
        [run.id],
    ).fetchall()
    yield section("Why rows were quarantined", Table(["Source", "Column", "Reason", "Rows"], list(map(list, refusals))))
    if run.summary.cases_scored:
        counts = counts_of_run(connection, run.id)
        title = "This run's decisions"
        yield markup.folded(title, markup.table(activity.decisions(counts)) + markup.bars(activity.mix(counts), title))
        yield section("Close calls among this run's decisions", activity.clarity(counts))
    if run.summary.is_coverage_new:
        yield section("Returned outcomes against their limits", activity.coverage(), activity.coverage_picture())
    if run.summary.trained and (entry := registry.find_entry(connection, run.summary.trained)):
        card = ModelCard(connection, shown, entry, run.study.report)
        evidence = Evidence(card)
        yield section("The new model's gates", card.gates(), card.balance_picture())
        yield section("The new model against past practice", evidence.policies(), evidence.tails_picture())
        yield section("Other outcomes under the new model", evidence.others())
        yield section("Close calls among past records", evidence.clarity())
        yield section("The weight models that were tried", card.candidates(), card.candidates_picture())
