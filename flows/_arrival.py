"""The process that scores one study's cases as they arrive. It has its libraries loaded before the first does.

``serve`` starts it with the study file. It prints a line when it is ready, and stops when its input is closed.
"""

import gc
import os
import signal
import sys
import threading

from prefect import tags

from robustpol._core import LockedError, RobustpolError
from robustpol._pipeline import Watcher, warm_up
from robustpol._study import load_study
from robustpol.flows._client import connect
from robustpol.flows._pipeline import ARRIVAL_TAG, score


def score_on_arrival(study_file: str, stopping: threading.Event) -> None:
    study = load_study(study_file)
    watcher = Watcher(study)
    connect()
    warm_up(study)
    # Each full collection would otherwise walk through all that was just imported.
    gc.freeze()
    gc.set_threshold(50_000)
    print("Ready", flush=True)
    # A signal that arrives during a query only fails that run.
    while not stopping.is_set():
        watcher.wait()
        try:
            with tags("score", ARRIVAL_TAG):
                score(study_file)
        except LockedError:
            watcher.forget()
        except RobustpolError as error:
            # The run has told Prefect and the webhook too.
            print(f"A run on arrival failed: {error}", file=sys.stderr, flush=True)
            watcher.has_failed = True


def _stop_with_serve(stopping: threading.Event) -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    stopping.set()
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    stopping = threading.Event()
    threading.Thread(target=_stop_with_serve, args=[stopping], daemon=True).start()
    try:
        score_on_arrival(sys.argv[1], stopping)
    except RobustpolError as error:
        sys.exit(f"Cases are not scored on arrival for now: {error}")
