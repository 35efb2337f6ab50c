from dataclasses import replace

import numpy as np
import pytest

from robustpol import RobustPolicy
from robustpol._assessment import gates
from robustpol._assessment.diagnostics import diagnose
from robustpol._assessment.replay import loss_ratio, own_loss_ratio
from robustpol._core.settings.gates import GateSettings
from robustpol._policy.history.records import fits
from robustpol._policy.training.building import finish
from robustpol._policy.training.learner import train
from robustpol._policy.training.preparing import prepare_history
from tests.samples import FEATURES, clinic


def prepared(frame, **params):
    settings = RobustPolicy(**{"weights": "logistic"} | params)._settings()
    return prepare_history(settings, frame[FEATURES], frame.treatment, frame.days), settings


def assess(history, settings, live=None):
    model = finish(draft := train(history, settings))
    diagnostics = diagnose(draft, model)
    results = gates.judge(model.checks, diagnostics, GateSettings())
    if live:
        ratios = {"pinball loss against live": own_loss_ratio(model.checks, live[0].checks)}
        ratios["forecasts against live"] = loss_ratio(model, live[0], draft.calibration_part)
        results += gates.against_live(diagnostics, live[1], ratios, GateSettings())
    return diagnostics, results


def as_live(history, settings):
    model = finish(draft := train(history, settings))
    return model, diagnose(draft, model)


def failed(results):
    return {gate.gate for gate in results if not gate.is_passed}


@pytest.mark.parametrize("method", ["on-policy", "paper"])
def test_no_gate_but_the_harm_gate_sees_a_calibration_outcome(method):
    calibration = None if method == "paper" else "split"
    history, settings = prepared(clinic(800), method=method, outcome_range=(-50, 50), calibration=calibration)
    calibrates = ~fits(history, settings) | (method == "paper")
    diagnostics, results = assess(history, settings)
    assert not failed(results)
    blind, again = assess(replace(history, cost=np.where(calibrates, 50, history.cost)), settings)
    assert (blind, again[1:], failed(again)) == (diagnostics, results[1:], set())
    # The first is the export's rounding error, and under paper the exported outcome models have seen every record.
    assert method == "paper" or again[0] == results[0]


def test_each_gate_can_fail():
    history = clinic(3000)
    live = as_live(*prepared(history))
    noisy = history.assign(days=history.days * np.where(history.index % 3, 1, 10))
    assert failed(assess(*prepared(noisy), live)[1]) == {"pinball loss against live"}
    confounded = history.assign(
        treatment=np.where(history.age + np.random.default_rng(1).logistic(0, 3, 3000) > 60, "drug", "rest")
    )
    assert failed(assess(*prepared(confounded, weights="shares"))[1]) == {"balance"}
    overfitted = {"candidate": "stratified", "components": 8, "covariance": "full"}
    assert "held-out likelihood" in failed(assess(*prepared(history[:600], weights=overfitted))[1])
    assert failed(assess(*prepared(history[:16]), live)[1]) >= {
        "effective sample size",
        "share answered",
        "answered against live",
    }


def test_two_models_are_compared_on_the_same_records():
    history = clinic(3000).eval("days = days + age")
    live = as_live(*prepared(history))
    turned = history.assign(days=history.days + 30 * ((history.treatment == "drug") & (history.index > 1500)))
    assert not failed(assess(*prepared(turned), live)[1])
    records, _ = prepared(history)
    blind = finish(train(*prepared(history.assign(age=history.age.sample(frac=1, random_state=0).to_numpy()))))
    assert loss_ratio(blind, live[0], records) > GateSettings().max_loss_ratio > loss_ratio(live[0], blind, records)
