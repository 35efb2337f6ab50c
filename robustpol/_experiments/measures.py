"""What one run measures of a policy, and the means and standard errors over runs."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustpol._core import Floats, Ints, Mask
from robustpol._experiments.simulations.population import Population
from robustpol._policy import Answers

ALPHA = 0.2

Measurement = dict[str, Any]

# Things that happen in a run or do not, and shares that a run gives ready made.
_EVENTS = (
    *("alarmed", "covered", "tail_covered", "mean_covered", "risk_covered", "gain_claimed", "changed"),
    *("share_of_patients", "censored", "stopped", "over_alpha"),
    *("cap_missed", "records_kept", "looser", "gain_claimed_for_second"),
    *("suspended", "for_alarm", "for_harm", "for_bias", "never_live", "stayed_stopped", "passed_by_chance"),
)
# Totals over the patients who got a recommendation.
_AMONG_RECOMMENDED = (
    *("band_failed", "own_failed", "above_truth", "risk_error"),
    *("advised_second", "advised_best", "without_limit", "forbidden"),
)
_SHARES = (
    *("answered", "exceeded", "exceeded_if_passable", "gain_won", "worse_option", "clear", "clear_right"),
    *("observed_share", "allowed_share"),
    *_EVENTS,
    *_AMONG_RECOMMENDED,
)


def measure_choice(patients: Population, choice: Ints, /, **labels: Any) -> Measurement:
    """The tail is the 1 − ALPHA quantile of cost over all patients. Those with no choice are treated as before."""
    return {**labels, "tail": np.quantile(patients.cost_of(choice), 1 - ALPHA)}


def measure(patients: Population, answers: Answers, among: Mask | None = None, /, **labels: Any) -> Measurement:
    """Limits are judged among the patients who got a recommendation."""
    among = np.ones(len(patients), dtype=bool) if among is None else among
    recommended = among & (answers.choice >= 0)
    cost, limit = patients.cost_of(answers.choice)[recommended], answers.chosen_limit[recommended]
    return measure_choice(patients, answers.choice, **labels) | counts(int(among.sum()), cost > limit, limit)


def measure_advice(patients: Population, answers: Answers) -> Measurement:
    is_worse = patients.is_worse(answers.choice)
    return {
        "cases": len(patients),
        "recommended": np.sum(answers.choice >= 0),
        "sent_to_worse": is_worse.sum(),
        "called_clear": answers.is_clear.sum(),
        "clear_and_right": np.sum(answers.is_clear & ~is_worse),
    }


def name_of(draw: Callable[..., Any]) -> str:
    return draw.__name__.replace("_", " ")


def counts(cases: int, is_beyond: Mask, limits: Floats) -> Measurement:
    return {"cases": cases, "recommended": len(limits), "beyond": int(is_beyond.sum()), "limits": limits.sum()}


def summarise(measurements: Iterable[Measurement], by: Sequence[str]) -> pd.DataFrame:
    """One row for each value of ``by``. Each figure has its standard error in ``<figure>_se``."""
    rows = []
    for labels, runs in pd.DataFrame(measurements).groupby(list(by), sort=False):
        row = {**dict(zip(by, labels, strict=True)), "runs": len(runs)}
        runs = runs.assign(one=1.0)
        ratios = {
            "answered": ("recommended", "cases"),
            "exceeded": ("beyond", "recommended"),
            "exceeded_if_passable": ("beyond", "passable"),
            "tail": ("tail", "one"),
            "mean_limit": ("limits", "recommended"),
            "tail_gap": ("tail_gap", "one"),
            "gain_won": ("gain", "possible_gain"),
            "worse_option": ("sent_to_worse", "recommended"),
            "clear": ("called_clear", "cases"),
            "clear_right": ("clear_and_right", "called_clear"),
            **{name: (name, "recommended") for name in _AMONG_RECOMMENDED},
            **{name: (name, "one") for name in _EVENTS},
            "delay": ("delay", "alarmed"),
        }
        for name, (numerator, denominator) in ratios.items():
            if numerator in runs and denominator in runs:
                row[name], row[f"{name}_se"] = _ratio(runs[numerator].to_numpy(), runs[denominator].to_numpy())
        rows.append(row)
    return pd.DataFrame(rows)


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Each figure and its standard error as one text, with shares in percent."""
    shown = table[[name for name in table if not str(name).endswith("_se")]].astype(object)
    for name in shown:
        if f"{name}_se" in table:
            form = "{:.1%}" if name in _SHARES else "{:.2f}"
            shown[name] = [
                " ± ".join(form.format(number) for number in pair if not np.isnan(number))
                for pair in zip(table[name], table[f"{name}_se"], strict=True)
            ]
    return shown


def _ratio(numerators: Floats, denominators: Floats) -> tuple[float, float]:
    """A ratio of totals. Patients of one run share a model, so the error comes from the spread between runs."""
    runs, total = len(numerators), denominators.sum()
    if not total or np.isnan(total):
        return np.nan, np.nan
    ratio = numerators.sum() / total
    spread = np.square(numerators - ratio * denominators).sum()
    return ratio, np.sqrt(spread * runs / (runs - 1)) / abs(total) if np.count_nonzero(denominators) > 1 else np.nan
