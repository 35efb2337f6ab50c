"""How often the advised option was taken, by option and by group."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from robustpol._assessment.rollout.schema import Adherence
from robustpol._assessment.subgroups import MIN_RECORDS, feature_groups
from robustpol._core import Mask

# A group's advice is rarely followed if that is under this part of the others' share, by this many standard errors.
RARELY, RARE_Z = 0.5, 3.5


def adherence(features: pd.DataFrame, advice: pd.Series, is_followed: Mask, was_shown: Mask) -> Iterator[Adherence]:
    groups = list(feature_groups(features, list(features.columns)))
    for is_shown in (True, False):
        for option in sorted(advice[was_shown == is_shown].unique()):
            advised = (advice == option).to_numpy() & (was_shown == is_shown)
            whole = Adherence(
                was_shown=is_shown, option=option, cases=advised.sum(), followed=is_followed[advised].sum()
            )
            yield whole
            for feature, label, rows in groups:
                if MIN_RECORDS <= (cases := int(np.sum(advised & rows))) < whole.cases:
                    own = {
                        "feature": feature,
                        "label": label,
                        "cases": cases,
                        "followed": int(is_followed[advised & rows].sum()),
                    }
                    group = whole.model_copy(update=own)
                    yield group.model_copy(update={"is_rare": _is_rare(group, whole)})


def _is_rare(group: Adherence, whole: Adherence) -> bool:
    rest, overall = whole.cases - group.cases, whole.followed / whole.cases
    own, others = group.followed / group.cases, (whole.followed - group.followed) / rest
    error = np.sqrt(overall * (1 - overall) * (1 / group.cases + 1 / rest))
    return bool(own < RARELY * others and others - own > RARE_Z * error)
