"""The model registry: rows in the warehouse, and an immutable folder for each version."""

import getpass
import json
import os
from dataclasses import asdict, dataclass
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from robustpol._assessment import HARM, Diagnostics, Evaluation, Gate, harm_gate, is_on_harm_or_bias
from robustpol._core import Connection, GateSettings, ModelError, PolicySettings, insert, make_folder, one, statement
from robustpol._storage.files.warehouse import Warehouse
from robustpol._storage.pruning import KEPT, prune_models
from robustpol._storage.recovery.journal import last_model

if TYPE_CHECKING:
    from robustpol._policy import Model

Event = Literal["promotion", "rejection", "rollback"]

CURVE_DECIMALS = 4


@dataclass(frozen=True)
class Lineage:
    run_id: str
    layout_id: int
    history_delivery_id: int
    trained_because: str | None
    since_delivery_id: int | None = None


@dataclass(frozen=True)
class Assessment:
    diagnostics: Diagnostics
    gate_settings: GateSettings
    gates: list[Gate]
    evaluation: Evaluation | None


@dataclass(frozen=True)
class Entry:
    version: str
    stage: str
    learner: int
    lineage: Lineage
    data_fingerprint: str
    manifest_checksum: str
    settings: PolicySettings
    assessment: Assessment

    @property
    def harm(self) -> Gate:
        """A model from before the harm gate is judged here, on its stored evaluation."""
        stored = (gate for gate in self.assessment.gates if gate.gate == HARM)
        return next(stored, None) or harm_gate(self.assessment.evaluation, self.settings)

    @property
    def harms(self) -> list[Gate]:
        """The gates that it failed for harm to the study's outcome or to another, or for a sign of bias."""
        return [gate for gate in self.gates if is_on_harm_or_bias(gate) and not gate.is_passed]

    @property
    def has_fault(self) -> bool:
        return any(gate.threshold is None and not gate.is_passed for gate in self.assessment.gates)

    @property
    def gates(self) -> list[Gate]:
        """Its gates, with the harm gate last. A faulty model is judged no further."""
        others = [gate for gate in self.assessment.gates if gate.gate != HARM]
        return others if self.has_fault else [*others, self.harm]


def live_entry(connection: Connection) -> Entry | None:
    return find_entry(connection, one(connection, "FROM store.live_model"))


def newest_entry(connection: Connection) -> Entry | None:
    return find_entry(connection, one(connection, "SELECT arg_max(model_version, model_id) FROM store.models"))


def find_entry(connection: Connection, version: str | None) -> Entry | None:
    row = connection.execute(
        "SELECT stage, learner, run_id, layout_id, history_delivery_id, trained_because, since_delivery_id, "
        "data_fingerprint, manifest_checksum, settings, diagnostics, gate_settings, gates, evaluation "
        "FROM store.staged_models WHERE model_version = ?",
        [version],
    ).fetchone()
    if row is None or version is None:
        return None
    stage, learner, *lineage, fingerprint, checksum, settings, diagnostics, gate_settings, gates, evaluation = row
    assessment = Assessment(
        Diagnostics.model_validate_json(diagnostics),
        GateSettings.model_validate_json(gate_settings),
        [Gate(**gate) for gate in json.loads(gates)],
        evaluation and Evaluation.model_validate_json(evaluation),
    )
    return Entry(
        version,
        stage,
        learner,
        Lineage(*lineage),
        fingerprint,
        checksum,
        PolicySettings.model_validate_json(settings),
        assessment,
    )


def add(warehouse: Warehouse, model: "Model", lineage: Lineage, assessment: Assessment) -> str:
    """Registers a model. Call inside a transaction. Its folder comes first, so that no row points at nothing."""
    from robustpol._policy import holds, save_model

    connection, models = warehouse.connection, warehouse.paths.models
    make_folder(models)
    prune_models(connection, models, live_history(connection)[0])
    model_id = last_model(warehouse.paths, connection) + 1
    # A folder without a row is from a run that died here, or is newer than a restored backup. It stays.
    while (folder := models / f"v{model_id}").exists() and not holds(folder, model):
        model_id += 1
    if not folder.exists():
        save_model(model, folder)
    row = {
        "model_id": model_id,
        "model_version": folder.name,
        "trained_at": one(connection, "SELECT now()"),
        **asdict(lineage),
        "data_fingerprint": model.data_fingerprint,
        "manifest_checksum": _manifest_checksum(folder),
        "settings": model.blueprint.settings.model_dump_json(),
        "checks": model.checks.model_dump_json(),
        "diagnostics": assessment.diagnostics.model_dump_json(),
        "gate_settings": assessment.gate_settings.model_dump_json(),
        "gates": json.dumps([gate.model_dump(exclude_defaults=True) for gate in assessment.gates]),
        "evaluation": assessment.evaluation and _with_short_curves(assessment.evaluation).model_dump_json(),
    }
    insert(connection, "store.models", row)
    return folder.name


def record_event(connection: Connection, version: str, event: Event, actor: str, reason: str) -> None:
    event_id, now = connection.execute(
        "SELECT coalesce(max(event_id), 0) + 1, now() FROM store.model_events"
    ).fetchall()[0]
    row = {"event_id": event_id, "model_version": version, "event": event, "actor": actor, "reason": reason}
    insert(connection, "store.model_events", row | {"occurred_at": now})


def live_history(connection: Connection) -> tuple[list[str], bool]:
    """The versions that rollbacks lead back through, with the live one last, and whether it came by one."""
    stack: list[str] = []
    event = None
    query = "SELECT model_version, event FROM store.model_events WHERE event <> 'rejection' ORDER BY event_id"
    for version, event in connection.execute(query).fetchall():
        if event == "rollback":
            stack.pop()
        elif stack[-1:] != [version]:
            stack.append(version)
    return stack, event == "rollback"


def retracted_share(connection: Connection, version: str) -> float:
    """The share of the records that a model was given which have been retracted since."""
    return float(one(connection, statement("statements/retracted_share"), [version]) or 0)


def load(models: Path, entry: Entry) -> "Model":
    from robustpol._policy import load_model

    folder = models / entry.version
    if not folder.exists() and entry.stage != "live":
        raise ModelError(
            f"The folder of model {entry.version} is gone. Folders are kept only for current decisions, the {KEPT} "
            f"newest models and {KEPT} rollbacks. Put it back from a backup, or use a later model, as `robustpol "
            "score --rescore` does."
        )
    model = load_model(folder)
    if _manifest_checksum(folder) != entry.manifest_checksum:
        raise ModelError(f"{folder} holds another model than the one registered. Restore the folder from a backup.")
    return model


def current_user() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        # A container may run under an id that has no name.
        user = f"uid {os.getuid()}"
    return f"{os.environ['SUDO_USER']} (as {user})" if os.environ.get("SUDO_USER") else user


def _with_short_curves(evaluation: Evaluation) -> Evaluation:
    """The curves are only drawn. Their further digits do not compress, and a daily model adds them up."""
    policies = tuple(
        policy.model_copy(update={"worse_than": tuple(round(share, CURVE_DECIMALS) for share in policy.worse_than)})
        for policy in evaluation.policies
    )
    return evaluation.model_copy(update={"policies": policies})


def _manifest_checksum(folder: Path) -> str:
    from robustpol._policy import MANIFEST

    return sha256((folder / MANIFEST).read_bytes()).hexdigest()
