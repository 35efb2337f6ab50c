"""``robustpol serve``: a Prefect server, and a runner for the studies' schedules."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import Timeout

from robustpol._cli import prefect_settings as prefect
from robustpol._cli.terminal import say, showing_progress
from robustpol._core import RobustpolError, UsageError
from robustpol._pipeline import announce
from robustpol._study import Study, load_study

HOST = "127.0.0.1"
START_SECONDS = 300
_PR_SET_PDEATHSIG = 1

# Prefect would keep every run, with its logs and pictures, for ever. The warehouse has the lasting record.
_PRUNING = {
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD": "P30D",
}


def run_server(study_files: list[Path], port: int, verbose: bool) -> None:
    studies = [load_study(file) for file in study_files]
    for values, key in (([s.slug for s in studies], "name"), ([s.output_folder.resolve() for s in studies], "output")):
        if max(Counter(values).values()) > 1:
            raise UsageError(f"Two of the studies have the same {key}. Give each its own.")
    try:
        lock = prefect.serve_lock().acquire(timeout=2)
    except Timeout:
        raise RobustpolError(
            "`robustpol serve` is already running. Stop it, and start one with all the studies."
        ) from None

    url = f"http://{HOST}:{port}/api"
    prefect.use_own_server(url)
    prefect.configure_process(verbose)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with lock, suppress(KeyboardInterrupt), _server(port, url):
        from robustpol.flows._serving import serve_studies

        serve_studies(studies, on_ready=lambda: _print_banner(studies, url))
    say("Stopped.")


def _print_banner(studies: list[Study], url: str) -> None:
    say(f"Prefect UI  {url.removesuffix('/api')}", "bold")
    say(f"Password    the line in {prefect.password_file()}")
    for study in studies:
        schedule = study.schedule
        times = [
            f"{flow} at '{cron}'" for flow, cron in (("refresh", schedule.refresh), ("score", schedule.score)) if cron
        ]
        plans = [f"{', '.join(times)} ({schedule.timezone})"] * bool(times) + ["score on arrival"] * schedule.on_arrival
        say(f"{study.name}: {'; '.join(plans) or 'no [schedule]; start its runs from the UI'}")
    say("Serving. Stop with Ctrl-C.")


@contextmanager
def _server(port: int, url: str) -> Iterator[None]:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            raise RobustpolError(
                f"Cannot listen on port {port}: {error.strerror}. Choose another with --port."
            ) from None

    home = prefect.prefect_home()
    log, has_died = home / "server.log", threading.Event()
    with log.open("w") as output:
        # In a session of its own, Ctrl-C does not reach it before the runner has paused the schedules.
        server = subprocess.Popen(
            [sys.executable, "-m", "prefect", "server", "start", "--host", HOST, "--port", str(port)],
            env=_PRUNING | os.environ | {"PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui")},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
            preexec_fn=_die_with_parent if sys.platform == "linux" else None,
        )
    is_stopping = threading.Event()

    def stop_if_the_server_dies() -> None:
        server.wait()
        if not is_stopping.is_set():
            has_died.set()
            os.kill(os.getpid(), signal.SIGTERM)

    try:
        with prefect.start_lock():
            _wait_for(server, url, log)
        prefect.address_file().write_text(url)
        threading.Thread(target=stop_if_the_server_dies, daemon=True).start()
        yield
    finally:
        is_stopping.set()
        prefect.address_file().unlink(missing_ok=True)
        server.terminate()
        try:
            server.wait(30)
        except subprocess.TimeoutExpired:
            server.kill()
        if has_died.is_set():
            raise RobustpolError(f"The Prefect server stopped by itself. Its log is {log}.")


def _wait_for(server: subprocess.Popen[bytes], url: str, log: Path) -> None:
    deadline = time.monotonic() + START_SECONDS
    with showing_progress():
        announce("Starting the Prefect server")
        while not prefect.answers(url):
            if server.poll() is not None or time.monotonic() > deadline:
                raise RobustpolError(f"The Prefect server did not start. Its log is {log}.")
            time.sleep(0.3)


def _die_with_parent() -> None:
    """Otherwise a killed ``serve`` would leave its server holding the port."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
