"""What each expectation found in a delivery."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from robustpol._ingest.validation.suites import Expectation


@dataclass(frozen=True)
class Result:
    """An expectation's result, without any cell.

    ``rows`` are the numbers of the rows that fail it, and None if it is about a whole column or table. With ``mostly``
    it may succeed all the same. ``error`` says why it could not be applied.
    """

    expectation: Expectation
    success: bool
    rows_checked: int
    rows: Sequence[int] | None = ()
    judged_by: Literal["sql", "great expectations"] = "great expectations"
    error: str | None = None

    def joined(self, batch: "Result") -> "Result":
        """This result for a whole delivery, with what was found in a further batch of its doubtful rows."""
        rows, error = [*(self.rows or ()), *(batch.rows or ())], self.error or batch.error
        return Result(self.expectation, self.success and batch.success, self.rows_checked, rows, error=error)

    @property
    def refusal(self) -> str | None:
        """Why the result refuses its whole delivery, if it does."""
        if self.error or self.success or self.rows or not self.expectation.is_critical:
            return self.error
        return f"as a whole it fails {self.expectation}. Check the extract, or the suite."
