"""The folded sections of a run's summary. They have only what the run has changed, so that an idle one draws nothing.

Their tables and figures are the report's, with small counts suppressed. The figures are inside the summary, because the
page of an image artifact prints the image's whole URL.
"""

from collections.abc import Iterator

from robustpol._pipeline import Run
from robustpol._report import (
    Activity,
    CloseCalls,
    Comparisons,
    Disclosure,
    Evidence,
    Lineage,
    ModelCard,
    Picture,
    Table,
    Voice,
    close_call_table,
    current_card,
)
from robustpol._storage import counts_of_run, registry
from robustpol.flows import _markup as markup

_REFUSALS = """
    SELECT source, coalesce(column_name, ''), reason, count(*)::VARCHAR FROM quarantine WHERE run_id = ?
    GROUP BY ALL ORDER BY ALL
"""
# A run's deliveries are taken together, since there may be a thousand.
_EXPECTATIONS = """
    SELECT
        role || coalesce(': ' || column_name, ''),
        reason,
        if(bool_and(success), 'passed', 'FAILED')
            || coalesce(format(': {:,} of {:,} rows fail', sum(rows_failed)::BIGINT, sum(rows_checked)::BIGINT), '')
    FROM store.expectation_results
    WHERE run_id = ?
    GROUP BY role, column_name, reason
    ORDER BY bool_and(success), role DESC, min(position)
"""


def details(run: Run) -> Iterator[str]:
    connection, shown = run.connection, Disclosure(run.study.report.suppress_up_to)

    def section(title: str, table: Table, picture: Picture | None = None) -> str:
        image = markup.image(picture.data_url(run.warehouse.paths.figures), title) if picture else ""
        return markup.folded(title, markup.table(table) + image)

    def rows(query: str) -> list[list[str]]:
        return [list(row) for row in connection.execute(query, [run.id]).fetchall()]

    yield section("Why rows were quarantined", Table(["Source", "Column", "Reason", "Rows"], rows(_REFUSALS)))
    yield section("Results by expectation", Table(["Column", "Checked for", "Result"], rows(_EXPECTATIONS)))
    live = current_card(run.study, connection)
    activity = Activity(connection, shown, live.voice if live else Voice.of_study(run.study))
    if run.summary.cases_scored:
        counts, title = counts_of_run(connection, run.id), "This run's decisions"
        calls = close_call_table(shown, {"This run's patients": CloseCalls.of_cases(counts, activity.voice)})
        tables = markup.table(activity.decisions(counts)) + markup.table(calls)
        yield markup.folded(title, tables + markup.bars(activity.mix(counts), title))
    if run.summary.is_coverage_new:
        yield section("Returned outcomes against their limits", activity.coverage(), activity.coverage_picture())
    if run.summary.trained and (entry := registry.find_entry(connection, run.summary.trained)):
        card = ModelCard(connection, shown, entry, run.study.report)
        evidence, lineage = Evidence(card), Lineage(card)
        yield section("The new model's gates", lineage.gates())
        yield section("The new model against past practice", evidence.policies(), evidence.tails_picture())
        yield section("Option against option", Comparisons(card).table(is_front=True))
        yield section("Other outcomes under the new model", evidence.others())
        yield section("The new model's close calls", evidence.close_calls())
        yield section("The weight models that were tried", lineage.candidates())
