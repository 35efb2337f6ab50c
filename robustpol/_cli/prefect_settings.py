"""Prepares the environment that Prefect reads when it is imported."""

import os
from pathlib import Path

from robustpol._files import make_folder
from robustpol._pipeline.progress import announce


def prefect_home() -> Path:
    """robustpol's own, so that a profile in ~/.prefect cannot send runs somewhere unintended."""
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return Path(os.environ.get("PREFECT_HOME") or state / "robustpol" / "prefect")


def configure_prefect(verbose: bool) -> None:
    """Use the server at PREFECT_API_URL if it answers, and otherwise Prefect's embedded one."""
    make_folder(prefect_home(), mode=0o700)
    os.environ["PREFECT_HOME"] = str(prefect_home())
    url = os.environ.get("PREFECT_API_URL")
    if url and not _answers(url):
        announce("The server at PREFECT_API_URL does not answer; using Prefect's embedded one")
        del os.environ["PREFECT_API_URL"]
    os.environ["PREFECT_SERVER_ALLOW_EPHEMERAL_MODE"] = "true"
    # The first start creates Prefect's database, which outlasts the default of 20 s on a small machine.
    os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")
    if not verbose:
        # Only the console is silenced: the log still reaches the Prefect UI.
        os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
        os.environ["PREFECT_LOGGING_HANDLERS_DEBUG_LEVEL"] = "CRITICAL"


def _answers(url: str) -> bool:
    import httpx

    try:
        httpx.get(f"{url.rstrip('/')}/health", timeout=10)
    except (httpx.HTTPError, httpx.InvalidURL):
        return False
    return True
