"""The paper's study on IHDP covariates (its Section 4.2 and Figure 4)."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from robustpol._core import Floats, Ints
from robustpol._experiments.fits import Fitter, mean_optimal
from robustpol._experiments.measures import ALPHA, Measurement, measure, summarise, tail_cost
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations.paper_studies import ihdp, read_ihdp
from robustpol._report import GREY, draw_tails, panels, share_above

HISTORY = 600
CREDIT = "Covariates: Infant Health and Development Program, as prepared by Hill (2011)."
SPREADS = {"σ0=1, σ1=1": (1.0, 1.0), "σ0=5, σ1=1": (5.0, 1.0), "σ0=1, σ1=5": (1.0, 5.0)}

PAPERS_WEIGHTS = {"candidate": "autoencoder", "dimensions": 4, "components": 4, "covariance": "full"}
_LEVELS = np.linspace(-25, 10, 141)


@dataclass(frozen=True)
class _Run:
    children: pd.DataFrame
    measurements: list[Measurement]
    tails: dict[str, dict[str, Floats]]
    limits: dict[tuple[str, str], Floats]


def reproduce(data: Path, monte_carlo: MonteCarlo) -> Results:
    runs = monte_carlo.repeat("IHDP", partial(_run, *read_ihdp(data)))
    return Results(
        tables={"policies": summarise([row for run in runs for row in run.measurements], ["setting", "policy"])},
        figures={"tails": _tails(runs), "limit-maps": _limit_maps(runs[0])},
        credit=CREDIT,
    )


def _run(covariates: pd.DataFrame, taken: Ints, rng: np.random.Generator) -> _Run:
    order, outcome_seed = rng.permutation(len(taken)), rng.integers(2**32)
    fitters = {"paper": Fitter(method="paper", weights=PAPERS_WEIGHTS), "on-policy": Fitter()}
    run = _Run(covariates.iloc[order[HISTORY:]][["nnhealth", "momage"]], [], {}, {})
    for setting, spreads in SPREADS.items():
        everyone = ihdp(covariates, taken, np.random.default_rng(outcome_seed), spreads, ALPHA)
        past, new = everyone.take(order[:HISTORY]), everyone.take(order[HISTORY:])
        choices = {"past policy": new.taken, "mean-optimal": mean_optimal(past, new.features)}
        rows: list[Measurement] = [{"policy": name, "tail": tail_cost(new, own)} for name, own in choices.items()]
        for method, fitter in fitters.items():
            answers = fitter.answer(past, new)
            choices[method], run.limits[setting, method] = answers.choice, answers.chosen_limit
            rows.append(measure(new, answers, policy=method))
        rows.append({"policy": "true quantiles", "tail": tail_cost(new, new.best_choice)})
        # Tails vary far more between runs than between policies, so compare the gaps.
        run.measurements.extend(row | {"setting": setting, "tail_gap": row["tail"] - rows[-1]["tail"]} for row in rows)
        run.tails[setting] = {name: share_above(new.cost_of(choice), _LEVELS) for name, choice in choices.items()}
    return run


def _tails(runs: list[_Run]) -> Figure:
    figure, axes = panels(1, 3, size=(4.4, 3.6))
    for panel, setting in zip(axes, SPREADS, strict=True):
        shares = {name: np.mean([run.tails[setting][name] for run in runs], axis=0) for name in runs[0].tails[setting]}
        draw_tails(panel, _LEVELS, shares, ALPHA, "Cognitive underdevelopment score")
        panel.set_title(setting)
    return figure


def _limit_maps(run: _Run) -> Figure:
    """A map of the limits of one run's test children. A cross is a child with no recommendation."""
    figure, axes = panels(2, 3, size=(4.4, 3.4))
    x, y = run.children.to_numpy().T
    for panel, (setting, method) in zip(axes, sorted(run.limits, key=lambda key: key[1] != "paper"), strict=True):
        limits = run.limits[setting, method]
        figure.colorbar(panel.scatter(x, y, c=limits, s=22), label="Limit")
        panel.scatter(x[np.isnan(limits)], y[np.isnan(limits)], marker="x", color=GREY)
        panel.set(title=f"{method}: {setting}", xlabel="Neonatal health (SD)", ylabel="Mother's age (SD)")
    return figure
