"""``retract`` and ``erase``, as a person uses them."""

import contextlib
import shutil

import pandas as pd
import pytest

from robustpol._core.errors import UsageError
from tests.samples import clinic
from tests.sites import Site, new_cases, robustpol

SECRET = "Zq7-MRN-48151623"


@pytest.fixture(scope="module")
def trained(tmp_path_factory, prefect_server):
    """Two records, a case and a refused row belong to one patient."""
    site = Site.create(tmp_path_factory.mktemp("trained"))
    site.configure(history={"patient": "person"})
    site.deliver("history/01.csv", with_secret(clinic(400)))
    site.deliver("cases/01.csv", new_cases().replace({"C00000": f"{SECRET}/1"}))
    site.run()
    return site


@pytest.fixture
def site(trained, tmp_path):
    return Site(shutil.copytree(trained.folder, tmp_path / "site"))


def with_secret(history):
    own = history[:3].assign(id=[f"{SECRET}/{n}" for n in (1, 2, 3)], person=SECRET, age=[61.25, 62.25, "old"])
    return pd.concat([own, history[3:].assign(person=history.id[3:].str.replace("R", "P"))])


def others(rows, seed, prefix):
    return clinic(rows, seed, prefix).assign(person=lambda d: "P" + d.id)


def traces(*folders):
    found = []
    for path in (path for folder in folders for path in folder.rglob("*")):
        with contextlib.suppress(OSError):
            # DuckDB also keeps the first eight bytes of a column's extremes.
            found += [path.name] * (SECRET[:8].encode() in path.read_bytes())
    return found


def test_a_retracted_delivery_is_as_if_it_had_never_come_and_the_next_run_retrains(site):
    before = site.rows("FROM records ORDER BY 1")
    bad = pd.concat([others(300, 2, "S"), with_secret(clinic(400))[10:60].assign(days=3.0)])
    site.deliver("history/02.csv", bad)
    site.run()
    said = site.command("retract", "history/02.csv", "--reason", "Another ward's")
    assert "300 records removed, and 50 back at an earlier version" in said
    assert site.rows("FROM records ORDER BY 1") == before
    assert site.rows("SELECT action, source, reason FROM amendments WHERE actor <> '' AND occurred_at <= now()") == [
        ("retraction", "history/02.csv", "Another ward's")
    ]
    assert site.rows("SELECT source FROM deliveries WHERE is_retracted") == [("history/02.csv",)]
    assert "already retracted" in site.command("retract", "history/02.csv", "--reason", "Again")

    summary = site.run()
    assert (summary.rows["history"].read, summary.trained) == (0, "v3")
    first, _, last = site.rows("SELECT data_fingerprint, is_live FROM models ORDER BY trained_at")
    assert last == (first[0], True)
    site.deliver("history/02.csv", bad[:300])
    assert site.run().rows["history"].accepted == 300


def test_a_case_goes_back_to_the_decision_that_it_had(site):
    before = site.rows("FROM decisions ORDER BY 1")
    site.deliver("cases/02.csv", new_cases(50, seed=5)[1:])
    site.score()
    site.command("retract", "cases/02.csv", "--reason", "Wrong units")
    assert site.rows("FROM decisions ORDER BY 1") == before
    assert site.score().cases_scored == 0
    assert site.rows("FROM decisions ORDER BY 1") == before
    assert site.count("decision_history") == 89
    assert "Recommend" in site.command("explain", "C00001")


def test_retract_takes_a_sources_latest_delivery_with_its_mends_unless_told_otherwise(site):
    runs = []
    for prefix in "XYZ":
        site.deliver("cases/new.csv", cases := new_cases(20, 3, prefix))
        runs.append(site.score().run_id)
    site.deliver("cases/new.csv", cases.assign(age=[50, *cases.age[1:]]))
    site.score()

    def left(*options):
        site.command("retract", "cases/new.csv", "--reason", "Wrong", *options)
        return "".join(letter for letter in "XYZ" if site.count(f"decisions WHERE case_id LIKE '{letter}0%'"))

    assert (left(), left(), left("--run", runs[0]), left("--all")) == ("XY", "XY", "Y", "")
    with pytest.raises(UsageError, match=r"Did you mean 'cases/new\.csv'"):
        site.command("retract", "new.csv", "--reason", "Wrong")
    with pytest.raises(UsageError, match="reason is empty"):
        site.command("retract", "cases/01.csv", "--reason", " ")


def test_an_erased_patient_leaves_no_trace_and_does_not_return(site, prefect_home):
    site.command("promote", "v1", "--reason", f"Checked on {SECRET}")
    (site.output / "private/last-error.txt").write_text(SECRET)
    assert traces(site.output)
    done = robustpol("erase", site.study, SECRET, "--reason", f"{SECRET} withdrew consent")
    assert "Erased 3 records and 1 case of 1 patient" in done.stdout
    assert "Saved models hold no id" in done.stdout
    assert SECRET not in done.stdout + done.stderr
    assert not traces(site.output, prefect_home)
    assert site.rows("SELECT role, rows_removed, reason FROM amendments ORDER BY 1") == [
        ("cases", 1, "[erased] withdrew consent"),
        ("history", 3, "[erased] withdrew consent"),
    ]
    assert (site.count("records"), site.count("decision_history"), site.count("option_limits")) == (397, 39, 78)

    later = with_secret(others(20, 2, "S")).replace({f"{SECRET}/2": f"{SECRET}/4"})
    site.deliver("history/02.csv", later.assign(sex=later.sex.mask(later.person == SECRET, SECRET)))
    site.configure(history={"patient": "person"}, features={"ranges": {"age": [0, 120]}})
    summary = site.run()
    assert (summary.rows["history"].quarantined, summary.rows["cases"].quarantined) == (6, 1)
    assert site.rows("SELECT records FROM models WHERE is_live") == [(414,)]
    assert not traces(site.output, prefect_home)
    assert "Already erased" in site.command("erase", SECRET, "--reason", "Again")


def test_a_wrong_or_ambiguous_id_erases_nothing_and_is_not_quoted(site):
    site.deliver("history/02.csv", others(1, 2, "S").assign(id="P00007"))
    site.run()
    with pytest.raises(UsageError, match="Id number 2 is not in the warehouse") as raised:
        site.command("erase", "R00005", "r00006", "--reason", "Asked")
    assert "00006" not in str(raised.value)
    with pytest.raises(UsageError, match="--as patient or --as record"):
        site.command("erase", "P00007", "--reason", "Asked")
    assert site.count("records") == 400
    site.command("erase", "P00007", "--as", "patient", "--reason", "Asked")
    assert site.rows("SELECT record_id FROM records WHERE record_id LIKE '_00007'") == [("P00007",)]


def test_a_run_says_so_while_the_live_model_is_from_before_an_erasure(site):
    site.configure(history={"patient": "person"}, gates={"manual_approval": True})
    site.command("erase", "R00005", "--reason", "Asked")
    assert any("trained before records were retracted or erased" in note for note in site.run().notes)


@pytest.mark.parametrize(
    "point",
    [
        "_ingest.ledger.erasure.forget",
        "_ingest.ledger.erasure.erase",
        "_storage.files.compaction.Path.chmod",
        "_storage.files.compaction.move_into_place",
        "_storage.files.warehouse.shutil.copyfile",
        "_storage.files.warehouse.move_into_place",
    ],
)
def test_an_erasure_that_is_killed_has_not_begun_or_is_finished_by_the_next_run(site, sabotage, point):
    assert sabotage(site, f"robustpol.{point}", "erase", SECRET, "--reason", "Asked") == "-9"
    site.score()
    if point.endswith("forget"):
        assert (site.count("records"), site.count("amendments")) == (399, 0)
    else:
        assert (site.count("records"), site.count("amendments"), traces(site.output)) == (397, 2, [])


@pytest.mark.parametrize("point", ["_ingest.ledger.retraction.reconcile", "_storage.files.warehouse.shutil.copyfile"])
def test_a_retraction_that_is_killed_is_finished_by_asking_again(site, sabotage, point):
    arguments = "retract", "cases/01.csv", "--reason", "Wrong"
    assert sabotage(site, f"robustpol.{point}", *arguments) == "-9"
    assert site.count("decisions") == 40
    site.command(*arguments)
    assert (site.count("decisions"), site.count("amendments")) == (0, 1)


@pytest.mark.parametrize("point", ["snapshots.mark_gone", "reconcile", "validate"])
def test_a_snapshot_that_is_killed_is_finished_by_the_next_run(site, sabotage, point):
    site.configure(history={"patient": "person", "snapshot": True})
    site.deliver("history/01.csv", with_secret(clinic(400))[:360])
    assert sabotage(site, f"robustpol._pipeline.deliveries.acceptance.{point}") == "-9"
    site.run()
    assert site.rows("SELECT records FROM models WHERE is_live") == [(359,)]
    assert site.rows("SELECT rows_removed FROM amendments") == [(40,)]
