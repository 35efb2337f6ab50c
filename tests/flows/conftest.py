import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def sabotage(prefect_server):
    """Runs a study, or one of the other commands on it, in a process that is killed at a point."""
    program = [sys.executable, Path(__file__).with_name("saboteur.py")]
    with subprocess.Popen(program, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as saboteur:

        def sabotage(site, point, *command):
            print(site.study, point, *command, sep="\t", file=saboteur.stdin, flush=True)
            return saboteur.stdout.readline().strip()

        yield sabotage
