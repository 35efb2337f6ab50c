"""The order in which new files of cases are read, so that a patient's latest values come last."""

import re
from collections.abc import Mapping


def in_order_of_arrival(modified_at: Mapping[str, int]) -> list[str]:
    """Sorts names, which are given in their own order, by their files' times.

    Names that differ only in their numbers keep their order, since copying a folder gives its files any times.
    """
    latest: dict[str, int] = {}
    moments = {}
    for name, moment in modified_at.items():
        series = re.sub(r"[\W\d_]+", "", name)
        moments[name] = latest[series] = max(moment, latest.get(series, moment))
    return sorted(moments, key=moments.__getitem__)
