"""``robustpol backup`` and ``restore``."""

from pathlib import Path

from robustpol._cli.terminal import say, showing_progress
from robustpol._core import counted
from robustpol._pipeline import backups, reading, why_advice_is_withheld
from robustpol._study import load_study


def run_backup(study_file: Path, file: Path) -> None:
    with showing_progress():
        backups.backup(load_study(study_file), file)
    say(f"Wrote {file} ({file.stat().st_size / 1e6:,.1f} MB). It holds patient data, and is not encrypted.")
    say("Keep the study file and the extracts too.")


def run_restore(study_file: Path, file: Path) -> None:
    with showing_progress():
        done = backups.restore(study := load_study(study_file), file)
    say(f"Restored the study to its run of {done.last_run:%Y-%m-%d %H:%M %Z}.")
    if done.witnesses:
        erasures = counted(len({erasure.at for erasure in done.kept.erasures}), "later erasure")
        acts = counted(
            len({act.act_id for act in done.kept.suspensions if act.event == "suspension"}), "later suspension"
        )
        say(f"Kept {erasures} and {acts}, from {' and '.join(done.witnesses)}.")
    else:
        say("No output folder or mirror could tell of later erasures and suspensions. Repeat any yourself.", "yellow")
    with reading(study) as connection:
        for reason in why_advice_is_withheld(connection):
            say(reason, "bold red")
    say("Now run `robustpol run`. It reads what has arrived since, and advice is withheld until then.")
