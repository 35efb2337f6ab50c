"""The few lines that a run ends with."""

from robustpol._cli.terminal import print_notes, print_table, say
from robustpol._core import Connection, counted, one
from robustpol._pipeline import Summary, reading, rows_note, why_advice_is_withheld
from robustpol._policy import kind_of, other_change
from robustpol._report import Comparisons, ModelCard, Stages, Verdict, current_card, other_result
from robustpol._storage import OutputPaths, counts_of_run, drift_warning, registry, window_note, with_status
from robustpol._study import Study

_VERDICTS = {"gain": "a gain", "no evidence": "no evidence of a gain", "loss": "WORSE"}


def print_summary(study: Study, summary: Summary, title: str | None = None, is_brief: bool = False) -> None:
    say(title or study.name, "bold")
    print_rows(study, summary)
    with reading(study) as connection:
        warnings = _print_model(connection, summary)
        if (card := current_card(study, connection)) and card.entry.stage == "live":
            _print_evaluation(card)
        if card and card.entry.stage == "live" and not is_brief:
            for options, change, _ in Comparisons(card).rows(is_front=True):
                say(f"Options  {options}: {change}")
        _print_coverage(connection, study)
        if "cases" in summary.rows and study.cases:
            say(f"Scored   {counted(summary.cases_scored, 'case')}")
            _print_evidence(connection, summary)
            if not is_brief:
                _print_decisions(connection, summary)
        verdict, stage = Verdict.of(card), card and Stages(card).banner()
        withheld, drift = why_advice_is_withheld(connection), drift_warning(connection)
    for reason in withheld:
        say(reason.replace("Alarm:", "ALARM:"), "bold red")
    if not is_brief:
        paths = OutputPaths(study.output_folder)
        print_notes([*summary.notes, *warnings, *filter(None, [drift])])
        say(f"Verdict   {verdict.headline}. {verdict.reasons[0].text}", "bold")
        if stage:
            say(f"Stage     {stage}")
        say(f"Published {paths.published}")
        if study.publish:
            done = summary.mirrored
            moved = f"{counted(done.sent, 'row')} sent and {done.removed:,} removed" if done else "nothing to send"
            say(f"Mirrored  to the database in {study.publish.url_env}: {moved}")
        say(f"Report    {paths.report}")


def print_rows(study: Study, summary: Summary) -> None:
    for role, counts in summary.rows.items():
        if study.source_of(role):
            say(f"{role.capitalize():9}{rows_note(counts)}")


def _print_model(connection: Connection, summary: Summary) -> list[str]:
    live = connection.execute(
        "SELECT model_version, method, records, weight_model, decision_log_loss, baseline_log_loss, warnings "
        "FROM models WHERE is_live"
    ).fetchone()
    if live is None:
        say("Model    none is live")
        return []
    version, method, records, weight_model, loss, baseline, warnings = live
    age = "new" if version == summary.trained else "unchanged"
    say(f"Model    {version} ({age}): method {method}, {counted(records, 'record')}")
    if window := window_note(connection, version):
        say(f"Dates    {window}")
    fit = f" (held-out log-loss {loss:.3f}; plain shares {baseline:.3f})" if loss else ""
    say(f"Weights  {weight_model}{fit}")
    return list(warnings)


def _print_evaluation(card: ModelCard) -> None:
    if card.evaluation:
        learned, words = card.evaluation.policies[0], card.words
        changes = {"Tail": learned.tail_difference, "Mean": learned.mean_difference}
        if not words.tail_name or learned.tail_difference.is_nil:
            changes = {"Mean" if words.tail_name else words.mean_name: learned.mean_difference}
        for name, change in changes.items():
            verdict = _VERDICTS[change.verdict(words.settings.sign)]
            say(f"{name:9}{words.change(change, in_words=True)} against past practice: {verdict}")
        for value in (own for own in card.evaluation.others if own.has_a_gate or own.role in ("risk", "worst label")):
            say(f"Also     {other_change(value, card.names.label).removesuffix('.')}: {other_result(value)}")


def _print_coverage(connection: Connection, study: Study) -> None:
    for seen, share, low, high in connection.execute(
        "SELECT outcomes_seen, share_beyond, interval_low, interval_high FROM overall_coverage "
        "WHERE is_latest AND outcomes_seen > 0"
    ).fetchall():
        say(
            f"In use   {share:.0%} of {counted(seen, 'outcome')} {kind_of(study.policy_settings).wording.were_beyond} "
            f"(95% interval {low:.0%} to {high:.0%}), over all models"
        )


def _print_evidence(connection: Connection, summary: Summary) -> None:
    counts = counts_of_run(connection, summary.run_id)
    clear, withheld = sum(row.clear for row in counts), with_status(counts, "close_call")
    close = withheld + sum(row.graded - row.clear for row in counts)
    if total := clear + close:
        fate = ", which get no recommendation" if withheld else ""
        calls = f"{counted(close, 'close call')} ({close / total:.0%})"
        say(f"Evidence {clear:,} clear ({clear / total:.0%}), {calls}{fate}")
    elif any(row.decision is not None for row in counts):
        say("Evidence this older model does not tell clear advice from close calls")


def _print_decisions(connection: Connection, summary: Summary) -> None:
    if summary.cases_scored and (entry := registry.live_entry(connection)):
        words = kind_of(entry.settings).wording(entry.settings, "")
        result = connection.execute(
            "SELECT status, decision, cases, median_limit, limit_side FROM store.decision_counts AS counts "
            "JOIN models USING (model_version) WHERE counts.run_id = ? ORDER BY decision NULLS LAST, 1",
            [summary.run_id],
        ).fetchall()
        say()
        rows = [(*row, None if limit is None else words.limit(limit)) for *row, limit, _ in result]
        print_table(["status", "decision", "cases", f"median {result[0][-1]} limit"], rows)
        say()
    if summary.trained:
        kept = one(
            connection,
            "SELECT count(*) FROM advice JOIN models USING (model_version) WHERE NOT is_live AND option IS NOT NULL",
        )
        if kept:
            say(f"Kept     {counted(kept, 'decision')} from earlier models; --rescore replaces them")
