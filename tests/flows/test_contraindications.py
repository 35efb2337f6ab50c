"""A forbidden option reaches neither ``decisions`` nor ``advice``, however the patient's values or the rule arrive."""

import json
import os
import shutil
import sqlite3
import time

import numpy as np
import pytest

from robustpol._core.errors import RobustpolError, UsageError
from robustpol._pipeline import ingestion
from tests.samples import clinic
from tests.sites import Site, new_cases

NEVER = {"never": {"drug": "egfr < 30"}}


def trained(folder, **changes):
    site = Site(folder)
    site.configure(**changes)
    site.deliver("history/01.csv", clinic(1500).assign(egfr=np.random.default_rng(0).uniform(15, 110, 1500).round()))
    (folder / "cases").mkdir()
    site.run()
    return site


@pytest.fixture(scope="module")
def originals(tmp_path_factory, prefect_server):
    return trained(tmp_path_factory.mktemp("plain")), trained(tmp_path_factory.mktemp("ruled"), rules=NEVER)


@pytest.fixture
def plain(originals, tmp_path):
    return Site(shutil.copytree(originals[0].folder, tmp_path / "site"))


@pytest.fixture
def ruled(originals, tmp_path):
    return Site(shutil.copytree(originals[1].folder, tmp_path / "site"))


def send(site, name, score=True, **egfr):
    rows = "".join(f"{case},60,80,F,{value}\n" for case, value in egfr.items())
    path = site.deliver(f"cases/{name}.csv", f"id,age,weight,sex,egfr\n{rows}")
    if score:
        site.score()
    return path


def advised(site, case="X"):
    """The option in advice. A forbidden one must be absent from the other views too."""
    ((option, decision),) = site.rows(
        "SELECT option, decision FROM advice JOIN decisions USING (case_id) WHERE case_id = ?", [case]
    )
    assert option == decision
    assert site.count(f"option_limits WHERE case_id = '{case}' AND is_recommended") == (option is not None)
    return option


def test_a_retraction_brings_back_no_decision_from_before_the_rule(plain):
    send(plain, "1", X=25)
    assert advised(plain) == "drug"
    send(plain, "2", X=45, Y=45)
    plain.configure(rules=NEVER)
    plain.run()
    assert advised(plain) == "drug"
    plain.command("retract", "cases/2.csv", "--reason", "Another patient's sample")
    assert advised(plain) is None
    assert "never where egfr < 30" in plain.command("explain", "X")
    plain.score()
    assert advised(plain) == "rest"


@pytest.mark.parametrize("is_archived", [False, True])
def test_a_value_that_changes_back_is_a_new_statement(ruled, is_archived):
    for name, egfr, option in (("1", 25, "rest"), ("2", 45, "drug"), ("3", 25, "rest")):
        path = send(ruled, name, X=egfr)
        assert advised(ruled) == option
        if is_archived:
            path.unlink()
    assert ruled.score().rows["cases"].read == 0


def test_three_files_in_one_run_count_in_their_order(ruled):
    for name, values in (("1", (25, 45)), ("2", (45, 25)), ("3", (25, 45))):
        send(ruled, name, score=False, X=values[0], Y=values[1])
    ruled.score()
    assert (advised(ruled), advised(ruled, "Y")) == ("rest", "drug")


def test_a_correction_wins_over_an_older_file_of_its_run_and_a_muddled_order_gives_no_advice(plain):
    def arrive(*files):
        for age, (name, case, weight) in enumerate(files, -100):
            path = plain.deliver(f"cases/{name}.csv", f"id,age,weight,sex\n{case},60,{weight},F\n")
            os.utime(path, (time.time() + age,) * 2)
        plain.score()

    def weight(case):
        inputs = json.loads(plain.command("explain", case, "--format", "json"))["inputs"]
        return next(own["value"] for own in inputs if own["feature"] == "weight")

    arrive(("lab-5", "X", 70), ("correction-5", "X", 90))
    arrive(("list-10", "Y", 90), ("list-9", "Y", 70))
    assert [(advised(plain, case), weight(case)) for case in "XY"] == [("drug", 90)] * 2
    arrive(("lab-7", "Z", 70), ("correction-7", "Z", 90), ("lab-6", "W", 80))
    assert plain.rows("SELECT case_id FROM advice WHERE withheld_because = 'pending'") == [("Z",)]
    send(plain, "again", Z=45)
    assert advised(plain, "Z") == "drug"


def test_a_new_rule_takes_advice_back_before_anything_is_read(plain, monkeypatch):
    send(plain, "1", X=45)
    plain.configure(rules={"never": {"drug": "age > 55"}})
    ingest, meanwhile = ingestion.ingest, []
    monkeypatch.setattr(ingestion, "ingest", lambda *given: meanwhile.append(advised(plain)) or ingest(*given))
    plain.run()
    assert (meanwhile[0], advised(plain)) == (None, "rest")


def test_a_renamed_file_says_nothing_new(ruled):
    first = send(ruled, "1", X=25, Y=45)
    send(ruled, "2", X=45, Y=25)
    first.rename(first.with_name("9.csv"))
    assert ruled.score().rows["cases"].read == 0
    assert (advised(ruled), advised(ruled, "Y")) == ("drug", "rest")


@pytest.mark.parametrize("others", [{}, {"Z": 80}])
def test_a_daily_list_that_repeats_itself_after_an_urgent_update_forbids_by_either_value(ruled, others):
    send(ruled, "daily", X=25, Y=45)
    send(ruled, "urgent", X=45, Y=25)
    send(ruled, "daily", X=25, Y=45, **others)
    assert (advised(ruled), advised(ruled, "Y")) == ("rest", None)
    assert "cannot be told which delivery" in ruled.command("explain", "Y")
    send(ruled, "confirmed", Y=45)
    assert advised(ruled, "Y") == "drug"


def test_a_file_that_arrives_late_with_an_older_date_does_not_lift_a_rule(ruled):
    send(ruled, "lab", X=25)
    late = send(ruled, "ward", score=False, X=45)
    os.utime(late, (late.stat().st_mtime - 3600,) * 2)
    ruled.score()
    assert advised(ruled) is None


@pytest.mark.parametrize("is_archived", [False, True])
def test_a_new_rule_goes_by_the_latest_list_although_the_lists_looked_alike_before(plain, is_archived):
    send(plain, "daily", X=45)
    send(plain, "urgent", X=50)
    latest = send(plain, "daily", X=25)
    if is_archived:
        latest.unlink()
    plain.configure(rules=NEVER)
    plain.score()
    assert advised(plain) is None


def test_a_new_rule_binds_although_a_file_is_refused(plain):
    send(plain, "1", X=25)
    plain.deliver("cases/2.csv", "id,age\nZ,50\n")
    plain.configure(rules={"never": {"drug": "age > 55"}})
    with pytest.raises(RobustpolError, match="is refused"):
        plain.score()
    assert advised(plain) is None


def test_a_rule_on_a_new_column_binds_the_old_lists_and_holds_up_no_new_one(plain):
    plain.deliver("cases/1.csv", "id,age,weight,sex\nX,60,80,F\n")
    plain.score()
    plain.configure(rules=NEVER)
    send(plain, "2", score=False, Y=45)
    assert "its cases stay as they are stored" in " ".join(plain.score().notes)
    assert (advised(plain), advised(plain, "Y")) == (None, "drug")


@pytest.mark.parametrize("bad", ["cases/0.csv", "history/02.csv"])
def test_an_update_counts_although_another_file_is_refused(ruled, bad):
    send(ruled, "1", X=45, Y=45)
    refused = ruled.deliver(bad, "id,age\nZ,50\n")
    send(ruled, "2", score=False, X=25)
    with pytest.raises(RobustpolError, match="is refused"):
        ruled.run()
    assert advised(ruled) != "drug"
    assert advised(ruled, "Y") == "drug"
    refused.unlink()
    ruled.run()
    assert advised(ruled) == "rest"


def test_an_update_counts_although_the_model_cannot_be_loaded(ruled):
    send(ruled, "1", X=45, Y=45)
    next((ruled.output / "models/v1").glob("*.onnx")).unlink()
    with pytest.raises(RobustpolError):
        send(ruled, "2", X=25)
    assert (advised(ruled), advised(ruled, "Y")) == (None, "drug")


def test_if_the_review_itself_fails_nothing_is_advised_until_it_works(ruled, monkeypatch):
    send(ruled, "1", X=45)
    with monkeypatch.context() as patch:
        patch.setattr("robustpol._storage.reviews.review_cases", lambda *_: 1 / 0)
        with pytest.raises(RobustpolError, match="ZeroDivisionError"):
            ruled.score()
    assert advised(ruled) is None
    ruled.score()
    assert advised(ruled) == "drug"


def test_a_misspelt_rule_withholds_whatever_it_may_be_meant_for(plain):
    send(plain, "1", X=25, Y=45)
    plain.configure(rules={"never": {"drugg": "egfr < 30"}})
    with pytest.raises(RobustpolError, match="names 'drugg'"):
        plain.score()
    assert (advised(plain), advised(plain, "Y")) == (None, "drug")


def test_narrowing_the_study_reaches_archived_cases_and_widening_it_brings_them_back(plain):
    send(plain, "1", X=45).unlink()
    plain.configure(cases={"include_when": "age > 70"})
    plain.score()
    assert plain.rows("SELECT option, withheld_because FROM advice") == [(None, "excluded")]
    plain.configure()
    plain.score()
    assert advised(plain) == "drug"


def test_respelling_include_when_leaves_the_gate_on_a_shrunken_history_on(site):
    site.configure(history={"include_when": "age > 60"})
    site.deliver("history/01.csv", clinic(1400).assign(died=False))
    old = site.deliver("history/00.csv", clinic(1000, 2, "S"))
    site.run()
    old.unlink()
    site.configure(history={"include_when": "age  >  60", "worst_when": "died"})
    site.run()
    assert site.rows("SELECT gate FROM model_gates WHERE NOT is_passed") == [("history against live",)]


def test_two_queries_of_one_name_are_retracted_apart(site, monkeypatch):
    with sqlite3.connect(file := site.folder / "clinic.db") as database:
        clinic(400).to_sql("past", database)
        new_cases().to_sql("new", database)
    monkeypatch.setenv("CLINIC", f"sqlite:///{file}")
    queries = ({"source": None, "url_env": "CLINIC", "query": f"SELECT * FROM {table}"} for table in ("past", "new"))
    site.configure(**dict(zip(("history", "cases"), queries, strict=True)))
    site.run()
    retraction = "retract", "query on $CLINIC", "--reason", "Wrong ward"
    with pytest.raises(UsageError, match="--role"):
        site.command(*retraction)
    assert "400 records removed" in site.command(*retraction, "--role", "history", "--dry-run")
    site.command(*retraction, "--role", "cases")
    assert (site.count("records"), site.count("advice"), site.count("amendments")) == (400, 0, 1)


def test_a_case_is_answered_again_once_a_delivery_settles_its_undecided_rule(plain):
    plain.deliver("cases/1.csv", "id,age,weight,sex\nX,60,80,F\n")
    plain.score()
    plain.configure(rules=NEVER)
    plain.score()
    send(plain, "1", X=45)
    assert advised(plain) == "drug"


def test_a_snapshot_that_is_refused_as_an_accident_still_casts_doubt(ruled):
    ruled.configure(rules=NEVER, cases={"snapshot": True})
    send(ruled, "list", X=45, **dict.fromkeys("ABCDEFGHIJ", 80))
    with pytest.raises(RobustpolError, match="likely accident"):
        send(ruled, "list", X=25)
    assert (advised(ruled), advised(ruled, "A")) == (None, "drug")


def test_an_update_that_is_archived_while_another_file_holds_it_up_is_not_forgotten(ruled):
    send(ruled, "1", X=45, Y=45)
    files = ruled.deliver("cases/2.csv", "id,age\nY,50\n"), send(ruled, "3", score=False, X=25)
    with pytest.raises(RobustpolError, match="is refused"):
        ruled.score()
    for file in files:
        file.unlink()
    ruled.score()
    assert (advised(ruled), advised(ruled, "Y")) == (None, "drug")
    send(ruled, "4", X=45)
    assert advised(ruled) == "drug"
