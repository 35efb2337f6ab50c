"""Removes the model folders that nothing needs. Their rows stay in the registry."""

import shutil
from pathlib import Path

from robustpol._core import Connection

# The folders of this many of the newest models are kept, and of this many that rollbacks would lead back to.
KEPT = 5


def prune_models(connection: Connection, models: Path, live_history: list[str]) -> None:
    """Keeps the models of the current decisions too. A folder without a row is none of the registry's business."""
    versions = [v for (v,) in connection.execute("SELECT model_version FROM store.models ORDER BY model_id").fetchall()]
    spare = {version for version in versions[:-KEPT] if (models / version).exists()} - {*live_history[-KEPT - 1 :]}
    if spare:
        in_use = connection.execute("SELECT DISTINCT model_version FROM store.current_decisions").fetchall()
        for version in spare - {version for (version,) in in_use}:
            # Renamed first, so that a kill leaves no half of a model.
            (models / version).rename(models / f".{version}.partial")
    for unfinished in models.glob(".*.partial"):
        shutil.rmtree(unfinished)
