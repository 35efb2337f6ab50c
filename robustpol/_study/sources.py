"""The keys of the study file that say where the data is, and how to read it."""

import codecs
import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StrictBool, model_validator

from robustpol._core import TRAITS, Frozen, Range, WindowDays, listing, suggestion
from robustpol._study.expressions.query import Query
from robustpol._study.outcomes import OutcomeKeys
from robustpol._study.time_units import TimeUnit, named_units
from robustpol._study.values import Condition, Label, Name, TimeZone

# For each program, its day 0, and the seconds in a unit of its timestamps.
DAY_COUNTS = {
    "excel": ("1899-12-30", 1),
    "sas": ("1960-01-01", 1),
    "stata": ("1960-01-01", 0.001),
    "spss": ("1582-10-14", 1),
    "unix": ("1970-01-01", 1),
}


def _a_date_format(text: str) -> str:
    if text.lower() in DAY_COUNTS:
        return text.lower()
    is_known = "%" not in re.sub(r"%(-?[dmyjHIMS]|[YbBaApfzZ])", "", text)
    if not is_known or not re.search(r"%-?[yY]", text) or not re.search(r"%-?[mbBj]", text):
        raise ValueError(
            'give a form such as "%d/%m/%Y", in which %d is the day, %m the month and %Y the year, or for a count of '
            f"days one of {listing(DAY_COUNTS)}"
        )
    return text


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
        return codecs.lookup(name).name
    except LookupError:
        raise ValueError("this is no known encoding; try 'utf-8', 'utf-16' or 'windows-1252'") from None


class Reading(Frozen):
    """Overrides for what staging would otherwise work out from each source."""

    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    decimal: Literal[".", ","] | None = None
    date_format: Annotated[str, AfterValidator(_a_date_format)] | None = None
    sheet: Name | None = None
    value_labels: StrictBool = True
    missing: tuple[Label, ...] = ()
    missing_in: dict[str, tuple[Label, ...]] = Field(default_factory=dict)
    not_missing: tuple[Label, ...] = ()
    censored: dict[str, Literal["bound", "half", "missing"]] = Field(default_factory=dict)
    case_sensitive: tuple[Name, ...] = ()
    timezone: TimeZone | None = None

    def overridden_by(self, other: Self) -> Self:
        return self.model_copy(update={name: getattr(other, name) for name in other.model_fields_set})


class Source(Frozen):
    source: Name | None = None
    url_env: str | None = None
    query: Name | None = None
    settle_seconds: float = Field(default=2, ge=0, le=600)
    query_timeout_seconds: float = Field(default=3600, gt=0, le=1e6)
    max_silent_days: float | None = Field(default=None, gt=0, le=1e4)
    include_when: Condition | None = None
    snapshot: StrictBool = False
    max_snapshot_drop: float = Field(default=0.5, ge=0, le=1)
    reading: Reading = Reading()

    @model_validator(mode="after")
    def _files_or_a_query(self) -> Self:
        if (self.source is None) == (self.query is None) or (self.source and self.url_env is not None):
            raise ValueError("give either source, or query: with url_env for a database, and alone for [tables]")
        if self.url_env is not None and not self.url_env.isidentifier():
            raise ValueError("url_env is the name of an environment variable; put the URL itself in that variable")
        return self

    @property
    def description(self) -> str:
        return self.source or (f"query on ${self.url_env}" if self.url_env else "query on [tables]")


class TableSource(Frozen):
    """A path alone stands for its ``source``."""

    source: Name
    reading: Reading = Reading()

    @model_validator(mode="before")
    @classmethod
    def _from_a_path(cls, value: object) -> object:
        return {"source": value} if isinstance(value, str) else value


def check_tables(tables: Mapping[str, TableSource], sources: Mapping[str, Source | None]) -> list[str]:
    """Checks the queries over [tables], and returns the names that they give to columns."""
    names, known = [], {name.lower() for name in tables}
    if len(known) < len(tables):
        raise ValueError("tables names one table twice")
    for role, source in sources.items():
        if not source or not source.query or source.url_env:
            continue
        if not tables:
            raise ValueError(f"{role}.query needs url_env for a database, or [tables] for files")
        try:
            query = Query(source.query)
        except ValueError as error:
            raise ValueError(f"{role}.query: {error}") from None
        for name in (name for name in query.tables if name not in known | query.subqueries):
            raise ValueError(f"{role}.query reads '{name}', which is not under [tables].{suggestion(name, tables)}")
        if not known & set(query.tables):
            raise ValueError(f"{role}.query reads none of the [tables]. Name each file there, and use those names")
        names += [column for name in query.tables for column in query.names_in(name)]
    return names


class HistorySource(OutcomeKeys, Source):
    id: Name | None = None
    patient: Name | None = None
    site: Name | None = None
    decision: Name
    outcome: Name
    worst_when: Condition | None = None
    outcome_range: Range | None = None
    options: tuple[Label, ...] | None = Field(default=None, min_length=1)
    decided_at: Name | None = None
    window_days: WindowDays | None = None
    outcome_after_days: float | None = Field(default=None, ge=0, le=36_500)
    assigned_at: Name | None = None
    assigned_at_start: StrictBool = False
    grace_days: float | None = Field(default=None, ge=0, le=36_500)
    time_unit: TimeUnit | None = None

    @model_validator(mode="after")
    def _ages_need_dates(self) -> Self:
        for key in ("window_days", "outcome_after_days", "assigned_at"):
            if getattr(self, key) is not None and not self.decided_at:
                raise ValueError(f"{key} needs decided_at: the column that says when each decision was taken")
        return self

    @model_validator(mode="after")
    def _has_one_time_zero(self) -> Self:
        is_time = TRAITS[self.outcome_kind].has_follow_up
        if self.assigned_at and self.assigned_at_start:
            raise ValueError("assigned_at_start says that no option was given later; remove it, or assigned_at")
        if self.grace_days is not None and not self.assigned_at:
            raise ValueError("grace_days needs assigned_at: the column that says when each option was really given")
        if self.time_unit and not is_time:
            raise ValueError(f"time_unit is the unit of a time, and outcome_kind is '{self.outcome_kind}'; remove it")
        if self.assigned_at and not is_time:
            raise ValueError(
                f"assigned_at needs to know when the outcome came, and outcome_kind '{self.outcome_kind}' does not "
                "say. Make it a time. Or keep, with include_when, the patients who were still there when the "
                "option was given, and set assigned_at_start"
            )
        if self.assigned_at and not self.time_unit and len(named_units(self.outcome)) > 1:
            raise ValueError(f"assigned_at needs the unit of '{self.outcome}', whose name has several; set time_unit")
        return self


class CaseSource(Source):
    id: Name
    patient: Name | None = None
    valid_for_hours: float | None = Field(default=None, gt=0, le=1e6)
