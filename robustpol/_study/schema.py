"""The keys of the study file."""

import re
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, PrivateAttr, model_validator

from robustpol._core import (
    DEFAULT_MIN_OPTION_RECORDS,
    MAX_FEATURES,
    PROPENSITY_SUM_TOLERANCE,
    TRAITS,
    Alpha,
    CalibrationMethod,
    Confidence,
    Frozen,
    Gamma,
    GateSettings,
    Method,
    MinOptionRecords,
    PolicySettings,
    Range,
    Seed,
    WeightSettings,
    check_method,
    check_outcome,
    check_paper,
    check_range,
    check_rate,
    header_key,
    label_key,
    listing,
    suggestion,
)
from robustpol._study.derived import expanded
from robustpol._study.expressions.expression import expression
from robustpol._study.operation import DaskCluster, Notifications, Rollout, Schedule
from robustpol._study.outcomes import OtherOutcomeKeys
from robustpol._study.publish import Publish
from robustpol._study.report import Report
from robustpol._study.rules import Rules
from robustpol._study.sources import CaseSource, HistorySource, Reading, Source, TableSource, check_tables
from robustpol._study.values import Name


def _check_names(key: str, names: Iterable[str], allowed: Sequence[str], kind: str) -> None:
    for name in names:
        if name not in allowed:
            raise ValueError(
                f"{key} names '{name}', which is not one of the study's {kind}.{suggestion(name, allowed)}"
            )


Share = Annotated[float, Field(ge=0, le=1, strict=True)]


class Features(Frozen):
    numeric: tuple[Name, ...] = ()
    categorical: tuple[Name, ...] = ()
    group: Name | None = None
    ranges: dict[str, Range] = Field(default_factory=dict)

    @property
    def categories(self) -> tuple[str, ...]:
        """The group is a categorical feature, whether or not it is listed as one."""
        return self.categorical + ((self.group,) if self.group and self.group not in self.categorical else ())

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.group in self.numeric:
            raise ValueError(f"the group '{self.group}' is a category; move it from numeric to categorical")
        if not self.numeric and not self.categories:
            raise ValueError("list at least one column under numeric or categorical")
        if len(self.numeric) + len(self.categories) > MAX_FEATURES:
            raise ValueError(f"list at most {MAX_FEATURES} features")
        _check_names("ranges", self.ranges, self.numeric, "numeric features")
        return self


class Weights(WeightSettings):
    known: dict[str, Share | Name] | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _known_is_a_distribution(self) -> Self:
        if self.known is None:
            return self
        if self.model_fields_set - {"known"}:
            raise ValueError("known propensities replace the weight model; remove the other keys")
        if len({label_key(option) for option in self.known}) < len(self.known):
            raise ValueError("known names one option twice")
        constants = [share for share in self.known.values() if isinstance(share, float)]
        if len(constants) == len(self.known) and abs(sum(constants) - 1) > PROPENSITY_SUM_TOLERANCE:
            raise ValueError(f"the known propensities add up to {sum(constants):g}; they must add up to 1")
        return self


class Validation(Frozen):
    max_bad_share: Share | None = None
    may_be_empty: tuple[Name, ...] = ()
    history_suite: Name | None = None
    cases_suite: Name | None = None


class Study(Frozen):
    name: Name
    alpha: Alpha = 0.2
    method: Method = "on-policy"
    calibration: CalibrationMethod | None = None
    gamma: Gamma = 1.0
    confidence: Confidence | None = None
    seed: Seed = 0
    output: Name = "output"
    min_option_records: MinOptionRecords = DEFAULT_MIN_OPTION_RECORDS
    lock_wait_seconds: float = Field(default=120, ge=0)
    run_timeout_seconds: float = Field(default=6 * 3600, gt=0, le=1e6)
    warehouse_memory_gb: float | None = Field(default=None, ge=0.1, le=1e6)
    dask: DaskCluster | None = None
    history: HistorySource
    tables: dict[str, TableSource] = Field(default_factory=dict)
    derived: dict[str, Name] = Field(default_factory=dict)
    features: Features
    other_outcomes: tuple[OtherOutcomeKeys, ...] = Field(default=(), max_length=50)
    cases: CaseSource | None = None
    weights: Weights = Weights()
    rules: Rules = Rules()
    rollout: Rollout = Rollout()
    reading: Reading = Reading()
    validation: Validation = Validation()
    gates: GateSettings = GateSettings()
    schedule: Schedule = Schedule()
    notifications: Notifications = Notifications()
    report: Report = Report()
    publish: Publish | None = None

    _file: Path = PrivateAttr()

    @model_validator(mode="after")
    def _each_column_has_one_job(self) -> Self:
        history = self.history
        # A table with one record for each patient may use the same column for both ids.
        ids = {
            name
            for name in (history.id, history.patient, self.cases and self.cases.id, self.cases and self.cases.patient)
            if name
        }
        columns = [*self.features.numeric, *self.features.categories, history.decision, history.outcome]
        columns += filter(None, [history.decided_at, history.assigned_at])
        # The site may be a categorical feature too.
        if history.site and header_key(history.site) not in map(header_key, self.features.categories):
            columns.append(history.site)
        # Another outcome may be the main one read in another way, such as at another horizon.
        later = [history.ending, *(name for other in self.other_outcomes for name in (other.column, other.ending))]
        outcomes = {header_key(name): name for name in later if name}
        columns += [
            name for key, name in outcomes.items() if key != header_key(history.outcome) or name == history.ending
        ]
        keys = Counter([*map(header_key, columns), *{header_key(name) for name in ids}])
        if repeated := dict.fromkeys(name for name in columns if keys[header_key(name)] > 1):
            raise ValueError(
                f"{listing(repeated)} is used twice. A column is a feature, the decision, an outcome, "
                "an id or a date, and only one of these. A site may also be a categorical feature"
            )
        named = Counter(header_key(other.column) for other in self.other_outcomes)
        if repeated := dict.fromkeys(o.column for o in self.other_outcomes if named[header_key(o.column)] > 1):
            raise ValueError(f"{listing(repeated)} is under [[other_outcomes]] twice; remove one")
        return self

    @model_validator(mode="after")
    def _overrides_name_real_columns(self) -> Self:
        history, others = self.history, self.other_outcomes
        mentioned = [column for text in self.expressions for column in expression(text).columns]
        mentioned += [column for text in expanded(self.derived).values() for column in expression(text, None).columns]
        mentioned += [*self.derived, *check_tables(self.tables, {"history": history, "cases": self.cases})]
        numbers = [*self.features.numeric, history.outcome, *(other.column for other in others), *mentioned]
        labels = [*self.features.categories, history.decision, *mentioned]
        labels += filter(None, [history.site, *(outcome.ending for outcome in (history, *others))])
        dates = [*filter(None, [history.decided_at, history.assigned_at])]
        for reading in (self.reading, self.history.reading, *([self.cases.reading] if self.cases else [])):
            _check_names("reading.missing_in", reading.missing_in, numbers + labels + dates, "columns")
            _check_names("reading.censored", reading.censored, numbers, "numeric columns")
            _check_names("reading.case_sensitive", reading.case_sensitive, labels, "categorical columns")
        if any(source and source.reading.case_sensitive for source in (self.history, self.cases)):
            raise ValueError("case_sensitive must be the same for history and cases; move it to [reading]")
        for key, named in (("report.labels", self.report.labels), ("report.units", self.report.units)):
            _check_names(key, named, numbers + labels + dates, "columns")
        _check_names("validation.may_be_empty", self.validation.may_be_empty, numbers + labels, "columns")
        return self

    @model_validator(mode="after")
    def _method_supports_the_settings(self) -> Self:
        check_method(self.method, self.gamma, self.features.group, self.rules.only_clear)
        history = self.history
        check_outcome(
            self.method, history.outcome_kind, bool(history.outcome_range), bool(history.worst_when), self.confidence
        )
        check_paper(
            self.method,
            max_share=self.rules.max_share,
            decided_at=history.decided_at,
            site=history.site,
            outcome_order=history.outcome_order,
        )
        check_paper(self.method, calibration=self.calibration, usual=self.rules.usual, min_gain=self.rules.min_gain)
        check_range(history.outcome_order, history.outcome_range)
        check_rate("min_gain", self.rules.min_gain, TRAITS[history.outcome_kind].is_flag)
        return self

    @model_validator(mode="after")
    def _arrivals_can_be_seen(self) -> Self:
        if self.schedule.on_arrival and not self.cases:
            raise ValueError("schedule.on_arrival scores new cases, and there is no [cases] table; add one")
        if self.schedule.on_arrival and self.cases and self.cases.url_env:
            raise ValueError(
                "schedule.on_arrival watches files, and the cases come from a database; "
                "remove it, and set schedule.score = '* * * * *' to ask every minute"
            )
        return self

    @property
    def expressions(self) -> list[str]:
        conditions = self.history.worst_when, self.history.include_when, self.cases_included_when
        return [*filter(None, conditions), *self.rules.never.values()]

    @property
    def censored_columns(self) -> set[str]:
        """The columns that may hold a bound, in the history or in the cases."""
        readings = [self.reading, *(source.reading for source in (self.history, self.cases) if source)]
        return {column for reading in readings for column in reading.censored}

    @property
    def cases_included_when(self) -> str | None:
        """The cases' include_when. Without one of their own, they take the history's if that uses only features."""
        if self.cases and self.cases.include_when:
            return self.cases.include_when
        condition, features = self.history.include_when, (*self.features.numeric, *self.features.categories)
        columns = {*map(header_key, expression(condition).columns)} if condition else set()
        return condition if columns <= {*map(header_key, features)} else None

    @property
    def cases_patient(self) -> str | None:
        """The cases' patient. A pilot that draws its lots by patient takes the history's column for it."""
        is_needed = self.rollout.stage == "pilot" and not self.rollout.by
        return (self.cases and self.cases.patient) or (self.history.patient if is_needed else None)

    @property
    def valid_for_hours(self) -> float | None:
        return self.cases.valid_for_hours if self.cases else None

    @property
    def slug(self) -> str:
        """The name in the letters that Prefect allows in deployment names and artifact keys."""
        return re.sub(r"[^a-z0-9]+", "-", self.name.lower()).strip("-") or f"study-{zlib.crc32(self.name.encode()):x}"

    @property
    def file(self) -> Path:
        return self._file

    @property
    def folder(self) -> Path:
        """Paths in the study file are relative to this."""
        return self._file.parent

    @property
    def output_folder(self) -> Path:
        return self.folder / Path(self.output).expanduser()

    def source_of(self, role: str) -> Source | None:
        return self.history if role == "history" else self.cases

    @property
    def policy_settings(self) -> PolicySettings:
        """The settings that a model keeps. Each takes the study key of its name, in whichever table that is."""
        tables = self, self.history, self.features, self.rules
        keys = {key: value for table in tables for key, value in table if key in PolicySettings.model_fields}
        keys["weights"] = WeightSettings(**self.weights.model_dump(exclude={"known"}))
        keys["other_outcomes"] = tuple(other.settings for other in self.other_outcomes)
        return PolicySettings(**keys, has_worst=bool(self.history.worst_when))
