"""A user's own Great Expectations suite, read without importing that library."""

import json
from pathlib import Path
from typing import Any, Self

from pydantic import ConfigDict, Field, ValidationError

from robustpol._core import Frozen, UsageError
from robustpol._study.row_conditions import condition_columns


class UserExpectation(Frozen):
    model_config = ConfigDict(extra="ignore", serialize_by_alias=True)

    type: str
    arguments: dict[str, Any] = Field(default_factory=dict, alias="kwargs")
    severity: str = "critical"

    @property
    def columns(self) -> list[str]:
        """The columns whose cells it reads."""
        if self.type.startswith("expect_table_"):
            return []
        named = [self.arguments.get(key) for key in ("column", "column_A", "column_B")]
        return [str(name) for name in [*named, *(self.arguments.get("column_list") or [])] if name is not None]

    @property
    def compares_numbers(self) -> bool:
        if "lengths" in self.type or "unique" in self.type or "null" in self.type:
            return False
        bounds = [self.arguments.get(key) for key in ("min_value", "max_value", "threshold", "sum_total")]
        listed = self.arguments.get("value_set") or []
        values = [*bounds, *([] if any(isinstance(value, str) for value in listed) else listed)]
        return "greater_than" in self.type or any(type(value) in (int, float) for value in values)


class UserSuite(Frozen):
    file: str
    expectations: tuple[UserExpectation, ...]

    @classmethod
    def load(cls, folder: Path, file: str) -> Self:
        try:
            entries = json.loads((folder / file).read_bytes())["expectations"]
            # Suites from before Great Expectations 1.0 call the type expectation_type.
            expectations = [{"type": entry.get("expectation_type"), **entry} for entry in entries]
            return cls.model_validate({"file": file, "expectations": expectations})
        except OSError as error:
            raise UsageError(f"Cannot read the suite {folder / file}: {error.strerror}. Correct its path.") from None
        except (ValueError, KeyError, TypeError, AttributeError, ValidationError):
            raise UsageError(
                f'{file} is not a Great Expectations suite. It must be JSON with a list "expectations", each '
                'with a "type" and "kwargs".'
            ) from None

    @property
    def columns(self) -> dict[str, bool]:
        """Each column that the suite names, and whether it is compared as an amount: a number or a date."""
        found: dict[str, bool] = {}
        for expectation in self.expectations:
            for column in expectation.columns:
                found[column] = found.get(column, False) or expectation.compares_numbers
            for column, is_amount in condition_columns(expectation.arguments.get("row_condition")):
                found[column] = found.get(column, False) or is_amount
        return found
