"""What every learner of an outcome model is given, and what it returns."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from robustpol._core import Floats
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.outcomes.forms import Hazards, Outcomes
from robustpol._policy.outcomes.sample import Sample
from robustpol._policy.outcomes.specs import Measure, Outlook
from robustpol._policy.propensity.scores import CandidateScore

Form = TypeVar("Form", bound=Outcomes, covariant=True)


@dataclass(frozen=True)
class Task:
    """``modelled`` gives the position and name of the option behind each column of the sample.

    ``time_column`` is the design's column for when the decision was taken, if it has one.
    """

    sample: Sample
    modelled: dict[int, str]
    alpha: float
    parts: Parts
    seed: int
    time_column: int | None = None

    @property
    def positions(self) -> tuple[int, ...]:
        return tuple(self.modelled)


@dataclass(frozen=True)
class LearnedOutcomes(Generic[Form]):
    """``held_out`` is what the model expects for each record without having seen it. ``target`` is in working units.

    Options may be ranked by the ``measures``. Where follow-up can end early, ``completeness`` is each record's weight
    under the model of ``censoring``.
    """

    model: Form
    held_out: Outlook
    target: Floats
    scores: list[CandidateScore]
    measures: tuple[Measure, ...] = ("mean", "tail")
    completeness: Floats | None = None
    censoring: Hazards | None = None
