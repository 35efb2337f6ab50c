"""Makes and alters the mirror's tables, and keeps the register of what each holds."""

import zlib
from collections.abc import Collection, Iterable
from dataclasses import replace

import sqlalchemy as sa
from sqlalchemy import schema as ddl

from robustpol._core import RobustpolError, listing
from robustpol._storage.mirror.backends import Backend
from robustpol._storage.mirror.own_tables import OwnTables, marked_table
from robustpol._storage.mirror.ownership import Holding, Owner, name_taken, survey
from robustpol._storage.mirror.target import Target
from robustpol._storage.mirror.views import View


class Tables:
    """The study's tables in the target. ``problems`` has the fault of each table that could not follow."""

    def __init__(self, target: Target, owner: Owner, views: Iterable[View], prefix: str = "robustpol") -> None:
        self._target, self._owner = target, owner
        self.own = OwnTables(target.backend, target.schema, prefix)
        self.found = survey(target, self.own, owner, [view.name for view in views])
        self.holdings = dict(self.found.holdings)
        self.problems: dict[str, RobustpolError] = {}

    def make_schema(self) -> None:
        target = self._target
        if not self.found.has_schema:
            if not target.backend.makes_schemas:
                raise RobustpolError(
                    f"{target.database} has no schema '{target.schema}'. Under [publish], name the account's own."
                )
            target.execute(ddl.CreateSchema(str(target.schema)))

    def make_own(self) -> None:
        """Makes the tables that the mirror keeps for itself, where they are absent."""
        for name, table in self.own.by_name.items():
            if name not in self.found.present:
                self._create(table)

    def allow_deletes(self) -> None:
        """Gives a replica identity to the tables that an older version made without, if they are replicated."""
        target = self._target
        for name in self.found.present.intersection(target.backend.unidentified(target.connection, target.schema)):
            with target.attempt(name, self.problems, is_ddl=True):
                self._identify(name)

    def fit(self, view: View) -> View | None:
        """Gives the view's table its columns and comments, as far as the site's own objects allow.

        Returns the view less the columns that the table lacks, or None if the table cannot be used.
        """
        present = None
        with self._target.attempt(view.name, self.problems, is_ddl=True):
            self.refuse_taken(view)
            if view.name not in self.holdings:
                # Noted first, since some databases commit as they make a table.
                self._write(view.name, blank := Holding(columns=_kinds(view), comments=_comments_digest(view)))
                self._create(self.table_of(view))
                self.holdings[view.name] = blank
                return view
            table = sa.table(view.name, schema=self._target.schema)
            with self._target.execute(sa.select(sa.text("*")).select_from(table).where(sa.false())) as nothing:
                present = set(nothing.keys())
        if not present:
            return None
        held = self.holdings[view.name]
        is_fit = list(held.columns.items()) == list(_kinds(view).items()) and present >= held.columns.keys()
        return view if is_fit and held.comments == _comments_digest(view) else self._alter(view, present)

    def note(self, name: str, holding: Holding) -> None:
        if holding != self.holdings.get(name):
            self._write(name, holding)
            self.holdings[name] = holding

    def empty(self, name: str) -> int:
        """TRUNCATE would lock readers out, and show an empty table to those who began before it."""
        self._target.execute(self.own.digests.delete().where(self.own.digests.c.table_name == name))
        return self._target.execute(sa.table(name, schema=self._target.schema).delete()).rowcount

    def table_of(self, view: View) -> sa.Table:
        return table_of(self._target.backend, self._target.schema, view)

    def outdated_columns(self, view: View) -> list[str]:
        """The table's columns that the view lacks, or has with another type."""
        held, wanted = self.holdings.get(view.name), _kinds(view)
        return [name for name, kind in held.columns.items() if wanted.get(name) != kind] if held else []

    def refuse_taken(self, view: View) -> None:
        if view.name in self.found.taken:
            raise name_taken(self._target, [view.name])

    def refuse_drop(self, view: View, column: str) -> None:
        if users := self._target.backend.views_using(self._target.connection, self.table_of(view), column):
            raise RobustpolError(
                f"{self._target.database} has the view {listing(users)}, which uses the column '{column}' that must be "
                "dropped or retyped. That column stays empty until you drop the view. Make it again afterwards."
            )

    def _alter(self, view: View, present: set[str]) -> View:
        """In place, so that grants, indexes and views on the table stay. A column that the site has added stays too."""
        target, table, held, wanted = self._target, self.table_of(view), self.holdings[view.name], _kinds(view)
        columns = {name: kind for name, kind in held.columns.items() if name in present}
        for name in sorted(present.intersection(self.outdated_columns(view))):
            with target.attempt(view.name, self.problems, is_ddl=True):
                self.refuse_drop(view, name)
                self._alter_table(view.name, target.backend.drop_column(table, name))
                del columns[name]
        added = []
        if missing := [column for column in table.columns if column.name not in columns]:
            # Noted first, since some databases commit as they add a column.
            self.note(view.name, Holding(columns=wanted | columns, comments=held.comments))
        for column in missing:
            with target.attempt(view.name, self.problems, is_ddl=True):
                self._alter_table(view.name, f"ADD {ddl.CreateColumn(column).compile(dialect=target.dialect)}")
                columns[column.name] = wanted[column.name]
                added.append(column.name)
        comments = held.comments
        if (added or comments != _comments_digest(view)) and view.name not in self.problems:
            with target.attempt(view.name, self.problems, is_ddl=True):
                self._comment(table, added)
                comments = _comments_digest(view)
        columns = {name: columns[name] for name in (*wanted, *columns) if name in columns}
        is_same = not added and list(columns.items()) == list(held.columns.items())
        blank = Holding(columns=columns, comments=comments)
        self.note(view.name, held.model_copy(update={"comments": comments}) if is_same else blank)
        return replace(view, columns=tuple(own for own in view.columns if columns.get(own.name) == own.kind))

    def _comment(self, table: sa.Table, added: Collection[str]) -> None:
        target = self._target
        if not target.dialect.supports_comments:
            return
        if table.comment and target.backend.replaces_comments:
            target.execute(ddl.SetTableComment(table))
        for column in table.columns:
            if column.comment and (target.backend.replaces_comments or column.name in added):
                target.execute(ddl.SetColumnComment(column))

    def _create(self, table: sa.Table) -> None:
        table.create(self._target.connection)
        if self._target.dialect.name == "postgresql" and not table.primary_key:
            self._identify(table.name)

    def _identify(self, name: str) -> None:
        """Without a replica identity, PostgreSQL refuses to delete from a table that is in a publication."""
        self._alter_table(name, "REPLICA IDENTITY FULL")

    def _alter_table(self, name: str, change: str) -> None:
        table = self._target.dialect.identifier_preparer.format_table(sa.table(name, schema=self._target.schema))
        self._target.connection.exec_driver_sql(f"ALTER TABLE {table} {change}")

    def _write(self, name: str, holding: Holding) -> None:
        register = self.own.register
        self._target.execute(register.delete().where(register.c.table_name == name))
        entry = {"table_name": name, "holding": holding.model_dump_json(), **self._owner.model_dump()}
        self._target.execute(register.insert(), entry)


def table_of(backend: Backend, schema: str | None, view: View) -> sa.Table:
    """Its columns' keys are their places, since a feature's name may not do as that of a bound value."""
    parts: list[ddl.SchemaItem] = []
    for place, column in enumerate(view.columns):
        is_key = column == view.key
        kind = backend.type_of("KEY" if is_key and column.kind == "VARCHAR" else column.kind)
        parts.append(sa.Column(column.name, kind, key=f"c{place}", comment=column.comment))
        if is_key:
            parts.append(sa.Index(f"robustpol_{view.name}_key", f"c{place}", **backend.index_options(column)))
    return marked_table(backend, schema, view.name, view.comment, *parts)


def _kinds(view: View) -> dict[str, str]:
    return {column.name: column.kind for column in view.columns}


def _comments_digest(view: View) -> int:
    return zlib.crc32(repr([view.comment, *(column.comment for column in view.columns)]).encode())
