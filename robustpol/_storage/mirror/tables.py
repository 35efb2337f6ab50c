"""Makes and alters the mirror's tables, and refuses any table that is not this study's own."""

import zlib
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import sqlalchemy as sa
from sqlalchemy import schema as ddl

from robustpol._core import Frozen, RobustpolError, listing
from robustpol._storage.mirror.changes import Position
from robustpol._storage.mirror.target import Target
from robustpol._storage.mirror.views import View

REGISTER, DIGESTS = "robustpol_tables", "robustpol_digests"

_TYPES: dict[str, sa.types.TypeEngine[Any]] = {
    "VARCHAR": sa.UnicodeText(),
    "BOOLEAN": sa.Boolean(),
    "INTEGER": sa.Integer(),
    "BIGINT": sa.BigInteger(),
    "DOUBLE": sa.Double(),
    "DATE": sa.Date(),
    "TIMESTAMP": sa.DateTime(),
    "TIMESTAMPTZ": sa.DateTime(timezone=True),
}
# Most databases cannot index text of any length.
_INDEXED_TEXT = sa.Unicode(400).with_variant(sa.UnicodeText(), "postgresql", "sqlite")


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


class Tables:
    """The study's tables in the target. A table is robustpol's if it bears the mark, which is a named constraint."""

    def __init__(self, target: Target, owner: Owner, views: Iterable[View]) -> None:
        self._target, self._owner = target, owner
        self.register = self._table(
            REGISTER,
            "robustpol's own record of which study each table here belongs to, and of what it holds.",
            sa.Column("table_name", sa.Unicode(128), primary_key=True),
            *(sa.Column(name, sa.UnicodeText(), nullable=False) for name in ("study", "origin", "holding")),
        )
        self.digests = self._table(
            DIGESTS,
            "robustpol's own checksums of the rows here, by which it sends only what has changed.",
            sa.Column("table_name", sa.Unicode(128), nullable=False),
            sa.Column("key_text", sa.UnicodeText(), nullable=False),
            *(sa.Column(name, sa.BigInteger(), nullable=False) for name in ("key_hash", "row_count", "digest")),
            sa.Index(f"{DIGESTS}_key", "table_name", "key_hash"),
        )
        self._inspector = inspector = sa.inspect(target.connection)
        self._has_schema = not target.schema or inspector.has_schema(target.schema)
        names = [*inspector.get_table_names(target.schema), *inspector.get_view_names(target.schema)]
        self._present = set(names if target.dialect.name == "postgresql" else map(str.lower, names))
        self.holdings = self._claim({view.name for view in views})

    def make_own(self) -> None:
        """Make the schema and the two tables that the mirror keeps for itself, where they are absent."""
        self._make_schema()
        for table in (self.register, self.digests):
            if table.name not in self._present:
                table.create(self._target.connection)

    def fit(self, view: View) -> tuple[sa.Table, Holding]:
        """Give the view's table its columns and comments. A table that is new or altered gets a blank holding."""
        table, held = self.table_of(view), self.holdings.get(view.name)
        comments = zlib.crc32(repr([view.comment, *(column.comment for column in view.columns)]).encode())
        blank = Holding(columns={column.name: column.kind for column in view.columns}, comments=comments)
        if not held:
            # Noted first, since some databases commit as they make a table.
            self.note(view.name, blank)
            table.create(self._target.connection)
            return table, blank
        is_altered = self._alter(table, held.columns, blank.columns)
        if (is_altered or held.comments != comments) and self._target.dialect.supports_comments:
            self._target.execute(ddl.SetTableComment(table))
            for column in table.columns:
                self._target.execute(ddl.SetColumnComment(column))
        is_same = not is_altered and list(held.columns) == list(blank.columns)
        return table, held.model_copy(update={"comments": comments}) if is_same else blank

    def note(self, name: str, holding: Holding) -> None:
        if holding != self.holdings.get(name):
            self._target.execute(self.register.delete().where(self.register.c.table_name == name))
            entry = {"table_name": name, "holding": holding.model_dump_json(), **self._owner.model_dump()}
            self._target.execute(self.register.insert(), entry)
            self.holdings[name] = holding

    def empty(self, name: str) -> int:
        """TRUNCATE would lock readers out, and show an empty table to those who began before it."""
        self._target.execute(self.digests.delete().where(self.digests.c.table_name == name))
        return self._target.execute(sa.table(name, schema=self._target.schema).delete()).rowcount

    def try_writing(self) -> None:
        """Does what a copy would need leave to do. It undoes that too, for databases that commit a new table."""
        self._make_schema()
        trial = self._table(
            f"robustpol_trial_{zlib.crc32(repr(self._owner).encode()):08x}", None, sa.Column("n", sa.Integer)
        )
        trial.create(self._target.connection)
        self._target.insert(trial, [[(1,)]])
        trial.drop(self._target.connection)
        for name in (*self.holdings, *(self._present & {REGISTER, DIGESTS})):
            self._target.execute(sa.table(name, schema=self._target.schema).delete().where(sa.false()))
        if not self._has_schema:
            self._target.execute(ddl.DropSchema(str(self._target.schema)))

    def table_of(self, view: View) -> sa.Table:
        """Its columns' keys are their places, since a feature's name may not do as that of a bound value."""
        parts: list[ddl.SchemaItem] = []
        for place, column in enumerate(view.columns):
            is_key, is_text = column == view.key, column.kind == "VARCHAR"
            kind = _INDEXED_TEXT if is_key and is_text else _type(column.kind)
            parts.append(sa.Column(column.name, kind, key=f"c{place}", comment=column.comment))
            if is_key:
                # PostgreSQL's usual index refuses a long value, and one stray id would then stop every copy.
                method = "hash" if column.name in ("case_id", "record_id") else "btree"
                parts.append(sa.Index(f"robustpol_{view.name}_key", f"c{place}", postgresql_using=method))
        return self._table(view.name, view.comment, *parts)

    def _table(self, name: str, comment: str | None, *parts: ddl.SchemaItem) -> sa.Table:
        mark = sa.CheckConstraint("1 = 1", name=_mark(name))
        return sa.Table(name, sa.MetaData(), *parts, mark, schema=self._target.schema, comment=comment)

    def _make_schema(self) -> None:
        if not self._has_schema:
            self._target.execute(ddl.CreateSchema(str(self._target.schema)))

    def _claim(self, wanted: set[str]) -> dict[str, Holding]:
        """The holdings of the tables that are there. Raises before anything is written if one is not this study's."""
        checks = self._inspector.get_multi_check_constraints(self._target.schema)
        marked = {name for (_, name), found in checks.items() if any(entry["name"] == _mark(name) for entry in found)}
        place = f"The schema '{self._target.schema}' in" if self._target.schema else "The database in"
        place += f" {self._target.url_env}"
        elsewhere = "another schema under [publish]" if self._target.schema else "another file"
        if foreign := sorted(((wanted | {REGISTER, DIGESTS}) & self._present) - marked):
            raise RobustpolError(
                f"{place} has a table or view that robustpol did not make: {listing(foreign)}. Nothing there is "
                f"changed. Rename it, or use {elsewhere}."
            )
        entries = {}
        if REGISTER in marked:
            # A second writer waits here, and then reads what the first has left.
            self._target.execute(self.register.update().values(study=self.register.c.study))
            entries = {row.table_name: row for row in self._target.execute(self.register.select())}
        for name in sorted(marked - {REGISTER, DIGESTS}):
            entry = entries.get(name)
            if entry and Owner(study=entry.study, origin=entry.origin) == self._owner:
                continue
            if entry is None:
                whose = f"a study that {REGISTER} does not name"
            elif entry.study != self._owner.study:
                whose = f"the study '{entry.study}'"
            else:
                whose = "a study of this name with another output folder"
            raise RobustpolError(
                f"{place} holds the tables of {whose}, such as '{name}'. Nothing there is changed. Use {elsewhere}, "
                "or drop those tables if they are no longer wanted."
            )
        holdings = {name: Holding.model_validate_json(entries[name].holding) for name in marked & entries.keys()}
        if DIGESTS not in marked:
            return {name: held.model_copy(update={"hasher": ""}) for name, held in holdings.items()}
        return holdings

    def _alter(self, table: sa.Table, held: dict[str, str], wanted: dict[str, str]) -> bool:
        """In place, so that grants, indexes and views on the table stay. A column that the site has added stays too."""
        dialect, connection = self._target.dialect, self._target.connection
        present = {column["name"] for column in self._columns[self._target.schema, table.name]} & held.keys()
        kept = {name for name in present if held[name] == wanted.get(name)}
        quote = dialect.identifier_preparer
        changes = [f"DROP COLUMN {quote.quote(name)}" for name in sorted(present - kept)]
        changes += [f"ADD {ddl.CreateColumn(c).compile(dialect=dialect)}" for c in table.columns if c.name not in kept]
        for change in changes:
            connection.exec_driver_sql(f"ALTER TABLE {quote.format_table(table)} {change}")
        return bool(changes)

    @cached_property
    def _columns(self) -> dict[tuple[str | None, str], list[Any]]:
        return self._inspector.get_multi_columns(self._target.schema, filter_names=list(self.holdings))


def _mark(table: str) -> str:
    return f"robustpol_made_{table}"


def _type(kind: str) -> sa.types.TypeEngine[Any]:
    if kind.endswith("[]"):
        return sa.JSON(none_as_null=True).with_variant(sa.ARRAY(_TYPES[kind.removesuffix("[]")]), "postgresql")
    return _TYPES[kind]
