"""The errors that robustpol raises on purpose.

Their messages give a cause and a remedy, and may name files, columns and settings. They never hold an id or
a cell's value, because they reach logs and Prefect's database.
"""

from collections.abc import Sequence


class RobustpolError(Exception):
    """The work could not be done. ``notes`` may name options, so only the command line shows them."""

    exit_code = 1
    notes: Sequence[str] = ()


class InputError(RobustpolError, ValueError):
    """Data or arguments cannot be used as given."""


class RefusalError(InputError):
    """A delivery was found, and cannot be taken in. ``source`` names it, if the fault is that of one."""

    source: str | None = None


class PassingError(RobustpolError):
    """A fault that may be gone in a moment, such as a database that does not answer. Only these are retried."""


class LockedError(RobustpolError):
    """Another process holds the study."""


class UsageError(RobustpolError, ValueError):
    """The command or the study file is wrong."""

    exit_code = 2


class ModelError(RobustpolError, ValueError):
    """A model cannot be exported, saved or loaded."""
