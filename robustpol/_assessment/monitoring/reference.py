"""A feature's bins in the history, which new cases are compared with. Every model stores its own."""

from robustpol._core import Frozen


class Reference(Frozen):
    feature: str
    edges: tuple[float, ...]
    records: tuple[int, ...]
