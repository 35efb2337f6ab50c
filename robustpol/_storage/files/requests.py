"""Requests to suspend, which wait in files of their own, since a run may hold the warehouse for hours."""

from pathlib import Path

from pydantic import TypeAdapter

from robustpol._core import Connection, create_empty, make_folder, move_into_place, one, transaction
from robustpol._storage import suspensions
from robustpol._storage.files.paths import OutputPaths
from robustpol._storage.notices import queue_notice
from robustpol._storage.suspensions import Act


def file_request(paths: OutputPaths, act: Act) -> None:
    make_folder(paths.requests)
    draft = _path(paths, act).with_suffix(".partial")
    create_empty(draft)
    draft.write_bytes(TypeAdapter(Act).dump_json(act))
    move_into_place(draft, _path(paths, act))


def mark_told(paths: OutputPaths, act: Act) -> None:
    """The webhook has heard of it, so the writer need not send it again."""
    if _path(paths, act).exists():
        create_empty(_path(paths, act).with_suffix(".told"))


def notice(act: Act) -> str:
    """A person's reason may name a patient, so it is left out."""
    return f"All advice is suspended, by {act.actor}. The view suspensions says why."


def are_waiting(paths: OutputPaths) -> bool:
    return any(paths.requests.glob("*.json"))


def admit_requests(connection: Connection, paths: OutputPaths) -> None:
    """Puts the requests on the writer's record, each once, and deletes their files."""
    files = list(paths.requests.glob("*.json"))
    for act in sorted(
        (TypeAdapter(Act).validate_json(file.read_bytes()) for file in files), key=lambda a: a.occurred_at
    ):
        if not one(connection, "SELECT count(*) FROM store.suspensions WHERE act_id = ?", [act.act_id]):
            with transaction(connection):
                suspensions.record(connection, act)
                if not _path(paths, act).with_suffix(".told").exists():
                    queue_notice(connection, act.act_id, "suspension", notice(act))
    for file in files:
        file.unlink()
        file.with_suffix(".told").unlink(missing_ok=True)


def _path(paths: OutputPaths, act: Act) -> Path:
    return paths.requests / f"{act.act_id}.json"
