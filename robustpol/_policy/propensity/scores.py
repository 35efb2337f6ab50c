"""The record of how each candidate model did on held-out records."""

from typing import Literal

from robustpol._core import Frozen


class CandidateScore(Frozen):
    """Scores are means over held-out records, and None where they do not apply.

    ``feature_log_likelihood`` compares only candidates that describe the same representation.
    """

    purpose: Literal["weights", "support", "outcome", "censoring", "follow-up", "policy"]
    option: str | None = None
    candidate: str
    settings: str = ""
    feature_log_likelihood: float | None = None
    decision_log_loss: float | None = None
    pinball_loss: float | None = None
    is_chosen: bool = False
    log_loss: float | None = None

    def chosen(self) -> "CandidateScore":
        return self.model_copy(update={"is_chosen": True})
