import numpy as np
import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._policy.training.preparing import prepare_history
from tests.samples import FEATURES, clinic

SETTINGS = RobustPolicy()._settings()


@pytest.fixture
def history():
    return clinic(600)


def prepare(frame, patient=None):
    return prepare_history(SETTINGS, frame[FEATURES], frame.treatment, frame.days, patient=patient)


def test_identical_records_get_independent_draws(history):
    draws = prepare(pd.concat([history[:1]] * 2000, ignore_index=True)).draw
    assert len(set(draws)) == 2000
    assert abs(np.mean(draws < 0.5) - 0.5) < 0.04


def test_a_patients_records_share_a_draw(history):
    prepared = prepare(history.assign(days=history.index // 3), patient=history.index // 3)
    assert pd.Series(prepared.draw).groupby(prepared.cost).nunique().eq(1).all()
    assert len(set(prepared.draw)) == 200


def test_a_last_digit_or_a_spelling_moves_no_record_but_changes_the_fingerprint(history):
    original = prepare(history)
    for changed in (history.assign(age=np.nextafter(history.age, 0)), history.assign(sex=history.sex.str.lower())):
        assert (prepare(changed).cost == original.cost).all()
        assert prepare(changed).fingerprint() != original.fingerprint()
    assert prepare(history[::-1]).fingerprint() == original.fingerprint()
