"""How much of the advice is a close call, among past records and among new patients."""

from typing import NamedTuple, Self

from robustpol._report.blocks import Table
from robustpol._report.disclosure import HIDDEN, Disclosure
from robustpol._report.model_card import ModelCard
from robustpol._report.voice import Voice
from robustpol._storage import Count, with_status


class CloseCalls(NamedTuple):
    """By option, the close calls and all its recommendations. ``withheld`` counts the close calls that got none."""

    options: dict[str, tuple[int, int]]
    withheld: int

    @classmethod
    def of_records(cls, card: ModelCard) -> Self:
        if not (evaluation := card.evaluation) or evaluation.clear is None:
            return cls({}, 0)
        counts = zip(card.options, evaluation.recommended, evaluation.clear, strict=True)
        return cls({name: (whole - clear, whole) for name, whole, clear in counts if whole}, evaluation.withheld)

    @classmethod
    def of_cases(cls, counts: list[Count], voice: Voice) -> Self:
        options = {voice.option(own.decision): (own.graded - own.clear, own.graded) for own in counts if own.decision}
        return cls(options, with_status(counts, "close_call"))

    def share(self, shown: Disclosure) -> str:
        """That of all the advice, or nothing if it cannot be shown."""
        close, whole = (self.withheld + sum(own[k] for own in self.options.values()) for k in (0, 1))
        return shown.share(close, whole).replace(HIDDEN, "")


def close_call_table(shown: Disclosure, sets: dict[str, CloseCalls]) -> Table:
    """A column for each set of patients."""
    options = dict.fromkeys(name for own in sets.values() for name in own.options)
    rows = [
        [name, *(shown.share(*own.options[name]) if name in own.options else "" for own in sets.values())]
        for name in options
    ]
    rows.append(["All the advice", *(own.share(shown) for own in sets.values())])
    return Table(["Close calls", *sets], rows).informative()
