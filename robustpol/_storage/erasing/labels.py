"""Strikes out the labels that only erased rows had, such as a name that was typed into the decision column.

Each becomes a placeholder of its own, so that a model keeps the number and the order of its options and categories.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

from robustpol._core import Connection, create_empty, identifier, move_into_place, one, statement
from robustpol._storage.catalogue import store_columns
from robustpol._storage.erasing.digests import erased_among, remember_erased
from robustpol._storage.layouts import load_layouts

# The columns, and the keys in JSON, whose values are labels.
_LABELLED = re.compile(r"options?|decision|recommendation|versus|group(_value)?|labels?|values|site|.*_option")
# These tables hold the study's settings and the names of its sources, which must stay as they are.
_VERBATIM = ("layouts", "deliveries", "aliases", "erased", "spellings", "lot_key")


class Placeholders:
    """Replaces labels in stored text and JSON. A plain word such as "other" counts only where a label is expected."""

    def __init__(self, digests: dict[str, str]) -> None:
        self._names = {label: f"[erased {digests[label][:6]}]" for label in sorted(digests, key=len, reverse=True)}

    def put_into(self, value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: self.put_into(entry, name) for name, entry in value.items()}
        if isinstance(value, list):
            return [self.put_into(entry, key) for entry in value]
        if not isinstance(value, str):
            return value
        if value in self._names and (_LABELLED.fullmatch(key) or _is_distinctive(value)):
            return self._names[value]
        for label, name in self._names.items():
            if label in value and " " in value:
                value = value.replace(f"'{label}'", f"'{name}'")
                if _is_distinctive(label):
                    value = re.sub(rf"(?<!\w){re.escape(label)}(?!\w)", name, value)
        return value


def forget_labels(connection: Connection) -> list[str]:
    """Forgets the labels that no row has any longer. Returns those that may name someone."""
    layouts = [*load_layouts(connection, "history").values(), *load_layouts(connection, "cases").values()]
    columns = {slot.column for layout in layouts for slot in layout.stored_slots if slot.type == "label"}
    unused = connection.execute(statement("statements/unused_labels")).fetchall()
    stray = {label for column, label, is_public in unused if column in columns and not is_public}
    remember_erased(connection, "label", stray)
    if stray:
        _replace_in_tables(connection, Placeholders(erased_among(connection, stray, "label")))
    # One that a model's warnings still quote stays, so that logs are cleared of it.
    connection.execute(
        "DELETE FROM store.spellings WHERE list_contains(?, spelling) AND NOT EXISTS "
        "(FROM main.models WHERE contains(array_to_string(warnings, ' '), '''' || spelling || ''''))",
        [[label for _, label, _ in unused]],
    )
    return list(filter(_is_distinctive, stray))


def replace_in_models(connection: Connection, models: Path) -> bool:
    """Rewrites the manifests that hold an erased label, and says whether any does. It can be repeated after a kill."""
    if not one(connection, "SELECT count(*) FROM store.erased WHERE subject = 'label'"):
        return False
    in_use, has_any = set(one(connection, "SELECT list(spelling) FROM store.spellings") or ()), False
    for path in models.glob("v*/manifest.json"):
        # A manifest that is damaged cannot be loaded either.
        with suppress(ValueError, KeyError):
            document = json.loads(path.read_bytes())
            if document.pop("checksum") != _checksum(document):
                continue
            labels = erased_among(connection, set(_texts(document)) - in_use, "label")
            if (cleared := Placeholders(labels).put_into(document)) != document:
                create_empty(draft := path.with_suffix(".partial"))
                draft.write_text(json.dumps({**cleared, "checksum": _checksum(cleared)}, indent=1), encoding="ascii")
                move_into_place(draft, path)
            if b"[erased " in (content := path.read_bytes()):
                has_any = True
                connection.execute(
                    "UPDATE store.models SET manifest_checksum = ? WHERE model_version = ? AND data_fingerprint = ?",
                    [sha256(content).hexdigest(), path.parent.name, document["data_fingerprint"]],
                )
    return has_any


def _replace_in_tables(connection: Connection, placeholders: Placeholders) -> None:
    """In every table but those of records and cases, whose rows with such a label are gone."""
    for table, columns in store_columns(connection).items():
        if table in _VERBATIM or columns.keys() & {"record_id", "case_id", "id"}:
            continue
        for name, kind in columns.items():
            if kind not in ("VARCHAR", "JSON") or name == "actor":
                continue
            source, column = f"store.{identifier(table)}", identifier(name)
            query = f"SELECT DISTINCT {column}::VARCHAR FROM {source} WHERE {column} IS NOT NULL"
            for (text,) in connection.execute(query).fetchall():
                value = json.loads(text) if kind == "JSON" else text
                if (cleared := placeholders.put_into(value, name)) != value:
                    connection.execute(
                        f"UPDATE {source} SET {column} = ? WHERE {column}::VARCHAR = ?",
                        [json.dumps(cleared) if kind == "JSON" else cleared, text],
                    )


def _is_distinctive(label: str) -> bool:
    """Whether it is unlike a word of robustpol's own, a date and a figure."""
    return len(label) > 5 and not re.fullmatch(r"[a-z_-]+|\d+[-.,:][\d.,: -]*", label)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _texts(entry)


def _checksum(document: dict[str, Any]) -> str:
    """As the model folder's format defines it."""
    return sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()
