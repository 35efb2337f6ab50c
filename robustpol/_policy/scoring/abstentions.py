"""Why a model has no answer for a case, in words that hold none of its values."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from robustpol._core import Ints, marked
from robustpol._policy.encoding.encoder import NEVER_SEEN
from robustpol._policy.scoring.model import Model, Status


def reasons(model: Model, features: pd.DataFrame, status: Ints) -> NDArray[np.object_]:
    """Each case's reason, or None where the status says all that there is to say."""
    found = np.full(len(status), None, dtype=object)
    if len(outside := np.flatnonzero(status == Status.out_of_support)):
        found[outside] = _oddities(model, features.iloc[outside])
    settings = model.blueprint.settings
    if settings.group and len(unanswered := np.flatnonzero(status == Status.no_evidence)):
        served = {r.group for r in model.checks.regions if r.records >= settings.records_for_a_limit}
        groups = features[settings.group].iloc[unanswered]
        is_served = groups.isin(served) | (groups.isna() & (None in served))
        found[unanswered[~is_served]] = (
            f"too few past patients share this {marked(settings.group)} to set a limit for them"
        )
    return found


def _oddities(model: Model, features: pd.DataFrame) -> list[str]:
    encoder, (frame, _) = model.blueprint.encoder, model.blueprint.features.conform(features)
    odd = {}
    for scaled in encoder.scaled:
        values, name = frame[scaled.name].to_numpy(), marked(scaled.name)
        odd[f"{name} is missing, which it never was in the records"] = np.isnan(values) & (not scaled.has_missing)
        odd[f"{name} is far outside the range of the records"] = scaled.is_far_out(values)
    for coded in encoder.coded:
        odd[f"no record had this {marked(coded.name)}"] = coded.encode(frame[coded.name]) == NEVER_SEEN
    patterns, own = np.unique(np.column_stack([np.zeros(len(frame), bool), *odd.values()]), axis=0, return_inverse=True)
    texts = np.array(["", *odd], dtype=object)
    causes = ["; ".join(texts[pattern]) or "the values, taken together, are very unusual" for pattern in patterns]
    return [f"this patient is unlike the past ones: {causes[k]}" for k in own]
