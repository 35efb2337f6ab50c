"""Sorts an extract's columns into features and those that are left out, each with its reason."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from robustpol._core import MAX_FEATURES
from robustpol._ingest.proposals.hindsight import SUSPECT_SHARE, share_explained, why_later
from robustpol._ingest.proposals.names import words
from robustpol._ingest.proposals.people import identifying, looks_like_an_id
from robustpol._ingest.staging.profile import Column
from robustpol._policy import find_giveaways, is_identifier

_UNUSABLE = {
    "unique": "different in every row",
    "empty": "empty",
    "constant": "the same in every row",
    "date": "a date",
    "free text": "too many different values",
}


@dataclass
class Features:
    """The proposed features. ``remarks`` and ``left_out`` go by name."""

    columns: list[Column] = field(default_factory=list)
    remarks: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)

    def named(self, kind: str) -> list[str]:
        return [column.name for column in self.columns if column.type == kind]


def propose_features(columns: Sequence[Column], decision: Column, outcome: Column, used: Mapping[str, str]) -> Features:
    """Picks the features. ``used`` has the reasons of the columns that have another job."""
    usable = {column.name: column.values for column in columns if column.type in ("numeric", "categorical")}
    has_decision = decision.values.notna()
    frame = pd.DataFrame(usable, index=has_decision.index)[has_decision]
    taken = pd.factorize(decision.values[has_decision])[0]
    giveaways, features = find_giveaways(frame, taken), Features()
    sites = {name for name in frame if is_identifier(str(name), frame[name], taken)}
    for column in (replace(own, type="categorical") if own.name in sites else own for own in columns):
        personal = identifying(column)
        reason = used.get(column.name) or (personal and f"identifies a person: it looks like {personal}")
        reason = reason or ("gives the decision away" if column.name in giveaways else _UNUSABLE.get(column.type))
        reason = reason or _why_not_a_measurement(column) or why_later(column, decision, outcome)
        if not reason and len(features.columns) >= MAX_FEATURES:
            reason = f"past the first {MAX_FEATURES} features"
        if reason:
            features.left_out[column.name] = reason
            continue
        remarks = [f"{column.distinct} categories"] if column.type == "categorical" else []
        remarks += [f"{column.missing_share:.0%} missing"] if column.missing_share >= 0.005 else []
        if share_explained(column, outcome) >= SUSPECT_SHARE:
            remarks.append("closely tied to the outcome: is it known before the decision?")
        features.columns.append(column)
        features.remarks[column.name] = "; ".join(remarks)
    return features


def _why_not_a_measurement(column: Column) -> str | None:
    if looks_like_an_id(column):
        return "looks like an id; if it is the patient's, set patient under [history]"
    is_day = column.type == "numeric" and re.search(r"(\bdate|dte)$", words(column.name))
    return "a date, as a count of days" if is_day else None
