"""The kinds of outcome, and what each asks of a study. The command line reads this, so it imports nothing heavy."""

from dataclasses import dataclass
from typing import Literal

OutcomeKind = Literal["number", "event", "time"]


@dataclass(frozen=True)
class Traits:
    """What a kind of outcome asks of a study: whether its column holds yes and no, and whether it has a horizon."""

    is_flag: bool = False
    has_follow_up: bool = False
    suits_paper: bool = False
    may_be_ordered: bool = False


TRAITS = {
    "number": Traits(suits_paper=True, may_be_ordered=True),
    "event": Traits(is_flag=True),
    "time": Traits(has_follow_up=True),
}
