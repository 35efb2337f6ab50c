"""Short runs of `robustpol reproduce evaluation`, and the evaluation's parts on one history."""

import numpy as np
import pytest

from robustpol import RobustPolicy
from robustpol._assessment.evaluation import evaluate
from robustpol._experiments.evaluation import no_effect, run
from robustpol._experiments.simulations.stress import skewed_costs
from robustpol._policy.training.building import finish
from robustpol._policy.training.learner import train
from robustpol._policy.training.preparing import prepare_history
from tests.samples import FEATURES, clinic


def evaluated(features, taken, outcome, **params):
    settings = RobustPolicy(weights="logistic", **params)._settings()
    draft = train(prepare_history(settings, features, taken, outcome), settings)
    return evaluate(draft, finish(draft))


def test_intervals_cover_the_truth_and_only_a_real_gain_is_claimed():
    real, none = ([run(draw, np.random.default_rng(seed)) for seed in range(8)] for draw in (skewed_costs, no_effect))
    # At 92% coverage, more than 6 misses in 32 have a chance of about 1%.
    assert sum(row["tail_covered"] + row["mean_covered"] for row in real + none) >= 26
    assert sum(row["gain_claimed"] for row in none) <= 1
    assert sum(row["gain_claimed"] for row in real) >= 5


@pytest.mark.parametrize(("method", "sign"), [("on-policy", 1), ("on-policy", -1), ("paper", 1)])
def test_every_policy_is_valued_on_all_the_records_in_the_outcomes_direction(method, sign):
    history, rng = clinic(4000), np.random.default_rng(1)
    evaluation = evaluated(
        history[FEATURES], history.treatment, sign * history.days, method=method, lower_is_better=sign > 0
    )
    age = rng.normal(60, 10, 100_000)
    truth = {"drug": rng.normal(age / 10 + 1, 1), "rest": rng.normal(age / 10, 5)}
    values = {value.option or value.policy: value for value in evaluation.policies}
    assert evaluation.records == 4000
    for name, costs in [
        *truth.items(),
        ("learned", truth["drug"]),
        ("mean-optimal", truth["rest"]),
        ("past practice", history.days),
    ]:
        assert sign * values[name].tail == pytest.approx(np.quantile(costs, 0.8), abs=0.5), name
        assert sign * values[name].mean == pytest.approx(costs.mean(), abs=0.35), name
    assert (values["learned"].verdict, values["rest"].verdict) == ("gain", "loss")
    widening = [sign * row.median_limit for row in evaluation.sensitivity]
    assert widening == sorted(set(widening))


def test_abstentions_count_as_current_practice():
    history = clinic(600)
    learned, past = evaluated(
        history[FEATURES], history.treatment, history.index % 5 > 0, outcome_range=(0, 1)
    ).policies[:2]
    assert (learned.applied, learned.mean, learned.verdict) == (0, past.mean, "no evidence")


def test_the_tree_finds_who_gets_what():
    history = clinic(2000)
    outcome = np.where((history.treatment == "drug") == (history.age >= 65), 0, 9) + history.weight / 50
    tree = evaluated(history[FEATURES], history.treatment, outcome).tree
    assert sum(leaf.agreeing for leaf in tree) > 0.95 * sum(leaf.records for leaf in tree)
    assert [(leaf.conditions[0][:7], leaf.option) for leaf in tree] == [("age < 6", "rest"), ("age ≥ 6", "drug")]
