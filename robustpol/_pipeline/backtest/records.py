"""Finds the records to replay, and writes nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from robustpol._core import Connection, UsageError
from robustpol._pipeline.deliveries import acceptance
from robustpol._pipeline.deliveries.ingestion import ingest
from robustpol._pipeline.history import Recipe, read_records
from robustpol._pipeline.run import Run
from robustpol._storage import OutputPaths, Rows, find_layout, open_published, scratch_warehouse
from robustpol._study import Layout, Study


def records_to_replay(study: Study) -> tuple[Rows, Recipe, bool]:
    """The records, and whether they are the stored ones. Those that the last run read otherwise are read anew."""
    if not study.history.decided_at:
        raise UsageError(
            "A backtest replays the records in the order of time, so it needs decided_at under [history]: the column "
            "that says when each decision was taken."
        )
    with _history(study) as (connection, is_stored):
        rows, recipe = read_records(connection, study), Recipe.of(connection, study)
    if zone := study.reading.overridden_by(study.history.reading).timezone:
        # A period begins at local midnight.
        local = rows.own["decided_at"].dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
        rows = replace(rows, own=rows.own.assign(decided_at=local))
    return rows, recipe, is_stored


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
