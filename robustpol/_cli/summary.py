"""The few lines that a run ends with."""

from dataclasses import asdict

from robustpol._cli.terminal import print_table, say
from robustpol._messages import counted
from robustpol._pipeline.run import Summary
from robustpol._sql import Connection, one
from robustpol._storage.deliveries import RowCounts
from robustpol._storage.paths import OutputPaths
from robustpol._storage.warehouse import open_published
from robustpol._study.schema import Study


def print_summary(study: Study, summary: Summary) -> None:
    say(study.name, "bold")
    print_rows(study, summary)
    with open_published(study.output_folder) as connection:
        warnings = _print_model(connection, summary)
        if study.cases:
            _print_decisions(connection, summary)
    print_notes([*summary.notes, *warnings])
    say(f"Published {OutputPaths(study.output_folder).published}")


def print_rows(study: Study, summary: Summary) -> None:
    for role, counts in summary.rows.items():
        if study.source_of(role):
            say(f"{role.capitalize():9}{_rows(counts)}")


def print_notes(notes: list[str]) -> None:
    for note in notes:
        say(f"Note: {note}", "yellow")


def _rows(counts: RowCounts) -> str:
    if not counts.read:
        return "nothing new"
    fates = [f"{rows:,} {fate}" for fate, rows in asdict(counts).items() if rows and fate != "read"]
    return f"{counted(counts.read, 'row')} read: {', '.join(fates)}"


def _print_model(connection: Connection, summary: Summary) -> list[str]:
    version, method, records, weight_model, loss, baseline, warnings = connection.execute(
        "SELECT model_version, method, records, weight_model, decision_log_loss, baseline_log_loss, warnings "
        "FROM models WHERE is_live"
    ).fetchall()[0]
    age = "new" if version == summary.trained else "unchanged"
    say(f"Model    {version} ({age}): method {method}, {counted(records, 'record')}")
    fit = f" (held-out log-loss {loss:.3f}; plain shares {baseline:.3f})" if loss else ""
    say(f"Weights  {weight_model}{fit}")
    return list(warnings)


def _print_decisions(connection: Connection, summary: Summary) -> None:
    say(f"Scored   {counted(summary.cases_scored, 'case')}")
    if summary.cases_scored:
        result = connection.execute(
            "SELECT status, decision, count(*) AS cases, median(outcome_limit), any_value(limit_side) "
            "FROM decision_history WHERE run_id = ? GROUP BY ALL ORDER BY decision NULLS LAST, status",
            [summary.run_id],
        ).fetchall()
        say()
        print_table(["status", "decision", "cases", f"median {result[0][-1]} limit"], [row[:-1] for row in result])
        say()
    if summary.trained:
        kept = one(connection, "SELECT count(*) FROM decisions JOIN models USING (model_version) WHERE NOT is_live")
        if kept:
            say(f"Kept     {counted(kept, 'decision')} from earlier models; --rescore replaces them")
