"""The two limit functions, against crepes-weighted, a bare binary search and the paper's interval halving."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from crepes_weighted import ConformalRegressor

from benchmarks.bench import Bench, Figure
from robustpol import weighted_mean_limit, weighted_quantile
from robustpol._core.arrays import Floats
from robustpol._policy.conformal.weighted_mean import MeanLimitTable
from robustpol._policy.conformal.weighted_quantile import QuantileTable

ALPHA = 0.2
ROWS, CASES = 10_000, 1_000_000
PEER_CHUNKS = (1, 4, 8, 16, 32, 64, 128, 512)

# The slow rivals take time in proportion to the cases, so a few stand for all.
PEER_CASES, HALVING_CASES = 2_048, 20
HALVINGS = 20


def measure(bench: Bench) -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    costs, weights, new = rng.lognormal(size=ROWS), _weights(rng, ROWS), _weights(rng, bench.sized(CASES))
    yield _against_the_peer(bench, costs, weights, new)
    yield from _against_a_search(bench, costs, weights, new)
    yield from _with_more_rows(bench, rng, new)


def _weights(rng: np.random.Generator, count: int) -> Floats:
    return 1 / rng.beta(2, 4, count)


def _against_the_peer(bench: Bench, scores: Floats, weights: Floats, new: Floats) -> Figure:
    peer, few = ConformalRegressor().fit(scores, likelihood_ratios=weights), new[:PEER_CASES]

    def in_chunks(size: int) -> None:
        for chunk in np.split(few, range(size, len(few), size)):
            peer.predict(np.zeros(len(chunk)), likelihood_ratios=chunk, confidence=1 - ALPHA)

    ours, *theirs = bench.side_by_side(
        partial(weighted_quantile, scores, weights, new, ALPHA), *(partial(in_chunks, size) for size in PEER_CHUNKS)
    )
    ours, best = ours / len(new), min(theirs) / len(few)
    return Figure(
        f"`weighted_quantile`, {ROWS:,} rows, {len(new):,} cases",
        f"{ours * 1e9:.0f} ns a case; crepes-weighted {best * 1e6:.0f} µs in chunks of "
        f"{PEER_CHUNKS[np.argmin(theirs)]}: **{best / ours:,.0f}×** as fast",
        "1,000×",
        best / ours >= 1000,
    )


def _against_a_search(bench: Bench, costs: Floats, weights: Floats, new: Floats) -> Iterator[Figure]:
    few, totals = new[:HALVING_CASES], np.cumsum(weights)
    halved = [_by_halving(costs, weights, weight) for weight in few]
    np.testing.assert_allclose(halved, weighted_mean_limit(costs, weights, few, ALPHA), atol=np.ptp(costs) / 2**19)
    ours, search, halving = bench.side_by_side(
        partial(weighted_mean_limit, costs, weights, new, ALPHA),
        partial(np.searchsorted, totals, new),
        lambda: [_by_halving(costs, weights, weight) for weight in few],
    )
    yield Figure(
        "`weighted_mean_limit`, the same size",
        f"{ours / len(new) * 1e9:.0f} ns a case; `np.searchsorted` {search / len(new) * 1e9:.0f} ns: "
        f"**{ours / search:.1f}×**",
        "at most 3×",
        ours <= 3 * search,
    )
    yield Figure(
        f"The paper's interval halving, {HALVINGS} steps",
        f"{halving / len(few) * 1e3:.1f} ms a case: {halving / len(few) / (ours / len(new)):,.0f}× as slow",
    )


def _by_halving(costs: Floats, weights: Floats, new_weight: float) -> float:
    """Algorithm 1's test of a trial cost. Adding up the lower scores' weight spares it the sort."""
    masses = weights / (weights.sum() + new_weight)
    base, own_mass = masses @ costs, 1 - masses.sum()
    low, high = base / (1 - own_mass), costs.max()
    for _ in range(HALVINGS):
        trial = (low + high) / 2
        predictor = base + own_mass * trial
        conforms = masses @ (np.abs(costs - predictor) < abs(trial - predictor)) < 1 - ALPHA
        low, high = (trial, high) if conforms else (low, trial)
    return float(high)


def _with_more_rows(bench: Bench, rng: np.random.Generator, new: Floats) -> Iterator[Figure]:
    """Real weights are small beside the total, and touch few rows. The worst case reaches every row."""
    samples = [(rng.lognormal(size=rows), _weights(rng, rows)) for rows in (ROWS, bench.sized(100 * ROWS))]
    searches: dict[str, list[Callable[[Floats], object]]] = {
        "weighted_quantile": [QuantileTable(costs, weights, weights, ALPHA).ranks for costs, weights in samples],
        "weighted_mean_limit": [MeanLimitTable(costs, weights, ALPHA).limits for costs, weights in samples],
    }
    spread = [rng.uniform(0, weights.sum() * ALPHA / (1 - ALPHA), len(new)) for _, weights in samples]
    for name, (small, large) in searches.items():
        times = bench.side_by_side(
            partial(small, new), partial(large, new), partial(small, spread[0]), partial(large, spread[1])
        )
        usual, worst = times[1] / times[0], times[3] / times[2]
        yield Figure(
            f"`{name}`, {len(samples[1][0]):,} rows, set-up aside",
            f"**{usual:.1f}×** the time a case; {worst:.1f}× for weights spread up to the uninformative",
            "at most 3×",
            max(usual, worst) <= 3,
        )
