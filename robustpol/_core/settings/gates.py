"""The thresholds of the gates that a candidate must pass."""

from pydantic import Field, StrictBool

from robustpol._core.frozen import Frozen


class GateSettings(Frozen):
    manual_approval: StrictBool = False
    max_excess_log_loss: float = Field(default=0.02, ge=0)
    max_imbalance: float = Field(default=0.25, ge=0)
    min_effective_records: float = Field(default=10, ge=0)
    min_answered_share: float = Field(default=0.5, ge=0, le=1)
    max_answered_drop: float = Field(default=0.2, ge=0, le=1)
    max_history_drop: float = Field(default=0.2, ge=0, le=1)
    max_loss_ratio: float = Field(default=1.3, ge=1)
