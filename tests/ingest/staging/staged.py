"""Stages one file, with slots of the test's own choosing."""

from dataclasses import dataclass

import pyreadstat

from robustpol._core.system.sql import connect
from robustpol._ingest.formats.readers import open_table
from robustpol._ingest.staging.spellings import Spellings
from robustpol._ingest.staging.stage import Staged, stage
from robustpol._study.layout import Layout
from robustpol._study.slots import Slot
from robustpol._study.sources import Reading

FAULT = "fault"


@dataclass
class Read:
    columns: dict[str, list]
    staged: Staged

    def __getitem__(self, column):
        return self.columns[column]


def stage_file(path, kinds, **reading):
    """``kinds`` gives each column's. A cell that cannot be read comes as FAULT."""
    slots = [Slot(f"number_{i}", column, kind) for i, (column, kind) in enumerate(kinds.items())]

    class Chosen(Layout):
        stored_slots = property(lambda self: slots)

    layout = Chosen(role="cases", id=None, numeric=(), categorical=(), known={}, ranges={}, reading=Reading(**reading))
    with connect() as connection:
        table = open_table(path, layout.reading, list(kinds))
        staged = stage(connection, table, layout, Spellings(layout.reading.case_sensitive))
        columns = {}
        for slot in slots:
            fault = f"is_malformed OR {slot.name}_fault IS NOT NULL" if slot.has_faults else "is_malformed"
            rows = connection.execute(f"SELECT {slot.name}, {fault} FROM {staged.table} ORDER BY row_number").fetchall()
            columns[slot.column] = [FAULT if is_bad else value for value, is_bad in rows]
    return Read(columns, staged)


def text_file(folder, name="a.csv", **columns):
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    lines = ["\t".join(map(str, [i or "row", *row])) + "\n" for i, row in enumerate(rows)]
    (folder / name).write_text("".join(lines))
    return folder / name


def saved(path, frame):
    """In the format that the name says."""
    if path.suffix == ".parquet":
        with connect() as connection:
            connection.from_df(frame).write_parquet(str(path))
    elif path.suffix == ".jsonl":
        frame.to_json(path, orient="records", lines=True)
    elif path.suffix in (".dta", ".sav"):
        getattr(pyreadstat, f"write_{path.suffix[1:]}")(frame, path)
    else:
        (frame.to_excel if path.suffix == ".xlsx" else frame.to_csv)(path, index=False)
    return path
