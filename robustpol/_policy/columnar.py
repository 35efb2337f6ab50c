"""The base of the dataclasses that hold a table as one array for each column."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from robustpol._core import Ints, Mask


@dataclass(frozen=True)
class Columnar:
    def take(self, rows: Ints | Mask) -> Self:
        """These rows of every array, and of every table within. Other fields stay as they are."""
        own = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: value[rows] for name, value in own.items() if isinstance(value, np.ndarray)}
        tables = {name: value.take(rows) for name, value in own.items() if isinstance(value, Columnar)}
        return replace(self, **arrays, **tables)
