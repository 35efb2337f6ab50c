"""Runs commands in forked processes that are killed at a given line of the code that touches files.

Each line of standard input is a number, a command, a study and a file. The answer is the exit code, and for a command
that was not killed how many lines it had.
"""

import gc
import os
import signal
import sys
from pathlib import Path

import onnxruntime  # noqa: F401

import robustpol._policy.saving.folder  # noqa: F401
from robustpol._pipeline import backups, run
from robustpol._study import load_study

WATCHED = ("/recovery/", "/erasing/", "/files/", "/backups.py", "/system/files.py")


def work(last, command, study, file):
    seen = set()

    def on_line(frame, event, _):
        # A line counts once for each caller, so that no loop takes most of the kills.
        seen.add((frame.f_code, frame.f_lineno, frame.f_back.f_code, frame.f_back.f_lineno))
        if len(seen) == int(last):
            os.kill(os.getpid(), signal.SIGKILL)
        return on_line

    def on_call(frame, *_):
        name = frame.f_code.co_filename
        return on_line if any(part in name for part in WATCHED) and not name.endswith("/paths.py") else None

    sys.settrace(on_call)
    getattr(backups, command)(load_study(study), Path(file))
    print(len(seen), end=" ", flush=True)


if __name__ == "__main__":
    run.refresh_report = lambda *_: None
    gc.freeze()
    for line in sys.stdin:
        if not (child := os.fork()):
            work(*line.rstrip("\n").split("\t"))
            os._exit(0)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
