"""Keeps small counts out of the report.

Hiding a small count is no use if the total and the other parts give it away, and the report's tables share
many totals. So every count is rounded, which leaves no exact sum to subtract from. The hidden band runs from
zero to just under one and a half steps: with those ends, no sum of rounded counts pins a hidden one down.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

HIDDEN = "too few to show"

# A share that is only known to lie within more points than these tells nothing.
WIDEST_BOUND = 20


@dataclass(frozen=True)
class Disclosure:
    suppress_up_to: int

    @property
    def step(self) -> int:
        return 10 * math.ceil(self.suppress_up_to / 10)

    @property
    def smallest_shown(self) -> int:
        return self.step * 3 // 2

    def is_small(self, count: int) -> bool:
        return count < self.smallest_shown

    def rounded(self, count: int) -> int:
        """0 for a small count."""
        if not self.step:
            return count
        return 0 if self.is_small(count) else (count + self.step // 2) // self.step * self.step

    def count(self, count: int) -> str:
        return f"under {self.smallest_shown}" if self.is_small(count) else f"{self.rounded(count):,}"

    def about(self, count: int) -> str:
        """A rounded count, for use in a sentence."""
        return f"about {self.count(count)}" if self.step and not self.is_small(count) else self.count(count)

    def share(self, part: int, whole: int) -> str:
        """From the rounded counts, so that it says no more than they do."""
        if not whole or self.is_small(whole):
            return HIDDEN
        bound = min(math.ceil(100 * self.smallest_shown / self.rounded(whole)), 100)
        if not self.is_small(min(part, whole - part)):
            share = self.rounded(part) / self.rounded(whole)
            leeway = 100 * self.step * (1 + share) / self.rounded(whole)
            return f"{share:.0%}" if leeway <= WIDEST_BOUND else HIDDEN
        if bound > WIDEST_BOUND:
            return HIDDEN
        return f"under {bound}%" if self.is_small(part) else f"over {100 - bound}%"

    def portion(self, part: int, whole: int) -> str:
        """A share, for use in a sentence."""
        return self.share(part, whole).replace(HIDDEN, "some")

    def shares(self, parts: Sequence[int]) -> list[str]:
        """The counts as shares of their total. Those shown add up to 100%, less what the hidden ones may take."""
        whole = sum(parts)
        texts = [self.share(part, whole) for part in parts]
        plain = {k: self.rounded(parts[k]) for k, text in enumerate(texts) if text[0].isdigit()}
        if not (held := sum(plain.values())):
            return texts
        points = 100 if len(plain) == len(parts) else min(round(100 * held / self.rounded(whole)), 100)
        exact = {k: points * count / held for k, count in plain.items()}
        spare = points - sum(map(math.floor, exact.values()))
        for place, k in enumerate(sorted(exact, key=lambda k: -(exact[k] % 1))):
            texts[k] = f"{math.floor(exact[k]) + (place < spare)}%"
        return texts

    def weighted_share(self, share: float | None, part: int, whole: int) -> str:
        """Coarse enough that, with equal weights, it does not give the counts behind it."""
        return HIDDEN if share is None or self.is_small(part) or self.is_small(whole - part) else f"{share:.0%}"

    def merged(self, *counts: Sequence[int]) -> list[slice]:
        """Runs of neighbouring bins, in each of which none of the ``counts`` is small. Empty if the whole is."""
        cuts = [0]
        for end in range(1, len(counts[0]) + 1):
            if not any(self.is_small(sum(own[cuts[-1] : end])) for own in counts):
                cuts.append(end)
        # What is left over joins the last run.
        return [slice(*ends) for ends in pairwise([*cuts[:-1], len(counts[0])])]
