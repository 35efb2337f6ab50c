"""Learns the cost under every option: its mean, its spread, and how many spreads above the mean its tail begins.

That uses every record for each, where a direct fit of the quantile would learn mostly from the few in the tail.
"""

from dataclasses import replace

import numpy as np

from robustpol._core import Floats, Mask
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.outcomes import tuning
from robustpol._policy.outcomes.contrasts import Contrasts
from robustpol._policy.outcomes.least_squares import tuned_ridge
from robustpol._policy.outcomes.r_learner import RLearnerFit, RLearnerSettings, fit_r_learner
from robustpol._policy.outcomes.regression import Learner
from robustpol._policy.outcomes.specs import Prediction, SharedOutcomes, Units
from robustpol._policy.outcomes.stages import Trees
from robustpol._policy.outcomes.task import LearnedOutcomes, Sample, Task
from robustpol._policy.outcomes.ties import Ties
from robustpol._policy.propensity.specs import CandidateScore

_MEAN = RLearnerSettings(
    baseline=Learner(Trees(depth=4, leaf_records=8)),
    contrast=Learner(Trees(depth=3, leaf_records=20), tuning.DOUBT_OF_A_CONTRAST, repeats=2),
    may_be_equal=False,
)
_SHALLOW = Trees(depth=2, leaf_records=30)
_SPREAD = RLearnerSettings(Learner(_SHALLOW), Learner(_SHALLOW, tuning.DOUBT_OF_A_RARE_CONTRAST), may_be_equal=True)
_CHANCE = replace(_SPREAD, may_be_equal=False)


def learn_outcomes(task: Task, cost: Floats) -> LearnedOutcomes[SharedOutcomes]:
    sample, alpha, parts = task.sample, task.alpha, task.parts
    learned: dict[str, RLearnerFit] = {}

    def learn(label: str, target: Floats | Mask, settings: RLearnerSettings, into: Parts = parts) -> RLearnerFit:
        learned[label] = fit_r_learner(sample, target.astype(np.float64), settings, into, label)
        return learned[label]

    def held_out(model: SharedOutcomes) -> Prediction:
        return model.assemble(lambda surface: next(x.held_out for x in learned.values() if x.surface is surface))

    values = Ties.of(cost, alpha)
    units = choose_units(sample, cost, values)
    target = as_target(cost, units)
    errors = target - sample.own(learn("mean", target, _MEAN).held_out)
    spread = learn("spread", np.abs(errors), _SPREAD)
    sizes = np.array(
        [np.abs(errors[slice(None) if spread.surface.is_shared else rows]).mean() for rows in sample.took.T]
    )
    least = np.maximum(tuning.LEAST_SPREAD * sizes, 1e-6)
    scores = errors / sample.own(np.maximum(spread.held_out, least))
    offsets = _offsets(sample, scores, alpha)
    model = SharedOutcomes(
        alpha=alpha,
        modelled=task.positions,
        units=units,
        values=values,
        mean=learned["mean"].surface,
        spread=spread.surface,
        least_spreads=tuple(least),
        offsets=tuple(offsets),
        above_floor=None if values.floor is None else learn("floor", cost > values.floor, _CHANCE).surface,
        at_ceiling=None if values.ceiling is None else learn("ceiling", cost == values.ceiling, _CHANCE).surface,
    )
    if alpha * len(sample) >= tuning.TAIL_RECORDS_FOR_A_SHAPE:
        own_parts, is_beyond = Parts.named("shape"), scores > offsets[sample.taken]
        shape = learn("shape", is_beyond - is_beyond.mean(), _SPREAD, own_parts)

        def loss(steps: tuple[float, float]) -> float:
            shaped = model.model_copy(update={"shape": shape.surface, "shape_steps": steps})
            return float(_pinball(cost - sample.own(held_out(shaped).quantile), alpha).mean())

        steps = (
            min(tuning.SHAPE_STEPS, key=lambda down: loss((down, 0))),
            min(tuning.SHAPE_STEPS, key=lambda up: loss((0, up))),
        )
        if any(steps) and not shape.is_flat:
            model = model.model_copy(update={"shape": shape.surface, "shape_steps": steps})
            parts.update(own_parts)
    prediction = held_out(model)
    return LearnedOutcomes(model, prediction, target, _scores(task, cost, model, prediction, learned))


def _offsets(sample: Sample, scores: Floats, alpha: float) -> Floats:
    """Each option's quantile of the scores: the common one, moved to its own as far as the evidence bears that out."""
    common = np.quantile(scores, 1 - alpha, method="inverted_cdf")
    excess, ones = np.where(scores > common + 1e-9, 1 - alpha, -alpha), np.ones(len(sample))
    _, share = Contrasts(sample, excess, ones, sample.propensity, ones).estimate()
    own = np.array([np.quantile(scores[rows], 1 - alpha, method="inverted_cdf") for rows in sample.took.T])
    offsets: Floats = common + share * (own - common)
    return offsets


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
    rows = sample.has_fold
    with_log, without = (_log_likelihood(sample.take(rows), cost[rows], units) for units in (logarithmic, plain))
    return logarithmic if with_log > without + tuning.LOGARITHM_MARGIN else plain


def as_target(cost: Floats, units: Units) -> Floats:
    target = units.working(cost)
    low = np.quantile(target, tuning.FENCE_SHARE, method="higher")
    high = np.quantile(target, 1 - tuning.FENCE_SHARE, method="lower")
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
