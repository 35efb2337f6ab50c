"""``robustpol retract`` and ``erase``."""

from pathlib import Path

from robustpol._cli.terminal import say, showing_progress
from robustpol._core import counted
from robustpol._ingest import ENTRY_TABLES, Meaning
from robustpol._pipeline import reading, removal
from robustpol._study import Role, load_study


def run_retract(
    study_file: Path, source: str, reason: str, run_id: str | None, is_all: bool, role: Role | None, is_dry_run: bool
) -> None:
    with showing_progress():
        done = removal.retract(load_study(study_file), source, reason, run_id, is_all, role, is_dry_run)
    effect, removed = done.effect, counted(done.effect.removed, ENTRY_TABLES[done.role].noun)
    change = f"{removed} removed, and {effect.restored:,} back at an earlier version"
    if not done.deliveries:
        say(f"That delivery of {source} was already retracted.")
    elif is_dry_run:
        say(f"Retracting {source} would leave {change}. Nothing was changed.")
    else:
        say(f"Retracted {source}: {change}. It is not read again unless it changes.")
    if done.others:
        say(f"Other deliveries of this source still stand: {done.others:,}. --run or --all takes those out.")
    if done.is_provisional:
        say("Later deliveries from before the upgrade may repeat its rows. The next run reads them again to see.")
    if done.role == "history" and effect.removed + effect.restored and not is_dry_run:
        say("The next run trains a new model. Until then the live one is in use, and cases keep their decisions.")


def run_erase(study_file: Path, ids: list[str], reason: str, meaning: Meaning | None) -> None:
    study = load_study(study_file)
    with showing_progress():
        done = removal.erase(study, ids, reason, meaning)
    if done.records or done.cases or done.patients:
        of_patients = f" of {counted(done.patients, 'patient')}" if done.patients else ""
        say(f"Erased {counted(done.records, 'record')} and {counted(done.cases, 'case')}{of_patients}.")
    else:
        say("Already erased.")
    if study.publish:
        say(f"They are gone from the tables in {study.publish.url_env} too, but not from that database's backups.")
    say("Later extracts cannot bring them back. Your own extracts and backups are not touched.")
    if done.unlinked is not None and not study.cases_patient:
        say("[cases] names no patient, so their next cases would get advice. Set patient there.", "yellow")
    if done.unlinked:
        say(
            f"The warehouse has {counted(done.unlinked, 'open case')} without a patient. If one is theirs, erase it by "
            "its own id.",
            "yellow",
        )
    if done.records:
        say(
            "Saved models hold no id. Those that learned from these records keep what they learned, and may hold a "
            "record's outcome or weight. The next run trains a model without them."
        )
    if done.records and not study.history.id:
        say("Without id under [history] a record is known by its values, so erase it again if the columns change.")
    with reading(study) as connection:
        names = [name for (name,) in connection.execute("SELECT source FROM deliveries").fetchall()]
    if any(len(text) > 3 and text in name for text in ids for name in names):
        say("A source's file name holds such an id, and stays in the deliveries view and in Prefect's logs.", "yellow")
