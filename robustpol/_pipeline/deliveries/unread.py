"""Keeps track of the cases that are named in deliveries which a refusal has kept out. Their values may have changed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from robustpol._core import RefusalError, RobustpolError, header_key, one
from robustpol._ingest import find_files
from robustpol._pipeline.deliveries.ingestion import StagingArea, found_files
from robustpol._pipeline.deliveries.joining import Join
from robustpol._pipeline.run import Run
from robustpol._study import Layout

if TYPE_CHECKING:
    from robustpol._ingest import Table


@contextmanager
def noting_unread_cases(run: Run) -> Iterator[None]:
    """Notes the ids in all that is still waiting, if a delivery of cases is refused."""
    try:
        yield
    except RefusalError as error:
        run.connection.execute("DELETE FROM store.unread_cases WHERE NOT is_held_up")
        with suppress(RobustpolError):
            _note(run, StagingArea(run, _ids_alone(Layout.of(run.study, "cases"))), error.source)
        raise


def clear_unread_cases(run: Run, staging: StagingArea) -> None:
    """Ends the doubts that the staged deliveries settle. Call in the transaction that stores them."""
    if not staging.being_written:
        run.connection.execute("DELETE FROM store.unread_cases WHERE NOT is_held_up")
    if one(run.connection, "SELECT count(*) FROM store.unread_cases"):
        for arrival, staged in staging.deliveries.items():
            if arrival.content_hash not in staging.log.by_content:
                run.connection.execute(
                    f"DELETE FROM store.unread_cases WHERE case_id IN (SELECT id FROM {staged.table})"
                )


def _note(run: Run, staging: StagingArea, refused: str | None) -> None:
    study, source = run.study, run.study.cases
    assert source

    def note(table: "Table", is_held_up: bool = False) -> None:
        staged = staging.stage(table).table
        run.connection.execute(
            f"INSERT INTO store.unread_cases (case_id, is_held_up) SELECT DISTINCT id, {is_held_up} FROM {staged} "
            f"WHERE id IN (SELECT case_id FROM store.cases) EXCEPT FROM store.unread_cases; DROP TABLE {staged}"
        )

    if source.source:
        for file, _, arrival in found_files(run, staging, find_files(source.source, study.folder, study.output_folder)):
            if arrival.content_hash not in staging.log.by_content:
                with suppress(RobustpolError):
                    note(staging.open(file), is_held_up=refused not in (None, file.name))
    elif source.url_env and source.query:
        from robustpol._ingest import Digest, open_query

        with open_query(source.url_env, source.query, Digest(), source.query_timeout_seconds) as table:
            note(table)
    else:
        with Join(run, staging.layout, source).result() as table:
            note(table)


def _ids_alone(layout: Layout) -> Layout:
    derived = {key: text for key, text in layout.derived.items() if key == header_key(str(layout.id))}
    return Layout(
        role="cases",
        id=layout.id,
        numeric=(),
        categorical=(),
        known={},
        ranges={},
        reading=layout.reading,
        derived=derived,
    )
