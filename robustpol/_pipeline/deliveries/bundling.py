"""Stages many small files of cases together, since a delivery costs far more than its first hundred rows do.

A file that needs any judgement of its own, such as one with a bad row, is staged alone. The order is kept.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

from robustpol._core import InputError, counted
from robustpol._ingest import (
    Bundle,
    SmallFile,
    SourceFile,
    Staged,
    Stamp,
    as_one_table,
    form_slots,
    has_settled,
    read_small,
    refusal,
    stamp,
    validating,
)
from robustpol._pipeline.deliveries.readings import note_remarks
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run

if TYPE_CHECKING:
    from robustpol._pipeline.deliveries.ingestion import StagingArea

SMALL_FILE_BYTES = 50_000
# A longer file is judged as a whole: it may have an empty column, or be a copy of another.
MOST_ROWS = refusal.ROWS_TO_CALL_A_COLUMN_EMPTY - 1


@dataclass(frozen=True)
class _Found:
    """An unread file. ``small`` has its rows, if it may be bundled."""

    file: SourceFile
    seen: Stamp
    small: SmallFile | None


class Bundler:
    def __init__(self, run: Run, staging: "StagingArea", stage_alone: Callable[[SourceFile, Stamp], None]) -> None:
        self._run, self._staging, self._stage_alone = run, staging, stage_alone
        self._slots = staging.layout.source_slots

    def stage(self, files: Sequence[tuple[SourceFile, Stamp]], settle_seconds: float) -> None:
        found = [_Found(file, seen, self._read(file, seen, settle_seconds)) for file, seen in files]
        for _, alike in groupby(found, key=lambda own: own.small and own.small.dialect):
            for group in self._without_repeats(list(alike)):
                self._stage_group(group)

    def _read(self, file: SourceFile, seen: Stamp, settle_seconds: float) -> SmallFile | None:
        staging = self._staging
        arrival, layout = staging.seen[file.name], staging.layout
        is_known = file.name in staging.log.by_name or arrival.content_hash in staging.log.by_content or arrival.copy_of
        if is_known or seen[0] > SMALL_FILE_BYTES or not has_settled(file.path, seen, settle_seconds):
            return None
        with suppress(InputError):
            table = staging.open(file)
            if not form_slots(table.header, layout.slots):
                small = read_small(table, self._slots, layout.reading, MOST_ROWS)
                return small if stamp(file.path) == seen else None
        return None

    def _without_repeats(self, files: list[_Found]) -> Iterator[list[_Found]]:
        """Cuts before each file that updates a case of the files before it."""
        places = [place for place, slot in enumerate(self._slots) if slot.name == "id"]
        group, held = list[_Found](), set[str]()
        for own in files:
            ids = {str(row[place]) for row in own.small.rows.values() for place in places} if own.small else set()
            if ids & held:
                yield group
                group, held = [], set()
            group.append(own)
            held |= ids
        yield group

    def _stage_group(self, group: list[_Found]) -> None:
        odd = self._bundle(group) if len(group) > 1 and group[0].small else set(range(len(group)))
        if not odd:
            return
        for is_odd, places in groupby(range(len(group)), key=odd.__contains__):
            if is_odd:
                for place in places:
                    self._stage_alone(group[place].file, group[place].seen)
            else:
                self._stage_group([group[place] for place in places])

    def _bundle(self, group: list[_Found]) -> set[int]:
        """Stages the files as one bundle. If it cannot, it returns the places of those that must go alone."""
        connection, staging = self._run.connection, self._staging
        name = f"{group[0].file.name} and {counted(len(group) - 1, 'more file')}"
        announce(f"Reading {name}")
        files = [own.small for own in group if own.small]
        origins = [(place, number) for place, file in enumerate(files) for number in file.rows]
        known = deepcopy(staging.spellings)
        try:
            staged = staging.stage(as_one_table(files, self._slots))
            odd = {origins[row - 1][0] for row in self._odd_rows(staged)}
        except InputError:
            staged, odd = None, set(range(len(group)))
        if odd or not staged:
            staging.spellings = known
            if staged:
                staged.drop(connection)
            return odd
        rows = connection.execute(f"SELECT row_number FROM {staged.included}").fetchall()
        counts = Counter(origins[row - 1][0] for (row,) in rows)
        arrivals = [staging.seen[own.file.name] for own in group]
        included = [counts[place] for place in range(len(group))]
        staging.deliveries[Bundle(name, "", files=arrivals, origins=origins, included=included)] = staged
        note_remarks(self._run, name, staged.remarks)
        return set()

    def _odd_rows(self, staged: Staged) -> set[int]:
        """The rows that are erased, fail an expectation or share an id."""
        connection = self._run.connection
        validated = validating.validate(connection, staged, self._staging.spellings)
        validated.drop_findings(connection)
        refusal.refuse_whole_failures(validated)
        query = f"SELECT row_number FROM {staged.table} QUALIFY id IS NULL OR count(*) OVER (PARTITION BY id) > 1"
        shared = [row for (row,) in connection.execute(query).fetchall()]
        return {*staged.erased_rows, *shared, *(row for result in validated.results for row in result.rows or ())}
