"""A file that the first release read is read again only if it was misread."""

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
