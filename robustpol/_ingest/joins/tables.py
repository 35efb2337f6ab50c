"""Makes each of the study's tables a view over its files."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from robustpol._core import Connection, InputError, counted, header_key, identifier
from robustpol._ingest.formats.readers import open_table
from robustpol._ingest.formats.remarks import Remarks
from robustpol._ingest.formats.table import MULTIPLYING, Table
from robustpol._ingest.joins.columns import StagedFile, Stager
from robustpol._ingest.joins.nested import unpacked_sql
from robustpol._ingest.sources.discovery import SourceFile
from robustpol._study import Query, Reading


@dataclass
class Tables:
    """The tables of a query. ``results`` are the study's columns, which a * may pass on; ``headers`` are all."""

    connection: Connection
    query: Query
    results: Sequence[str]
    max_bad_share: float | None
    remarks: Remarks = field(default_factory=Remarks)
    facts: dict[str, str] = field(default_factory=dict)
    headers: dict[str, list[str]] = field(default_factory=dict)
    parts: dict[str, list[StagedFile]] = field(default_factory=dict)

    def add(self, name: str, files: Sequence[SourceFile], reading: Reading) -> None:
        """Makes the table's view. Each file is staged by itself, since each may have its own format."""
        names = [*self.query.names_in(name), *(self.results if self.query.reads_all else ())]
        spellings = {header_key(column): column for column in reversed(names)}
        parts, nested, closed = self.parts.setdefault(name, []), set[str](), dict[str, set[str]]()
        for file in files:
            try:
                table = _open(file, name, reading, names)
                header = [column for column in map(str.strip, table.header) if column and column not in table.paths]
                columns = [c for c in header if self.query.reads_all or header_key(c) in spellings] or header[:1]
                part = Stager(self.connection, table, self.query, reading, self.max_bad_share).part(columns)
            except InputError as error:
                raise InputError(f"in the table {name}, {file.name} cannot be used: {error}") from None
            part.columns = {spellings.get(header_key(c), c): sql for c, sql in part.columns.items()}
            parts.append(part)
            nested |= {spellings.get(header_key(c), c) for c in columns if c in table.nested}
            closed |= {} if table.may_lack_columns else {file.name: set(map(header_key, columns))}
            self.headers[name] = header
            self.remarks.take(table.remarks, f"{file.name}: ")
            shown = ", ".join(f"{fact} {value}" for fact, value in table.facts.items())
            self.facts[name] = f"{counted(sum(p.rows for p in parts), 'row')}, {shown}"
        for file_name, own in closed.items():
            if lacking := set(spellings) & set().union(*closed.values()) - own:
                raise InputError(
                    f"in the table {name}, {file_name} lacks the column '{spellings[min(lacking)]}', which its other "
                    "files have. Have it added, or narrow the table's glob."
                )
        rows = f"({' UNION ALL BY NAME '.join(part.sql for part in parts)})"
        unpacked = [
            f"{unpacked_sql(self.connection, rows, column, self.query, reading, self.remarks)} AS {identifier(column)}"
            for column in sorted(nested)
        ]
        replacing = f"REPLACE ({', '.join(unpacked)})" if unpacked else ""
        self.connection.execute(f"CREATE TEMP VIEW {identifier(name)} AS SELECT * {replacing} FROM {rows}")

    def why_repeated(self) -> str:
        repeating = [
            f"{name} has several rows for one {column}"
            for name, parts in self.parts.items()
            for column in parts[0].columns
            if "key" in self.query.uses(column)
            and self.connection.execute(
                f"SELECT count({identifier(column)}) > count(DISTINCT {identifier(column)}) FROM {identifier(name)}"
            ).fetchall()[0][0]
        ]
        return MULTIPLYING.format(f" ({'; '.join(repeating)})" if repeating else "")


def _open(file: SourceFile, name: str, reading: Reading, wanted: Sequence[str]) -> Table:
    """Opens a table's file. Of a workbook, the sheet with the table's name comes first."""
    if not reading.sheet and ".xls" in file.name.lower():
        with suppress(InputError):
            return open_table(file.path, reading.model_copy(update={"sheet": name}), wanted, file.member)
    return open_table(file.path, reading, wanted, file.member)
