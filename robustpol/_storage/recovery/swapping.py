"""Puts a backup that has been made ready in the place of the output folder's warehouse."""

import filecmp
import os
import shutil
from contextlib import suppress
from pathlib import Path

import duckdb

from robustpol._core import connect, make_folder, move_into_place
from robustpol._storage.files.paths import OutputPaths
from robustpol._storage.recovery.journal import Journal, write_journal


def swap_in(ready: OutputPaths, paths: OutputPaths, journal: Journal) -> None:
    """Call with the writer's lock. The warehouse goes last, so that a kill leaves the old one or the new one whole."""
    write_journal(paths, journal)
    if ready.lots.exists():
        move_into_place(ready.lots, paths.lots)
    make_folder(paths.models)
    for folder in sorted(ready.models.glob("v*")):
        _put_model(folder, paths.models / folder.name)
    for cache in (paths.last_published, paths.last_mirrored, paths.replaced):
        cache.unlink(missing_ok=True)
    shutil.rmtree(paths.figures, ignore_errors=True)
    if paths.warehouse.exists():
        # This writes its log into it. A log that outlived it would be replayed into the new one.
        with suppress(duckdb.Error), connect(paths.warehouse) as connection:
            connection.execute("CHECKPOINT")
        with suppress(OSError):
            os.link(paths.warehouse, paths.replaced)
    Path(f"{paths.warehouse}.wal").unlink(missing_ok=True)
    move_into_place(ready.warehouse, paths.warehouse)


def _put_model(folder: Path, place: Path) -> None:
    if not place.exists():
        move_into_place(folder, place)
        return
    for file in sorted(folder.iterdir()):
        if not ((place / file.name).exists() and filecmp.cmp(file, place / file.name, shallow=False)):
            move_into_place(file, place / file.name)
