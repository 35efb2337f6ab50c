import contextlib
import os
import shutil

import httpx
import pytest

from robustpol._core.errors import RobustpolError
from tests.samples import clinic
from tests.sites import Site, eventually, new_cases, robustpol

# Every step of the flow, and the places inside steps where work is half done.
POINTS = [
    "_pipeline.deliveries.ingestion.ingest",
    "_pipeline.deliveries.acceptance.store_delivery",
    "_pipeline.deliveries.acceptance.validate",
    *(f"_pipeline.modelling.{step}" for step in ("train", "check", "export", "evaluate")),
    "_pipeline.gating.gate",
    "_storage.registry.add",
    "_pipeline.modelling.register",
    "_pipeline.scoring.ingest_cases",
    "_pipeline.scoring.score",
    "_pipeline.scoring.write_decisions",
    "_pipeline.monitoring.monitor",
    "_storage.reviews.review_cases",
    "_storage.files.warehouse.shutil.copyfile",
    "_storage.files.warehouse.move_into_place",
    "_report.templates.create_empty",
]
STATE = [
    "SELECT * EXCLUDE (run_id, scored_at) FROM decision_history ORDER BY ALL",
    "FROM option_limits ORDER BY ALL",
    "SELECT model_version, stage, data_fingerprint FROM models ORDER BY ALL",
    "SELECT record_id, outcome FROM store.records ORDER BY ALL",
    "SELECT source, row_number FROM quarantine ORDER BY ALL",
    "SELECT * EXCLUDE (measured_at) FROM coverage ORDER BY ALL",
]


def state(site):
    return [site.rows(query) for query in STATE]


@pytest.fixture(scope="module")
def states(tmp_path_factory, prefect_server):
    """A site with a second delivery waiting, and what is published before and after an undisturbed run."""
    site = Site.create(tmp_path_factory.mktemp("before"))
    site.configure(features={"numeric": ["age"], "categorical": []})
    site.run()
    site.deliver("history/02.csv", clinic(40, 1, "C").assign(age=lambda d: ["old", *d.age[1:]]))
    site.deliver("cases/02.csv", new_cases(30, 3, "D"))
    undisturbed = Site(shutil.copytree(site.folder, tmp_path_factory.mktemp("after") / "site"))
    undisturbed.run()
    assert all(after != before for before, after in zip(state(site), state(undisturbed), strict=True))
    return site, state(site), state(undisturbed), undisturbed


@pytest.mark.parametrize("point", [*POINTS, "full disk"])
def test_after_a_kill_or_a_full_disk_the_next_run_ends_where_an_undisturbed_one_does(states, sabotage, tmp_path, point):
    original, before, after, undisturbed = states
    site = Site(shutil.copytree(original.folder, tmp_path / "site"))
    # Pictures that are already drawn spare each run most of its time.
    shutil.copytree(undisturbed.output / "private/figures", site.output / "private/figures", dirs_exist_ok=True)
    outcome = sabotage(site, point if point == "full disk" else f"robustpol.{point}")
    assert "free disk space" in outcome if point == "full disk" else outcome == "-9"
    assert state(site) == (after if point in POINTS[-2:] else before)

    interrupted = site.run().interrupted_runs
    assert state(site) == after
    statuses = [status for (status,) in site.rows("SELECT status FROM runs ORDER BY started_at")]
    assert statuses == ["succeeded", "succeeded" if point == POINTS[-1] else "failed", "succeeded"]
    assert "model v2" in (site.output / "report.html").read_text(encoding="utf-8")
    for run_id in interrupted if point != "full disk" else []:
        assert httpx.get(f"{os.environ['PREFECT_API_URL']}/flow_runs/{run_id}").json()["state_type"] == "CRASHED"


def test_marker_ids_and_values_reach_no_log_no_result_and_not_prefects_database(site, prefect_home, prefect_server):
    site.configure(features={"ranges": {"age": [0, 120]}, "group": "sex"})
    bad = [
        "MARKER-1,61.98765432,80,MARKER-SEX,MARKER-DRUG,7.98765432",
        "MARKER-2,MARKER-AGE,80,F,drug,1",
        "MARKER-3,987654321,80,F,drug,1",
        'MARKER-4,60,80,"MARKER-QUOTE,drug,1',
        "MARKER-5,60,80,F,drug,1,MARKER-EXTRA",
    ]
    site.deliver(
        "history/01.csv", clinic(600).replace({"R": "MARKER-R"}, regex=True).to_csv(index=False) + "\n".join(bad)
    )
    site.deliver("cases/01.csv", "id,age,weight,sex\nMARKER-6,61.98765432,80,F\nMARKER-7,MARKER-AGE,80,F\n")
    shown = robustpol("run", site.study, "--verbose").stderr
    assert site.count("quarantine WHERE id LIKE 'MARKER%'") == 5
    for content in ("\n".join(bad), "id,age,weight,sex,treatment,days\n" + "\n".join(bad * 4), b"PAR1MARKER"):
        site.deliver("history/02.csv", content)
        with pytest.raises(RobustpolError) as raised:
            site.run()
        shown += str(raised.value)

    query = {"logs": {"flow_run_id": {"any_": [site.rows("SELECT arg_max(run_id, started_at) FROM runs")[0][0]]}}}
    eventually(lambda: "is refused" in httpx.post(f"{prefect_server}/logs/filter", json=query).text)
    shown += str(site.rows("SELECT reason FROM quarantine UNION ALL SELECT error FROM runs"))
    contents = [shown.encode(), (site.output / "report.html").read_bytes()]
    for path in prefect_home.rglob("*"):
        with contextlib.suppress(OSError):
            contents.append(path.read_bytes())
    assert any(b"clinic refresh" in content for content in contents[2:])
    assert not [marker for content in contents for marker in (b"MARKER-", b"98765432") if marker in content]
