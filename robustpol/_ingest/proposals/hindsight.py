"""Finds the columns that look recorded after the decision. Only a person can be sure."""

import re

import pandas as pd

from robustpol._ingest.proposals.names import words
from robustpol._ingest.staging.profile import Column

# A feature that alone explains the first share of the outcome's variance is worth a second look. Past the second, it
# is the outcome in another form.
SUSPECT_SHARE, SAME_SHARE = 0.5, 0.9
# So many rows that lack both the outcome and a column, and few that lack only one, show that the two come together.
MISSING_TOGETHER = 10

# A column goes with an option if no more than this share of its records lack it.
MOST_MISSING = 0.25

_EARLIER = re.compile(
    r"\b(prior|prev\w*|past|hist\w*|hx|before|base(line)?|pre|preop\w*|initial|(at|on) adm\w*|poa|family|risk|"
    r"predict\w*|expected|planned|last (year|\d+))\b|hx$"
)
_OF_THE_STAY = re.compile(
    r"\b(disch\w*|dsch\w*|dispo\w*|[aeh]?los|(length|days|duration) of stay|stay|time in hosp\w*|"
    r"(icu|vent\w*|hosp\w*|bed|inpatient) (days|hours|free)|days (in|on) (icu|hosp\w*|vent\w*)|total (cost|charge)s?|"
    r"charges|costs?|final|complications?)\b"
)
_LATER = re.compile(
    r"\b(death\w*|died|dead|deceased|\w*dth\w*|mortal\w*|expired?|alive|vital status|surviv\w*|re ?admi\w*|"
    r"relaps\w*|recur(red|rence)?|outcomes?|follow ?up|fu|fup|after|post(?! ?(code|al|menop))|post ?op\w*|adverse|"
    r"^(bleed(ing)?|bled|toxicity)$|side effects?|"
    r"censor\w*|cens|last contact|lstct\w*|off ?(trt|treatment)|drop ?out|(days|time|months) (to|until)|"
    r"(at )?\d+ (d|days?|w|wks?|weeks?|mo?|months?|y|yrs?|years?)$|(day|week|month) [1-9]\d*)\b"
)
_ENDPOINT = r"(os|dss|css|tte|ttp|ttr|(d|p|r|e|dm|ff?)fs)"
_OF_AN_ENDPOINT = re.compile(
    rf"^({_ENDPOINT}|status|event|delta|time|[a-z]{{1,2}}(time|stat)|evntdesc|cnsdtdsc)$|\bcnsr\b|"
    rf"\b{_ENDPOINT} ?(status|event|ind|flag|time|days?|weeks?|months?|mos?|years?|yrs?)\b|"
    rf"\b(status|event|time|days?|weeks?|months?|years?) {_ENDPOINT}\b|\b(disease|progression|relapse|event) free\b"
)
_COUNTED_BACK = re.compile(r"\b(visits|admissions|falls|episodes|gestation\w*|walk|age)\b")


def why_later(column: Column, decision: Column, outcome: Column) -> str | None:
    name = words(column.name)
    if _EARLIER.search(name):
        return None
    if _OF_AN_ENDPOINT.search(name):
        return "by its name another outcome, recorded after the decision; see [[other_outcomes]]"
    # Where the decision is taken at discharge, the stay is over by then.
    is_of_the_stay = _OF_THE_STAY.search(name) and not re.search(r"disch|dispo", decision.name.lower())
    if is_of_the_stay or (_LATER.search(name) and not _COUNTED_BACK.search(name)):
        return "by its name, recorded after the decision"
    lacks, waits = column.values.isna(), outcome.values.isna()
    if (lacks & waits).sum() >= max(MISSING_TOGETHER, 10 * (lacks != waits).sum()):
        return "missing just where the outcome is, so recorded after the decision"
    by_option = lacks.groupby(decision.values).agg(["mean", "size"]).query(f"size >= {MISSING_TOGETHER}")["mean"]
    if by_option.max() == 1 and by_option.min() <= MOST_MISSING:
        return "missing for all who took one option, so recorded after the decision"
    is_same = share_explained(column, outcome) >= SAME_SHARE and column.type in ("numeric", "categorical")
    return "all but the outcome itself, so likely recorded after the decision" if is_same else None


def share_explained(column: Column, outcome: Column) -> float:
    """The share of the outcome's variance that the column explains, less what chance would (adjusted R²)."""
    numbers = pd.to_numeric(outcome.values, errors="coerce")
    if numbers.isna().all():
        numbers = (outcome.values == next(iter(outcome.labels))).astype(float)
    levels = (20 * column.values.rank(pct=True)).round() if column.type == "numeric" else column.values
    groups, spread = numbers.groupby(levels, dropna=False), numbers.var()
    free = numbers.count() - groups.ngroups
    left = ((numbers - groups.transform("mean")) ** 2).sum()
    return float(1 - left / free / spread) if spread > 0 and free >= 10 else 0.0
