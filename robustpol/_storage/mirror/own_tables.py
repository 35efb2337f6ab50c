"""The tables that the mirror keeps for itself, and the mark by which it knows every table that it made."""

import sqlalchemy as sa
from sqlalchemy import schema as ddl

from robustpol._storage.mirror.backends import Backend, mark


def marked_table(
    backend: Backend, schema: str | None, name: str, comment: str | None, *parts: ddl.SchemaItem
) -> sa.Table:
    first = next(part.name for part in parts if isinstance(part, sa.Column))
    check = sa.CheckConstraint(backend.always_true(first), name=mark(name))
    return sa.Table(name, sa.MetaData(), *parts, check, schema=schema, comment=comment, **backend.table_options())


class OwnTables:
    def __init__(self, backend: Backend, schema: str | None, prefix: str) -> None:
        def table(name: str, comment: str, *parts: ddl.SchemaItem) -> sa.Table:
            return marked_table(backend, schema, f"{prefix}_{name}", comment, *parts)

        def required(kind: str, *names: str) -> list[ddl.SchemaItem]:
            return [sa.Column(name, backend.type_of(kind), nullable=False) for name in names]

        self.register = table(
            "tables",
            "robustpol's own record of which study each table here belongs to, and of what it holds.",
            sa.Column("table_name", sa.Unicode(128), primary_key=True),
            *required("VARCHAR", "study", "origin"),
            *required("DOCUMENT", "holding"),
        )
        self.digests = table(
            "digests",
            "robustpol's own checksums of the rows here, by which it sends only what has changed.",
            sa.Column("table_name", sa.Unicode(128), nullable=False),
            *required("VARCHAR", "key_text"),
            *required("BIGINT", "key_hash", "row_count", "digest"),
            sa.Index(f"{prefix}_digests_key", "table_name", "key_hash"),
        )
        self.journal = table(
            "journal",
            "robustpol's own record of the erasures, suspensions and versions that a restore must keep.",
            sa.Column("part", sa.Unicode(128), primary_key=True),
            *required("DOCUMENT", "document"),
        )
        self.status = table(
            "status",
            "One row is a table here, with how old it is.",
            sa.Column("table_name", sa.Unicode(128), primary_key=True, comment="The table."),
            sa.Column("copied_at", backend.type_of("TIMESTAMPTZ"), comment="When its rows were last the warehouse's."),
            sa.Column("problem", backend.type_of("VARCHAR"), comment="Why the last copy fell short, if it did."),
        )
        self.by_name = {own.name: own for own in (self.register, self.digests, self.journal, self.status)}
