"""Finds the records to replay, and writes nothing."""

from collections.abc import Iterator
from contextlib import contextmanager

from robustpol._base.errors import UsageError
from robustpol._pipeline import acceptance
from robustpol._pipeline.history import Recipe, read_records
from robustpol._pipeline.ingestion import ingest
from robustpol._pipeline.run import Run
from robustpol._storage.frames import Rows
from robustpol._storage.layouts import find_layout
from robustpol._storage.paths import OutputPaths
from robustpol._storage.warehouse import open_published, scratch_warehouse
from robustpol._study.layout import Layout
from robustpol._study.schema import Study
from robustpol._system.sql import Connection


def records_to_replay(study: Study) -> tuple[Rows, Recipe, bool]:
    """With whether they are the stored ones. If the last run read them otherwise, the sources are read in memory."""
    if not study.history.decided_at:
        raise UsageError(
            "A backtest replays the records in the order of time, so it needs decided_at under [history]: the column "
            "that says when each decision was taken."
        )
    with _history(study) as (connection, is_stored):
        return read_records(connection, study), Recipe.of(connection, study), is_stored


@contextmanager
def _history(study: Study) -> Iterator[tuple[Connection, bool]]:
    layout = Layout.of(study, "history")
    if OutputPaths(study.output_folder).published.exists():
        with open_published(study.output_folder) as connection:
            if find_layout(connection, layout):
                yield connection, True
                return
    with scratch_warehouse(study.output_folder) as warehouse:
        run = Run(study, warehouse, "backtest")
        acceptance.validate(run, ingest(run, layout))
        yield run.connection, False
