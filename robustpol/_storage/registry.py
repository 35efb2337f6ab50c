"""The model registry: rows in the warehouse, and an immutable folder for each version."""

import getpass
import os
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

from robustpol._errors import ModelError
from robustpol._files import make_folder
from robustpol._policy.settings import PolicySettings
from robustpol._sql import Connection, one, transaction
from robustpol._storage.warehouse import Warehouse

if TYPE_CHECKING:
    from robustpol._policy.model import Model


@dataclass(frozen=True)
class Entry:
    version: str
    layout_id: int
    history_delivery_id: int
    data_fingerprint: str
    manifest_checksum: str
    settings: PolicySettings


def live_entry(connection: Connection) -> Entry | None:
    return _entry(connection, "SEMI JOIN store.live_model USING (model_version)")


def newest_entry(connection: Connection) -> Entry | None:
    return _entry(connection, "ORDER BY model_id DESC LIMIT 1")


def register(warehouse: Warehouse, model: "Model", run_id: str, layout_id: int, history_delivery_id: int) -> str:
    """Save the model and make it live. The folder comes first, so that no row ever points at nothing."""
    from robustpol._policy.folder import save_model

    connection, models = warehouse.connection, warehouse.paths.models
    make_folder(models)
    model_id = one(connection, "SELECT coalesce(max(model_id), 0) + 1 FROM store.models")
    # A folder without a row is from a run that died here, or is newer than a restored backup. It stays.
    while (models / f"v{model_id}").exists():
        model_id += 1
    version = f"v{model_id}"
    save_model(model, models / version)
    with transaction(connection):
        connection.execute(
            "INSERT INTO store.models VALUES (?, ?, ?, now(), ?, ?, ?, ?, ?, ?)",
            [
                *(model_id, version, run_id, layout_id, history_delivery_id),
                *(model.data_fingerprint, _manifest_checksum(models / version)),
                *(model.blueprint.settings.model_dump_json(), model.checks.model_dump_json()),
            ],
        )
        record_event(connection, version, "promotion", "It is trained on the current history and settings.")
    return version


def record_event(connection: Connection, version: str, event: str, reason: str) -> None:
    connection.execute(
        "INSERT INTO store.model_events "
        "SELECT coalesce(max(event_id), 0) + 1, ?, ?, ?, ?, now() FROM store.model_events",
        [version, event, current_user(), reason],
    )


def load(models: Path, entry: Entry) -> "Model":
    from robustpol._policy.folder import load_model

    folder = models / entry.version
    model = load_model(folder)
    if _manifest_checksum(folder) != entry.manifest_checksum:
        raise ModelError(f"{folder} holds another model than the one registered. Restore the folder from a backup.")
    return model


def current_user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        # A container may run under an id that has no name.
        return f"uid {os.getuid()}"


def _manifest_checksum(folder: Path) -> str:
    from robustpol._policy.folder import MANIFEST

    return sha256((folder / MANIFEST).read_bytes()).hexdigest()


def _entry(connection: Connection, condition: str) -> Entry | None:
    row = connection.execute(
        "SELECT model_version, layout_id, history_delivery_id, data_fingerprint, manifest_checksum, settings "
        f"FROM store.models {condition}"
    ).fetchone()
    if row is None:
        return None
    version, layout_id, delivery_id, fingerprint, checksum, settings = row
    return Entry(version, layout_id, delivery_id, fingerprint, checksum, PolicySettings.model_validate_json(settings))
