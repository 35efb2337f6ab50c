"""Finds the column that says when each decision was taken, and tells whether a date goes with the decision."""

import math
import re
from collections import Counter
from collections.abc import Iterable

import pandas as pd

from robustpol._core import FIRST_YEAR, LAST_YEAR
from robustpol._ingest.staging.date_doubts import rows_shifted, shifted_note
from robustpol._ingest.staging.profile import Column

# A date predicts the decision if an option's records lie this far from the others in time, beyond doubt.
MIN_SHIFT, MIN_STANDARD_ERRORS = 0.2, 4.0
MOST_MISSING = 0.05

_NOT_THE_DECISION = re.compile(
    r"birth|born|dob|death|died|dth|dod|expir|disch|dsch|(?<![a-z])(end|out)|stop|last|lst|follow|readm|relaps|recur|cens|"
    r"extract|export|load|updat|modif|creat"
)
_THE_DECISION = (
    re.compile(r"deci|treat|prescr|order|random|surg|operat|proc|index|start|begin"),
    re.compile(r"adm|visit|seen|encounter|arriv|entry|enrol|baseline"),
)
_YEAR = re.compile(r"(?<![a-z])(year|yr)(?![a-z])")


def decision_date(columns: Iterable[Column]) -> Column | None:
    """The decision's date: by name, then the earliest. It must be nearly complete, as a row without is refused."""
    ranked = []
    for column in columns:
        days = decision_days(column)
        if days is not None and days.nunique() > 1 and days.isna().mean() <= MOST_MISSING:
            named = [k for k, pattern in enumerate(_THE_DECISION) if pattern.search(_words(column))]
            ranked.append((min(named, default=len(_THE_DECISION)), days.median(), column.position, column))
    return min(ranked)[-1] if ranked else None


def decision_days(column: Column) -> pd.Series | None:
    """The days since 1970 in a column of dates or years, unless they are shifted or not about the decision."""
    days = _days(column)
    return None if days is None or _shifted(days) else days


def shifted_notes(columns: Iterable[Column]) -> list[str]:
    """A note on the columns that could be the decision's date, were they not shifted."""
    found = [(column.name, _shifted(days)) for column in columns if (days := _days(column)) is not None]
    return shifted_note({name: rows for name, rows in found if rows})


def _shifted(days: pd.Series) -> int:
    return rows_shifted(Counter(days.dropna().to_numpy().astype("int64").astype("datetime64[D]").astype(str).tolist()))


def _days(column: Column) -> pd.Series | None:
    if _NOT_THE_DECISION.search(_words(column)):
        return None
    if column.dates is not None:
        return (column.dates - pd.Timestamp(0)) / pd.Timedelta(days=1)
    years = column.numbers.dropna()
    is_years = len(years) and years.between(FIRST_YEAR, LAST_YEAR).all() and (years % 1 == 0).all()
    return (column.numbers - 1970) * 365.25 if is_years and _YEAR.search(_words(column)) else None


def predicts_decision(days: pd.Series, decision: pd.Series) -> bool:
    """Whether some option's dates differ in rank from the rest: in time, or in distance from the middle of it."""
    ranks = days.rank(pct=True)
    for score in (ranks, (ranks - 0.5).abs()):
        for _, own in score.groupby(decision):
            if (rest := len(score) - len(own)) and score.std():
                shift = abs(own.mean() - score.mean()) * len(score) / rest / score.std()
                if shift >= max(MIN_SHIFT, MIN_STANDARD_ERRORS * math.sqrt(1 / len(own) + 1 / rest)):
                    return True
    return False


def _words(column: Column) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name).lower()
