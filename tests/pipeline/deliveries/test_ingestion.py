import sys
import tempfile
import threading
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robustpol._core.errors import InputError
from robustpol._storage.files.warehouse import scratch_warehouse
from tests.intakes import CLEAN, RECORDS, Desk
from tests.samples import clinic

HEADER = CLEAN.splitlines()[0]

# (id, age, outcome); "old" is a bad age, and a blank outcome has not arrived.
rows = st.tuples(
    st.sampled_from(["a", "b", "c", "d", ""]),
    st.sampled_from(["60", "60", "61", "old"]),
    st.sampled_from(["1", "1", "2", ""]),
)


@settings(max_examples=25)
@given(st.lists(st.lists(rows, max_size=7), min_size=1, max_size=3))
def test_every_row_has_exactly_the_fate_that_the_rules_give_it(files):
    current = {}
    with tempfile.TemporaryDirectory() as folder, scratch_warehouse(Path(folder)) as warehouse:
        desk = Desk(Path(folder), warehouse)
        desk.configure(validation={"max_bad_share": 1})
        for number, file in enumerate(files):
            expected = Counter(read=len(file))
            for row in file:
                if not row[0] or row[1] == "old" or len({other for other in file if other[0] == row[0]}) > 1:
                    expected["quarantined"] += 1
                else:
                    expected["duplicate" if current.get(row[0]) == row else "accepted" if row[2] else "waiting"] += 1
                    current[row[0]] = row
            lines = [f"{name},{age},80,F,drug,{outcome}" for name, age, outcome in file]
            desk.deliver(f"history/{number}.csv", "\n".join([f"Extract {number}", HEADER, *lines]))
            assert +Counter(asdict(desk.take_in())) == +expected
            assert desk.count(f"quarantine WHERE source = 'history/{number}.csv'") == expected["quarantined"]
        assert desk.count(
            "deliveries WHERE rows_read = rows_accepted + rows_waiting + rows_duplicate + rows_quarantined"
        ) == len(files)
        complete = sorted((name, float(age), float(outcome)) for name, age, outcome in current.values() if outcome)
        assert desk.rows("SELECT record_id, age, outcome FROM records ORDER BY 1") == complete


def test_a_correction_supersedes_and_the_earlier_version_is_kept(desk):
    desk.read(CLEAN)
    assert desk.read(CLEAN.replace("Yes,3", "Yes,4"))[2][-1] == 4
    assert desk.read(CLEAN) == RECORDS
    assert desk.rows("SELECT outcome FROM store.records WHERE record_id = '009' ORDER BY delivery_id") == [
        (3,),
        (4,),
        (3,),
    ]


def test_a_file_is_skipped_by_content_under_any_name(desk):
    desk.read(CLEAN)
    desk.read(CLEAN.replace("Yes,3", "Yes,4"), "02.csv")
    (desk.folder / "history/01.csv").rename(desk.folder / "history/03.csv")
    assert desk.take_in().read == 0
    assert desk.records()[2][-1] == 4


def test_changed_settings_read_the_sources_again_in_their_old_order(desk):
    desk.read(CLEAN, "b.csv")
    desk.read(CLEAN.replace("Yes,3", "Yes,4"), "a.csv")
    desk.configure(features={"numeric": ["weight", "age"]})
    assert desk.take_in().read == 0
    desk.configure(features={"numeric": ["age"]})
    assert desk.take_in().read == 6
    assert desk.rows("FROM records ORDER BY 1")[2:] == [("009", "Yes", 4, 70, "None")]


def test_without_ids_identical_rows_count_within_a_file_but_not_across(desk):
    twins = f"{HEADER}\n" + "x,60,80,F,a,1\n" * 2
    assert len(desk.read(twins, history={"id": None})) == 2
    assert len(desk.read(twins + "x,60,80,F,a,1\nx,61,80,F,a,1\n", "02.csv")) == 4
    assert "set id under [history]" in desk.notes


def test_a_folder_or_glob_takes_data_files_and_leaves_scratch_files(desk):
    for name in ("01.csv.part", ".01.csv", "~$01.xlsx", "notes.md"):
        desk.deliver(f"history/{name}", "junk")
    assert desk.read(CLEAN) == RECORDS
    (desk.folder / "history/2026").mkdir()
    desk.read(f"{HEADER}\n010,1,1,F,No,1", "2026/02.tsv", history={"source": "history/**/*sv*"})
    assert desk.rows("SELECT source FROM deliveries") == [("history/01.csv",), ("history/2026/02.tsv",)]


@pytest.mark.parametrize(
    "names",
    [
        ("month-9.csv", "month-10.csv"),
        ("2026-9-30.csv", "2026-10-1.csv"),
        ("2026-12.csv", "2027-01.csv"),
        ("week 9.tsv", "Week 10.csv"),
        ("extract.csv", "extract (2).csv", "extract (11).csv"),
        ("v1.9.csv", "v1.10.csv"),
        ("9/z.csv", "10/a.csv"),
    ],
)
def test_files_that_arrive_together_are_read_as_people_number_them(desk, names):
    (desk.folder / "history").mkdir()
    desk.configure(history={"source": "history/**/*sv"})
    for days, name in enumerate(names):
        desk.deliver(f"history/{name}", f"{HEADER}\n1,60,80,F,drug,{days}")
    desk.take_in()
    assert desk.rows("SELECT source FROM store.deliveries ORDER BY delivery_id") == [(f"history/{n}",) for n in names]
    assert desk.rows("SELECT outcome FROM records") == [(len(names) - 1,)]


@pytest.mark.parametrize("source", ["history/*.csv", "history/**/*.csv", "{folder}/history/0?.csv"])
def test_a_glob_whose_folder_is_gone_fails_and_an_empty_one_does_not(desk, source):
    desk.read(CLEAN, history={"source": source.format(folder=desk.folder)})
    (desk.folder / "history/01.csv").unlink()
    assert desk.take_in().read == 0
    (desk.folder / "history").rmdir()
    with pytest.raises(InputError, match=r"history cannot be read: No such file.*mount its share"):
        desk.take_in()


def test_a_growing_file_is_left_for_the_next_run(desk):
    path, stop = desk.deliver("history/01.csv", CLEAN), threading.Event()

    def grow():
        while not stop.wait(0.02):
            with path.open("a") as stream:
                stream.write("\n")

    desk.configure(history={"settle_seconds": 1})
    path.touch()
    writer = threading.Thread(target=grow)
    writer.start()
    try:
        assert desk.take_in().read == 0
    finally:
        stop.set()
        writer.join()
    assert "still being written" in desk.notes
    assert desk.take_in().accepted == 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows a paused writer")
def test_a_file_that_a_paused_writer_holds_open_is_left(desk):
    with desk.deliver("history/01.csv", CLEAN).open("a"):
        assert desk.take_in().read == 0
    assert desk.take_in().read == 3


def test_a_changed_case_is_scored_again_and_one_that_turns_bad_loses_its_recommendation(site):
    site.deliver("cases/01.csv", "id,age,weight,sex\nA,60,80,F\nB,60,80,F\nC,60,80,F\n")
    site.run()
    site.deliver("cases/02.csv", "id,age,weight,sex\nA,60.0,80,f\nB,70,80,F\nC,60,<80,F\nD,60,80,F\nD,61,80,F\nE,60\n")
    assert site.score().cases_scored == 4
    assert (
        site.rows("SELECT status FROM decisions ORDER BY case_id") == [("recommended",)] * 2 + [("invalid_input",)] * 3
    )
    assert site.rows("SELECT count(DISTINCT outcome_limit) FROM decision_history WHERE case_id = 'B'") == [(2,)]
    assert site.rows(
        "SELECT rows_read, rows_accepted, rows_duplicate, rows_quarantined FROM runs WHERE flow = 'score'"
    ) == [(6, 1, 1, 4)]


def test_outcomes_missing_mostly_under_one_option_draw_a_warning(desk):
    history = clinic(400)
    desk.read(history.assign(days=history.days.mask(history.index % 4 == 0)))
    assert not desk.notes
    desk.read(history.assign(days=history.days.mask((history.index % 4 == 0) & (history.treatment == "rest"))))
    assert "of the records with option 'rest', and for 0% of the rest" in desk.notes


def test_reading_the_cases_again_scores_only_those_that_now_read_differently(site):
    site.deliver("cases/01.csv", "id,age,weight,sex\nA,60,80,F\nB,60,99,F\nC,60,<80,F\n")
    site.deliver("cases/02.csv", "id,age,weight,sex\nA,65,80,F\n")
    site.run()
    site.configure(reading={"censored": {"weight": "bound"}, "missing_in": {"weight": [99]}})
    assert site.score().cases_scored == 2
    site.configure(features={"numeric": ["age"]})
    site.deliver("cases/03.csv", "id,age,weight,sex\nB,70,80,F\n")
    assert site.run().cases_scored == 1
    assert site.rows("SELECT model_version FROM decisions ORDER BY case_id") == [("v1",), ("v2",), ("v1",)]
    assert site.score(rescore=True).cases_scored == site.count("decisions WHERE status = 'recommended'") == 3
