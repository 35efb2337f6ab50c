"""Backups and restores. A restore goes back in all but the erasures, suspensions, stages, lots and version numbers."""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import reduce
from pathlib import Path

import duckdb

from robustpol._core import ModelError, RobustpolError, UsageError, one, transaction
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import changing, open_for_writing
from robustpol._storage import (
    Journal,
    OutputPaths,
    Sequel,
    Warehouse,
    barring_refreshes,
    current_user,
    doubt_advice,
    last_scoring,
    locked,
    merge_lots,
    open_copy,
    open_published,
    read_journal,
    record_restore,
    registry,
    swap_in,
    unpack,
    write_archive,
    write_journal,
)
from robustpol._study import Study

# Each shows more advice than the one before.
_STAGES = ("shadow", "pilot", "live")


@dataclass(frozen=True)
class Restored:
    """``kept`` is what came after the backup and still holds. ``witnesses`` names where that was learned."""

    last_run: datetime
    kept: Journal
    witnesses: list[str]


def backup(study: Study, file: Path) -> None:
    paths = OutputPaths(study.output_folder)
    # A backup that could not be restored must not take the place of one that could.
    with open_published(paths.folder) as connection:
        if live := registry.live_entry(connection):
            registry.load(paths.models, live)
    announce("Writing the backup")
    write_archive(paths, file)


def restore(study: Study, file: Path) -> Restored:
    """The backup is made ready in a folder of its own, so that a refusal or a kill leaves the output as it was."""
    paths = OutputPaths(study.output_folder)
    ready = OutputPaths(paths.restoring)
    waiting = "a restore", study.lock_wait_seconds, announce
    with barring_refreshes(paths, *waiting), locked(paths, *waiting):
        try:
            announce("Unpacking the backup")
            unpack(file, ready)
            own, last_run, since = _describe(study, file, ready)
            sequels, local = _in_output(paths, since, own.origin), read_journal(paths)
            witnesses = ["the output folder"] if sequels or (local and local.origin == own.origin) else []
            if study.publish and (mirrored := _in_mirror(study, own, since, is_needed=not witnesses)):
                sequels.append(mirrored)
                witnesses.append("the mirror")
            # The latest come first, since an erasure may have struck a name from their text.
            known = (local, *(sequel.journal for sequel in sequels), read_journal(ready), own)
            journal = reduce(Journal.merged, known, Journal(origin=own.origin))
            _refuse_other_stage(study, journal)
            _make_ready(study, ready, journal, sequels, f"Restored to the run of {last_run:%Y-%m-%d %H:%M %Z}.")
            swap_in(ready, paths, journal)
        finally:
            shutil.rmtree(ready.folder, ignore_errors=True)
    with changing(study, "a restore"):
        return Restored(last_run, journal.beyond(own), witnesses)


def _describe(study: Study, file: Path, ready: OutputPaths) -> tuple[Journal, datetime, datetime]:
    """The backup's own journal, and the times of its last run and its last scoring."""
    try:
        with open_copy(ready.warehouse) as connection:
            name, last_run = connection.execute(
                "SELECT arg_max(study, started_at) FILTER (status = 'succeeded'), max(started_at) FROM store.runs"
            ).fetchall()[0]
            if last_run is None:
                raise RobustpolError(f"{file} holds no run, so nothing is changed. Try another backup.")
            if name not in (None, study.name):
                raise UsageError(f"{file} is a backup of the study '{name}', and not of '{study.name}'.")
            return Journal.of(connection), last_run, last_scoring(connection)
    except duckdb.Error:
        raise RobustpolError(f"The warehouse in {file} is damaged. Nothing is changed. Try another backup.") from None


def _in_output(paths: OutputPaths, since: datetime, origin: str) -> list[Sequel]:
    """From each of its warehouses. One that is damaged tells nothing, and may be why a restore is needed."""
    sequels = []
    for path in filter(Path.exists, (paths.warehouse, paths.published)):
        with suppress(duckdb.Error, RobustpolError), open_copy(path) as connection:
            sequels.append(Sequel.in_warehouse(connection, since))
    if any(sequel.journal.origin not in ("", origin) for sequel in sequels):
        raise UsageError(
            f"{paths.folder} holds a study that was begun apart from the backup's, so nothing is changed. Move that "
            "folder away, or set another output."
        )
    return [sequel for sequel in sequels if sequel.journal.origin]


def _in_mirror(study: Study, own: Journal, since: datetime, is_needed: bool) -> Sequel | None:
    from robustpol._storage import recall

    assert study.publish
    announce("Asking the mirror")
    try:
        return recall(study, own.origin, study.publish.query_timeout_seconds, since)
    except RobustpolError as error:
        if not is_needed:
            return None
        raise RobustpolError(
            f"Only the mirror can tell of later erasures and suspensions, so nothing is restored. {error} If the "
            "mirror is lost for good, take [publish] out of the study for the restore."
        ) from None


def _refuse_other_stage(study: Study, journal: Journal) -> None:
    """A study file that is as old as the backup could show the advice that a later stage hides."""
    stage = max(journal.stages, key=lambda own: own.at).stage if journal.stages else "live"
    if _STAGES.index(wanted := study.rollout.stage) > _STAGES.index(stage):
        raise UsageError(
            f"The study was last in the stage {stage}, and its file says {wanted}, so nothing is restored. Set "
            f'stage = "{stage}" under [rollout]. You can change that after the restore.'
        )


def _make_ready(study: Study, ready: OutputPaths, journal: Journal, sequels: list[Sequel], reason: str) -> None:
    paths = OutputPaths(study.output_folder)
    announce("Applying later erasures and suspensions")
    write_journal(ready, journal)
    merge_lots(ready.lots, paths.lots, journal.lot_key, [sequel.shares for sequel in sequels])
    # It catches up with the journal as it opens.
    with open_for_writing(study.model_copy(update={"output": str(ready.folder.absolute())}), "a restore") as warehouse:
        _check_live_model(warehouse, paths)
        with transaction(connection := warehouse.connection):
            record_restore(connection, current_user(), reason)
            doubt_advice(connection, sequels)
            if not _is_purged(paths, journal):
                connection.execute("UPDATE store.amendments SET awaits_purge = true WHERE action = 'erasure'")
        connection.execute("CHECKPOINT")


def _check_live_model(warehouse: Warehouse, paths: OutputPaths) -> None:
    if live := registry.live_entry(warehouse.connection):
        is_brought = (warehouse.paths.models / live.version).exists()
        try:
            registry.load(warehouse.paths.models if is_brought else paths.models, live)
        except ModelError:
            raise RobustpolError(
                f"The backup's live model {live.version} is missing or damaged, so nothing is changed. Beside a "
                "warehouse file, put its folder of models. Otherwise try another backup."
            ) from None


def _is_purged(paths: OutputPaths, journal: Journal) -> bool:
    """Whether the output folder's own files are known to be clear of everyone who is erased."""
    with suppress(duckdb.Error, RobustpolError), open_copy(paths.warehouse) as connection:
        is_pending = one(connection, "SELECT count(*) FROM store.amendments WHERE awaits_purge")
        return not (is_pending or journal.beyond(Journal.of(connection)).erased)
    return False
