"""A finished model, and the one implementation of scoring."""

from collections.abc import Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustpol._arrays import Floats, Ints, Mask
from robustpol._errors import InputError
from robustpol._history.features import as_frame
from robustpol._history.propensities import known_propensities
from robustpol._models.runtime import OnnxGraph
from robustpol._scoring.blueprint import Blueprint, Checks
from robustpol._scoring.rule import ABSTAIN, Calibration, Certifier, close_calls
from robustpol._spreading import cores

BATCH_ROWS = 16_384


class Status(IntEnum):
    recommended = 0
    no_evidence = 1
    out_of_support = 2
    invalid_input = 3
    close_call = 4


@dataclass(frozen=True)
class Answers:
    """One row for each case. Limits are in the outcome's units, and NaN where uninformative.

    ``risks`` holds the chance of the event under each option that the records support, and is otherwise NaN.

    In a close call, ``close`` marks the best-looking option and those that it is not shown to beat. It marks that
    option alone if no other could be compared with it. Models of format 1 do not tell, and mark nothing.
    """

    status: Ints
    choice: Ints
    limits: Floats
    propensity: Floats
    close: Mask
    is_clear: Mask
    risks: Floats

    @classmethod
    def invalid(cls, cases: int, options: int) -> "Answers":
        status, choice = np.full(cases, Status.invalid_input), np.full(cases, ABSTAIN)
        limits, propensity, risks = np.full((3, cases, options), np.nan)
        return cls(status, choice, limits, propensity, np.zeros((cases, options), bool), np.zeros(cases, bool), risks)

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
        """None without a recommendation, and from a model that does not tell."""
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

    def score(self, features: Any, propensity: Any = None, is_invalid: Mask | None = None) -> Answers:
        """Answer every case. ``is_invalid`` marks those that the caller already knows to be unusable."""
        frame, unusable = self.blueprint.features.conform(as_frame(features))
        known, bad_propensity = self._known(propensity, len(frame))
        refused = [bad_propensity, *unusable.values(), *([] if is_invalid is None else [is_invalid])]
        valid = np.flatnonzero(~np.any(refused, axis=0))
        answers = Answers.invalid(len(frame), len(self.labels))
        certify = self._certifier

        def answer(start: int) -> None:
            rows = valid[start : start + BATCH_ROWS]
            self._answer(answers, rows, frame.iloc[rows], None if known is None else known[rows], certify)

        with ThreadPoolExecutor(cores()) as pool:
            list(pool.map(answer, range(0, len(valid), BATCH_ROWS)))
        return answers

    def _answer(
        self, answers: Answers, rows: Ints, features: pd.DataFrame, known: Floats | None, certify: Certifier
    ) -> None:
        batch = self.blueprint.evaluate(features, known, self.graphs)
        verdicts = certify(batch)
        choice, limits = verdicts.choice, verdicts.limits
        # A model with nothing to calibrate on lacks evidence for everyone, whatever they look like.
        outside = ~batch.is_supported & bool(len(self.calibration.cost))
        choice[outside], limits[outside] = ABSTAIN, np.inf
        answers.choice[rows] = choice
        is_close = close_calls(verdicts.close, len(rows))
        if verdicts.close is not None:
            answers.close[rows] = verdicts.close & ~outside[:, None]
            answers.is_clear[rows] = (choice != ABSTAIN) & ~is_close
        answers.status[rows] = np.select(
            [outside, choice != ABSTAIN, is_close],
            [Status.out_of_support, Status.recommended, Status.close_call],
            Status.no_evidence,
        )
        answers.limits[rows] = np.where(np.isfinite(limits), self.blueprint.settings.sign * limits + 0.0, np.nan)
        if verdicts.risks is not None:
            answers.risks[rows] = verdicts.risks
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
        return self.blueprint.rule.certifier(self.calibration, self.blueprint.settings)

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles leave out the certifier, which is a closure and is built again on use."""
        return {field.name: getattr(self, field.name) for field in fields(self)}
