"""``robustpol models``, ``promote``, ``rollback``, ``suspend`` and ``resume``."""

from pathlib import Path

from robustpol._cli.terminal import print_table, say, showing_progress
from robustpol._core import UsageError
from robustpol._pipeline import approval, last_valid_study, reading, suspending, why_advice_is_withheld
from robustpol._study import Study, load_study


def list_models(study_file: Path) -> None:
    with reading(load_study(study_file)) as connection:
        models = connection.execute(
            "SELECT model_version, stage, trained_at, method, records, weight_model, format('{:.0f}%', 100 * "
            "answered_share), verdict FROM models JOIN store.model_standings USING (model_version) ORDER BY trained_at"
        ).fetchall()
        events = connection.execute(
            "SELECT occurred_at, model_version, event, actor, reason FROM model_events UNION ALL "
            "SELECT occurred_at, coalesce(model_version, 'study'), event, actor, reason FROM suspensions ORDER BY 1, 2"
        ).fetchall()
    print_table(["version", "stage", "trained", "method", "records", "weights", "answers", "verdict"], models)
    say()
    for occurred_at, version, event, actor, reason in events:
        say(f"{occurred_at:%Y-%m-%d %H:%M}  {version} {event} by {actor}: {reason}")


def run_promote(study_file: Path, version: str, reason: str | None, force: bool) -> None:
    with showing_progress():
        version = approval.promote(study := load_study(study_file), version, reason, force)
    say(f"Model {version} is live. Cases keep their decisions; `robustpol score --rescore` replaces them.")
    _say_if_withheld(study)


def run_rollback(study_file: Path, reason: str | None) -> None:
    with showing_progress():
        version = approval.rollback(study := load_study(study_file), reason)
    say(f"Model {version} is live again, and stays so until the next `robustpol promote`.")
    say("Cases keep their decisions; `robustpol score --rescore` replaces them.")
    _say_if_withheld(study)


def run_suspend(study_file: Path, reason: str) -> None:
    try:
        study = load_study(study_file)
    except UsageError as error:
        if not (last := last_valid_study(study_file)):
            raise
        study = last
        say(f"{error}\nThe suspension goes by the study as the last run read it.")
    with showing_progress():
        suspending.suspend(study, reason)
    say(f"All advice is withheld{', in the mirror too' if study.publish else ''}, until `robustpol resume`.")


def run_resume(study_file: Path, reason: str) -> None:
    with showing_progress():
        done = suspending.resume(study := load_study(study_file), reason)
    causes = " and ".join("a person" if act.cause == "person" else act.cause for act in done)
    say(f"Ended the suspension that came from {causes}." if done else "There is no suspension to end.")
    _say_if_withheld(study)


def _say_if_withheld(study: Study) -> None:
    with reading(study) as connection:
        for reason in why_advice_is_withheld(connection):
            say(reason, "bold red")
