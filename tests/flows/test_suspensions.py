"""The verdict, alarms, findings and people decide whether advice is shown."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from robustpol._cli import app
from robustpol._core import UsageError
from robustpol._core.errors import RobustpolError
from robustpol._pipeline import Run, modelling
from robustpol._storage.files.warehouse import open_warehouse
from robustpol._study import load_study
from tests.samples import clinic
from tests.sites import Site, new_cases
from tests.storage.mirror.targets import PUBLISH, Database

CONTROL = [{"column": "fracture", "outcome_kind": "event", "negative_control": True}]


@pytest.fixture(scope="module")
def original(tmp_path_factory, prefect_server):
    site = Site.create(tmp_path_factory.mktemp("sound"))
    site.deliver("history/01.csv", clinic(1500))
    site.run()
    return site


@pytest.fixture
def sound(original, tmp_path):
    return Site(shutil.copytree(original.folder, tmp_path / "site"))


def shown(site):
    """The open cases, by their option or by why they have none."""
    is_open = "case_id NOT IN (SELECT record_id FROM records)"
    return dict(
        site.rows(f"SELECT coalesce(option, withheld_because), count(*) FROM advice WHERE {is_open} GROUP BY 1")
    )


def health(site):
    result = CliRunner().invoke(app, ["health", str(site.study)])
    assert (result.exit_code == 0) == (result.stdout == "All is well.\n")
    return result.stdout


def events(webhook):
    return [body["event"] for body in webhook.heard if body["event"] != "warning"]


def test_under_do_not_use_the_advice_is_withheld_everywhere(site, webhook):
    site.configure(notifications={"webhook": webhook.url})
    site.deliver("history/01.csv", clinic(800).assign(days=np.random.default_rng(0).normal(size=800)))
    summary = site.run()
    assert site.count("decisions WHERE decision NOT NULL AND verdict = 'do not use'") == shown(site)["verdict"] > 30
    assert not site.count("advice WHERE option NOT NULL OR outcome_limit NOT NULL OR evidence NOT NULL")
    assert not site.count("explanations WHERE sentence LIKE '%Recommended%'")
    assert site.count(
        "verdicts WHERE verdict = 'do not use' AND reason LIKE '%no evidence%' AND action LIKE 'Keep to%'"
    )
    case = site.rows("SELECT min(case_id) FROM advice WHERE withheld_because = 'verdict'")[0][0]
    assert "ecommended" not in site.command("explain", case)
    basis = json.loads(site.command("explain", case, "--format", "json"))
    assert (basis["option"], basis["withheld_because"], basis["why"]) == (None, "verdict", None)
    for told in (health(site), site.prefect_summary(summary.run_id), str(webhook.heard)):
        assert "Advice is withheld" in told


@pytest.mark.parametrize("typo", ['rollout = { stage = "shadw" }', "[rules"])
def test_an_invalid_study_is_heard_of_and_does_not_block_a_suspension(sound, webhook, typo):
    sound.configure(output="./output", notifications={"webhook": webhook.url})
    sound.score()
    sound.study.write_text(sound.study.read_text() + typo)
    with pytest.raises(UsageError, match=r"not .*valid"):
        sound.score()
    assert "no delivery is read" in webhook.heard[-1]["text"]
    assert "All advice is withheld" in sound.command("suspend", "--reason", "A recall")
    assert sound.count("advice WHERE option IS NOT NULL") == 0 < shown(sound)["suspended"]


def test_a_suspension_does_not_wait_for_a_run_and_outlasts_it(sound, webhook, monkeypatch):
    mirror = Database(f"sqlite:///{sound.folder}/mirror.db")
    monkeypatch.setenv("REPORTING_DB", mirror.url)
    sound.configure(publish=PUBLISH, notifications={"webhook": webhook.url})
    sound.score()
    sound.deliver("history/02.csv", clinic(50, 2, "S"))
    sound.deliver("cases/02.csv", new_cases(5, 3, "D"))
    check, during = modelling.check, []

    def suspend_meanwhile(*arguments):
        command = [sys.executable, "-m", "robustpol", "suspend", sound.study, "--reason", "A recall; ask C00001"]
        subprocess.run(command, check=True, timeout=100)
        during.extend([shown(sound), mirror.count("advice WHERE option IS NOT NULL"), health(sound)])
        check(*arguments)

    monkeypatch.setattr(modelling, "check", suspend_meanwhile)
    summary = sound.run()
    assert during[:2] == [{"suspended": 40}, 0]
    assert shown(sound) == {"suspended": 45}
    assert mirror.lags(sound) == []
    for told in (
        during[2],
        health(sound),
        sound.prefect_summary(summary.run_id),
        (sound.output / "report.html").read_text(),
    ):
        assert "All advice is suspended" in told
        assert "C00001" not in told

    sound.command("erase", "C00001", "--reason", "Asked")
    sound.command("resume", "--reason", "Another batch")
    assert shown(sound) == {"drug": 44}
    assert (health(sound), mirror.lags(sound), events(webhook)) == ("All is well.\n", [], ["suspension", "resumption"])
    assert sound.rows("SELECT event, reason, actor <> '', is_standing FROM suspensions ORDER BY occurred_at") == [
        ("suspension", "A recall; ask [erased]", True, False),
        ("resumption", "Another batch", True, False),
    ]
    assert "no suspension to end" in sound.command("resume", "--reason", "Again")


def patients(rng, month, count):
    return clinic(count, rng.integers(2**31), f"M{month}-").assign(
        seen=pd.Timestamp("2025-01-01") + pd.to_timedelta(30 * month + np.arange(count) * 30 // count, "D")
    )


def treated(site, rng, cases, is_harmful):
    """Clinicians take most of the advice that they see. A is the better drug by 2, until it is worse by 4."""
    advice = dict(site.rows("SELECT case_id, option FROM advice")) if site.output.exists() else {}
    own = pd.Series(rng.choice(["A", "B"], len(cases)), cases.index)
    taken = cases.id.map(advice).astype(object).where(rng.random(len(cases)) < 0.6).fillna(own)
    days = rng.normal(cases.age / 10 + np.where(taken == "A", 6 * is_harmful, 2)).round(2)
    return cases.assign(treatment=taken, days=days)


def until_the_alarm(site, rng, records=3000, **changes):
    site.configure(**changes)
    site.deliver("history/0.csv", treated(site, rng, patients(rng, 0, records), False))
    for month in (1, 2):
        cases = patients(rng, month, 400)
        site.deliver(f"cases/{month}.csv", cases.drop(columns=["treatment", "days"]))
        summary = site.run()
        if month == 1:
            assert shown(site)["A"] > 390
            site.deliver("history/1.csv", treated(site, rng, cases, True))
    return summary, cases


@pytest.mark.parametrize(("records", "history"), [(1500, {}), (12_000, {}), (3000, {"decided_at": "seen"})])
def test_a_drug_that_turns_harmful_is_withheld_at_the_alarm_and_replaced_within_two_refreshes(
    tmp_path, prefect_server, webhook, records, history
):
    site = Site(tmp_path)
    summary, _ = until_the_alarm(
        site, np.random.default_rng(records), records, history=history, notifications={"webhook": webhook.url}
    )
    assert shown(site)["suspended"] > 390
    assert not site.count("advice WHERE option NOT NULL")
    assert events(webhook) == ["alarm"]
    assert "Alarm" in health(site)
    assert "Alarm" in site.prefect_summary(summary.run_id)

    for _ in range(2):
        site.run()
        assert shown(site).get("A", 0) <= 8
    assert shown(site)["B"] > 380
    assert (health(site), events(webhook)[-1]) == ("All is well.\n", "resumption")
    assert site.rows(
        "SELECT DISTINCT verdict = 'do not use', is_live FROM verdicts JOIN models USING (model_version) ORDER BY 1"
    ) == [(False, True), (True, False)]

    site.command("rollback", "--reason", "A trial")
    site.score(rescore=True)
    assert not site.count("advice WHERE option = 'A'")


def test_a_person_can_dismiss_an_alarm_and_only_new_outcomes_raise_it_again(tmp_path, prefect_server):
    site, rng = Site(tmp_path), np.random.default_rng(0)
    _, cases = until_the_alarm(site, rng)
    site.command("suspend", "--reason", "Looking into it")
    assert "Alarm" in site.command("resume", "--reason", "Done")
    site.command("resume", "--reason", "A faulty scale")
    site.configure(gates={"manual_approval": True})
    site.deliver("history/2.csv", treated(site, rng, cases[:100], False))
    assert not site.run().raised_alarm
    assert site.count(
        "verdicts WHERE model_version = 'v1' AND reason LIKE 'A person resumed%' AND verdict = 'use with care'"
    )
    site.deliver("history/3.csv", treated(site, rng, cases[100:], True))
    assert site.run().raised_alarm


def test_an_option_that_has_turned_harmful_is_learned_without_an_alarm_and_without_force(tmp_path, prefect_server):
    site, rng = Site(tmp_path), np.random.default_rng(1)
    site.configure()
    site.deliver("history/0.csv", treated(site, rng, patients(rng, 0, 1200), False))
    site.deliver("cases/1.csv", new_cases())
    site.run()
    site.deliver("history/1.csv", treated(site, rng, patients(rng, 1, 1200), True))
    site.run()
    assert site.rows("SELECT model_version, cause FROM suspensions WHERE is_standing") == [("v1", "harm")]
    assert shown(site) == {"B": 40}


def test_harm_to_another_outcome_in_newer_records_suspends_the_live_model(site):
    def bleeding(history, rate):
        return history.assign(
            bled=np.random.default_rng(3).random(len(history)) < np.where(history.treatment == "drug", rate, 0.05)
        )

    site.configure(other_outcomes=[{"column": "bled", "outcome_kind": "event"}])
    site.deliver("history/01.csv", bleeding(clinic(1000), 0.05))
    site.run()
    assert shown(site) == {"drug": 40}
    site.deliver("history/02.csv", bleeding(clinic(1000, 2, "S"), 0.5))
    site.run()
    assert shown(site) == {"suspended": 40}
    assert "show harm in what v1 advises" in health(site)


def test_a_finding_of_bias_does_not_lapse_by_luck(site):
    def with_fractures(history, lean):
        return history.assign(
            fracture=np.random.default_rng(2).random(len(history)) < 0.3 + lean * (history.treatment == "drug")
        )

    site.configure(other_outcomes=CONTROL)
    site.deliver("history/01.csv", with_fractures(clinic(800), 0.15))
    with pytest.raises(RobustpolError, match="No option can affect"):
        site.run()
    site.deliver("history/02.csv", with_fractures(clinic(800, 2, "S"), -0.1))
    site.configure(other_outcomes=CONTROL, seed=1)
    with pytest.raises(RobustpolError, match="do not refute"):
        site.run()
    assert site.rows("SELECT shows_bias FROM negative_controls ORDER BY model_version") == [(True,), (False,)]
    site.command("resume", "--reason", "The first extract mixed two wards")
    site.run()
    assert shown(site) == {"drug": 40}


def test_an_outcome_that_could_not_be_judged_is_never_no_sign_of_harm(site):
    site.configure(other_outcomes=[{"column": "died", "outcome_kind": "event"}])
    site.deliver("history/01.csv", clinic(1500).assign(died=["N", "Y"] * 5 + [None] * 1490))
    site.run()
    assert site.count("verdicts WHERE verdict = 'use with care' AND reason LIKE '%died%not ruled out%'")
    assert "no sign of harm" not in (site.output / "report.html").read_text()


def test_advice_lapses_without_a_run_and_a_new_delivery_renews_it(sound, monkeypatch):
    def age_by(hours):
        with open_warehouse(sound.output) as warehouse:
            warehouse.connection.execute(
                f"UPDATE store.deliveries SET delivered_at = delivered_at - INTERVAL {hours} HOUR"
            )

    mirror = Database(f"sqlite:///{sound.folder}/mirror.db")
    monkeypatch.setenv("REPORTING_DB", mirror.url)
    age_by(73)
    sound.configure(cases={"valid_for_hours": 72}, publish=PUBLISH, features={"ranges": {"age": [0, 120]}})
    sound.score()
    assert shown(sound) == {"expired": 40}
    sound.deliver("cases/01.csv", new_cases()[:10])
    sound.score()
    assert shown(sound) == {"drug": 10, "expired": 30}
    assert health(sound) == "All is well.\n"
    assert sound.count("advice WHERE valid_until BETWEEN now() + INTERVAL 71 HOUR AND now() + INTERVAL 72 HOUR") == 10

    with open_warehouse(sound.output) as warehouse:
        warehouse.connection.execute("UPDATE store.case_reviews SET valid_until = now() WHERE NOT is_expired")
        assert warehouse.connection.execute("SELECT count(option) FROM advice").fetchall() == [(0,)]
    assert mirror.lags(sound) == []


def test_advice_lapses_once_the_case_comes_back_even_without_its_outcome(sound):
    sound.deliver("history/02.csv", clinic(40, 1, "C")[:3].assign(days=[1, None, "bad"]))
    sound.run()
    assert sound.count("advice WHERE withheld_because = 'decided'") == 3
    sound.command("retract", "history/02.csv", "--reason", "Another ward")
    assert shown(sound) == {"drug": 40}


def test_after_a_full_disk_health_fails_and_a_copy_that_lacks_a_rule_is_taken_down(sound, sabotage):
    sound.deliver("cases/02.csv", new_cases(5, 3, "D"))
    assert "free disk space" in sabotage(sound, "full disk")
    assert "could not put that on record" in health(sound)
    assert shown(sound) == {"drug": 40}

    sound.configure(rules={"never": {"drug": "age > 0"}})
    assert "free disk space" in sabotage(sound, "full disk")
    assert not (sound.output / "warehouse.duckdb").exists()
    sound.run()
    assert not sound.count("advice WHERE option = 'drug'")
    assert "could not put that on record" not in health(sound)


def test_a_rule_added_during_training_binds_even_if_the_run_cannot_resume(sound, monkeypatch):
    def fail(*_):
        raise OSError("No space left on device")

    run = Run.start(load_study(sound.study), "refresh", "training", wait_seconds=0)
    run.release()
    sound.configure(rules={"never": {"drug": "age > 0"}})
    assert shown(sound) == {"drug": 40}
    monkeypatch.setattr("robustpol._pipeline.run.start_run", fail)
    with pytest.raises(OSError, match="No space"):
        run.resume()
    assert not sound.count("advice WHERE option = 'drug'")


def test_a_model_whose_records_are_mostly_retracted_is_not_used(sound):
    sound.deliver("history/02.csv", clinic(400, 2, "S"))
    sound.run(rescore=True)
    sound.command("retract", "history/02.csv", "--reason", "Another ward")
    assert shown(sound) == {"drug": 40}
    assert sound.rows("SELECT model_version FROM verdicts WHERE reason LIKE 'Some of the records%'") == [("v2",)]
    sound.command("retract", "history/01.csv", "--reason", "Another ward")
    assert shown(sound) == {"verdict": 40}
