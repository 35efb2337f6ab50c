"""The keys of the study file that say when and where it runs, who sees its advice, and who is told."""

import re
from datetime import datetime
from typing import Annotated, Literal, Self

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, Field, StrictBool, model_validator

from robustpol._core import Frozen
from robustpol._study.values import Name, TimeZone


def _valid_cron(expression: str) -> str:
    try:
        # A sixth field would mean seconds to one parser and years to another.
        CronSim(expression if len(expression.split()) == 5 else "", datetime.now())
    except CronSimError:
        raise ValueError("this is no cron expression; '0 2 * * *' means every day at 02:00") from None
    *_, days, _, weekdays = expression.upper().split()
    if "W" in days or "L" in weekdays:
        raise ValueError("Prefect knows no last weekday of a month; use L for its last day, or 5#4 for a fourth Friday")
    if len({"#" in weekday for weekday in weekdays.split(",")}) > 1:
        raise ValueError("Prefect cannot mix plain weekdays with those that have a #; use only one kind")
    return expression


def check_cluster(setting: str) -> str:
    if not re.fullmatch(r"local|(tcp|tls)://[^\s/@]+:\d+", setting):
        raise ValueError("give 'local', or a Dask scheduler's address such as 'tcp://10.0.0.5:8786'")
    return setting


DaskCluster = Annotated[str, AfterValidator(check_cluster)]
Cron = Annotated[str, AfterValidator(_valid_cron)]


class Schedule(Frozen):
    refresh: Cron | None = None
    score: Cron | None = None
    on_arrival: StrictBool = False
    timezone: TimeZone = "UTC"


class Notifications(Frozen):
    webhook: Annotated[str, Field(pattern=r"^https?://\S+$")] | None = None
    webhook_env: Name | None = None

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if self.webhook and self.webhook_env:
            raise ValueError("give webhook or webhook_env, not both")
        return self


Stage = Literal["shadow", "pilot", "live"]


class Rollout(Frozen):
    stage: Stage = "live"
    share: float = Field(default=0.5, ge=0.05, le=0.95, strict=True)
    by: Name | None = None
