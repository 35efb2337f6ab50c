"""Keeps patient values out of errors.

Libraries quote the offending value in their messages, and Prefect stores whatever a task raises. So only
robustpol's own errors pass as they are.
"""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb

from robustpol._core import RobustpolError, create_empty


@contextmanager
def shielded(details: Path | None = None) -> Iterator[None]:
    """Replace any other error with a safe one. Its traceback goes to ``details``, beside the patient data."""
    try:
        yield
    except RobustpolError:
        raise
    except Exception as error:
        raise as_safe_error(error, details) from None


def as_safe_error(error: Exception, details: Path | None = None) -> RobustpolError:
    return RobustpolError(_describe(error, details))


def _describe(error: Exception, details: Path | None) -> str:
    if isinstance(error, OSError) and error.strerror:
        place = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror}{place}. Check the path, its permissions and the free disk space, and run again."
    if isinstance(error, duckdb.InterruptException) or (type(error), str(error)) == (RuntimeError, "Query interrupted"):
        return "A query was interrupted, since the work was told to stop."
    if isinstance(error, MemoryError):
        return "The run ran out of memory. Free some, and run again."
    if isinstance(error, duckdb.OutOfMemoryException):
        return "DuckDB ran out of memory or of disk space. Set a larger warehouse_memory_gb in the study, or free some."
    problem = f"Unexpected {type(error).__name__}. Its message may hold patient values, and is not shown."
    if isinstance(error, duckdb.IOException | duckdb.FatalException | duckdb.TransactionException):
        problem = (
            "DuckDB could not use the warehouse file. Check the free disk space and the permissions, and that "
            "no other program has opened the one under private/."
        )
    if details:
        with suppress(OSError):
            create_empty(details)
            details.write_text("".join(traceback.format_exception(error)), encoding="utf-8")
            return f"{problem} The details are in {details}."
    return problem
