"""Negative controls: outcomes that no option can affect, so that an apparent effect on one shows bias.

The control's residual is regressed on the treatment residual, 1{x = k} − e_k(z), as in the R-learner.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from robustpol._assessment.aipw import AipwEstimator
from robustpol._assessment.confounding import least_gamma, room_of_a_chance, room_of_a_number
from robustpol._assessment.others import MIN_KNOWN, known_weights
from robustpol._assessment.schema import ControlResult
from robustpol._core import Floats
from robustpol._policy import Difference, Sample, TrainedModel, cross_fit, kind_of, least_squares

# The chance that the controls, all together, stop a study that has no bias.
FALSE_ALARMS = 0.025


def control_results(trained: TrainedModel, estimator: AipwEstimator) -> Iterator[ControlResult]:
    """For each control, the apparent effect of the option that stands out most against the rest."""
    settings, held_out, records = trained.blueprint.settings, estimator.held_out, estimator.records
    controls = {k: other for k, other in enumerate(settings.other_outcomes) if other.negative_control}
    options = np.flatnonzero(estimator.plan.is_modelled).tolist()
    options = options[-1:] if len(estimator.records.options) == 2 else options
    if not controls or not options:
        return
    z_threshold = -NormalDist().inv_cdf(FALSE_ALARMS / 2 / len(controls) / len(options))
    for k, control in controls.items():
        endpoint, weights = (
            kind_of(control).endpoint(records.others[k]),
            known_weights(held_out, records.others[k], settings),
        )
        rows = weights > 0
        if rows.sum() < MIN_KNOWN or not np.ptp(endpoint.values[rows]):
            continue
        sample = Sample.of(
            held_out.design[rows],
            records.taken[rows],
            held_out.propensity[rows],
            records.draw[rows],
            records.cluster[rows],
        )
        adjusted = _Adjusted.of(sample, endpoint.values[rows], weights[rows], endpoint.is_rate)
        effects = {j: adjusted.effect(j) for j in options if 0 < sample.took[:, j].sum() < len(sample)}
        if effects:
            option, (effect, error) = max(effects.items(), key=lambda item: abs(item[1][0]) / item[1][1])
            margin = z_threshold * error
            yield ControlResult(
                outcome=control.name,
                is_rate=adjusted.is_rate,
                records=len(sample),
                option=estimator.records.options[option],
                difference=Difference(estimate=effect, low=effect - margin, high=effect + margin),
                shows_bias=abs(effect) > margin,
                gamma=adjusted.gamma(option, effect),
                standard_error=error,
            )


@dataclass(frozen=True)
class _Adjusted:
    """A control's ``values``, and what held-out fits have ``expected`` of them from the features alone."""

    sample: Sample
    values: Floats
    weights: Floats
    expected: Floats
    is_rate: bool

    @classmethod
    def of(cls, sample: Sample, values: Floats, weights: Floats, is_rate: bool) -> "_Adjusted":
        if not is_rate:
            # One wild value would hide any effect. No option affects the clipped control either.
            clipped = values.clip(*np.quantile(values, [0.005, 0.995]))
            values = clipped if np.ptp(clipped) else values
        centre, unit = values.mean(), values.std()
        expected = cross_fit(sample, (values - centre) / unit, weights)
        return cls(sample, values, weights, centre + unit * expected, is_rate)

    def effect(self, option: int) -> tuple[float, float]:
        """The option's effect and its standard error, which is never below the null's: a rare one may have no event."""
        took, share = self.sample.took[:, option], self.sample.propensity[:, option]
        left, treatment_residual = self.values - self.expected, took - share
        baseline = (self.expected - self.values.mean()) / self.values.std()
        columns = np.column_stack([treatment_residual, np.ones(len(left)), baseline, share])
        estimate = least_squares(columns, left, self.sample.cluster, self.weights)
        information = self.weights @ np.square(treatment_residual)
        by_chance = np.square(self.weights * left) @ (share * (1 - share)) / information**2
        variance = max(estimate.covariance[0, 0], by_chance, 1e-18 * self.values.var())
        return float(estimate.coefficients[0]), float(np.sqrt(variance))

    def gamma(self, option: int, effect: float) -> float | None:
        """The least gamma at which those who took the option could differ so much from the others like them."""
        took, share = self.sample.took[:, option], self.sample.propensity[:, option]
        own = self.expected + (1 - share) * effect
        if self.is_rate:
            chance, overlap = own if effect < 0 else 1 - own, self.weights * share * (1 - share) + 1e-12
            return least_gamma(lambda gamma: room_of_a_chance(chance, overlap, gamma) >= abs(effect))
        left, overlap = -np.sign(effect) * (self.values - own)[took], (self.weights * (1 - share))[took] + 1e-12
        return least_gamma(lambda gamma: room_of_a_number(left, overlap, gamma) >= abs(effect))
