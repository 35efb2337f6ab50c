"""Keeps track of the cases that are named in deliveries which a refusal has kept out. Their values may have changed."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING

from robustpol._core import RefusalError, RobustpolError, header_key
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
    except RefusalError:
        forget_unread_cases(run)
        with suppress(RobustpolError):
            _note(run, StagingArea(run, _ids_alone(Layout.of(run.study, "cases"))))
        raise


def forget_unread_cases(run: Run) -> None:
    run.connection.execute("DELETE FROM store.unread_cases")


def _note(run: Run, staging: StagingArea) -> None:
    for opened in _waiting(run, staging):
        with suppress(RobustpolError), opened() as table:
            staged = staging.stage(table).table
            run.connection.execute(
                f"INSERT INTO store.unread_cases (case_id) SELECT id FROM {staged} "
                f"INTERSECT SELECT case_id FROM store.cases EXCEPT FROM store.unread_cases; DROP TABLE {staged}"
            )


def _waiting(run: Run, staging: StagingArea) -> Iterator[Callable[[], AbstractContextManager["Table"]]]:
    study, source = run.study, run.study.cases
    assert source
    if source.source:
        for file, _, arrival in found_files(run, staging, find_files(source.source, study.folder, study.output_folder)):
            if arrival.content_hash not in staging.log.by_content:
                yield lambda file=file: nullcontext(staging.open(file))  # type: ignore[misc]
    elif (url_env := source.url_env) and (query := source.query):
        from robustpol._ingest import Digest, open_query

        yield lambda: open_query(url_env, query, Digest(), source.query_timeout_seconds)
    else:
        yield Join(run, staging.layout, source).result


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
