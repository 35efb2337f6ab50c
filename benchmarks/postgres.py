"""Starts a PostgreSQL on loopback, for the benchmarks and the tests."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.commands import free_port

# Debian keeps the server's programs off the PATH.
FOLDERS = sorted(Path("/usr/lib/postgresql").glob("*/bin"))


@contextmanager
def running_postgres(password: str, is_durable: bool = True) -> Iterator[str]:
    """Gives its URL. It refuses to run as root, so root runs it as the postgres user."""
    initdb = shutil.which("initdb", path=os.pathsep.join([*map(str, FOLDERS), os.environ["PATH"]]))
    if not initdb:
        raise SystemExit("This needs PostgreSQL's server programs, and initdb is not found.")
    port = free_port()
    user = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "password").write_text(password)
        if user:
            shutil.chown(folder, user)

        def run(name: str, *arguments: str) -> None:
            command = [str(Path(initdb).with_name(name)), "-D", "data", *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

        run("initdb", "-U", "analyst", "--pwfile", "password", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync")
        options = f"-p {port} -h 127.0.0.1 -k {folder}{'' if is_durable else ' -F'}"
        run("pg_ctl", "-w", "-l", "log", "-o", options, "start")
        try:
            yield f"postgresql://analyst:{password}@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-m", "immediate", "stop")
