"""Watches the files of a study's cases, and tells when they call for a run.

It polls, because a network share reports no events.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep

from robustpol._core import RobustpolError, UsageError, one
from robustpol._ingest import Stamp, find_files, is_unfinished, seconds_to_settle, stamp
from robustpol._storage import OutputPaths, is_held, open_published
from robustpol._study import Query, Study, load_study

POLL_SECONDS = 0.1
# Looking at a folder of many files takes long, and gets at most this share of a core.
BUSY_SHARE = 0.2
# Files that follow each other within this time are one burst,
QUIET_SECONDS = 0.3
# and a settled file waits no longer than this for a burst to end.
BURST_SECONDS = 10
# A run takes about this long to reach the files, and waits for a young one itself.
START_SECONDS = 0.5


class Watcher:
    """``_taken`` has the files as a run has met them, and ``_settles`` when each other one will have settled.

    Set ``has_failed`` after a failed run, for which the removal of a file may be the remedy.
    """

    def __init__(self, study: Study) -> None:
        self._study, self._edited = study, stamp(study.file)
        self._files: dict[Path, Stamp] = {}
        self._settles: dict[Path, float] = {}
        self._changed = 0.0
        self._is_owed, self.has_failed = True, False
        self._taken: dict[Path, Stamp] = {}
        with suppress(RobustpolError, OSError):
            if _are_before_last_run(study, files := _stamps(study)):
                self._taken, self._is_owed = files, False

    def wait(self) -> None:
        """Returns when a run is due."""
        while True:
            began = monotonic()
            if self.is_due():
                return
            sleep(max(POLL_SECONDS, (monotonic() - began) / BUSY_SHARE))

    def forget(self) -> None:
        """Makes a run due, as after one that could not start."""
        self._taken, self._is_owed = {}, True

    def is_due(self) -> bool:
        """Whether to start a run now. The files that have settled then count as taken."""
        try:
            self._look()
            seconds = self._study.cases.settle_seconds if self._study.cases else 0
            settles = {p: at for p, at in self._settles.items() if not is_unfinished(p, self._files[p], seconds)}
        except (RobustpolError, OSError):
            # A file was just moved, or a share is away. Scheduled runs report what lasts.
            return False
        now, paths = monotonic(), OutputPaths(self._study.output_folder)
        moments = [*settles.values(), *[self._changed] * (self._is_owed or self._has_lost_a_file())]
        if not moments or now < min(max(*moments, self._changed + QUIET_SECONDS), min(moments) + BURST_SECONDS):
            return False
        # The first refresh scores what is there. A run that waited for the lock could fail on it.
        if not paths.published.exists() or is_held(paths.lock):
            return False
        waiting = {path for path in self._settles if settles.get(path, now + 1) > now}
        self._taken = {path: seen for path, seen in self._files.items() if path not in waiting}
        self._is_owed = self.has_failed = False
        return True

    def _look(self) -> None:
        if (edited := stamp(self._study.file)) != self._edited:
            self._edited, self._changed = edited, monotonic()
            # With an invalid study each run fails, and says why.
            with suppress(UsageError):
                self._study = load_study(self._study.file)
            # The edit may let a refused file in, or bring a rule that should bind at once.
            self.forget()
        files, now = _stamps(self._study), monotonic()
        seconds = self._study.cases.settle_seconds if self._study.cases else 0
        unchanged = {path: at for path, at in self._settles.items() if files.get(path) == self._files[path]}
        self._settles = {
            path: unchanged.get(path) or now + seconds_to_settle(path, seen, seconds) - START_SECONDS
            for path, seen in files.items()
            if seen != self._taken.get(path)
        }
        if files.keys() != self._files.keys():
            self._changed = now
        self._files = files

    def _has_lost_a_file(self) -> bool:
        """That matters if it takes cases away, or was refused."""
        cases = self._study.cases
        return bool(cases and (cases.snapshot or self.has_failed) and self._taken.keys() - self._files.keys())


def _stamps(study: Study) -> dict[Path, Stamp]:
    files = (file for source in _sources(study) for file in find_files(source, study.folder, study.output_folder))
    return {file.path: stamp(file.path) for file in files}


def _sources(study: Study) -> Iterator[str]:
    if not (study.cases and study.schedule.on_arrival):
        return
    if study.cases.source:
        yield study.cases.source
    else:
        used = Query(str(study.cases.query)).tables
        yield from (table.source for name, table in study.tables.items() if name.lower() in used)


def _are_before_last_run(study: Study, files: dict[Path, Stamp]) -> bool:
    """Whether they and the study predate the last good run. A change of status, unlike a date, cannot be set back."""
    with open_published(study.output_folder) as published:
        began = one(published, "SELECT epoch(max(started_at)) FROM runs WHERE status = 'succeeded'")
    places = {study.file, *files, *(path.parent for path in files)}
    return bool(began) and all(place.stat().st_ctime < began for place in places)
