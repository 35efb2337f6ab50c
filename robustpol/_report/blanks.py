"""The SQL over a decision that fills the blanks in its sentence."""

import re

from robustpol._core import literal
from robustpol._policy import BOUND, LIMIT, RISK, RISK_OF_LIMIT


def filled(sentence: str, sign: float) -> str:
    """SQL for the sentence. Limits are rounded outwards, so that none is shown tighter than it is."""
    # A small chance is out of 1,000.
    of_limit = "(CASE WHEN least(risk, outcome_limit) >= 0.01 THEN 100 ELSE 1000 END)"
    blanks = {
        LIMIT: _limit(sign),
        RISK: _chance("(CASE WHEN risk >= 0.01 THEN 100 ELSE 1000 END)"),
        RISK_OF_LIMIT: _chance(of_limit),
        BOUND: f"({sign} * ceil({sign} * {of_limit} * outcome_limit - 1e-5))::INTEGER::VARCHAR",
    }
    parts = re.split(f"({'|'.join(blanks)})", sentence)
    return " || ".join(blanks.get(part) or literal(part) for part in parts if part)


def _chance(total: str) -> str:
    return f"format('{{}} in {{:,}}', least(greatest(round({total} * risk), 1), {total} - 1)::INTEGER, {total})"


def _limit(sign: float) -> str:
    """To three digits."""
    step = "pow(10, floor(log10(abs(outcome_limit))) - 2)"
    rounded = f"{sign} * ceil({sign} * outcome_limit / {step} - 1e-5) * {step}"
    return (
        "replace(CASE WHEN outcome_limit = 0 THEN '0' WHEN abs(outcome_limit) BETWEEN 1e-6 AND 1e11 "
        f"THEN rtrim(rtrim(format('{{:,.8f}}', {rounded}), '0'), '.') ELSE format('{{:.3g}}', {rounded}) END, '-', '−')"
    )
