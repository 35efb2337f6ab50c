"""How a model fared, and what its user should be warned of."""

import math

import numpy as np

from robustpol._core import LEARNER_VERSION, counted
from robustpol._policy.conformal.weighted_quantile import weight_bounds
from robustpol._policy.conformal.weights import effective_size
from robustpol._policy.history.concerns import Concern
from robustpol._policy.history.suspects import feature_warnings, site_warnings
from robustpol._policy.kinds import kind_of
from robustpol._policy.scoring.blueprint import Checks, OptionCheck, RegionCheck
from robustpol._policy.scoring.on_policy import OnPolicyPlan
from robustpol._policy.scoring.plan import Calibration
from robustpol._policy.training.learner import TrainedModel
from robustpol._policy.training.regions import RECORDS_MARGIN

# A forced weight model this much worse than the plain shares, in nats a record, draws a warning.
LOG_LOSS_MARGIN = 0.01


def check(trained: TrainedModel) -> Checks:
    """Set the chosen weight model's held-out likelihood against the baseline's, and word the warnings."""
    history = trained.history
    weights = [score for score in trained.candidates if score.purpose == "weights"]
    chosen = next((score for score in weights if score.is_chosen), None)
    loss, baseline = (chosen.decision_log_loss, weights[0].decision_log_loss) if chosen else (None, None)
    options = tuple(
        OptionCheck(option=option, records=count, effective_records=0, excluded_because=reason)
        for option, count, reason in zip(history.options, history.counts(), trained.exclusions, strict=True)
    )
    of_options = [
        f"Option '{option.option}' is never recommended: {option.excluded_because}."
        for option in options
        if option.excluded_because
    ]
    if len(options) == 1:
        of_options.append("The history has only one option, so there is nothing to compare it with.")
    warnings: dict[Concern, list[str]] = {
        "option": of_options,
        **feature_warnings(history.features, history.taken, history.has_patients),
        **site_warnings(history.sites, history.taken),
        "outcome": kind_of(trained.blueprint.settings).warnings(history.with_outcomes().observed),
        "range": _range_warnings(trained),
    }
    if chosen and loss and baseline and loss > baseline + LOG_LOSS_MARGIN:
        warnings["weights"] = [
            f"The forced weight model '{chosen.candidate}' predicts held-out decisions worse than the plain "
            f"option shares (log-loss {loss:.3f} against {baseline:.3f}), so its limits may not hold. "
            "Set the candidate to 'auto'."
        ]
    checks = Checks(
        learner=LEARNER_VERSION,
        records=len(trained.whole),
        weight_model=chosen.candidate if chosen else "shares" if history.propensity is None else "known",
        decision_log_loss=loss,
        baseline_log_loss=baseline,
        options=options,
        regions=(),
        candidates=trained.candidates,
        warnings=(),
        window=trained.window,
        calibration=trained.calibration,
        lost=int(np.sum(~history.has_outcome)),
        sites=history.sites.count if history.sites else None,
    )
    return warned(checks, warnings)


def with_calibration(checks: Checks, trained: TrainedModel, calibration: Calibration) -> Checks:
    """Add what the calibration records' number and weights show. Their outcomes play no part."""
    in_use = calibration.in_use(trained.blueprint.settings)
    options = tuple(
        option.model_copy(update={"effective_records": effective_size(in_use.weight[in_use.option == k])})
        for k, option in enumerate(checks.options)
    )
    warnings: dict[Concern, list[str]] = {"too small": _too_small(trained, calibration)}
    if len(calibration.cost) and not len(in_use.cost):
        warnings["all close"] = [
            "The records show no option to be clearly better for anyone, so with only_clear no case gets a "
            "recommendation. Add records, or turn only_clear off to get the advice marked as close calls.",
        ]
    if (checks.warnings or any(warnings.values())) and trained.window and trained.window.chosen_by == "change":
        warnings["window"] = [
            f"The outcomes changed around {trained.window.since:%B %Y}, so the model rests only on the "
            f"{counted(trained.window.records, 'record')} since then. To choose otherwise, set window_days.",
        ]
    return warned(checks.model_copy(update={"options": options, "regions": _regions(trained, in_use)}), warnings)


def warned(checks: Checks, warnings: dict[Concern, list[str]]) -> Checks:
    texts = tuple(text for own in warnings.values() for text in own)
    kinds = tuple(kind for kind, own in warnings.items() for _ in own)
    return checks.model_copy(
        update={"warnings": checks.warnings + texts, "warning_kinds": checks.warning_kinds + kinds}
    )


def _range_warnings(trained: TrainedModel) -> list[str]:
    settings, records = trained.blueprint.settings, trained.fitting_part.with_outcomes()
    if not len(records) or np.mean(records.cost >= settings.cost_range[1]) <= settings.alpha:
        return []
    return [
        "A share of the records above alpha lies at the bad end of outcome_range. A limit there says nothing, so "
        "many cases may get no recommendation. Leave out outcome_range to advise them too, by the better mean."
    ]


def _regions(trained: TrainedModel, calibration: Calibration) -> tuple[RegionCheck, ...]:
    plan, options = trained.blueprint.plan, trained.blueprint.options
    regions = []
    for region in np.unique(calibration.region):
        members = calibration.take(calibration.region == region)
        group, recommendation = divmod(region, len(options))
        for option in np.unique(members.option):
            weights = members.weight[members.option == option]
            regions.append(
                RegionCheck(
                    group=plan.group_label(group) if isinstance(plan, OnPolicyPlan) else None,
                    recommendation=options[recommendation] if isinstance(plan, OnPolicyPlan) else None,
                    option=options[option],
                    records=len(weights),
                    effective_records=effective_size(weights),
                )
            )
    return tuple(regions)


def _too_small(trained: TrainedModel, calibration: Calibration) -> list[str]:
    """A warning for each group, or for the whole history, in which not even the lightest case gets a limit."""
    plan, settings, history = trained.blueprint.plan, trained.blueprint.settings, trained.history
    if not isinstance(plan, OnPolicyPlan) or not plan.adviser:
        return []
    options, alpha, gamma = len(history.options), settings.alpha, settings.gamma
    least, most = weight_bounds(calibration.weight, gamma)
    is_followed = calibration.region % options == calibration.option
    certifying = set()
    for region in np.unique(calibration.region[is_followed]):
        rows = is_followed & (calibration.region == region)
        if most[rows].min() * (1 - alpha) <= alpha * least[rows].sum() * (1 + 1e-9):
            certifying.add(region // options)

    groups = plan.group.encode(history.features[plan.group.name]) if plan.group else np.zeros(len(history), dtype=int)
    # Enough for the rarest usable option, were it recommended to the whole group.
    share = history.counts()[plan.is_modelled].min() / len(history)
    lightest, heaviest = weight_bounds(np.array(1 / share), gamma)
    needed = RECORDS_MARGIN * settings.records_for_a_limit * heaviest / lightest / share
    needed *= 2 if trained.calibration == "split" else 1
    warnings = []
    for group, records in enumerate(np.bincount(groups)):
        if group not in certifying:
            label = plan.group_label(group)
            who = (
                "The history"
                if not plan.group
                else f"The group {plan.group.name} = " + (f"'{label}'" if label is not None else "(missing)")
            )
            warnings.append(
                f"{who} is too small to calibrate, so its cases get no recommendation: it has "
                f"{counted(records, 'record')} and needs about {max(math.ceil(needed), 2 * records):,}."
            )
    return warnings
