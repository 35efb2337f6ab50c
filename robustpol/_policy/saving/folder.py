"""The model folder: ONNX graphs, calibration arrays and a JSON manifest with checksums. No pickle."""

import io
import json
import shutil
import uuid
from collections.abc import Hashable
from dataclasses import fields
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from robustpol._core import Frozen, ModelError, create_empty, make_folder, move_into_place
from robustpol._policy.graphs.runtime import OnnxGraph
from robustpol._policy.saving.format_1 import upgraded_arrays, upgraded_manifest
from robustpol._policy.scoring.blueprint import Blueprint, Checks
from robustpol._policy.scoring.model import Model
from robustpol._policy.scoring.plan import Calibration

FORMAT_VERSION = 4
MANIFEST = "manifest.json"
CALIBRATION = "calibration.npz"


class _Manifest(Frozen):
    format_version: int
    data_fingerprint: str
    libraries: dict[str, str]
    labels: tuple[Any, ...]
    blueprint: Blueprint
    checks: Checks
    file_checksums: dict[str, str]


def save_model(model: Model, folder: Path) -> None:
    """Write the folder whole or not at all. It must be new or empty: a saved model never changes."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ModelError(f"{folder} already holds files, and a model never overwrites any. Choose a new folder.")
    files = _files(model)
    folder = folder.resolve()
    unfinished = folder.with_name(f".{folder.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        make_folder(unfinished)
        for name, content in files.items():
            create_empty(unfinished / name)
            (unfinished / name).write_bytes(content)
        move_into_place(unfinished, folder)
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)


def holds(folder: Path, model: Model) -> bool:
    """Whether the folder is this very model, byte for byte."""
    return all(
        (folder / name).is_file() and (folder / name).read_bytes() == content for name, content in _files(model).items()
    )


def load_model(folder: Path) -> Model:
    manifest = _read_manifest(folder)
    files = {}
    for name, checksum in manifest.file_checksums.items():
        path = folder / Path(name).name
        files[name] = path.read_bytes() if path.is_file() else b""
        if sha256(files[name]).hexdigest() != checksum:
            raise _damaged(folder, f"{name} is missing or does not match its checksum")
    with np.load(io.BytesIO(files.pop(CALIBRATION)), allow_pickle=False) as arrays:
        calibration = Calibration(**upgraded_arrays(dict(arrays)))
    return Model(
        blueprint=manifest.blueprint,
        labels=tuple(_restored(label) for label in manifest.labels),
        graphs={name.removesuffix(".onnx"): OnnxGraph(content) for name, content in files.items()},
        calibration=calibration,
        checks=manifest.checks,
        data_fingerprint=manifest.data_fingerprint,
        libraries=manifest.libraries,
    )


def _files(model: Model) -> dict[str, bytes]:
    arrays = io.BytesIO()
    np.savez(arrays, **{field.name: getattr(model.calibration, field.name) for field in fields(Calibration)})
    files = {f"{name}.onnx": graph.content for name, graph in model.graphs.items()}
    files[CALIBRATION] = arrays.getvalue()
    manifest = _Manifest(
        format_version=FORMAT_VERSION,
        data_fingerprint=model.data_fingerprint,
        libraries=dict(model.libraries),
        labels=tuple(_storable(label) for label in model.labels),
        blueprint=model.blueprint,
        checks=model.checks,
        file_checksums={name: sha256(content).hexdigest() for name, content in files.items()},
    )
    document = json.loads(manifest.model_dump_json(by_alias=True))
    files[MANIFEST] = json.dumps({**document, "checksum": _checksum(document)}, indent=1).encode()
    return files


def _read_manifest(folder: Path) -> _Manifest:
    if not (folder / MANIFEST).is_file():
        raise ModelError(
            f"{folder} is not a model folder: it has no {MANIFEST}. Give a folder that RobustPolicy.save "
            "wrote, or one under a study's output/models."
        )
    try:
        document = json.loads((folder / MANIFEST).read_bytes())
        found = int(document["format_version"])
    except (ValueError, KeyError, TypeError):
        raise _damaged(folder, f"{MANIFEST} cannot be read") from None
    if found > FORMAT_VERSION:
        raise ModelError(
            f"The model in {folder} has format version {found}, and this robustpol reads up to version "
            f"{FORMAT_VERSION}. Upgrade robustpol."
        )
    if document.pop("checksum", None) != _checksum(document):
        raise _damaged(folder, f"{MANIFEST} does not match its checksum")
    try:
        return _Manifest.model_validate(upgraded_manifest(document) if found < 2 else document)
    except (ValidationError, KeyError, TypeError):
        raise _damaged(folder, f"{MANIFEST} does not describe a model") from None


def _checksum(document: dict[str, Any]) -> str:
    return sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()


def _damaged(folder: Path, problem: str) -> ModelError:
    return ModelError(f"The model in {folder} is damaged: {problem}. Restore the folder from a backup.")


def _storable(label: Hashable) -> Any:
    if isinstance(label, tuple):
        return [_storable(part) for part in label]
    if isinstance(label, np.generic):
        label = label.item()
    if type(label) not in (str, int, float, bool):
        raise ModelError(
            f"Options of type {type(label).__name__} cannot be saved. Convert the decision to text or "
            "numbers, and fit again."
        )
    return label


def _restored(label: Any) -> Hashable:
    return tuple(_restored(part) for part in label) if isinstance(label, list) else label
