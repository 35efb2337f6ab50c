"""``robustpol check``."""

from pathlib import Path

from robustpol._cli.summary import print_rows
from robustpol._cli.terminal import print_notes, print_table, say, showing_progress
from robustpol._core import RobustpolError, counted
from robustpol._pipeline import SourceFindings, dry_run, try_mirror
from robustpol._policy import kind_of
from robustpol._study import load_study


def run_check(study_file: Path) -> None:
    study = load_study(study_file)
    with showing_progress():
        findings, verdicts = dry_run(study), []
        try:
            verdicts += [try_mirror(study)] if study.publish else []
        except RobustpolError as error:
            findings.problems.append(f"[publish]: {error}")
    for source in findings.sources:
        _print_source(source)
    if findings.options:
        print_table(["option", "records", "waiting for an outcome"], findings.options)
        say()
    if not findings.problems:
        print_rows(study, findings.summary)
    for verdict in verdicts:
        say(verdict)
    print_notes(findings.summary.notes)
    if findings.problems:
        raise RobustpolError("\n".join(findings.problems))
    if study.rules.only_clear:
        say("A close call gets no recommendation, since only_clear is set under [rules].")
    settings = study.policy_settings
    words = kind_of(settings).wording(settings, study.history.outcome)
    say(f"{words.direction} The study is ready to run; nothing was written.")


def _print_source(source: SourceFindings) -> None:
    say(f"{source.source} ({source.role}, {counted(source.rows, 'row')})", "bold")
    say("; ".join(f"{name}: {value}" for name, value in source.facts.items()))
    for join in source.joins:
        say(join[0].upper() + join[1:])
    say()
    columns = [(*about, f"{missing:6.1%}", values) for *about, missing, values in source.columns]
    print_table(["column", "job", "type", "missing", "values"], columns)
    say()
    if source.refusals:
        refusals = [
            (rows, ", ".join(map(str, first)) + (", ..." if rows > len(first) else ""), column, reason)
            for column, reason, rows, first in source.refusals
        ]
        print_table(["to quarantine", "at rows", "column", "reason"], refusals)
        say()
