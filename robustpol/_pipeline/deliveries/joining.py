"""Finds the files behind a query over [tables], and runs it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

from robustpol._core import InputError, header_key
from robustpol._ingest import SourceFile, content_hashes, find_files, has_settled, stamp
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._study import Layout, Query, QueryUse, Reading, Source, TableSource, expression

if TYPE_CHECKING:
    from robustpol._ingest import Table


class Join:
    """A query over [tables]. ``content_hash`` stands for it and all that it reads. Copies of a file count once."""

    def __init__(self, run: Run, layout: Layout, source: Source) -> None:
        self._run, self._layout, self._source, study = run, layout, source, run.study
        uses: dict[str, QueryUse] = {s.column: "read" if s.result == "amount" else "label" for s in layout.source_slots}
        self._query = Query(str(source.query), uses)
        self._tables = {name: own for name, own in study.tables.items() if name.lower() in self._query.tables}
        found = [(name, file) for name, own in self._tables.items() for file in self._find(name, own)]
        self._stamps = {file.path: stamp(file.path) for _, file in found}
        memory = None if run.warehouse.is_scratch else run.warehouse.paths.digests(layout.role)
        self._files: dict[str, dict[str, SourceFile]] = {}
        for (name, file), content in zip(found, content_hashes([file for _, file in found], memory), strict=True):
            self._files.setdefault(name, {}).setdefault(content, file)
        contents = {n: [sorted(self._files[n]), _settings(own.reading)] for n, own in self._tables.items()}
        today = str(date.today()) if self._query.reads_the_clock else None
        self.content_hash = sha256(json.dumps([source.query, contents, today], sort_keys=True).encode()).hexdigest()

    @property
    def modified_at(self) -> int:
        return max(modified_at for _, modified_at in self._stamps.values())

    def unsettled(self) -> Path | None:
        """A file that is still being written."""
        seconds = self._source.settle_seconds
        return next((path for path, seen in self._stamps.items() if not has_settled(path, seen, seconds)), None)

    def changed(self) -> Path | None:
        return next((path for path, seen in self._stamps.items() if stamp(path) != seen), None)

    @contextmanager
    def result(self) -> Iterator["Table"]:
        from robustpol._ingest import Tables, run_query, workspace

        study, warehouse, layout = self._run.study, self._run.warehouse, self._layout
        self._mind_the_bounds()
        spill = None if warehouse.is_scratch else warehouse.paths.spill
        with workspace(spill, study.warehouse_memory_gb, layout.reading.timezone) as space:
            results = [slot.column for slot in layout.source_slots]
            tables = Tables(space, self._query, results, study.validation.max_bad_share)
            for name, own in self._tables.items():
                announce(f"Reading the table {name}")
                tables.add(name, list(self._files[name].values()), layout.reading.overridden_by(own.reading))
            announce(f"Running the {layout.role} query")
            seconds = min(self._source.query_timeout_seconds, study.run_timeout_seconds)
            yield run_query(tables, str(self._source.query), layout.id, seconds)

    def _mind_the_bounds(self) -> None:
        """Objects to a query that computes with ``<30``. It has 30, which a rule can no longer take as a range."""
        layout, query = self._layout, self._query
        readings = [layout.reading.overridden_by(table.reading) for table in self._tables.values()]
        censored = {name for reading in readings for name, way in reading.censored.items() if way != "missing"}
        for name in sorted(censored) if layout.role == "cases" and layout.bans else ():
            uses = query.uses(name)
            if "text" not in uses and uses & {"amount", "cast", "try", "order", "whole"}:
                problem = (
                    f"query computes with '{name}', so a rule cannot tell a bound such as <30 from its number. Pass "
                    "the column on as it is, and compute under [derived]."
                )
                if query.alike(name) & {header_key(c) for ban in layout.bans for c in expression(ban.when).columns}:
                    raise InputError(f"its {problem}")
                self._run.warn(f"The cases' {problem}")

    def _find(self, name: str, table: TableSource) -> list[SourceFile]:
        if files := find_files(table.source, self._run.study.folder, self._run.study.output_folder):
            return files
        raise InputError(f"No file matches '{table.source}', which is the table {name}. Correct it under [tables].")


def _settings(reading: Reading) -> str:
    """A table's reading as JSON. Without a timezone it is what releases hashed, so their deliveries stay known."""
    return reading.model_dump_json(exclude=None if reading.timezone else {"timezone"})
