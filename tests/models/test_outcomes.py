import numpy as np
import pandas as pd
import pytest

from robustpol._models.encoding import Encoder
from robustpol._models.export import to_onnx
from robustpol._models.outcomes import learn_outcome
from robustpol._models.parts import Parts, fitting

SHAPES = {
    "linear": (lambda x: 3 * x, lambda x: 1 + 0 * x, "linear"),
    "wavy": (lambda x: 3 * np.sin(2 * x), lambda x: 1 + 0 * x, "boosted"),
    "fanning": (lambda x: 0 * x, lambda x: 0.3 + np.abs(x), "scale=boosted"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_held_out_pinball_loss_finds_the_quantile_on_both_back_ends(shape):
    mean, spread, expected = SHAPES[shape]
    rng = np.random.default_rng(0)
    features = pd.DataFrame({"x": rng.uniform(-2, 2, 1500), "noise": rng.normal(size=1500)})
    x, encoded, parts = features.x.to_numpy(), Encoder.fit(features).encode(features), Parts()
    # A large offset would swamp float32 trees if the cost were not centred first.
    cost = 1e7 + rng.normal(mean(x), spread(x))
    with fitting():
        model, scores = learn_outcome(encoded.design, cost, 0.2, "a", parts, seed=0)
    (chosen,) = [score for score in scores if score.is_chosen]
    assert chosen.pinball_loss == min(score.pinball_loss for score in scores)
    assert expected in f"{chosen.candidate} {chosen.settings}"
    quantile, scale = model.predict(encoded, {name: to_onnx(part) for name, part in parts.items()})
    assert np.abs(quantile - (1e7 + mean(x) + 0.8416 * spread(x))).mean() < 0.25
    np.testing.assert_allclose((quantile, scale), model.predict(encoded, parts), rtol=0, atol=1e-4)
