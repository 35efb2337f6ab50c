import pytest

from robustpol import RobustPolicy
from tests.samples import FEATURES, clinic


@pytest.fixture(scope="module", params=["on-policy", "paper"])
def method(request):
    return request.param


@pytest.fixture(scope="module")
def history():
    return clinic(600)


@pytest.fixture(scope="module")
def cases():
    return clinic(60, seed=1)[FEATURES]


@pytest.fixture(scope="module")
def fit(method, history):
    """Fits on the clinic, or on whatever replaces a part of it."""

    def fit(features=None, decision=None, outcome=None, propensity=None, patient=None, **params):
        params = {"method": method, "weights": "logistic" if propensity is None else "auto"} | params
        return RobustPolicy(**params).fit(
            history[FEATURES] if features is None else features,
            history.treatment if decision is None else decision,
            history.days if outcome is None else outcome,
            propensity,
            patient=patient,
        )

    return fit


@pytest.fixture(scope="module")
def policy(fit):
    return fit()
