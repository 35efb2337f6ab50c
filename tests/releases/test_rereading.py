"""What a release read is read again only if it was misread."""

import re
import tomllib

import pyreadstat
import pytest

from robustpol._storage.files.warehouse import open_warehouse
from tests.intakes import Desk
from tests.releases.test_releases import unpacked
from tests.samples import clinic


def test_a_released_study_reads_the_same_records(tmp_path):
    site = unpacked("fixture", tmp_path)
    study = site.study.read_text()
    with open_warehouse(site.output) as warehouse:
        desk = Desk(site.folder, warehouse)
        site.study.write_text(study)
        before = desk.rows("FROM records ORDER BY ALL")
        assert (desk.take_in().read, desk.notes) == (0, "")
        assert desk.rows("FROM records ORDER BY ALL") == before


def test_a_change_of_unit_between_released_files_is_named(desk):
    desk.read(clinic(100))
    desk.read(clinic(100, prefix="S").eval("weight = weight * 2.2"), "02.csv")
    desk.warehouse.paths.private.mkdir()
    desk.rows("UPDATE store.deliveries SET inherits = NULL")
    assert desk.take_in().read == 0
    assert "02.csv: the values of 'weight' are about 2.2 times larger" in desk.notes


def test_a_misread_file_is_named_and_read_again_once(tmp_path, monkeypatch):
    frame = clinic(40).assign(sex=["F", "M", "F", ".a"] * 10)
    with open_warehouse(tmp_path / "output") as warehouse:
        desk = Desk(tmp_path, warehouse)
        # The first release took Stata's .a for a label, and kept no ledger.
        with monkeypatch.context() as patch:
            patch.setattr("robustpol._ingest.staging.labels.PROGRAMS_NULLS", "never")
            desk.read(frame)
            desk.read(clinic(10, prefix="S"), "02.csv")
        desk.rows("UPDATE store.deliveries SET inherits = NULL")
        assert desk.count("records WHERE sex = '.a'") == 10
        assert desk.take_in().read == 40
        assert "history/01.csv is read again" in desk.notes
        assert "'.a' (10 rows)" in desk.notes
        assert (desk.count("records"), desk.count("records WHERE sex IS NULL")) == (50, 10)
        assert (desk.take_in().read, desk.notes) == (0, "")


def test_a_duration_that_the_second_release_wrapped_is_read_again_once(tmp_path, monkeypatch):
    with open_warehouse(tmp_path / "output") as warehouse:
        desk = Desk(tmp_path, warehouse)
        desk.deliver("history/02.csv", clinic(10, prefix="S").assign(sex=".a"))
        frame = clinic(2).assign(days=[6.0 * 3600, 30.0 * 3600])
        pyreadstat.write_sav(frame, tmp_path / "history/01.sav", variable_format={"days": "TIME8"})
        desk.configure(history={"settle_seconds": 0}, validation={"may_be_empty": ["sex"]})
        with monkeypatch.context() as patch:
            patch.setattr("robustpol._ingest.formats.statistical._holds_clocks", lambda column: False)
            desk.take_in()
        desk.rows("DELETE FROM store.expectation_results")
        assert desk.take_in().read == 2
        assert "history/01.sav is read again" in desk.warnings
        assert [record[-1] for record in desk.records()[:2]] == [0.25, 1.25]
        assert (desk.take_in().read, desk.notes) == (0, "")


@pytest.mark.parametrize(("spelled", "rereads"), [("labs", 20), ("stays", 20), ("neither", 0)])
def test_a_join_that_the_second_release_misread_is_run_again_once(tmp_path, monkeypatch, spelled, rereads):
    frame = clinic(20).assign(id=range(20), weight=80)
    with open_warehouse(tmp_path / "output") as warehouse:
        desk = Desk(tmp_path, warehouse)
        for name, table in (("stays", frame.drop(columns="weight")), ("labs", frame[["id", "weight"]])):
            ids = [f"{n}.0" if name == spelled and n < 8 else str(n) for n in range(20)]
            desk.deliver(f"{name}.csv", table.assign(id=ids))
        tables = {"stays": "stays.csv", "labs": "labs.csv"}
        history = {"source": None, "query": "FROM stays LEFT JOIN labs USING (id)"}
        desk.configure(history=history, tables=tables)
        with monkeypatch.context() as patch:
            patch.setattr("robustpol._ingest.joins.keys.sure_respelling", lambda *given: None)
            desk.take_in()
        desk.rows("DELETE FROM store.expectation_results")
        assert (desk.take_in().read, "is read again" in desk.warnings) == (rereads, rereads > 0)
        if spelled == "stays":
            # Its ids were stored as they were written.
            assert "8 ids are written both with and without .0" in desk.warnings
            remedy = tomllib.loads(re.findall(r'id = ".*"', desk.warnings)[0])
            desk.configure(history=history, tables=tables, derived=remedy)
            desk.take_in()
        assert desk.rows("SELECT count(*), count(weight) FROM records") == [(20, 20)]
        assert (desk.take_in().read, desk.notes) == (0, "")
