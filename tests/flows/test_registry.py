from datetime import UTC, datetime
from pathlib import Path

import httpx
import pytest

from robustpol._core.errors import RobustpolError
from robustpol._policy.graphs.export import to_onnx
from tests.samples import clinic
from tests.sites import new_cases


def stages(site):
    return [stage for (stage,) in site.rows("SELECT stage FROM models ORDER BY trained_at")]


def test_a_rejected_candidate_stays_on_record_and_the_live_model_keeps_scoring(site, webhook):
    site.configure(notifications={"webhook": webhook.url})
    site.run()
    site.deliver("history/02.csv", clinic(200, 2, "S").assign(days=lambda d: 24 * d.days))
    site.deliver("cases/02.csv", new_cases(5, 3, "D"))
    webhook.answers += [403, 503]
    assert "webhook was not notified: it answered 403" in site.run().notes[-1]
    assert site.run().trained is None
    assert [body["event"] for body in webhook.heard] == ["rejection"] * 3 + ["warning"]
    assert "unit" in str(webhook.heard[-1])
    assert stages(site) == ["live", "rejected"]
    assert site.rows("SELECT gate FROM model_gates WHERE NOT is_passed") == [("pinball loss against live",)]
    assert site.rows("SELECT model_version, count(*) FROM decisions GROUP BY 1") == [("v1", 45)]
    assert "v2 rejection by pipeline" in site.command("models")

    with pytest.raises(RobustpolError, match="pass --force and --reason"):
        site.command("promote", "v2")
    site.command("promote", "v2", "--force", "--reason", "Now in hours")
    assert site.rows("SELECT reason FROM model_events WHERE model_version = 'v2' AND event = 'promotion'") == [
        ("Now in hours (Failed gates overruled.)",)
    ]


def test_with_no_live_model_the_run_fails_and_says_what_to_change(site, webhook, prefect_server):
    site.configure(gates={"min_effective_records": 1000}, notifications={"webhook": webhook.url})
    for _ in range(2):
        with pytest.raises(RobustpolError, match=r"no live model.*change min_effective_records under \[gates\]"):
            site.run()
    assert [body["event"] for body in webhook.heard] == ["failure", "rejection", "failure"]
    failed = httpx.get(f"{prefect_server}/flow_runs/{webhook.heard[0]['run_id']}").json()
    assert (failed["state_type"], failed["name"][:15]) == ("FAILED", "clinic refresh ")
    assert "Effective sample size is" in failed["state"]["message"]
    site.configure()
    assert site.run().cases_scored == 40
    assert stages(site) == ["rejected", "live"]


def test_a_wrong_export_is_rejected_and_cannot_be_forced(site, monkeypatch):
    def swapped(part):
        graph = to_onnx(part)
        return type("Skewed", (), {"content": graph.content, "__call__": lambda _, matrix: graph(matrix) + 0.01})()

    monkeypatch.setattr("robustpol._policy.training.building.to_onnx", swapped)
    with pytest.raises(RobustpolError, match="differs from scikit-learn"):
        site.run()
    assert stages(site) == ["rejected"]
    with pytest.raises(RobustpolError, match="can never go live"):
        site.command("promote", "v1", "--force", "--reason", "Trust me")


def test_a_rollback_survives_refreshes_and_sql_knows_what_was_live_when(site):
    site.run()
    with pytest.raises(RobustpolError, match="No model was live before"):
        site.command("rollback")
    site.configure(features={"numeric": ["age"]})
    site.run()
    moment = datetime.now(UTC)
    site.command("rollback", "--reason", "Weight matters")
    site.deliver("history/02.csv", clinic(50, 2, "S"))
    site.deliver("cases/02.csv", new_cases(5, 3, "D"))
    site.run()
    assert stages(site) == ["live", "retired", "awaiting approval"]
    assert site.rows("SELECT DISTINCT model_version, status FROM decisions WHERE case_id LIKE 'D%'") == [
        ("v1", "recommended")
    ]
    ((actor, reason),) = site.rows("SELECT actor, reason FROM model_events WHERE event = 'rollback'")
    assert (bool(actor), reason) == (True, "Weight matters")
    query = (Path(__file__).parents[2] / "warehouse/examples/decision_at_a_time.sql").read_text()
    assert site.rows(query.replace("E003001", "C00001").replace("now()", "?"), [moment])[0][:2] == ("v2", "v1")

    graph = next((site.output / "models" / "v3").glob("*.onnx"))
    graph.write_bytes(graph.read_bytes() + b"0")
    with pytest.raises(RobustpolError, match="does not match its checksum"):
        site.command("promote", "v3")
    assert stages(site)[0] == "live"


@pytest.mark.parametrize(("error", "attempts"), [("PassingError", 2), ("InputError", 1)])
def test_only_a_passing_fault_is_retried(site, monkeypatch, error, attempts):
    from robustpol._core import errors

    faults, calls = [errors.InputError("for good"), getattr(errors, error)("for good")], []

    def fail(*arguments):
        calls.append(arguments)
        raise faults.pop()

    monkeypatch.setattr("robustpol._pipeline.deliveries.ingestion.ingest", fail)
    with pytest.raises(RobustpolError, match="for good"):
        site.run()
    assert len(calls) == attempts


def test_a_history_that_has_shrunk_goes_live_only_at_a_persons_word(site):
    old = site.deliver("history/00.csv", clinic(600, 2, "S"))
    site.run()
    old.unlink()
    # The stored records lack the column that the study now needs, and only one file can be read again.
    site.deliver("history/01.csv", clinic(400).assign(died=False))
    site.configure(alpha=0.1, history={"worst_when": "died"})
    assert "The history has shrunk from 1,000 records to 400." in " ".join(site.run().notes)
    assert site.rows("SELECT gate, value FROM model_gates WHERE NOT is_passed") == [("history against live", 0.6)]
    assert stages(site) == ["live", "rejected"]
    site.command("promote", "v2", "--force", "--reason", "The old extract was wrong")
    site.deliver("history/02.csv", clinic(20, 3, "T").assign(died=False))
    site.run()
    assert stages(site) == ["retired", "retired", "live"]
