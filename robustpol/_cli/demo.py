"""``robustpol demo``."""

import shlex
import shutil
import sys
from pathlib import Path

from robustpol._cli.launch import run_flow
from robustpol._cli.summary import print_summary
from robustpol._cli.terminal import print_table, say
from robustpol._simulations.hospital import write_study
from robustpol._storage.warehouse import open_published
from robustpol._study.loading import load_study

# The first case or two of each kind.
_SAMPLE = """
    SELECT case_id, status, decision, round(outcome_limit, 1) AS outcome_limit
    FROM decisions
    QUALIFY row_number() OVER (PARTITION BY status, decision ORDER BY case_id) <= if(decision IS NULL, 1, 2)
    ORDER BY decision NULLS LAST, status, case_id
"""

_NEXT = (
    ("sql", '"SELECT * FROM option_limits ORDER BY case_id LIMIT 9"'),
    ("sql", '"SELECT source, row_number, column_name, reason FROM quarantine"'),
    ("run", "--rescore    # after setting alpha = 0.1 in that file"),
)


def run_demo(folder: Path, verbose: bool) -> None:
    study_file = write_study(folder)
    study = load_study(study_file)
    print_summary(study, run_flow("refresh", study, rescore=False, verbose=verbose))

    say()
    say("Some of the decisions", "bold")
    with open_published(study.output_folder) as connection:
        rows = connection.execute(_SAMPLE).fetchall()
        print_table([column[0] for column in connection.description], rows)
    say()
    say(
        f"The outcome is the change in systolic pressure, in mmHg. The aim is that {1 - study.alpha:.0%} of the "
        "patients given a recommendation stay at or below their limit. All patients here are simulated."
    )
    say()
    say("Try next", "bold")
    for command, rest in _NEXT:
        say(f"  {_program()} {command} {shlex.quote(str(study_file))} {rest}")


def _program() -> str:
    """How to call robustpol again, since ``make demo`` does not put it on the PATH."""
    called = Path(sys.argv[0])
    if shutil.which("robustpol"):
        return "robustpol"
    return shlex.quote(str(called)) if called.stem == "robustpol" else f"{shlex.quote(sys.executable)} -m robustpol"
