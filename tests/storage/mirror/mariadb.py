"""Starts a MariaDB on loopback."""

import getpass
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.conftest import PASSWORD, free_port, program
from tests.sites import eventually

# Small and careless, since nothing in it need outlive a crash.
OPTIONS = (
    *("--innodb-log-file-size=8M", "--innodb-buffer-pool-size=32M", "--innodb-flush-log-at-trx-commit=0"),
    *("--innodb-file-per-table=0", "--innodb-doublewrite=0", "--skip-sync-frm", "--debug-no-sync"),
)


@contextmanager
def running_mariadb():
    """Gives its URL. Its character set is Latin-1, as on many an older server."""
    server, install = program("mariadbd", "/usr/sbin"), program("mariadb-install-db")
    with tempfile.TemporaryDirectory() as folder:
        common = ["--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}", *OPTIONS]
        subprocess.run([install, *common, "--skip-test-db"], check=True, capture_output=True)
        start, log, port = Path(folder, "start.sql"), Path(folder, "log"), free_port()
        start.write_text(f"GRANT ALL ON *.* TO analyst@'127.0.0.1' IDENTIFIED BY '{PASSWORD}' WITH GRANT OPTION;\n")
        own = [f"--port={port}", "--bind-address=127.0.0.1", f"--socket={folder}/socket", "--skip-name-resolve"]
        with log.open("w") as output:
            process = subprocess.Popen([server, *common, *own, f"--init-file={start}"], stdout=output, stderr=output)
        try:
            eventually(lambda: process.poll() is not None or "ready for connections" in log.read_text())
            assert process.poll() is None, log.read_text()
            yield f"mysql+pymysql://analyst:{PASSWORD}@127.0.0.1:{port}/"
        finally:
            process.kill()
            process.wait()
