"""``robustpol models``, ``promote`` and ``rollback``."""

from pathlib import Path

from robustpol._cli.terminal import print_table, say, showing_progress
from robustpol._pipeline import approval
from robustpol._storage.warehouse import open_published
from robustpol._study.loading import load_study


def list_models(study_file: Path) -> None:
    with open_published(load_study(study_file).output_folder) as connection:
        models = connection.execute(
            "SELECT model_version, stage, trained_at, method, records, weight_model, format('{:.0f}%', 100 * "
            "answered_share) "
            "FROM models ORDER BY trained_at"
        ).fetchall()
        events = connection.execute(
            "SELECT occurred_at, model_version, event, actor, reason FROM store.model_events ORDER BY event_id"
        ).fetchall()
    print_table(["version", "stage", "trained", "method", "records", "weights", "answers"], models)
    say()
    for occurred_at, version, event, actor, reason in events:
        say(f"{occurred_at:%Y-%m-%d %H:%M}  {version} {event} by {actor}: {reason}")


def run_promote(study_file: Path, version: str, reason: str | None, force: bool) -> None:
    with showing_progress():
        version = approval.promote(load_study(study_file), version, reason, force)
    say(f"Model {version} is live. Cases keep their decisions; `robustpol score --rescore` replaces them.")


def run_rollback(study_file: Path, reason: str | None) -> None:
    with showing_progress():
        version = approval.rollback(load_study(study_file), reason)
    say(f"Model {version} is live again, and stays so until the next `robustpol promote`.")
    say("Cases keep their decisions; `robustpol score --rescore` replaces them.")
