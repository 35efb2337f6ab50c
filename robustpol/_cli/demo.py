"""``robustpol demo``."""

import shlex
import shutil
import sys
from pathlib import Path

from robustpol._cli.launch import run_flow
from robustpol._cli.summary import print_summary
from robustpol._cli.terminal import print_table, say
from robustpol._experiments import hospital
from robustpol._pipeline import reading
from robustpol._report import Voice
from robustpol._study import Study, load_study

# The first case or two of each kind.
_SAMPLE = """
    SELECT case_id, option, outcome_limit, evidence, verdict, withheld_because
    FROM advice
    QUALIFY row_number() OVER (PARTITION BY option, withheld_because ORDER BY case_id) <= if(option IS NULL, 1, 2)
    ORDER BY option NULLS LAST, withheld_because, case_id
"""
_OPEN_CASES = "SELECT count(option), count(*) FROM advice WHERE case_id NOT IN (SELECT record_id FROM records)"

_STORY = (
    ": the first history, and the first cases",
    ": last month's cases come back with their outcomes",
    ": the diuretic has become weaker, so an alarm withholds the advice",
    ": a model of the records since then takes over",
)
_NEXT = (
    ("explain", "E004801"),
    ("sql", '"SELECT model_version, verdict, reason, action FROM verdicts"'),
    ("backtest", ""),
    ("models", ""),
    ("serve", ""),
)


def run_demo(folder: Path, verbose: bool) -> None:
    study_file = hospital.write_study(folder)
    study, delivered = load_study(study_file), hospital.months_delivered(folder)
    if delivered:
        # This also finishes a month whose run was cut short.
        print_summary(study, run_flow("refresh", study, rescore=False, verbose=verbose))
    for month in range(delivered + 1, hospital.MONTHS + 1):
        hospital.deliver(folder, month, _recommendations(study) if month > 1 else {})
        summary = run_flow("refresh", study, rescore=False, verbose=verbose)
        print_summary(
            study, summary, f"Month {month} of {hospital.MONTHS}{_STORY[month - 1]}", is_brief=month < hospital.MONTHS
        )
        with reading(study) as connection:
            say("Advice   shown for {:,} of {:,} open cases".format(*connection.execute(_OPEN_CASES).fetchall()[0]))
        say()

    say("Some of the view advice", "bold")
    with reading(study) as connection:
        limit = Voice.of_study(study).words.limit
        rows = [(*row[:2], row[2] and limit(row[2]), *row[3:]) for row in connection.execute(_SAMPLE).fetchall()]
        print_table([column[0] for column in connection.description], rows)
    say()
    say(
        f"The outcome is the change in systolic pressure, in mmHg. The aim is that {1 - study.alpha:.0%} of the "
        "patients given a recommendation stay at or below their limit. All patients here are simulated."
    )
    say()
    say("Try next", "bold")
    for command, rest in _NEXT:
        say(f"  {_program()} {command} {shlex.quote(str(study_file))} {rest}".rstrip())


def _recommendations(study: Study) -> dict[str, str]:
    with reading(study) as connection:
        return dict(connection.execute("SELECT case_id, option FROM advice WHERE option NOT NULL").fetchall())


def _program() -> str:
    """How to call robustpol again, since ``make demo`` does not put it on the PATH."""
    called = Path(sys.argv[0])
    if shutil.which("robustpol"):
        return "robustpol"
    return shlex.quote(str(called)) if called.stem == "robustpol" else f"{shlex.quote(sys.executable)} -m robustpol"
