"""Runs a study in forked processes that die at chosen points. It imports the heavy libraries once for all.

Each line of standard input is a study file and a point: a function, which is killed as it returns, or "full disk".
A command and its arguments may follow, to run in place of the flow.
"""

import gc
import os
import pkgutil
import resource
import signal
import sys
from functools import wraps

import great_expectations  # noqa: F401
import matplotlib.figure  # noqa: F401

import robustpol._assessment.evaluation  # noqa: F401
from robustpol._cli import app
from robustpol._core.errors import RobustpolError
from robustpol.flows import refresh


def die_after(point):
    owner, _, name = point.rpartition(".")
    target = pkgutil.resolve_name(owner)
    original = getattr(target, name)

    @wraps(original)
    def dying(*arguments, **keywords):
        original(*arguments, **keywords)
        os.kill(os.getpid(), signal.SIGKILL)

    setattr(target, name, dying)


def run(study, point, *command):
    if point == "full disk":
        # Writes past this size fail, as they do when no space is left.
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))
    else:
        die_after(point)
    try:
        app([command[0], study, *command[1:]]) if command else refresh(study)
    except RobustpolError as error:
        print(error, end=" ", flush=True)
        return 1
    return 0


if __name__ == "__main__":
    # A collection in a child would copy every page of what is imported.
    gc.freeze()
    for line in sys.stdin:
        if not (child := os.fork()):
            os._exit(run(*line.rstrip("\n").split("\t")))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
