"""Who gets what: subgroups of the patients, and a shallow tree that imitates the policy."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeClassifier

from robustpol._assessment.schema import Leaf
from robustpol._core import Floats, Ints, Mask, label_order, label_text
from robustpol._policy import Encoder, History

MAX_FEATURES = 20
MAX_LEVELS = 12
MAX_LEAVES = 6

# No category is named, and no branch made, for fewer records.
MIN_RECORDS = 25


def subgroup_rows(records: History, group: str | None) -> Iterator[tuple[str, str, Mask]]:
    """(feature, label, rows) for the commoner categories, and for thirds of each number."""
    names = sorted([*records.schema.categorical, *records.schema.numeric], key=lambda name: name != group)
    site = records.sites and records.sites.feature
    return feature_groups(records.features, [name for name in names if name != site or name == group])


def feature_groups(features: pd.DataFrame, names: list[str]) -> Iterator[tuple[str, str, Mask]]:
    for name in names[:MAX_FEATURES]:
        column = features[name]
        parts = _thirds(column.to_numpy()) if column.dtype.kind == "f" and column.nunique() > 2 else levels(column)
        parts["missing"] = column.isna().to_numpy() | parts.get("missing", False)
        parts = {label: rows for label, rows in parts.items() if rows.any()}
        if len(parts) > 1:
            yield from ((name, label, rows) for label, rows in parts.items())


def policy_tree(records: History, encoder: Encoder, choice: Ints) -> tuple[Leaf, ...]:
    """The leaves of a tree that imitates the policy. It splits on round numbers, so no patient's own value shows."""
    questions: list[tuple[str, str, Mask]] = []
    for number in encoder.scaled:
        values = records.features[number.name].to_numpy()
        unknown = " or missing" if np.isnan(values).any() else ""
        for cut in _cuts(values, np.arange(1, 20) / 20):
            questions.append((f"{number.name} ≥ {cut:g}", f"{number.name} < {cut:g}{unknown}", values >= cut))
    for coded in encoder.coded:
        found = levels(records.features[coded.name])
        for label, rows in found.items():
            is_pair = len(found) == 2 and records.features[coded.name].notna().all()
            opposite = next(other for other in found if other != label) if is_pair else f"not {label}"
            questions.append((f"{coded.name} is {label}", f"{coded.name} is {opposite}", rows))
    for option, is_allowed in zip(records.options, () if records.allowed is None else records.allowed.T, strict=False):
        questions.append((f"the rules allow {option}", f"a rule forbids {option}", is_allowed))
    answers = np.column_stack([np.zeros(len(choice)), *(rows for _, _, rows in questions)])
    smallest = max(MIN_RECORDS, len(choice) // 50)
    tree = DecisionTreeClassifier(max_depth=3, max_leaf_nodes=MAX_LEAVES, min_samples_leaf=smallest, random_state=0)
    nodes = tree.fit(answers, choice).tree_

    def leaves(node: int, rows: Mask, conditions: tuple[str, ...]) -> list[Leaf]:
        if nodes.children_left[node] >= 0:
            yes, no, holds = questions[nodes.feature[node] - 1]
            below = leaves(nodes.children_left[node], rows & ~holds, _narrowed(conditions, no))
            below += leaves(nodes.children_right[node], rows & holds, _narrowed(conditions, yes))
            if len({leaf.option for leaf in below}) > 1:
                return below
        counts = np.bincount(choice[rows] + 1)
        option = (None, *records.options)[counts.argmax()]
        return [Leaf(conditions=conditions, option=option, records=int(rows.sum()), agreeing=int(counts.max()))]

    return tuple(leaves(0, np.ones(len(choice), dtype=bool), ()))


def _narrowed(conditions: tuple[str, ...], new: str) -> tuple[str, ...]:
    """A later bound on the same side of the same number replaces the earlier one."""
    bound = re.match(r".* [<≥] ", new)
    return (*(old for old in conditions if not bound or not old.startswith(bound[0])), new)


def levels(column: pd.Series) -> dict[str, Mask]:
    counts = column.value_counts()
    common = sorted(counts[counts >= MIN_RECORDS].index[:MAX_LEVELS], key=lambda value: label_order(label_text(value)))
    found = {label_text(value): (column == value).to_numpy() for value in common}
    rest = (column.notna() & ~column.isin(common)).to_numpy()
    return found | ({"a rarer value": rest} if rest.any() else {})


def _thirds(values: Floats) -> dict[str, Mask]:
    cuts = _cuts(values, np.array([1 / 3, 2 / 3]))
    if not cuts:
        return {"recorded": ~np.isnan(values)}
    middle = {f"{low:g} to under {high:g}": (values >= low) & (values < high) for low, high in pairwise(cuts)}
    return {f"under {cuts[0]:g}": values < cuts[0], **middle, f"{cuts[-1]:g} or more": values >= cuts[-1]}


def _cuts(values: Floats, shares: Floats) -> list[float]:
    """Round numbers near these quantiles, each with enough records on both sides."""
    present = values[~np.isnan(values)]
    if len(present) < 2 * MIN_RECORDS or not (spread := np.ptp(np.quantile(present, [0.1, 0.9]))):
        return []
    cuts = np.unique(np.quantile(present, shares).round(1 - int(np.floor(np.log10(spread)))))
    return [float(cut) for cut in cuts if MIN_RECORDS <= (present < cut).sum() <= len(present) - MIN_RECORDS]
