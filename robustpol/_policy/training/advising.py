"""Learns the outcome model, and then how far to trust what it says about the options."""

import numpy as np

from robustpol._core import Floats
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.history.records import History
from robustpol._policy.kinds import kind_of
from robustpol._policy.outcomes.forms import Hazards
from robustpol._policy.outcomes.sample import NO_FOLD, Sample
from robustpol._policy.outcomes.specs import mix
from robustpol._policy.outcomes.task import Task
from robustpol._policy.propensity.scores import CandidateScore
from robustpol._policy.scoring.advice import Adviser, Ranking
from robustpol._policy.scoring.blueprint import Blueprint
from robustpol._policy.scoring.plan import Batch
from robustpol._policy.training.comparing import HeldOutComparison


def learn_adviser(
    records: History,
    batch: Batch,
    held_out_propensity: Floats,
    modelled: list[int],
    floors: tuple[float, ...],
    blueprint: Blueprint,
    parts: Parts,
) -> tuple[Adviser, Hazards | None, list[CandidateScore]]:
    """With the model of censoring, if there is one.

    A weight model knows its own records' decisions too well, so the comparisons use held-out propensities.
    """
    settings, rows = blueprint.settings, np.flatnonzero(np.isin(records.taken, modelled) & records.has_outcome)
    shares = (held_out_propensity * batch.retention)[rows][:, modelled]
    taken, observed = np.searchsorted(modelled, records.taken[rows]), records.observed.take(rows)
    sample = Sample.of(batch.encoded.design[rows], taken, mix(shares, np.ones(1)), records.draw[rows])
    names = {option: records.options[option] for option in modelled}
    task = Task(sample, names, settings.alpha, parts, settings.seed, blueprint.time_column)
    learned = kind_of(settings).learn(task, observed)

    comparison, tested = HeldOutComparison.of(sample, observed.cost, learned), rows[sample.fold != NO_FOLD]
    ranking, scores = comparison.choose_ranking(((batch.propensity >= floors) & batch.allowed)[tested][:, modelled])
    final = learned.model.outlook(batch.encoded.take(tested), batch.mix[tested], parts)
    clarity = comparison.clarity(ranking.by, final)
    if settings.method == "paper":
        # Its limits rank the options, and leave only their ties to the adviser.
        ranking, scores = Ranking(by="mean"), []
    return Adviser(outcomes=learned.model, ranking=ranking, clarity=clarity), learned.censoring, learned.scores + scores
