"""Lets a run with nothing new skip the copy, and with it SQLAlchemy's import and the connection."""

import os
import re
import time
from contextlib import suppress
from hashlib import sha256

from robustpol._core import Connection, create_empty, one
from robustpol._storage.files.paths import OutputPaths
from robustpol._storage.fingerprints import state
from robustpol._study import Study

# Runs that find nothing new are sent this often, which also mends a table that was dropped.
IDLE_SECONDS = 3600


def is_owed(study: Study, connection: Connection) -> bool:
    path = OutputPaths(study.output_folder).last_mirrored
    with suppress(OSError):
        is_recent = 0 <= time.time() - path.stat().st_mtime < IDLE_SECONDS
        return not (is_recent and path.read_text() == _watermark(study, connection))
    return True


def clear(study: Study) -> None:
    OutputPaths(study.output_folder).last_mirrored.unlink(missing_ok=True)


def write(study: Study, connection: Connection) -> None:
    path = OutputPaths(study.output_folder).last_mirrored
    with suppress(OSError):
        create_empty(path)
        path.write_text(_watermark(study, connection))


def _watermark(study: Study, connection: Connection) -> str:
    assert study.publish
    # Even a hash of a password would let someone test guesses.
    address = re.sub(r"(?is)://.*@|(pwd|password)[^&]*", "", os.environ.get(study.publish.url_env, ""))
    failures = one(connection, "SELECT count(*) FROM store.runs WHERE status = 'failed'")
    views = one(connection, "SELECT list(sql ORDER BY sql) FROM duckdb_views() WHERE NOT internal")
    return sha256(repr((state(connection), failures, views, address, study.model_dump())).encode()).hexdigest()
