"""The SQL over a decision that fills the blanks in its sentence."""

import re
from collections.abc import Sequence

from robustpol._core import PolicySettings, literal
from robustpol._policy import BOUND, COMPETING_RISKS, LABEL, LIMIT, RISK, RISK_OF_LIMIT

# A sentence names so many competing events. `explain` has a table of them all.
MOST_NAMED = 3


def filled(sentence: str, settings: PolicySettings) -> str:
    """SQL for the sentence. Limits are rounded outwards, so that none is shown tighter than it is."""
    sign = settings.sign
    # A small chance is out of 1,000.
    of_limit = "(CASE WHEN least(risk, outcome_limit) >= 0.01 THEN 100 ELSE 1000 END)"
    blanks = {
        LIMIT: _limit(sign),
        LABEL: limit_label(settings.outcome_order or ()),
        RISK: _chance("risk"),
        COMPETING_RISKS: _competing_risks(settings.competing_values or ()),
        RISK_OF_LIMIT: _chance("risk", of_limit),
        BOUND: f"({sign} * ceil({sign} * {of_limit} * outcome_limit - 1e-5))::INTEGER::VARCHAR",
    }
    parts = re.split(f"({'|'.join(blanks)})", sentence)
    return " || ".join(blanks.get(part) or literal(part) for part in parts if part)


def limit_label(order: Sequence[str]) -> str:
    step = f"greatest(least(floor(outcome_limit + 1e-6), {len(order) - 1}), 0)"
    label = f"list_extract([{', '.join(map(literal, order))}], 1 + {step}::INTEGER)"
    return f"(CASE WHEN outcome_limit IS NOT NULL THEN {label} END)"


def _chance(risk: str, total: str | None = None) -> str:
    total = total or f"(CASE WHEN {risk} >= 0.01 THEN 100 ELSE 1000 END)"
    return f"format('{{}} in {{:,}}', least(greatest(round({total} * {risk}), 1), {total} - 1)::INTEGER, {total})"


def _competing_risks(labels: Sequence[str]) -> str:
    """Their total, and each of a few."""
    total = _chance("list_aggregate(competing_risks, 'sum')")
    each = [f"{literal(f'“{label}” ')} || {_chance(f'competing_risks[{k}]')}" for k, label in enumerate(labels, 1)]
    if len(labels) == 1:
        return f"{total} || {literal(f' (“{labels[0]}”)')}"
    return f"{total} || ' (' || concat_ws(', ', {', '.join(each)}) || ')'" if 1 < len(labels) <= MOST_NAMED else total


def _limit(sign: float) -> str:
    """To three digits."""
    step = "pow(10, floor(log10(abs(outcome_limit))) - 2)"
    rounded = f"{sign} * ceil({sign} * outcome_limit / {step} - 1e-5) * {step}"
    return (
        "replace(CASE WHEN outcome_limit = 0 THEN '0' WHEN abs(outcome_limit) BETWEEN 1e-6 AND 1e11 "
        f"THEN rtrim(rtrim(format('{{:,.8f}}', {rounded}), '0'), '.') ELSE format('{{:.3g}}', {rounded}) END, '-', '−')"
    )
