"""Stored records and cases as the DataFrames that the policy takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from robustpol._core import Connection, Mask, label_key
from robustpol._storage.follow_up import ripeness
from robustpol._storage.landmarks import Landmark, landmark
from robustpol._storage.layouts import ending_codes, unpacked_features, unpacked_others
from robustpol._storage.rulings import Binding
from robustpol._study import Layout


@dataclass(frozen=True)
class Rows:
    """Stored rows: their features, ``known`` propensities as the study labels them, and ``own`` other columns."""

    own: pd.DataFrame
    features: pd.DataFrame
    known: pd.DataFrame

    def take(self, rows: Mask) -> "Rows":
        return Rows(self.own[rows], self.features[rows], self.known[rows])

    def propensity(self, options: Sequence[str]) -> pd.DataFrame | None:
        """The known propensities, if any, under the spellings that the options have in the data."""
        if not len(self.known.columns):
            return None
        spelling = {label_key(option): option for option in options}
        return self.known.rename(columns=lambda name: spelling.get(label_key(name), name))

    def masks(self, binding: Binding, newer: bool = False) -> dict[str, Mask]:
        """Who may still get each option that has a ban, by the model's own bans or by the newer ones."""
        masks: dict[str, Mask] = {}
        for i, option in enumerate(binding.options):
            if binding.newer[i] == newer:
                masks[option] = self.own[f"is_allowed_{i}"].to_numpy(dtype=bool) & masks.get(option, True)
        return masks

    def allowed(self, binding: Binding, options: Sequence[str]) -> pd.DataFrame | None:
        """Who may get each option, as the model takes it. None if it has no bans."""
        masks = self.masks(binding)
        return pd.DataFrame(dict.fromkeys(options, True) | masks, index=self.own.index) if masks else None


def read_rows(connection: Connection, layout: Layout, own: Sequence[str], source: str, values: Any = None) -> Rows:
    """Reads stored rows. ``source`` is the SQL after FROM, over a table with the three stored lists."""
    features = unpacked_features(layout)
    entries = [*features.values(), *(f"propensities[{i + 1}]" for i in range(len(layout.known)))]
    columns = ", ".join([*own, *(f"{entry} AS entry_{i}" for i, entry in enumerate(entries))])
    frame = connection.execute(f"SELECT {columns} FROM {source}", values).df()
    first, last = len(own), len(own) + len(features)
    return Rows(
        own=frame.iloc[:, :first],
        features=frame.iloc[:, first:last].set_axis(list(features), axis="columns"),
        known=frame.iloc[:, last:].set_axis(list(layout.known), axis="columns"),
    )


def allowed_columns(bans: int) -> list[str]:
    """SQL for whether each ban allows its option. A rule that cannot be decided forbids."""
    return [f"rulings[{i + 1}] IS FALSE AS is_allowed_{i}" for i in range(bans)]


def arrived_since(delivery_id: int | None) -> str:
    """SQL for the records whose outcome, or else whose first row, came with that delivery or a later one."""
    if not delivery_id:
        return "true"
    return (
        "record_id IN (SELECT record_id FROM store.record_entries GROUP BY record_id "
        f"HAVING coalesce(min(row_key) FILTER (has_outcome), min(row_key)) >> 32 >= {delivery_id})"
    )


def record_columns(layout: Layout, start: Landmark) -> list[str]:
    """SQL for all that training takes of a stored record but its features, over the name ``records``."""
    outcomes = {"event": "NULL::DOUBLE"} | unpacked_others(layout) | ending_codes(layout)
    own = ["patient_id", f"{start.option} AS decision", "outcome", "is_worst IS TRUE AS is_worst"]
    own += [f"{entry} AS {name}" for name, entry in outcomes.items()]
    own += ["decided_at", "NOT has_outcome AS is_lost", *allowed_columns(len(layout.bans))]
    return own + ["site"] * bool(layout.site)


def read_history(connection: Connection, layout: Layout, since: int | None = None) -> Rows:
    """The ripe records, or those that arrived ``since`` a delivery. One that is lost to follow-up has no outcome."""
    start = landmark(connection, layout)
    condition = f"{ripeness(connection, layout).is_ripe} AND {arrived_since(since)} AND {start.is_reached}"
    source = f"store.current_records AS records WHERE {condition}"
    return read_rows(connection, layout, record_columns(layout, start), source)


def outcome_columns(rows: Rows, layout: Layout) -> dict[str, Any]:
    """The history's outcomes, as ``prepare_history`` takes them."""
    own = rows.own
    return {
        "outcome": own["outcome"],
        "event": own["event"] if layout.main_outcome.event else None,
        "worst": own["is_worst"] if layout.worst_when else None,
        "lost": own["is_lost"] if own["is_lost"].any() else None,
        "others": [(own[f"other_{i}"], own.get(f"other_{i}_event")) for i in range(len(layout.others))],
    }
