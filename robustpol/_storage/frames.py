"""Stored records and cases as the DataFrames that the policy takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from robustpol._labels import label_key
from robustpol._sql import Connection
from robustpol._storage.layouts import unpacked_features, unpacked_others
from robustpol._study.layout import Layout


@dataclass(frozen=True)
class Rows:
    """``own`` holds the other columns that were asked for. ``known`` is labelled as in the study file."""

    own: pd.DataFrame
    features: pd.DataFrame
    known: pd.DataFrame

    def propensity(self, options: Sequence[str]) -> pd.DataFrame | None:
        """The known propensities, if any, under the spellings that the options have in the data."""
        if not len(self.known.columns):
            return None
        spelling = {label_key(option): option for option in options}
        return self.known.rename(columns=lambda name: spelling.get(label_key(name), name))


def read_rows(connection: Connection, layout: Layout, own: Sequence[str], source: str, values: Any = None) -> Rows:
    """``source`` is the SQL after FROM, over a table with the three stored lists."""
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


def read_history(connection: Connection, layout: Layout) -> Rows:
    own = ["patient_id", "decision", "outcome", "event::DOUBLE AS event", "is_worst IS TRUE AS is_worst"]
    own += [f"{entry} AS {name}" for name, entry in unpacked_others(layout).items()]
    return read_rows(connection, layout, own, "store.current_records WHERE has_outcome")


def outcome_columns(rows: Rows, layout: Layout) -> dict[str, Any]:
    """The history's, as ``prepare_history`` takes them."""
    own = rows.own
    return {
        "outcome": own["outcome"],
        "event": own["event"] if layout.main_outcome.event else None,
        "worst": own["is_worst"] if layout.worst_when else None,
        "others": [(own[f"other_{i}"], own.get(f"other_{i}_event")) for i in range(len(layout.others))],
    }
