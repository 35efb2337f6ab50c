"""The measures of a policy in one run, and their means and standard errors over runs."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from robustpol._assessment import Evaluation
from robustpol._core import Floats, Ints, Mask
from robustpol._experiments.simulations.population import Population
from robustpol._policy import Answers, Difference

ALPHA = 0.2

Measurement = dict[str, Any]

# The figures that are a ratio of two totals over the runs. Any other measure is averaged over the runs.
_PER_RECOMMENDED = (
    *("band_failed", "own_failed", "above_truth", "risk_error"),
    *("advised_second", "advised_best", "without_limit", "forbidden"),
)
_RATIOS = {
    "answered": ("recommended", "cases"),
    "exceeded": ("beyond", "recommended"),
    "exceeded_if_passable": ("beyond", "passable"),
    "mean_limit": ("limits", "recommended"),
    "gain_won": ("gain", "possible_gain"),
    "worse_option": ("sent_to_worse", "recommended"),
    "clear": ("called_clear", "cases"),
    "harmed_told_clear": ("clear_and_wrong", "sent_to_worse"),
    "others_told_clear": ("clear_and_right", "sent_to_best"),
    "clear_right": ("clear_and_right", "called_clear"),
    **{f"{peer}_won": (f"{peer}_gain", "possible_gain") for peer in ("forest", "lasso")},
    **{name: (name, "recommended") for name in _PER_RECOMMENDED},
    "alarmed": ("alarmed", "runs"),
    "delay": ("delay", "alarmed"),
}
# Every other figure is a share, and is shown in percent.
_NOT_SHARES = (
    *("tail", "tail_gap", "mean_limit", "delay", "difference", "foretold"),
    *("true_tail_harm", "true_mean_harm", "stopped_percent"),
)


def tail_cost(patients: Population, choice: Ints) -> float:
    """The 1 − ALPHA quantile of cost over all patients. Those with no choice are treated as before."""
    return float(np.quantile(patients.cost_of(choice), 1 - ALPHA))


def true_differences(patients: Population, choice: Ints) -> tuple[float, float]:
    """A policy's tail cost and mean cost, each less that of past practice."""
    tail = tail_cost(patients, choice) - tail_cost(patients, patients.taken)
    return tail, patients.cost_of(choice).mean() - patients.observed.mean()


def exceedance(patients: Population, answers: Answers, among: Mask | None = None, sign: float = 1.0) -> Measurement:
    """The counts of cases, of recommendations, and of costs that exceed their limit. Cost × ``sign`` is outcome."""
    among = np.ones(len(patients), dtype=bool) if among is None else among
    is_advised = among & (answers.choice >= 0)
    is_beyond = is_advised & (patients.cost_of(answers.choice) > sign * answers.chosen_limit)
    return {"cases": among.sum(), "recommended": is_advised.sum(), "beyond": is_beyond.sum()}


def measure(patients: Population, answers: Answers, among: Mask | None = None, /, **labels: Any) -> Measurement:
    """A policy's exceedance, tail cost and sum of limits."""
    limits = answers.chosen_limit[(answers.choice >= 0) & (True if among is None else among)].sum()
    return (
        labels | exceedance(patients, answers, among) | {"tail": tail_cost(patients, answers.choice), "limits": limits}
    )


def measure_advice(patients: Population, answers: Answers) -> Measurement:
    is_worse = patients.is_worse(answers.choice)
    return {
        "cases": len(patients),
        "recommended": np.sum(answers.choice >= 0),
        "sent_to_worse": is_worse.sum(),
        "called_clear": answers.is_clear.sum(),
        "clear_and_right": np.sum(answers.is_clear & ~is_worse),
    }


def gains(patients: Population, choice: Ints) -> Measurement:
    """The fall in the true mean cost from past practice, which goes on where there is no choice."""
    assert patients.standing is not None
    means = patients.standing
    usual: Floats = (patients.propensity * means).sum(axis=1)
    own = np.where(choice >= 0, means[np.arange(len(choice)), choice], usual)
    return {"gain": np.mean(usual - own).round(12), "possible_gain": np.mean(usual - means.min(axis=1)).round(12)}


def judge_intervals(evaluation: Evaluation, everyone: Population, choice: Ints, sign: float = 1.0) -> Measurement:
    """Whether the evaluation's intervals cover the truth, and whether it claims a gain. Cost × ``sign`` is outcome."""
    learned, (tail, mean) = evaluation.policies[0], true_differences(everyone, choice)
    return {
        "tail_covered": covers(learned.tail_difference, sign * tail),
        "mean_covered": covers(learned.mean_difference, sign * mean),
        "gain_claimed": float(learned.verdict == "gain"),
    }


def covers(interval: Difference, truth: float) -> float:
    return float(interval.low <= truth <= interval.high)


def name_of(draw: Callable[..., Any]) -> str:
    return draw.__name__.replace("_", " ")


def counts(cases: int, is_beyond: Mask, limits: Floats) -> Measurement:
    return {"cases": cases, "recommended": len(limits), "beyond": int(is_beyond.sum()), "limits": limits.sum()}


def summarise(measurements: Iterable[Measurement], by: Sequence[str]) -> pd.DataFrame:
    """The table of figures, with a row for each value of ``by`` and each standard error in ``<figure>_se``.

    Text is a label. Every other column goes into a ratio or is averaged, so that no measure is left out.
    """
    table = pd.DataFrame(measurements).assign(runs=1.0)
    ratios = {name: pair for name, pair in _RATIOS.items() if {*pair} <= {*table}}
    used = {"runs", *by, *chain(*ratios.values())}
    ratios |= {
        str(name): (str(name), "runs") for name in table if name not in used and not is_string_dtype(table[name])
    }
    rows = []
    for labels, runs in table.groupby(list(by), sort=False):
        row = {**dict(zip(by, labels, strict=True)), "runs": len(runs)}
        for name, pair in ratios.items():
            row[name], row[f"{name}_se"] = _ratio(*(runs[column].to_numpy(dtype=np.float64) for column in pair))
        rows.append(row)
    return pd.DataFrame(rows)


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The table for printing: each figure and its standard error as one text, with shares in percent."""
    shown = table[[name for name in table if not str(name).endswith("_se")]].astype(object)
    for name in shown:
        if f"{name}_se" in table:
            form = "{:.2f}" if name in _NOT_SHARES else "{:.1%}"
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
