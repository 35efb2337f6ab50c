"""Small files that are staged together must be stored just as they would be one by one."""

import json
import os
from contextlib import contextmanager

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from robustpol._core import InputError
from robustpol._pipeline.deliveries import bundling, ingestion
from robustpol._storage.files.warehouse import open_warehouse, scratch_warehouse
from tests.intakes import Desk

CASES = {"source": "cases", "valid_for_hours": 5, "include_when": "age >= 18"}
TABLES = [
    "SELECT * EXCLUDE (delivered_at) FROM store.deliveries",
    *(f"FROM store.{table}" for table in ("cases", "holdings", "renewals", "quarantine", "expectation_results")),
    "FROM store.spellings",
]
SOUND = ["70", "80.5", "", "NA"]
ODD = ["80,5", "1,234", "1.234", "heavy", "55%", "80 kg"]

rows = st.tuples(
    st.integers(0, 25).map("P{}".format),
    st.sampled_from(["60", "61", "12"]),
    st.sampled_from(5 * SOUND + ODD),
    st.sampled_from(["F", "M", ""]),
)
files = st.tuples(st.sampled_from([",", ",", ",", ";", "json"]), st.lists(rows, min_size=1, max_size=2))


def text(form, rows):
    header = ("id", "age", "weight", "sex")
    if form == "json":
        return json.dumps([dict(zip(header, row, strict=True)) | {"age": int(row[1])} for row in rows])
    return "".join(form.join(f'"{c}"' if form in c else c for c in row) + "\n" for row in (header, *rows))


@contextmanager
def desk_in(folder):
    with scratch_warehouse(folder) as warehouse:
        # A real run's ways, in memory.
        warehouse.is_scratch = False
        desk = Desk(folder, warehouse)
        desk.configure(cases=CASES)
        yield desk


def stored(folder, runs):
    with desk_in(folder) as desk:
        for run, delivered in enumerate(runs):
            for number, (form, rows) in enumerate(delivered):
                path = desk.deliver(f"cases/{run}-{number}.{'json' if form == 'json' else 'csv'}", text(form, rows))
                os.utime(path, (1e9 + 100 * run + number,) * 2)
            try:
                desk.take_in("cases")
            except InputError as error:
                return str(error)
        return [desk.rows(f"{query} ORDER BY ALL") for query in TABLES]


def alone(name, weight="70", form=",", age="60"):
    return form, [(name, age, weight, "F")]


@settings(max_examples=12)
@given(st.lists(st.lists(files, min_size=3, max_size=6), min_size=1, max_size=2))
@example([[alone("A", "80,5", ";"), alone("B", "1,234", ";"), alone("C", "70", ";")]])
@example([[alone("A", "80,5", ";"), alone("B", "80.5", ";"), alone("C", "81,5", ";")]])
@example([[alone("A", "55%"), alone("B", "55"), alone("C", "0.5"), alone("D", "heavy"), alone("E"), alone("F")]])
@example([[alone("A"), alone("B"), alone("A", "71"), alone("C", age="12")], [alone("B", age="60.0"), alone("A", "72")]])
def test_bundles_store_what_single_files_would(tmp_path_factory, runs):
    bundled = stored(tmp_path_factory.mktemp("bundled"), runs)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bundling, "SMALL_FILE_BYTES", 0)
        assert bundled == stored(tmp_path_factory.mktemp("alone"), runs)


@pytest.mark.parametrize("form", [",", ";", "json"])
def test_many_files_are_staged_a_few_times_and_each_can_be_told_apart(tmp_path, monkeypatch, form):
    stagings, stage = [], ingestion.StagingArea.stage
    monkeypatch.setattr(ingestion.StagingArea, "stage", lambda *given: stagings.append(1) or stage(*given))
    with open_warehouse(tmp_path / "output") as warehouse:
        desk = Desk(tmp_path, warehouse)
        desk.configure(cases=CASES)
        for number in range(60):
            desk.deliver(f"cases/{number}.csv", text(*alone(f"P{number}", "heavy" if number == 40 else "70", form)))
        counts = desk.take_in("cases")
        assert (counts.accepted, counts.quarantined, len(stagings)) == (59, 1, 4)
        assert desk.rows("SELECT source, id FROM quarantine") == [("cases/40.csv", "P40")]
        found = desk.rows("SELECT case_id, source FROM store.cases JOIN store.deliveries USING (delivery_id)")
        assert sorted(found) == sorted((f"P{number}", f"cases/{number}.csv") for number in range(60))
        assert desk.take_in("cases").read == 0
