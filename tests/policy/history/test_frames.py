"""Frames of other libraries, and arguments of the wrong kind."""

import numpy as np
import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._core.errors import InputError
from tests.samples import clinic

HISTORY = clinic(200)
FEATURES = HISTORY[["age", "weight", "sex"]].assign(sex=HISTORY.sex.mask(HISTORY.index < 9))


def foreign(library, frame):
    module = pytest.importorskip(library)
    columns = {name: column.astype(object).where(column.notna(), None).tolist() for name, column in frame.items()}
    return module.DataFrame(columns) if library == "polars" else module.table(columns)


@pytest.fixture(scope="module")
def policy():
    return RobustPolicy(weights="logistic").fit(FEATURES, HISTORY.treatment, HISTORY.days)


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_a_foreign_frame_is_taken_by_name(policy, library):
    history = foreign(library, HISTORY)
    fitted = RobustPolicy(weights="logistic").fit(foreign(library, FEATURES), history["treatment"], history["days"])
    swapped = foreign(library, FEATURES[["weight", "sex", "age"]])
    allowed = pd.DataFrame({option: np.arange(200) % 3 != i for i, option in enumerate(HISTORY.treatment.unique())})
    pd.testing.assert_frame_equal(fitted.decide(swapped), policy.decide(FEATURES))
    given = foreign(library, allowed.iloc[:, ::-1])
    pd.testing.assert_frame_equal(policy.decide(swapped, allowed=given), policy.decide(FEATURES, allowed=allowed))
    with pytest.raises(InputError, match=r"lacks columns .* 'age'"):
        policy.decide(foreign(library, FEATURES.rename(columns={"age": "years"})))


def test_a_policy_without_column_names_still_takes_a_polars_frame_by_position():
    frame = foreign("polars", FEATURES)
    policy = RobustPolicy(weights="logistic").fit(FEATURES.to_numpy(), HISTORY.treatment, HISTORY.days)
    with pytest.warns(UserWarning, match="by position"):
        pd.testing.assert_frame_equal(policy.decide(frame), policy.decide(FEATURES.to_numpy()))
    with pytest.raises(InputError, match="collect"):
        policy.decide(frame.lazy())


@pytest.mark.parametrize("convert", [pd.Series, np.asarray, lambda days: [day.to_pytimedelta() for day in days]])
def test_a_duration_as_the_outcome_is_named(convert):
    with pytest.raises(InputError, match=r"outcome holds durations.*Timedelta"):
        RobustPolicy().fit(FEATURES, HISTORY.treatment, convert(pd.to_timedelta(HISTORY.days.abs().round(), "D")))


def test_a_column_is_an_event_only_by_position():
    policy = RobustPolicy(outcome_kind="time", horizon=5, lower_is_better=False, weights="logistic")
    columns, died = (FEATURES, HISTORY.treatment, HISTORY.days.abs()), HISTORY.index % 3 > 0
    with pytest.raises(InputError, match=r"propensity must be a DataFrame.*as event"):
        policy.fit(*columns, propensity=died)
    by_position = policy.fit(*columns, died).decide(FEATURES)
    pd.testing.assert_frame_equal(by_position, policy.fit(*columns, event=died).decide(FEATURES))
