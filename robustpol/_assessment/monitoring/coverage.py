"""Compares returned outcomes with the limits issued at the time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustpol._assessment.monitoring.adherence import adherence_weights
from robustpol._policy import Encoder, FeatureSchema, alarms, confidence_sequence, onset

INTERVAL_RISK = 0.05

# For all models together, and once more for the first model, shared between its groups. The k-th model gets a k-th of
# it, or a study that is trained every night would collect false alarms.
ALARM_RISK = 0.01

# Limits fail a single look at a fixed set of records from this many standard errors.
SINGLE_LOOK_Z = 2.33


@dataclass(frozen=True)
class Coverage:
    """Returned outcomes against their limits, for one model and group, or with no ``model_version`` for all together.

    Shares are None until a recommendation is followed. An alarm has the delivery whose outcomes began the excess.
    """

    model_version: str | None
    group_value: str | None
    cases_returned: int
    outcomes_seen: int
    outcomes_beyond: int
    share_beyond: float | None
    interval_low: float
    interval_high: float
    alarm_level: float
    is_alarm: bool
    onset_delivery_id: int | None


def measure_coverage(returned: pd.DataFrame, features: pd.DataFrame) -> list[Coverage]:
    """Coverage overall, and by model and group, from statements/returned_cases.sql as its kind has judged it.

    Rows are in order of arrival. Reviewed outcomes raise no alarm, and those of a suspended model none but its own.
    """
    if not len(returned):
        return []
    returned = weighted(returned, features)
    rows = [_series(returned, None, None, ALARM_RISK)]
    for number, (version, of_model) in enumerate(returned.groupby("model_version", sort=False), start=1):
        groups = of_model.groupby("group_value", dropna=False)
        for group, of_group in groups:
            label = group if isinstance(group, str) else None
            rows.append(_series(of_group, str(version), label, ALARM_RISK / number / groups.ngroups))
    return rows


def limits_fail(returned: pd.DataFrame, features: pd.DataFrame) -> bool:
    """Whether one look shows too many outcomes beyond their limit: overall, under some option or in some group."""
    seen = weighted(returned, features).query("is_seen")
    level, weight = seen["level"], seen["weight"]
    seen = seen.assign(excess=weight * (seen["is_beyond"] - level), variance=weight**2 * level * (1 - level), all=0)
    sums = pd.concat(
        [seen.groupby(key)[["excess", "variance"]].sum() for key in ("all", "recommendation", "group_value")]
    )
    return bool((sums["excess"] > SINGLE_LOOK_Z * np.sqrt(sums["variance"])).any())


def weighted(returned: pd.DataFrame, features: pd.DataFrame) -> pd.DataFrame:
    """The cases with their ``weight``, the same as a ``stake`` in [0, 1], and whether their outcome ``is_seen``."""
    features = features.assign(**{"\0limit": returned["outcome_limit"], "\0habit": np.log(returned["propensity"])})
    conformed, _ = FeatureSchema.of(features).conform(features)
    design = Encoder.fit(conformed).encode(conformed).design
    weights, caps = adherence_weights(
        design, pd.factorize(returned["recommendation"])[0], returned["is_followed"].to_numpy()
    )
    weights, caps = weights * returned["ipcw"], caps * returned["max_ipcw"]
    return returned.assign(weight=weights, stake=weights / caps, is_seen=returned["is_followed"] & (weights > 0))


def _series(returned: pd.DataFrame, version: str | None, group: str | None, risk: float) -> Coverage:
    seen = returned[returned["is_seen"]]
    is_beyond, stakes = seen["is_beyond"].to_numpy(dtype=bool), seen["stake"].to_numpy()
    low, high = confidence_sequence(is_beyond, stakes, INTERVAL_RISK)
    share = float(np.average(is_beyond, weights=seen["weight"])) if len(seen) else None
    watched = seen[~seen["is_reviewed"] & ~(seen["is_suspended"] & (version is None))]
    series = watched["is_beyond"].to_numpy(dtype=bool), watched["stake"].to_numpy(), watched["level"].to_numpy()
    is_alarm = bool(alarms(*series, risk, forgets=version is None)[-1:].any())
    return Coverage(
        model_version=version,
        group_value=group,
        cases_returned=len(returned),
        outcomes_seen=len(seen),
        outcomes_beyond=int(is_beyond.sum()),
        share_beyond=share,
        interval_low=low if share is None else min(low, share),
        interval_high=high if share is None else max(high, share),
        alarm_level=float(returned["level"].mean()),
        is_alarm=is_alarm,
        onset_delivery_id=int(watched["outcome_delivery_id"].iloc[onset(*series)]) if is_alarm else None,
    )
