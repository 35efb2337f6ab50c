"""Learns the cost under every option: its mean, its spread, and how many spreads above the mean its tail begins.

That uses every record for each, where a direct fit of the quantile would learn mostly from the few in the tail.
"""

import numpy as np

from robustpol._core import Floats, Mask
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.outcomes.contrasts import Contrasts
from robustpol._policy.outcomes.products import find_products
from robustpol._policy.outcomes.r_learner import RLearnerFit, RLearnerSettings, fit_r_learner
from robustpol._policy.outcomes.regression import Boosting, tuned_ridge
from robustpol._policy.outcomes.specs import Prediction, SharedOutcomes, Units
from robustpol._policy.outcomes.task import NO_FOLD, LearnedOutcomes, Sample, Task
from robustpol._policy.outcomes.ties import Ties
from robustpol._policy.propensity.specs import CandidateScore

_MEAN = RLearnerSettings(
    baseline=Boosting(depth=4, leaf_records=8, learning_rate=0.15, patience=8, after_linear=True),
    contrast=Boosting(depth=3, leaf_records=20, learning_rate=0.15, patience=8),
    may_be_equal=False,
)
_SHALLOW = Boosting(depth=2, leaf_records=30, learning_rate=0.2, patience=4)
_SPREAD = RLearnerSettings(baseline=_SHALLOW, contrast=_SHALLOW, may_be_equal=True)
_CHANCE = RLearnerSettings(baseline=_SHALLOW, contrast=_SHALLOW, may_be_equal=False)

# No spread falls below this share of its option's mean one, so that no score explodes.
LEAST_SPREAD = 0.25

# The shape is told by the records in the tail, and needs this many of them.
TAIL_RECORDS_FOR_A_SHAPE = 400

# In spreads for each unit of excess chance of passing the quantile. For a normal cost 4.5 is right.
SHAPE_STEPS = (0.0, 1.0, 2.0, 4.0, 6.0, 9.0, 13.0)

# The logarithmic scale must raise the held-out likelihood of a linear fit by this many nats a record.
LOGARITHM_MARGIN = 0.05

# Leave out this share of the targets at each end. None may lie further outside the rest than the rest is wide, so that
# a slip of the pen cannot steer a fit.
FENCE_SHARE = 0.005


def learn_outcomes(task: Task, cost: Floats) -> LearnedOutcomes[SharedOutcomes]:
    sample, alpha, parts = task.sample, task.alpha, task.parts
    learned: dict[str, RLearnerFit] = {}

    def learn(label: str, target: Floats | Mask, settings: RLearnerSettings, into: Parts = parts) -> RLearnerFit:
        learned[label] = fit_r_learner(sample, target.astype(np.float64), settings, into, label, task.seed)
        return learned[label]

    def held_out(model: SharedOutcomes) -> Prediction:
        return model.assemble(lambda surface: next(x.held_out for x in learned.values() if x.surface is surface))

    values = Ties.of(cost, alpha)
    units = choose_units(sample, cost, values)
    target = as_target(cost, units)
    has_fold = sample.fold != NO_FOLD
    products = find_products(sample.take(has_fold), target[has_fold])
    sample = sample.with_products(products)
    errors = target - sample.own(learn("mean", target, _MEAN).held_out)
    spread = learn("spread", np.abs(errors), _SPREAD)
    sizes = np.array(
        [np.abs(errors[slice(None) if spread.surface.is_shared else rows]).mean() for rows in sample.took.T]
    )
    least = np.maximum(LEAST_SPREAD * sizes, 1e-6)
    scores = errors / sample.own(np.maximum(spread.held_out, least))
    offsets = _offsets(sample, scores, alpha)
    model = SharedOutcomes(
        alpha=alpha,
        modelled=task.positions,
        units=units,
        values=values,
        products=products,
        mean=learned["mean"].surface,
        spread=spread.surface,
        least_spreads=tuple(least),
        offsets=tuple(offsets),
        above_floor=None if values.floor is None else learn("floor", cost > values.floor, _CHANCE).surface,
        at_ceiling=None if values.ceiling is None else learn("ceiling", cost == values.ceiling, _CHANCE).surface,
    )
    if alpha * len(sample) >= TAIL_RECORDS_FOR_A_SHAPE:
        own_parts, is_beyond = Parts.named("shape"), scores > offsets[sample.taken]
        shape = learn("shape", is_beyond - is_beyond.mean(), _SPREAD, own_parts)

        def loss(steps: tuple[float, float]) -> float:
            shaped = model.model_copy(update={"shape": shape.surface, "shape_steps": steps})
            return float(_pinball(cost - sample.own(held_out(shaped).quantile), alpha).mean())

        steps = min(SHAPE_STEPS, key=lambda down: loss((down, 0))), min(SHAPE_STEPS, key=lambda up: loss((0, up)))
        if any(steps) and not shape.is_flat:
            model = model.model_copy(update={"shape": shape.surface, "shape_steps": steps})
            parts.update(own_parts)
    prediction = held_out(model)
    return LearnedOutcomes(model, prediction, target, _scores(task, cost, model, prediction, learned))


def _offsets(sample: Sample, scores: Floats, alpha: float) -> Floats:
    """Each option's quantile of the scores: one for all, unless they pass it at rates that differ beyond chance."""
    common = np.quantile(scores, 1 - alpha, method="inverted_cdf")
    excess, ones = np.where(scores > common + 1e-9, 1 - alpha, -alpha), np.ones(len(sample))
    if Contrasts(sample, excess, ones, sample.propensity, ones).add_constants(unless_chance=True):
        return np.array([np.quantile(scores[rows], 1 - alpha, method="inverted_cdf") for rows in sample.took.T])
    return np.full(sample.options, common)


def _pinball(excess: Floats, alpha: float) -> Floats:
    return np.maximum((1 - alpha) * excess, -alpha * excess)


def _scores(
    task: Task, cost: Floats, model: SharedOutcomes, prediction: Prediction, learned: dict[str, RLearnerFit]
) -> list[CandidateScore]:
    """For each option the model's held-out loss, after that of one quantile for all its patients."""
    mean, spread, sample, alpha = learned["mean"], learned["spread"], task.sample, task.alpha
    losses, scores = _pinball(cost - sample.own(prediction.quantile), alpha), []
    for column, (option, rows) in enumerate(zip(task.modelled.values(), sample.took.T, strict=True)):
        flat = _pinball(cost[rows] - np.quantile(cost[rows], 1 - alpha), alpha).mean()
        settings = {
            "difference": mean.contrasts[column],
            "scale": spread.baseline,
            "difference in scale": "none" if spread.surface.is_shared else spread.contrasts[column],
            **({"shape": "tailored"} if model.shape else {}),
            **({"units": "logarithmic"} if model.units.knee else {}),
        }
        scores += [
            CandidateScore(purpose="outcome", option=option, candidate="one quantile for all", pinball_loss=flat),
            CandidateScore(
                purpose="outcome",
                option=option,
                candidate=mean.baseline,
                settings=", ".join(f"{name}={value}" for name, value in settings.items()),
                pinball_loss=losses[rows].mean(),
                is_chosen=True,
            ),
        ]
    return scores


def choose_units(sample: Sample, cost: Floats, values: Ties) -> Units:
    """The plain or the logarithmic scale. Costs that can tie stay plain, since their mean breaks the ties."""
    plain = _standardised(cost, knee=None)
    if values.can_tie or cost.min() < 0 < cost.max():
        return plain
    logarithmic = _standardised(cost, knee=float(np.quantile(np.abs(cost[cost != 0]), 0.02)))
    rows = sample.fold != NO_FOLD
    with_log, without = (_log_likelihood(sample.take(rows), cost[rows], units) for units in (logarithmic, plain))
    return logarithmic if with_log > without + LOGARITHM_MARGIN else plain


def as_target(cost: Floats, units: Units) -> Floats:
    target = units.working(cost)
    low = np.quantile(target, FENCE_SHARE, method="higher")
    high = np.quantile(target, 1 - FENCE_SHARE, method="lower")
    return target.clip(2 * low - high, 2 * high - low) if high > low else target


def _standardised(cost: Floats, knee: float | None) -> Units:
    mapped = Units(centre=0, unit=1, knee=knee).working(cost)
    centre = float(np.median(mapped))
    fenced = as_target(mapped, Units(centre=centre, unit=1))
    return Units(centre=centre, unit=float(np.abs(fenced).mean()) or 1.0, knee=knee)


def _log_likelihood(sample: Sample, cost: Floats, units: Units) -> float:
    """The log-likelihood of normal errors in working units, as a density of the costs, up to a constant."""
    target = as_target(cost, units)
    ridge = tuned_ridge().fit(np.hstack([sample.design, sample.took]), target)
    stretch = np.log(np.hypot(cost, units.knee)).mean() if units.knee else 0.0
    return float(-np.log(max(-ridge.best_score_, 1e-12)) / 2 - np.log(units.unit) - stretch)
