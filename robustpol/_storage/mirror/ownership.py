"""Finds out which of the schema's tables are this study's, and refuses a schema that is someone else's."""

from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from robustpol._core import Frozen, RobustpolError, listing
from robustpol._storage.mirror.backends import mark
from robustpol._storage.mirror.changes import Position
from robustpol._storage.mirror.own_tables import OwnTables
from robustpol._storage.mirror.target import Target

# The tables of a rehearsal begin with this, and belong to no mirror.
TRIAL = "robustpol_trial"


class Owner(Frozen):
    """The study that a mirror belongs to. ``origin``, its first run's id, tells apart two studies of one name."""

    study: str
    origin: str


class Holding(Frozen):
    """What a table holds. ``total`` is the sum of its keys' digests, and ``hasher`` names what made those."""

    columns: dict[str, str]
    comments: int
    hasher: str = ""
    rows: int = 0
    total: int = 0
    position: Position | None = None


@dataclass(frozen=True)
class Survey:
    """The study's tables that are ``present``, and the names that the site has ``taken`` for its own."""

    has_schema: bool
    present: set[str]
    taken: set[str]
    holdings: dict[str, Holding]


def survey(target: Target, own: OwnTables, owner: Owner, wanted: Collection[str]) -> Survey:
    """Raises, before anything is written, unless the schema is free or this study's."""
    inspector, register = sa.inspect(target.connection), own.register
    if target.schema and not inspector.has_schema(target.schema):
        return Survey(False, set(), set(), {})
    names = [*inspector.get_table_names(target.schema), *inspector.get_view_names(target.schema)]
    marked = {
        name
        for name, check in target.backend.checks(target.connection, target.schema)
        if check == mark(name) and name.startswith(TRIAL) == register.name.startswith(TRIAL)
    }
    in_use = set(names if target.dialect.name == "postgresql" else map(str.lower, names))
    taken = ({*wanted, *own.by_name} & in_use) - marked
    # A name that is taken later holds up only its own table.
    if taken and (register.name not in marked or taken & own.by_name.keys()):
        raise name_taken(target, taken, " Nothing there is changed.")
    entries = {}
    if register.name in marked:
        # A second writer waits here, and then reads what the first has left.
        target.execute(register.update().values(study=register.c.study))
        entries = {row.table_name: row for row in target.execute(register.select())}
    for name in sorted(marked - own.by_name.keys()):
        entry = entries.get(name)
        if not entry or Owner(study=entry.study, origin=entry.origin) != owner:
            if entry is None:
                whose = f"a study that {register.name} does not name"
            elif entry.study != owner.study:
                whose = f"the study '{entry.study}'"
            else:
                whose = "a study of this name with another output folder"
            raise RobustpolError(
                f"{_place(target)} holds the tables of {whose}, such as '{name}'. Nothing there is changed. Use "
                f"{_elsewhere(target)}, or drop those tables if they are no longer wanted."
            )
    holdings = {name: Holding.model_validate_json(entries[name].holding) for name in marked & entries.keys()}
    if own.digests.name not in marked:
        holdings = {name: held.model_copy(update={"hasher": ""}) for name, held in holdings.items()}
    return Survey(True, marked, taken, holdings)


def name_taken(target: Target, names: Collection[str], sequel: str = "") -> RobustpolError:
    return RobustpolError(
        f"{_place(target)} has a table or view that robustpol did not make: {listing(sorted(names))}.{sequel} "
        f"Rename it, or use {_elsewhere(target)}."
    )


def _place(target: Target) -> str:
    return f"The schema '{target.schema}' in {target.url_env}" if target.schema else target.database


def _elsewhere(target: Target) -> str:
    return "another schema under [publish]" if target.schema else "another file"
