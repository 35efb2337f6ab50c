"""The paper's synthetic study (its Section 4.1 and Figures 1 to 3)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from robustpol._core import Floats
from robustpol._experiments.fits import Fitter, mean_optimal
from robustpol._experiments.measures import ALPHA, Measurement, measure, summarise, tail_cost
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations.paper_studies import BLOOD_PRESSURE_RANGE, blood_pressure, treatment_probability
from robustpol._experiments.simulations.population import Population
from robustpol._policy import Answers, Status
from robustpol._report import COLOURS, GREY, as_percent, draw_lines, draw_tails, panels, share_above

ALPHAS = (0.05, 0.1, 0.2, 0.3, 0.4)
TEST_PATIENTS = 5_000

# The paper's weights: one Gaussian of age for each sex and option.
_PAPERS_WEIGHTS = {"candidate": "stratified", "components": 1}
_POLICIES: dict[str, dict[str, Any]] = {
    "paper": {"method": "paper", "weights": _PAPERS_WEIGHTS},
    "on-policy": {},
    "on-policy, paper's weights": {"weights": _PAPERS_WEIGHTS},
}
_METHODS = ("paper", "on-policy")
_AGES = {"male": np.arange(30, 60.1, 0.25), "female": np.arange(15, 45.1, 0.25)}
_GRID = pd.concat([pd.DataFrame({"age": ages, "sex": sex}) for sex, ages in _AGES.items()], ignore_index=True)
_LEVELS = np.linspace(*BLOOD_PRESSURE_RANGE, 241)


@dataclass(frozen=True)
class _Run:
    past: Population
    measurements: list[Measurement]
    on_grid: dict[str, Answers]
    treats: dict[str, Floats]
    tails: dict[str, Floats]


def reproduce(monte_carlo: MonteCarlo) -> Results:
    runs = monte_carlo.repeat("n = 200", partial(_run, 200, ALPHAS))
    larger = monte_carlo.repeat("n = 2,000", partial(_run, 2_000, (ALPHA,)), share=1 / 5)
    table = summarise([row for run in runs + larger for row in run.measurements], ["n", "alpha", "policy"])
    by_alpha = table[(table["n"] == 200) & table["policy"].isin(_METHODS)].sort_values(["policy", "alpha"])
    return Results(
        tables={
            "policies": table[table["alpha"] == ALPHA].drop(columns="alpha"),
            "exceedance": by_alpha.drop(columns=["n", "tail", "tail_se"]),
        },
        figures={
            "overlap": _overlap(runs[0].past),
            "limits": _limits(runs[0]),
            "policies": _policies(runs),
            "tails": _tails(runs),
            "exceedance": _exceedance(by_alpha),
        },
    )


def _run(records: int, alphas: tuple[float, ...], rng: np.random.Generator) -> _Run:
    past, new = blood_pressure(rng, records), blood_pressure(rng, TEST_PATIENTS)
    # Never treating is the true mean-optimal policy. Least squares on so few noisy records often misses it.
    choices = {
        "past policy": new.taken,
        "never treat": 0 * new.taken,
        "fitted mean-optimal": mean_optimal(past, new.features),
    }
    measurements = [
        {"n": records, "alpha": ALPHA, "policy": name, "tail": tail_cost(new, c)} for name, c in choices.items()
    ]
    treats = {"past policy": treatment_probability(_GRID), "fitted mean-optimal": 1.0 * mean_optimal(past, _GRID)}
    on_grid = {}
    for name, params in _POLICIES.items():
        fitter = Fitter(False, outcome_range=BLOOD_PRESSURE_RANGE, **params)
        for alpha in alphas if name in _METHODS else (ALPHA,):
            model = fitter.fit(past, alpha=alpha)
            answers = model.score(new.features)
            measurements.append(measure(new, answers, n=records, alpha=alpha, policy=name))
            if alpha == ALPHA and name in _METHODS:
                choices[name], on_grid[name] = answers.choice, model.score(_GRID)
                treats[name] = 1.0 * (on_grid[name].choice == 1)
    tails = {name: share_above(new.cost_of(choice), _LEVELS) for name, choice in choices.items()}
    return _Run(past, measurements, on_grid, treats, tails)


def _overlap(past: Population) -> Figure:
    figure, (axes,) = panels()
    height = (past.features["sex"] == "female") + np.random.default_rng(0).uniform(-0.3, 0.3, len(past))
    for option, (label, marker) in enumerate([("untreated", "o"), ("treated", "^")]):
        rows = past.taken == option
        axes.scatter(past.features["age"][rows], height[rows], s=16, marker=marker, color=COLOURS[option], label=label)
    axes.set(title="One history of 200 patients", xlabel="Age", yticks=[0, 1], yticklabels=["male", "female"])
    axes.legend(frameon=False)
    return figure


def _limits(run: _Run) -> Figure:
    """Each option's limit by age. An uninformative one is at the top, as in the paper. Out of support there is none."""
    figure, axes = panels(2, 2)
    for panel, (method, sex) in zip(axes, [(method, sex) for method in _METHODS for sex in _AGES], strict=True):
        answers, rows = run.on_grid[method], (_GRID["sex"] == sex).to_numpy()
        limits = np.nan_to_num(answers.limits, nan=BLOOD_PRESSURE_RANGE[1])
        limits[answers.status == Status.out_of_support] = np.nan
        draw_lines(panel, _AGES[sex], {"untreated": limits[rows, 0], "treated": limits[rows, 1]})
        panel.set(title=f"{method}, {sex}", xlabel="Age", ylabel="Limit (30 is uninformative)", ylim=(-32, 32))
    return figure


def _policies(runs: list[_Run]) -> Figure:
    figure, axes = panels(1, 2)
    shares = {name: np.mean([run.treats[name] for run in runs], axis=0) for name in runs[0].treats}
    for panel, (sex, ages) in zip(axes, _AGES.items(), strict=True):
        draw_lines(panel, ages, {name: share[_GRID["sex"] == sex] for name, share in shares.items()})
        panel.set(title=sex, xlabel="Age", ylabel="Treated, over all runs", ylim=(-0.02, 1.02))
        as_percent(panel)
    return figure


def _tails(runs: list[_Run]) -> Figure:
    figure, (axes,) = panels()
    shares = {name: np.mean([run.tails[name] for run in runs], axis=0) for name in runs[0].tails}
    draw_tails(axes, _LEVELS, shares, ALPHA, "Change in blood pressure")
    return figure


def _exceedance(table: pd.DataFrame) -> Figure:
    figure, (axes,) = panels()
    lines = {method: table.loc[table["policy"] == method, "exceeded"].to_numpy() for method in _METHODS}
    draw_lines(axes, np.array(ALPHAS), lines, marker="o")
    axes.axline((0, 0), slope=1, color=GREY, linestyle=":", linewidth=1)
    axes.set(xlabel="α (the dotted line)", ylabel="Limit exceeded", xlim=(0, 0.45), ylim=(0, 0.45))
    as_percent(axes)
    return figure
