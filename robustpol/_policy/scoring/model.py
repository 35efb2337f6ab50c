"""A finished model, and the one implementation of scoring."""

from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustpol._core import Floats, InputError, Ints, Mask, cores
from robustpol._policy.graphs.runtime import OnnxGraph
from robustpol._policy.history.allowed import allowed_options
from robustpol._policy.history.columns import known_propensities
from robustpol._policy.history.features import as_frame
from robustpol._policy.history.records import History
from robustpol._policy.scoring.blueprint import Blueprint, Checks
from robustpol._policy.scoring.plan import ABSTAIN, Batch, Calibration, Certifier, close_calls

BATCH_ROWS = 16_384


class Status(IntEnum):
    recommended = 0
    no_evidence = 1
    out_of_support = 2
    invalid_input = 3
    close_call = 4
    no_option = 5


@dataclass(frozen=True)
class Answers:
    """A model's answers, one row for each case. Limits are in the outcome's units, and NaN where uninformative.

    ``risks`` holds the chance of the event under each option that the records support, and is otherwise NaN. In a close
    call, ``close`` marks the best-looking option and those that it is not shown to beat. It marks that option alone if
    no other could be compared with it. Models of format 1 do not tell, and mark nothing. ``priced_out`` is the option
    that a case would get but for the caps, and ABSTAIN where they change nothing. ``competing_risks`` has a column for
    each competing event: its chance under the choice.
    """

    status: Ints
    choice: Ints
    limits: Floats
    propensity: Floats
    close: Mask
    is_clear: Mask
    risks: Floats
    priced_out: Ints
    competing_risks: Floats

    @classmethod
    def invalid(cls, cases: int, options: int, competing: int = 0) -> "Answers":
        status, choice = np.full(cases, Status.invalid_input), np.full(cases, ABSTAIN)
        limits, propensity, risks = np.full((3, cases, options), np.nan)
        close, is_clear = np.zeros((cases, options), bool), np.zeros(cases, bool)
        return cls(
            status,
            choice,
            limits,
            propensity,
            close,
            is_clear,
            risks,
            choice.copy(),
            np.full((cases, competing), np.nan),
        )

    def obey(self, option: int, is_allowed: Mask) -> None:
        """Apply a rule that the model was not calibrated for.

        A limit holds among all the patients who get its advice. The rule takes some of them away, and those left may
        pass it more often. So they keep the advice without any limit. Nor does any limit back a second choice.
        """
        is_advised = self.choice == option
        is_stopped = is_advised & ~is_allowed
        self.limits[is_advised], self.limits[:, option] = np.nan, np.nan
        self.risks[is_stopped], self.risks[~is_allowed, option] = np.nan, np.nan
        self.competing_risks[is_stopped] = np.nan
        self.close[is_stopped], self.close[~is_allowed, option], self.is_clear[is_stopped] = False, False, False
        self.choice[is_stopped], self.status[is_stopped] = ABSTAIN, Status.no_evidence
        self.priced_out[~is_allowed & (self.priced_out == option)] = ABSTAIN

    @property
    def chosen_limit(self) -> Floats:
        return self._chosen(self.limits)

    @property
    def chosen_risk(self) -> Floats:
        return self._chosen(self.risks)

    def _chosen(self, by_option: Floats) -> Floats:
        return np.where(self.choice == ABSTAIN, np.nan, by_option[np.arange(len(self.choice)), self.choice])

    @property
    def status_names(self) -> Any:
        return np.array([status.name for status in Status], dtype=object)[self.status]

    @property
    def evidence_names(self) -> Any:
        """Each case's evidence in words: None without a recommendation, and from a model that does not tell."""
        is_close_call = (self.choice != ABSTAIN) & self.close.any(axis=1)
        return np.array([None, "clear", "close_call"], dtype=object)[np.select([self.is_clear, is_close_call], [1, 2])]


@dataclass(frozen=True)
class Model:
    blueprint: Blueprint
    labels: tuple[Hashable, ...]
    graphs: Mapping[str, OnnxGraph]
    calibration: Calibration
    checks: Checks
    data_fingerprint: str
    libraries: Mapping[str, str]

    def score(
        self,
        features: Any,
        propensity: Any = None,
        is_invalid: Mask | None = None,
        *,
        allowed: Any = None,
        added: Mapping[str, Mask] | None = None,
    ) -> Answers:
        """Answer every case. ``is_invalid`` marks those that the caller already knows to be unusable.

        ``allowed`` follows the rules that the model was trained with. ``added`` is for rules that came later, and
        gives for each option that has one the cases that may still get it. To a model that was trained without rules,
        all of ``allowed`` came later.
        """
        frame, unusable = self.blueprint.features.conform(as_frame(features))
        known, bad_propensity = self._known(propensity, len(frame))
        refused = [bad_propensity, *unusable.values(), *([] if is_invalid is None else [is_invalid])]
        options, has_rules = self.blueprint.options, self.blueprint.has_rules
        if has_rules and allowed is None:
            raise InputError("The policy was fitted with allowed, and its limits rest on that. Pass the cases' too.")
        mask = None if allowed is None else allowed_options(allowed, options, len(frame))
        answers = self._score(frame, np.flatnonzero(~np.any(refused, axis=0)), known, mask if has_rules else None)

        later = [] if has_rules or mask is None else list(enumerate(mask.T))
        later += [(options.index(option), rows) for option, rows in (added or {}).items() if option in options]
        if later:
            left = np.ones(answers.limits.shape, dtype=bool) if mask is None else mask.copy()
            for option, is_allowed in later:
                answers.obey(option, is_allowed)
                left[:, option] &= is_allowed
            answers.status[~left.any(axis=1) & (answers.status != Status.invalid_input)] = Status.no_option
        return answers

    def batch_of(self, features: pd.DataFrame, propensity: Sequence[float]) -> Batch:
        """The batch for some variants of one case. Its ``propensity`` counts only if the model learned none."""
        frame, _ = self.blueprint.features.conform(features)
        return self.blueprint.evaluate(frame, np.tile(propensity, (len(frame), 1)), self.graphs)

    def replay(self, records: History) -> Answers:
        """Today's advice for past records, with the limits of their own time."""
        return self.answer(self.blueprint.review(records, self.graphs))

    def answer(self, batch: Batch) -> Answers:
        cases = len(batch.encoded)
        answers = self._unanswered(cases)
        self._answer(answers, np.arange(cases), batch, self._certifier)
        return answers

    def _unanswered(self, cases: int) -> Answers:
        return Answers.invalid(cases, len(self.labels), len(self.blueprint.settings.competing_values or ()))

    def _score(self, frame: pd.DataFrame, valid: Ints, known: Floats | None, allowed: Mask | None) -> Answers:
        answers = self._unanswered(len(frame))
        certify = self._certifier

        def answer(start: int) -> None:
            rows = valid[start : start + BATCH_ROWS]
            batch = self.blueprint.evaluate(
                frame.iloc[rows],
                None if known is None else known[rows],
                self.graphs,
                None if allowed is None else allowed[rows],
            )
            self._answer(answers, rows, batch, certify)

        with ThreadPoolExecutor(cores()) as pool:
            list(pool.map(answer, range(0, len(valid), BATCH_ROWS)))
        return answers

    def _answer(self, answers: Answers, rows: Ints, batch: Batch, certify: Certifier) -> None:
        certified = certify(batch)
        choice, limits = certified.choice, certified.limits
        # A model with nothing to calibrate on lacks evidence for everyone, whatever they look like.
        outside = ~batch.is_supported & bool(len(self.calibration.cost))
        choice[outside], limits[outside] = ABSTAIN, np.inf
        answers.choice[rows] = choice
        is_close = close_calls(certified.close, len(rows))
        if certified.close is not None:
            answers.close[rows] = certified.close & ~outside[:, None]
            answers.is_clear[rows] = (choice != ABSTAIN) & ~is_close
        answers.status[rows] = np.select(
            [~batch.allowed.any(axis=1), outside, choice != ABSTAIN, is_close],
            [Status.no_option, Status.out_of_support, Status.recommended, Status.close_call],
            Status.no_evidence,
        )
        answers.limits[rows] = np.where(np.isfinite(limits), self.blueprint.settings.sign * limits + 0.0, np.nan)
        if certified.risks:
            answers.risks[rows] = certified.risks[0]
        for column, risks in zip(answers.competing_risks.T, certified.risks[1:], strict=False):
            column[rows] = np.where(choice == ABSTAIN, np.nan, risks[np.arange(len(rows)), choice])
        if certified.priced_out is not None:
            answers.priced_out[rows] = certified.priced_out
        answers.propensity[rows] = np.where(batch.is_supported[:, None], batch.propensity, np.nan)

    def _known(self, propensity: Any, cases: int) -> tuple[Floats | None, Mask]:
        if self.blueprint.propensity is None:
            if propensity is None:
                raise InputError("The policy was fitted with known propensities. Pass the cases' as propensity.")
            return known_propensities(propensity, self.blueprint.options, cases)
        if propensity is not None:
            raise InputError(
                "The policy learned its own propensities, and its limits do not hold for others. "
                "Leave propensity out here, or pass it to fit as well."
            )
        return None, np.zeros(cases, dtype=bool)

    @cached_property
    def _certifier(self) -> Certifier:
        return self.blueprint.plan.certifier(self.calibration, self.blueprint.settings)

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles leave out the certifier, which is a closure and is built again on use."""
        return {field.name: getattr(self, field.name) for field in fields(self)}
