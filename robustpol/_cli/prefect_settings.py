"""Prepares the environment that Prefect reads when it is imported."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from robustpol._core import make_folder, turn_off_telemetry
from robustpol._pipeline import announce


def prefect_home() -> Path:
    """robustpol's own, so that a profile in ~/.prefect cannot send runs somewhere unintended."""
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    home = Path(os.environ.get("PREFECT_HOME") or state / "robustpol" / "prefect").absolute()
    make_folder(home, mode=0o700)
    return home


def password_file() -> Path:
    """Holds ``user:password``, as Prefect's login asks for it. It is generated on first use."""
    path = prefect_home() / "password"
    with FileLock(path.with_suffix(".lock")):
        path.touch(mode=0o600)
        path.chmod(0o600)
        if not path.read_text().strip():
            path.write_text(f"robustpol:{secrets.token_urlsafe(24)}\n")
    return path


def serve_lock() -> FileLock:
    """Held while ``serve`` runs, so that the password never goes to whoever has taken over a stale address."""
    return FileLock(prefect_home() / "serve.lock")


def start_lock() -> FileLock:
    """Held while a server starts, because two that create Prefect's database at once break each other."""
    return FileLock(prefect_home() / "start.lock")


def address_file() -> Path:
    return prefect_home() / "serve.url"


def configure_prefect(verbose: bool) -> None:
    """Use the server at PREFECT_API_URL if it answers, else that of ``robustpol serve``, else the embedded one."""
    url, served = os.environ.get("PREFECT_API_URL"), _served_url()
    if url and not answers(url):
        announce("The server at PREFECT_API_URL does not answer; using a local one")
        url = None
    if not url or url.rstrip("/") == served:
        use_own_server(served)
    configure_process(verbose)


def use_own_server(url: str | None) -> None:
    """The embedded server, for a ``url`` of None, also listens on a port, and gets the same password."""
    for name in ("PREFECT_API_URL", "PREFECT_API_KEY"):
        os.environ.pop(name, None)
    password = password_file().read_text().strip()
    os.environ.update(
        {
            "PREFECT_API_AUTH_STRING": password,
            "PREFECT_SERVER_API_AUTH_STRING": password,
            "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": url.removesuffix("/api") if url else "null.invalid",
            **({"PREFECT_API_URL": url} if url else {"PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "true"}),
        }
    )
    # A hospital's proxy cannot reach this machine's loopback, and must not see the password.
    bypassed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(filter(None, [bypassed, "127.0.0.1"]))
    # The first start creates Prefect's database, which outlasts the default of 20 s on a small machine.
    os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")


def configure_process(verbose: bool) -> None:
    turn_off_telemetry()
    os.environ["PREFECT_HOME"] = str(prefect_home())
    if not verbose:
        # Only the console is silenced: the log still reaches the Prefect UI.
        os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
        os.environ["PREFECT_LOGGING_HANDLERS_DEBUG_LEVEL"] = "CRITICAL"


def answers(url: str) -> bool:
    import httpx

    try:
        # Plain HTTP on loopback needs no proxy, and no certificates, which are slow to load.
        is_remote = not url.startswith("http://127.0.0.1:")
        httpx.get(f"{url.rstrip('/')}/health", timeout=10, trust_env=is_remote, verify=is_remote)
    except (httpx.HTTPError, httpx.InvalidURL):
        return False
    return True


def _served_url() -> str | None:
    with suppress(Timeout), serve_lock().acquire(timeout=0):
        return None
    with suppress(OSError):
        url = address_file().read_text()
        return url if answers(url) else None
    return None
