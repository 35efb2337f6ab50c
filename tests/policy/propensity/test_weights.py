import numpy as np
import pandas as pd
import pytest

from robustpol._core.settings.weights import WeightSettings
from robustpol._experiments.simulations.paper_studies import blood_pressure
from robustpol._policy.encoding.encoder import Encoder
from robustpol._policy.graphs.export import to_onnx
from robustpol._policy.graphs.parts import Parts, fitting
from robustpol._policy.propensity.weights import learn_weights

CANDIDATES = ["stratified", "mixture", "pca", "autoencoder", "logistic", "boosted"]


def shifted_gaussians(rows=2400, options=3):
    """Each option has its own Gaussian, so every candidate can express the true propensity."""
    rng = np.random.default_rng(0)
    shares = np.arange(1, options + 1) / np.arange(1, options + 1).sum()
    taken = rng.choice(options, rows, p=shares)
    x = rng.normal(taken, 1)
    features = pd.DataFrame({"x": x, "noise": rng.normal(size=rows), "site": rng.choice(["a", "b"], rows)})
    truth = shares * np.exp(-0.5 * (x[:, None] - np.arange(options)) ** 2)
    return features, taken, truth / truth.sum(axis=1, keepdims=True)


def learn(features, taken, is_usable=None, **settings):
    encoded, parts = Encoder.fit(features).encode(features), Parts()
    is_usable = np.ones(taken.max() + 1, dtype=bool) if is_usable is None else np.array(is_usable)
    with fitting():
        learned = learn_weights(encoded, taken, is_usable, WeightSettings(**settings), parts, seed=0)
    return learned.propensity, learned.scores, encoded, parts


def chosen(scores):
    (score,) = [score for score in scores if score.is_chosen]
    return score


@pytest.mark.parametrize("options", [2, 3])
@pytest.mark.parametrize("candidate", CANDIDATES)
def test_each_candidate_recovers_the_propensity_on_both_back_ends(candidate, options):
    features, taken, truth = shifted_gaussians(options=options)
    model, scores, encoded, parts = learn(features, taken, candidate=candidate)
    fitted = model.propensity(encoded, parts)
    exported = model.propensity(encoded, {name: to_onnx(part) for name, part in parts.items()})
    assert np.abs(fitted - truth).mean() < 0.06
    np.testing.assert_allclose(exported, fitted, rtol=1e-4 if candidate == "boosted" else 1e-8)
    np.testing.assert_allclose(exported.sum(axis=1), 1, atol=1e-9)
    assert chosen(scores).candidate == candidate
    assert scores[0].candidate == "shares"
    assert chosen(scores).decision_log_loss < scores[0].decision_log_loss - 0.05


def test_auto_scores_every_candidate_and_takes_the_finalist_that_best_predicts_decisions():
    rng = np.random.default_rng(0)
    features = pd.DataFrame(rng.uniform(-1, 1, (1500, 5))).rename(columns=str).assign(site=rng.choice(["a", "b"], 1500))
    taken = (rng.random(1500) < np.where(np.abs(features["0"]) > 0.5, 0.9, 0.1)).astype(int)
    _, scores, _, _ = learn(features, taken)
    assert {score.candidate for score in scores} == {"shares", *CANDIDATES}
    assert chosen(scores).candidate == "boosted"
    assert chosen(scores).decision_log_loss == min(score.decision_log_loss for score in scores)


def test_a_narrow_winner_gives_way_if_the_records_contradict_its_lowest_propensities():
    # Young men are hardly ever treated, but a slope shared with the women leaves them a few percent.
    overruled = []
    for seed in range(12):
        past = blood_pressure(np.random.default_rng(seed), 1000)
        model, scores, encoded, parts = learn(past.features, past.taken)
        logistic = min(score.decision_log_loss for score in scores if score.candidate == "logistic")
        if logistic < chosen(scores).decision_log_loss:
            rare = past.propensity[:, 1] < 0.01
            forced, _, _, forced_parts = learn(past.features, past.taken, candidate="logistic")
            overruled.append(
                [m.propensity(encoded, p)[rare, 1].mean() for m, p in ((model, parts), (forced, forced_parts))]
            )
    assert overruled
    assert all(kept < 0.02 < passed_over for kept, passed_over in overruled)


def test_components_are_chosen_by_the_likelihood_of_the_features():
    rng = np.random.default_rng(0)
    features = pd.DataFrame({"x": rng.normal(rng.choice([-4, 4], 900), 1)})
    _, scores, _, _ = learn(features, rng.integers(2, size=900), candidate="mixture")
    assert not chosen(scores).settings.startswith("components=1,")
    assert chosen(scores).feature_log_likelihood == max(score.feature_log_likelihood for score in scores[1:])


def test_only_the_stratified_density_sees_a_policy_that_reverses_between_cells():
    rng = np.random.default_rng(0)
    x, is_b = rng.normal(size=1500), rng.random(1500) < 0.5
    taken = (rng.random(1500) < 1 / (1 + np.exp(np.where(is_b, 2, -2) * x))).astype(int)
    features = pd.DataFrame({"x": x, "site": np.where(is_b, "b", "a")})
    loss = {c: chosen(learn(features, taken, candidate=c)[1]).decision_log_loss for c in ("stratified", "mixture")}
    assert loss["stratified"] < 0.5 < 0.68 < loss["mixture"]


def test_the_shape_can_be_fixed():
    features, taken, _ = shifted_gaussians(600)
    _, scores, _, _ = learn(features, taken, candidate="pca", components=4, covariance="full", dimensions=2)
    assert [score.settings for score in scores] == ["", "components=4, covariance=full"]


def test_an_option_too_rare_to_model_keeps_its_share():
    features, taken, _ = shifted_gaussians(600, options=2)
    taken[:3] = 2
    model, _, encoded, parts = learn(features, taken, [True, True, False], candidate="mixture")
    propensity = model.propensity(encoded, parts)
    np.testing.assert_allclose(propensity[:, 2], 3 / 600)
    np.testing.assert_allclose(propensity.sum(axis=1), 1, atol=1e-9)
