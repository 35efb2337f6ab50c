import sqlite3

import pytest

from robustpol._core.errors import InputError
from tests.samples import clinic

EVERYONE = clinic(100)


@pytest.fixture
def database(desk, monkeypatch):
    with sqlite3.connect(desk.folder / "ward.db") as connection:
        EVERYONE.to_sql("stays", connection, index=False)
    monkeypatch.setenv("WARD", f"sqlite:///{desk.folder / 'ward.db'}")

    def take_in(condition, **keys):
        query = f"SELECT * FROM stays WHERE {condition}"
        desk.configure(history={"source": None, "url_env": "WARD", "query": query, "snapshot": True} | keys)
        desk.take_in()
        return desk.count("records")

    return take_in


@pytest.mark.parametrize("keys", [{}, {"id": None}])
def test_a_narrowed_query_withdraws_its_old_rows_and_a_widened_one_brings_them_back(desk, database, keys):
    assert database("1", snapshot=False, **keys) == database("rowid <= 70", snapshot=False, **keys) == 100
    assert database("rowid <= 70", **keys) == 70
    assert "Withdrew 30 records" in desk.notes
    assert desk.rows("SELECT action, role, source, rows_removed FROM amendments") == [
        ("snapshot", "history", "query on $WARD", 30)
    ]
    assert database("rowid <= 70", **keys) == 70
    assert desk.count("amendments WHERE actor LIKE 'pipeline%' AND occurred_at <= now()") == 1
    assert database("1", **keys) == 100


@pytest.mark.parametrize(("condition", "holds"), [("0", "no record"), ("rowid < 50", "49 records")])
def test_an_empty_or_much_smaller_snapshot_is_refused_until_the_study_allows_it(desk, database, condition, holds):
    database("1")
    for _ in range(2):
        with pytest.raises(InputError, match=f"likely accident: it holds {holds}, where the last held 100"):
            database(condition)
    assert (desk.count("records"), desk.count("deliveries"), desk.count("amendments")) == (100, 1, 0)
    assert database(condition, max_snapshot_drop=1) == (0 if condition == "0" else 49)


def test_a_folder_is_the_whole_truth_with_all_its_files(desk):
    desk.read(EVERYONE[:80], history={"snapshot": True})
    desk.read(EVERYONE[70:].assign(days=7), "02.csv")
    later = desk.folder / "history/02.csv"
    later.rename(desk.folder / "away.csv")
    desk.take_in()
    assert [row[-1] for row in desk.records()] == list(EVERYONE.days[:80])
    (desk.folder / "away.csv").rename(later)
    desk.take_in()
    assert desk.count("records WHERE outcome = 7") == 30
    for file in list(later.parent.iterdir()):
        file.unlink()
    with pytest.raises(InputError, match="likely accident"):
        desk.take_in()


def test_a_row_that_turns_bad_is_not_withdrawn(desk):
    desk.read(EVERYONE, history={"snapshot": True})
    assert len(desk.read(EVERYONE.assign(age=["old", *EVERYONE.age[1:]])[:-1])) == 99
    assert desk.records()[0][1] == EVERYONE.age[0]
