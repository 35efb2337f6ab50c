"""Shadow, pilot and live, through the flows, SQL, `explain` and a mirror."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from robustpol._storage import stages
from tests.sites import Site

FEATURES = {"numeric": ["age"], "categorical": ["kidney"]}


@pytest.fixture
def seeded_lots(monkeypatch):
    """A study's lots follow from a key that it draws at random."""
    monkeypatch.setattr(stages, "secrets", SimpleNamespace(token_hex=lambda size: "00" * size))


def patients(rows, seed, prefix):
    rng = np.random.default_rng(seed)
    columns = {"age": rng.normal(60, 10, rows).round(), "kidney": rng.choice(["sound", "weak"], rows, p=[0.8, 0.2])}
    return pd.DataFrame(
        {"id": [f"{prefix}{k:05d}" for k in range(rows)], **columns, "ward": rng.integers(20, size=rows)}
    )


def treated(frame, effect=-1.5, advice=None, seed=0):
    """A third get the drug by habit. Shown advice is followed, except for weak kidneys."""
    rng = np.random.default_rng([seed, len(frame)])
    treatment = pd.Series(np.where(rng.random(len(frame)) < 1 / 3, "drug", "rest"), frame.index)
    if advice is not None:
        shown = frame.id.map(advice)
        treatment = shown.fillna(treatment).mask(shown.notna() & (frame.kidney == "weak"), "rest")
    score = rng.normal(frame.age / 5 + effect * (treatment == "drug")).round(2)
    return frame.assign(treatment=treatment, score=score, bled=rng.random(len(frame)) < 0.05)


def stage(site, name, **changes):
    rollout = {"stage": name} | changes.pop("rollout", {})
    site.configure(
        history={"outcome": "score"} | changes.pop("history", {}), features=FEATURES, rollout=rollout, **changes
    )


def started(folder, name, **changes):
    site = Site(folder)
    site.deliver("history/01.csv", treated(patients(900, 0, "R")))
    site.deliver("cases/01.csv", patients(400, 1, "A"))
    stage(site, name, **changes)
    site.run()
    return site


def advice_of(site):
    return dict(site.rows("SELECT case_id, option FROM advice"))


def lots(site):
    return dict(site.rows("SELECT case_id, arm FROM lots"))


def page(site):
    return " ".join(re.sub(r"<[^>]*>", " ", (site.output / "report.html").read_text()).split())


@pytest.mark.usefixtures("seeded_lots")
def test_a_study_goes_from_shadow_through_a_pilot_to_live(tmp_path, prefect_server, monkeypatch):
    monkeypatch.setenv("MIRROR", f"sqlite:///{tmp_path}/mirror.db")
    mirror = {"publish": {"url_env": "MIRROR"}}
    site = started(tmp_path, "shadow", **mirror)
    assert site.rows("SELECT DISTINCT option, withheld_because FROM advice") == [(None, "shadow")]
    assert re.search(r"A pilot would need about \d+ patients .* 70% of those", page(site))
    assert "drug" not in site.command("explain", "A00001", "--format", "json")

    site.deliver("history/02.csv", treated(patients(400, 1, "A"))[:350])
    site.run()
    ((cases, followed),) = site.rows("SELECT cases, followed FROM adherence WHERE feature IS NULL AND NOT was_shown")
    assert (cases, followed / cases) == (350, pytest.approx(1 / 3, abs=0.08))
    assert re.search(r"whose advice nobody saw.* the average by −(0\.[89]|1\.?[0-2]?)", page(site))

    cases = patients(600, 2, "B")
    site.deliver("cases/02.csv", cases)
    stage(site, "pilot", **mirror)
    site.score()
    assert site.rows("SELECT DISTINCT withheld_because FROM advice WHERE case_id > 'A00350' AND case_id < 'B'") == [
        ("shadow",)
    ]
    assert site.count("advice WHERE option = 'drug'") == pytest.approx(300, abs=50)
    controls = site.frame("FROM advice JOIN lots USING (case_id) WHERE arm = 'control'")
    assert set(controls.withheld_because) == {"control"}
    assert controls[["option", "outcome_limit", "risk", "evidence"]].isna().all(axis=None)
    told = [
        *controls.sentence,
        *(site.command("explain", controls.case_id[0], *form) for form in ([], ["--format", "json"])),
    ]
    with closing(sqlite3.connect(tmp_path / "mirror.db")) as copy:
        for view in ("advice", "explanations"):
            query = f"SELECT * FROM {view} WHERE case_id IN (SELECT case_id FROM lots WHERE arm = 'control')"
            told += map(repr, rows := copy.execute(query).fetchall())
            assert len(rows) == len(controls)
    assert not [text for text in told if "drug" in text]

    back = treated(cases, advice=advice_of(site))
    site.deliver("history/03.csv", back)
    site.run()
    look = site.frame("FROM impact WHERE is_latest").iloc[0]
    assert (look.shown + look.control, look.control, look.finding) == (len(lots(site)), len(controls), "benefit")
    assert look.difference_low < -1.5 * (0.8 - 1 / 3) < look.difference_high
    reasons = [
        text for (text,) in site.rows("SELECT reason FROM verdicts JOIN models USING (model_version) WHERE is_live")
    ]
    assert reasons[0].startswith("The pilot shows a benefit")
    assert "Clinicians rarely follow the advice of drug in one group: kidney, weak." in reasons
    assert not [text for text in reasons if "negative control" in text or "time zero" in text]

    site.command("erase", controls.case_id[0], "--reason", "Asked")
    assert site.rows("SELECT control FROM impact WHERE is_latest") == [(look.control - 1,)]
    site.command("retract", "history/03.csv", "--reason", "Wrong")
    assert site.rows("SELECT DISTINCT shown, control, finding FROM impact") == [(0, 0, "open")]

    stage(site, "live", **mirror)
    site.score()
    assert site.count("advice WHERE withheld_because IN ('shadow', 'control')") == 0
    assert [row[0] for row in site.rows("SELECT stage FROM stages WHERE actor <> '' ORDER BY occurred_at")] == [
        "shadow",
        "pilot",
        "live",
    ]


@pytest.mark.usefixtures("seeded_lots")
def test_a_lot_outlives_a_correction_a_new_model_a_new_share_and_a_restore(tmp_path, prefect_server):
    site = started(tmp_path, "pilot", cases={"patient": "ward"})
    assert site.count("lots") == 400
    drawn = patients(400, 1, "A").assign(arm=lambda own: own.id.map(lots(site)))
    assert drawn.groupby("ward").arm.nunique().eq(1).all()
    shutil.copy(site.output / "warehouse.duckdb", tmp_path / "backup")

    site.deliver("cases/02.csv", patients(300, 2, "B").assign(ward=range(100, 400)))
    site.score()
    before = lots(site)
    site.deliver("cases/03.csv", patients(400, 1, "A").assign(age=61, ward=range(1000, 1400)))
    site.deliver("cases/04.csv", patients(300, 3, "C").assign(ward=range(2000, 2300)))
    stage(site, "pilot", rollout={"share": 0.9}, cases={"patient": "ward"}, seed=1)
    site.run(rescore=True)
    assert before.items() <= (after := lots(site)).items()
    assert site.count("lots WHERE case_id > 'C' AND arm = 'shown'") == pytest.approx(270, abs=25)

    shutil.copy(tmp_path / "backup", site.output / "private" / "warehouse.duckdb")
    shutil.rmtree(site.output / "models" / "v2")
    site.score()
    assert lots(site) == after

    site.command("erase", "2000", "--as", "patient", "--reason", "Asked")
    assert site.count("lots WHERE case_id = 'C00000'") + site.count("advice WHERE case_id = 'C00000'") == 0


def test_two_studies_draw_different_lots_for_the_same_wards_and_none_without_advice(tmp_path, prefect_server):
    for name in "ab":
        (tmp_path / name).mkdir()
    by_ward = {"rollout": {"by": "ward"}, "rules": {"never": {"drug": "age > 70", "rest": "age > 70"}}}
    first, second = (started(tmp_path / name, "pilot", **by_ward) for name in "ab")
    assert lots(first).keys() == lots(second).keys() == set(patients(400, 1, "A").query("age <= 70").id)
    assert lots(first) != lots(second)
    assert first.rows("SELECT count(DISTINCT unit) FROM store.lots") == [(20,)]


@pytest.mark.parametrize("harmed", ["score", "bled"])
@pytest.mark.usefixtures("seeded_lots")
def test_harm_in_any_outcome_suspends_every_model_until_a_person_resumes(tmp_path, prefect_server, webhook, harmed):
    study = {"other_outcomes": [{"column": "bled", "outcome_kind": "event", "margin": 0.05}]}
    study |= {"notifications": {"webhook": webhook.url}}
    site = started(tmp_path, "pilot", **study)
    advice = advice_of(site)
    back = treated(patients(400, 1, "A"), 2.5 if harmed == "score" else -1.5, advice)
    back["bled"] |= (harmed == "bled") & back.id.map(advice).notna() & (back.index % 2 == 0)
    site.deliver("history/02.csv", back)
    site.deliver("cases/02.csv", patients(50, 2, "B"))
    site.run()
    assert site.rows("SELECT finding FROM impact WHERE is_latest") == [("harm",)]
    assert site.rows("SELECT DISTINCT withheld_because FROM advice WHERE case_id > 'B'") == [("suspended",)]
    assert site.count("lots WHERE case_id > 'B'") == 0
    assert any("The pilot shows harm" in heard["text"] for heard in webhook.heard)
    assert (
        "The pilot shows harm"
        in json.loads(site.command("explain", "B00001", "--format", "json"))["verdict_reasons"][0]
    )

    if harmed == "score":
        site.command("retract", "history/02.csv", "--reason", "A faulty extract")
    else:
        site.command("resume", "--reason", "Reviewed")
    assert site.count("suspensions WHERE cause = 'pilot' AND is_standing") == 0
    assert site.count("impact WHERE is_latest AND finding = 'harm'") == 0
    remembered = "verdicts JOIN models USING (model_version) WHERE is_live AND reason LIKE 'The pilot shows harm%'"
    assert site.count(remembered) == (harmed == "bled")
    if harmed == "bled":
        site.study.write_text(site.study.read_text().replace('"pilot"', '"live"'))
        site.score()
        assert site.count(remembered) == 1
        assert site.count("advice WHERE option IS NOT NULL") == 0
        assert site.count(f"{remembered} AND verdict = 'do not use' AND reason LIKE '%no later pilot clears it.'") == 1


@pytest.mark.usefixtures("seeded_lots")
def test_outcomes_that_go_missing_in_one_arm_are_warned_of_and_prove_nothing(tmp_path, prefect_server):
    site = started(tmp_path, "pilot")
    advice = advice_of(site)
    back = treated(patients(400, 1, "A"), -3, advice)
    site.deliver("history/02.csv", back[back.id.map(advice).isna() | (back.index % 2 == 0)])
    site.run()
    assert site.count("run_notes WHERE is_serious AND note LIKE '%late or lost more often in one arm%'") == 1
    assert site.count("verdicts WHERE reason LIKE 'The pilot shows%'") == 0


def test_advice_that_was_suspended_when_it_was_given_does_not_count_as_shown(tmp_path, prefect_server):
    site = started(tmp_path, "live")
    site.command("suspend", "--reason", "A review")
    site.deliver("cases/02.csv", patients(100, 2, "B"))
    site.score()
    site.deliver(
        "history/02.csv", treated(pd.concat([patients(400, 1, "A"), patients(100, 2, "B")], ignore_index=True), 0)
    )
    site.run()
    counted = dict(site.rows("SELECT was_shown, sum(cases) FROM adherence WHERE feature IS NULL GROUP BY 1"))
    advised = dict(site.rows("SELECT case_id < 'B', count(decision) FROM decisions GROUP BY 1"))
    assert counted == advised
