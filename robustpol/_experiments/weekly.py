"""A year of weekly training: the rate of false suspensions, and of confounded studies that stay stopped.

Each study has a negative control and another outcome that no option affects. The models go through the gates on harm
and bias, and their limits are monitored. Logistic regression learns the weights, and nothing is exported.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from robustpol._assessment import (
    CONTROL,
    AipwEstimator,
    Comparison,
    Evaluation,
    Gate,
    control_results,
    findings_against,
    harm_gate,
    held_to,
    live_harms,
    measure_coverage,
    other_gates,
    other_values,
    standing_findings,
)
from robustpol._core import PolicySettings
from robustpol._experiments.measures import Measurement, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import biased
from robustpol._policy import KINDS, Export, Model, RobustPolicy, calibrate, check, fitting, prepare_history, train

WEEKS, FIRST_RECORDS, WEEKLY_RECORDS = 52, 500, 20

# Clinicians take this share of the advice, and otherwise do as they did before.
ADHERENCE = 0.3

# The hidden cause is weak, so that its control fails only just, and would often pass again by chance.
ODDS_RATIO = 2.0


def reproduce(monte_carlo: MonteCarlo) -> Results:
    sound = monte_carlo.repeat("sound", sound_year)
    confounded = monte_carlo.repeat("confounded", confounded_year, share=0.5)
    stopped = [row for row in confounded if row]
    return Results({"sound": summarise(sound, ["study"]), "confounded": summarise(stopped, ["study"])})


def sound_year(rng: np.random.Generator, weeks: int = WEEKS) -> Measurement:
    """A year without confounding. ``never_live`` counts a first model that is rejected by chance, and stays so."""
    year = Year(rng, 1.0, weeks)
    while year.week < weeks and not year.suspended_for:
        year.advance()
    shares = {f"for_{cause}": float(year.suspended_for == cause) for cause in ("alarm", "harm", "bias")}
    return {"study": "sound", "suspended": sum(shares.values()), **shares, "never_live": float(year.live is None)}


def confounded_year(rng: np.random.Generator, weeks: int = WEEKS) -> Measurement:
    """A confounded year, empty unless the control stops it. Its gate alone would let ``passed_by_chance`` through."""
    year, was_stopped, restarted, passed = Year(rng, ODDS_RATIO, weeks), False, False, False
    while year.week < weeks and not restarted:
        year.advance()
        control = next(gate for gate in year.gates if gate.gate.startswith(CONTROL))
        passed |= was_stopped and (control.is_passed or control.to_refute is not None)
        restarted = was_stopped and not year.is_stopped
        was_stopped |= year.is_stopped and not control.is_passed
    row: Measurement = {
        "study": "confounded",
        "stayed_stopped": float(not restarted),
        "passed_by_chance": float(passed),
    }
    return row if was_stopped else {}


@dataclass
class Year:
    """One study, week by week. ``gates`` are those of its newest candidate."""

    rng: np.random.Generator
    odds_ratio: float
    weeks: int
    week: int = 0
    live: tuple[Model, list[Gate]] | None = None
    suspended_for: str | None = None
    gates: list[Gate] = field(default_factory=list)
    standing: dict[str, float] = field(default_factory=dict)
    returned: list[pd.DataFrame] = field(default_factory=list)

    def __post_init__(self) -> None:
        count = FIRST_RECORDS + self.weeks * WEEKLY_RECORDS
        self.study = biased.study(self.rng, count, self.odds_ratio, ("number", "event"))
        control, other = self.study.controls
        others = control, other.model_copy(update={"negative_control": False})
        self.settings = RobustPolicy(weights="logistic")._settings().model_copy(update={"other_outcomes": others})

    @property
    def is_stopped(self) -> bool:
        return self.live is None or self.suspended_for is not None

    def advance(self) -> None:
        records = FIRST_RECORDS + self.week * WEEKLY_RECORDS
        self.week += 1
        if self.live and not self.is_stopped:
            self._advise(self.live[0], slice(records - WEEKLY_RECORDS, records))
        if self.suspended_for != "alarm":
            self._train(records)

    def _advise(self, model: Model, rows: slice) -> None:
        patients = self.study.patients
        answers, taken = model.score(patients.features[rows]), patients.taken[rows]
        is_advised = np.isfinite(answers.chosen_limit)
        taken[:] = np.where(is_advised & (self.rng.random(len(taken)) < ADHERENCE), answers.choice, taken)
        own = {
            "model_version": model.data_fingerprint,
            "effective_records": sum(r.effective_records for r in model.checks.regions if r.recommendation == r.option),
            "recommendation": answers.choice,
            "outcome_limit": answers.chosen_limit,
            "propensity": answers.propensity[np.arange(len(taken)), answers.choice],
            "is_followed": taken == answers.choice,
            "outcome": patients.observed[rows],
            "outcome_delivery_id": self.week,
        }
        self.returned.append(pd.DataFrame(own, index=patients.features.index[rows])[is_advised])
        returned = pd.concat(self.returned).assign(
            group_value=None, alpha=self.settings.alpha, sign=1, is_worst=False, is_reviewed=False, is_suspended=False
        )
        coverage = measure_coverage(KINDS["number"].judge(returned), patients.features.loc[returned.index])
        if any(row.is_alarm for row in coverage):
            self.suspended_for = "alarm"

    def _train(self, records: int) -> None:
        model, evaluation = _candidate(self.study, records, self.settings, self.live and self.live[0])
        gates = [*other_gates(evaluation, self.settings), harm_gate(evaluation, self.settings)]
        if self.live and not self.is_stopped and (found := findings_against(self.live[1], gates, evaluation)):
            self.suspended_for = "bias" if found[0].gate.startswith(CONTROL) else "harm"
        elif self.is_stopped:
            gates = held_to(gates, self.standing)
            self.suspended_for = self.suspended_for if not all(gate.is_passed for gate in gates) else None
        self.gates, self.standing = gates, standing_findings(gates, evaluation)
        if all(gate.is_passed for gate in gates):
            self.live = model, gates


def _candidate(
    study: biased.Study, records: int, settings: PolicySettings, live: Model | None
) -> tuple[Model, Evaluation]:
    """A model, and as much of its evaluation as the gates read."""
    past, others = study.patients, [(values[:records], None) for values, _ in study.columns]
    history = prepare_history(
        settings, past.features[:records], past.taken[:records], past.observed[:records], others=others
    )
    trained = train(history, settings)
    with fitting():
        model = calibrate(trained, check(trained), Export(trained.parts, 0.0))  # type: ignore[arg-type]
        estimator = AipwEstimator.of(trained)
        comparison, choice = Comparison(estimator, settings.sign), model.answer(trained.review(estimator.rows)).choice
        usual = comparison.value("past practice", np.full(len(choice), -1), terms=comparison.past_terms)
        return model, Evaluation(
            records=len(choice),
            recommended=(),
            levels=(),
            policies=(comparison.value("learned", choice, widening=estimator.widening(choice)), usual),
            subgroups=(),
            tree=(),
            sensitivity=(),
            others=tuple(other_values(estimator, estimator.applicable(choice), settings)),
            controls=tuple(control_results(trained, estimator)),
            live_harms=live_harms(comparison, live, settings) if live else (),
        )
