import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.mixture import GaussianMixture

from robustpol._core.errors import ModelError
from robustpol._policy.graphs.export import check_parity, to_onnx
from robustpol._policy.graphs.parts import Part, Parts
from robustpol._policy.graphs.runtime import ROWS_FOR_ORDERING

POINTS = np.random.default_rng(0).normal(size=(200, 2))


def mixture(points):
    parts = Parts()
    return parts, parts.add("mixture", GaussianMixture(2, random_state=0).fit(points), "score_samples")


def test_a_mixture_matches_even_far_from_its_data():
    parts, name = mixture(POINTS)
    assert check_parity(parts, {name: to_onnx(parts[name])}, lambda graphs: graphs[name](50 * POINTS)) < 1e-10


def test_a_graph_that_computes_something_slightly_different_is_refused():
    parts, name = mixture(POINTS)
    other = to_onnx(mixture(POINTS + 1e-5)[0][name])
    with pytest.raises(ModelError, match="differs from scikit-learn"):
        check_parity(parts, {name: other}, lambda graphs: graphs[name](POINTS))


def test_a_graph_that_gives_nan_is_refused():
    parts, name = mixture(POINTS)
    graph = to_onnx(parts[name])
    with pytest.raises(ModelError, match="differs from scikit-learn"):
        check_parity(parts, {name: lambda points: graph(points * np.nan)}, lambda graphs: graphs[name](POINTS))


@pytest.mark.parametrize("columns", [1, 6])
@pytest.mark.parametrize("options", [None, 3])
def test_trees_answer_a_large_batch_exactly_as_they_answer_its_pieces(columns, options):
    rows = np.random.default_rng(0).normal(size=(ROWS_FOR_ORDERING + 1, columns)).round(1)
    rows[:, 1:2] = 0
    if options:
        trees = HistGradientBoostingClassifier(max_iter=5).fit(rows, (rows.sum(axis=1) // 1) % options)
    else:
        trees = HistGradientBoostingRegressor(max_iter=5).fit(rows, np.sin(rows).sum(axis=1))
    graph = to_onnx(Part(trees, "decision_function" if options else "predict"))
    in_pieces = np.concatenate([graph(piece) for piece in np.array_split(rows, 3)])
    assert len(np.unique(in_pieces)) > 10
    assert np.array_equal(graph(rows), in_pieces)
