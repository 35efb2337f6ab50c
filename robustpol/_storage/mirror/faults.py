"""Puts the faults of the site's database into robustpol's own words. No driver's message is passed on."""

from collections.abc import Mapping

from robustpol._core import LockedError, PassingError, RobustpolError, databases, listing

_LOCKED = "kept a table locked for too long. End the transaction that holds it, or raise lock_wait_seconds."
_FORBIDDEN = (
    "does not let the account write. It must be able to create, alter and drop tables in the schema, and to change "
    "their rows."
)
_FULL = "is out of disk space. Free some."
_READ_ONLY = "is read-only, as a standby is. Give the URL of the primary."
_CONSTRAINED = (
    "refused a change because of a constraint or trigger that was added to or on robustpol's tables. Drop it."
)
_ENCODING = "cannot hold some of the letters in the data. Use a database whose encoding is UTF-8."
# By MySQL's number, by SQLSTATE or its class, or by the start of SQLite's name for the error.
_CAUSES = {
    **dict.fromkeys(("55P03", "SQLITE_BUSY", "#1205"), _LOCKED),
    **dict.fromkeys(("42501", "SQLITE_READONLY", "#1044", "#1142", "#1143", "#1227"), _FORBIDDEN),
    **dict.fromkeys(("53100", "SQLITE_FULL", "#1021", "#1114"), _FULL),
    **dict.fromkeys(("25006", "#1290"), _READ_ONLY),
    **dict.fromkeys(("23", "P0001", "45000", "SQLITE_CONSTRAINT"), _CONSTRAINED),
    **dict.fromkeys(("22P05", "#1366"), _ENCODING),
    "2BP01": "has an object of yours that uses a column which must be dropped or retyped. Drop that object.",
    "42P07": "holds something else under the name of one of robustpol's tables. Set another schema under [publish].",
    "55000": "replicates a table that has no replica identity. Make robustpol's account the owner of its tables.",
    "SQLITE_NOTADB": "is not a SQLite file. Correct the URL.",
}


class LateError(RobustpolError):
    """The copy has used up its time."""


def worded(error: Exception, database: str, operational_error: type[Exception]) -> RobustpolError:
    """The error for a driver's, as a sentence about the ``database``."""
    cause = getattr(error, "orig", None) or error
    state = databases.sql_state(error) or getattr(cause, "sqlite_errorname", "")
    codes = [f"#{cause.args[0]}", state] if cause.args and isinstance(cause.args[0], int) else [state]
    if known := next((words for code in codes for start, words in _CAUSES.items() if code.startswith(start)), None):
        return (LockedError if known == _LOCKED else RobustpolError)(f"{database} {known}")
    # A line that breaks during COPY gives an error without a state, which SQLAlchemy does not see.
    if databases.is_passing(error) or (not state and type(error) is operational_error):
        return PassingError(f"{database} broke off the connection. Check that it is up.")
    name = " ".join([type(cause).__name__, *codes]).strip()
    return RobustpolError(f"{database} raised {name}. Its own log has the full message.")


def summed_up(problems: Mapping[str, RobustpolError], sequel: str) -> RobustpolError:
    """One error for the tables that have any. It is a LockedError if waiting may mend one."""
    tables: dict[str, list[str]] = {}
    for name, problem in problems.items():
        tables.setdefault(str(problem), []).append(name)
    sentences = [f"For {listing(names)}: {problem}" for problem, names in tables.items()]
    is_locked = any(isinstance(problem, LockedError) for problem in problems.values())
    return (LockedError if is_locked else RobustpolError)(" ".join([*sentences, sequel]).strip())
