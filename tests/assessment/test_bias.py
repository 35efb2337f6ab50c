"""Negative controls, and what the evaluation says of hidden causes and of its own power."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from robustpol import RobustPolicy
from robustpol._assessment.confounding import room_of_a_chance, room_of_a_number
from robustpol._assessment.diagnostics import diagnose
from robustpol._assessment.evaluation import evaluate, power
from robustpol._assessment.gates import reasons
from robustpol._assessment.harm import other_gates
from robustpol._core.settings.outcomes import OtherOutcome
from robustpol._experiments import bias
from robustpol._experiments.simulations.biased import study
from robustpol._experiments.simulations.population import sigmoid
from robustpol._policy.scoring.values import Difference, PolicyValue
from robustpol._policy.training.building import finish
from robustpol._policy.training.learner import train
from robustpol._policy.training.preparing import prepare_history


def assessed(features, taken, outcome, controls=(), columns=(), **params):
    settings = RobustPolicy(weights="logistic", **params)._settings().model_copy(update={"other_outcomes": controls})
    draft = train(prepare_history(settings, features, taken, outcome, others=columns), settings)
    model = finish(draft)
    evaluation = evaluate(draft, model)
    return evaluation, diagnose(draft, model), other_gates(evaluation, settings)


def test_a_control_of_each_kind_stops_a_confounded_study():
    for kind in ("number", "event", "time"):
        assert bias.run(3.0, (kind,), 2, np.random.default_rng(0), weights="logistic")["stopped"]


def test_ten_controls_spare_a_sound_study():
    runs = [bias.run(1.0, bias.TEN, 2 + seed % 2, np.random.default_rng(seed), weights="logistic") for seed in range(2)]
    assert not any(row["stopped"] for row in runs)


def test_the_gate_names_the_control_and_one_that_cannot_tell_says_so():
    own = study(np.random.default_rng(0), 4000, 3.0, ("number", "number", "event", "number"))
    columns = [*own.columns[:2], (np.zeros(4000), None), (np.full(4000, np.nan), None)]
    past = own.patients
    evaluation, _, gates = assessed(past.features, past.taken, past.observed, own.controls, columns)
    assert not evaluation.others
    assert [(gate.is_passed, gate.value is None) for gate in gates] == [
        (False, False),
        (True, False),
        *[(True, True)] * 2,
    ]
    assert "No option can affect 'control 0'" in reasons(gates)
    assert "a gamma of at least 1." in reasons(gates)


@pytest.mark.parametrize("kind", ["number", "event"])
def test_the_gamma_that_explains_a_control_or_a_gain_is_the_true_one(kind):
    """The event is the hidden cause itself, which doubles or halves the odds. No option has any effect."""
    rng = np.random.default_rng(0)
    is_frail, features = rng.random(20_000) < 0.5, pd.DataFrame({"z": rng.normal(size=20_000)})
    taken = (rng.random(20_000) < np.where(is_frail, 1 / 3, 2 / 3)).astype(int)
    control = OtherOutcome(name="frail", outcome_kind=kind, lower_is_better=True, negative_control=True)
    evaluation, _, _ = assessed(features, taken, is_frail, (control,), [(is_frail, None)], outcome_kind="event")
    assert evaluation.controls[0].difference.estimate == pytest.approx(-1 / 3, abs=0.02)
    assert evaluation.controls[0].gamma == pytest.approx(2, abs=0.12)
    assert evaluation.policies[0].verdict == "gain"
    assert evaluation.robustness.gamma_gone == pytest.approx(2, abs=0.15)
    assert 1.7 < evaluation.robustness.gamma_unclear < evaluation.robustness.gamma_gone


def test_a_tail_gain_made_by_a_hidden_cause_vanishes_at_about_its_strength():
    rng = np.random.default_rng(0)
    cost, features = rng.normal(size=10_000), pd.DataFrame({"z": rng.normal(size=10_000)})
    # The worst fifth get option 1 at half the overall odds, and the rest at what makes the two options equally common.
    taken = (rng.random(10_000) < np.where(cost > 0.8416, 1 / 3, 13 / 24)).astype(int)
    evaluation, _, _ = assessed(features, taken, cost)
    assert evaluation.robustness.gamma_gone == pytest.approx(2, abs=0.35)


@pytest.mark.parametrize("gamma", [1.3, 4])
def test_the_room_that_gamma_leaves_is_that_of_the_worst_weights(gamma):
    def worst(values):
        share = np.full((1, len(values)), 1 / len(values))
        return -linprog(-values * share[0], A_eq=share, b_eq=[1], bounds=(1 / gamma, gamma)).fun - values.mean()

    values = np.random.default_rng(0).lognormal(size=200)
    assert room_of_a_number(values, np.ones(200), gamma) == pytest.approx(worst(values))
    for events in (10, 150):
        room = room_of_a_chance(np.array([events / 200]), np.ones(1), gamma)
        assert room == pytest.approx(worst(1.0 * (np.arange(200) < events)))


@pytest.mark.parametrize(("slope", "equipoise"), [(0.0, 1.0), (1.0, 0.6), (4.0, 0.17)])
def test_equipoise_and_the_strongest_feature_follow_past_practice(slope, equipoise):
    rng = np.random.default_rng(0)
    features = pd.DataFrame({"noise": rng.normal(size=4000), "age": rng.normal(size=4000), "ward": [*"abcd"] * 1000})
    taken = rng.random(4000) < sigmoid(slope * features.age)
    evaluation, diagnostics, _ = assessed(features, taken, rng.normal(size=4000))
    assert diagnostics.equipoise_share == pytest.approx(equipoise, abs=0.05)
    assert evaluation.robustness is None
    if slope < 2:
        assert np.log(diagnostics.strongest_feature.gamma) == pytest.approx(1.645 * slope, abs=0.2)
    assert not slope or diagnostics.strongest_feature.feature == "age"


@pytest.mark.parametrize(
    ("tail", "mean", "expected"),
    [
        ((-0.7, 1), (0, 1), ("tail", 1.43, 3200)),
        ((-2, 1), (0, 1), ("tail", 1.43, None)),
        ((-0.1, 1), (0, 1), ("tail", 1.43, None)),
        ((0, 0), (0.35, 0.5), ("mean", 0.71, 3200)),
    ],
)
def test_the_records_needed_follow_from_the_intervals_width(tail, mean, expected):
    tail, mean = (Difference(estimate=centre, low=centre - half, high=centre + half) for centre, half in (tail, mean))
    figures = {"applied": 500, "tail": 0, "mean": 0, "verdict": tail.verdict(1), "worse_than": ()}
    found = power(PolicyValue(policy="learned", tail_difference=tail, mean_difference=mean, **figures), 1000, True)
    assert (found.measure, round(found.smallest_gain, 2), found.more_records) == expected
