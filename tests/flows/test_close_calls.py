"""One study, run without only_clear and then with it."""

import json
import re
import shutil
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._cli.summary import print_summary
from robustpol._report.disclosure import Disclosure
from robustpol._report.evidence import Evidence
from robustpol._report.model_card import ModelCard
from robustpol._storage import registry
from robustpol._storage.files.warehouse import open_published
from robustpol._study.loading import load_study
from robustpol._study.report import Report
from tests.sites import Site

OPTIONS = ["drug", "rest", "surgery"]
STUDY = {
    "features": {"numeric": ["age"], "categorical": ["ward"]},
    "report": {"suppress_up_to": 0},
}


def wards(rows, seed, prefix):
    """In ward A the drug is far better. In B it equals rest. C gives nothing but rest. Surgery is always worst."""
    rng = np.random.default_rng(seed)
    ward = np.resize(["A", "A", "B", "B", "C"], rows)
    treatment = np.where(ward == "C", "rest", rng.choice(OPTIONS, rows))
    days = rng.normal(10 - 4 * ((ward == "A") & (treatment == "drug")) + 6 * (treatment == "surgery"))
    ids = [f"{prefix}{name}{number}" for number, name in enumerate(ward)]
    return pd.DataFrame(
        {"id": ids, "age": rng.uniform(40, 80, rows), "ward": ward, "treatment": treatment, "days": days}
    )


CASES = wards(100, 1, "")


def ran(site, **options):
    site.summary = site.run(**options)
    with redirect_stdout(StringIO()) as printed:
        print_summary(load_study(site.study), site.summary)
    site.printed = printed.getvalue()
    page = (site.output / "report.html").read_text(encoding="utf-8")
    site.page = " ".join(re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", page).split())
    return site


@pytest.fixture(scope="module")
def plain(tmp_path_factory, prefect_server):
    site = Site(tmp_path_factory.mktemp("plain"))
    site.configure(**STUDY)
    site.deliver("history/01.csv", wards(3000, 0, "R"))
    site.deliver("cases/01.csv", CASES.drop(columns=["treatment", "days"]))
    return ran(site)


@pytest.fixture(scope="module")
def strict(plain, tmp_path_factory):
    site = Site(shutil.copytree(plain.folder, tmp_path_factory.mktemp("strict") / "site"))
    site.configure(**STUDY, rules={"only_clear": True})
    return ran(site, rescore=True)


@pytest.fixture(scope="module")
def close(plain):
    """The ids of the close calls, with ward B's first. There are 100 cases, so a count is also a percentage."""
    return [
        case_id for (case_id,) in plain.rows("SELECT case_id FROM decisions WHERE evidence = 'close_call' ORDER BY 1")
    ]


def explained(site, case_id):
    return json.loads(site.command("explain", case_id, "--format", "json"))


def test_sql_holds_what_the_model_answers(plain):
    answers = RobustPolicy.load(plain.output / "models" / "v1").decide(CASES, details=True)
    for view in ("decisions", "decision_history"):
        assert dict(plain.rows(f"SELECT case_id, evidence FROM {view}")) == dict(
            zip(CASES.id, answers.evidence, strict=True)
        )
    assert set(answers.evidence[CASES.ward == "A"]) == {"clear"}
    assert set(answers.evidence[CASES.ward == "C"]) == {"close_call"}


@pytest.mark.parametrize("name", ["plain", "strict"])
def test_the_example_query_lists_the_close_options(request, name, close):
    query = (Path(__file__).parents[2] / "warehouse/examples/close_calls.sql").read_text()
    rows = request.getfixturevalue(name).rows(query.replace("LIMIT 20", ""))
    assert [row[0] for row in rows] == close
    assert {(case_id[0], *options) for case_id, _, options in rows} == {("B", "drug", "rest"), ("C", "rest")}


def test_explain_says_how_clear_the_advice_is(plain, close):
    clear, tied, alone = (explained(plain, case_id) for case_id in ("A0", close[0], "C4"))
    assert (clear["evidence"], clear["close_options"]) == ("clear", [])
    assert "The advice is clear" in clear["sentence"]
    (other,) = {"drug", "rest"} - {tied["decision"]}
    assert (tied["evidence"], tied["close_options"]) == ("close_call", ["drug", "rest"])
    assert f"do not show that it does better than {other}." in tied["sentence"]
    assert "rest could not be compared with any" in alone["sentence"]


def test_the_terminal_prefect_and_the_report_give_the_shares(plain, close):
    calls, clear = len(close), 100 - len(close)
    assert f"Evidence {clear} clear ({clear}%), {calls} close calls ({calls}%)\n" in plain.printed
    ((held_out, decided),) = re.findall(r"All the advice (\d+)% (\d+)%", plain.page)
    assert (int(decided), int(held_out)) == (calls, pytest.approx(calls, abs=10))
    assert f"All the advice {held_out}% {decided}%" in plain.prefect_summary(plain.summary.run_id)
    assert "does not tell" not in plain.page


def test_only_clear_trains_again_and_is_gated_like_for_like(strict):
    assert strict.rows("SELECT model_version, only_clear, trained_because FROM models WHERE is_live") == [
        ("v2", True, "the study's settings have changed")
    ]
    assert dict(strict.rows("SELECT gate, value FROM model_gates WHERE gate LIKE '%against live'")) == {
        "answered against live": 0,
        "pinball loss against live": 1,
        "forecasts against live": pytest.approx(1, abs=0.02),
        "history against live": 0,
    }


def test_only_clear_withholds_close_calls_and_says_so(strict, close):
    query = "SELECT status, count(*), count(decision), count(outcome_limit), list(DISTINCT evidence) FROM decisions"
    clear = 100 - len(close)
    assert strict.rows(f"{query} GROUP BY 1 ORDER BY 1") == [
        ("close_call", len(close), 0, 0, [None]),
        ("recommended", clear, clear, clear, ["clear"]),
    ]
    assert f"{len(close)} close calls ({len(close)}%), which get no recommendation" in strict.printed
    assert f"No recommendation: close call {len(close)} {len(close)}%" in strict.page
    assert "No recommendation: this is a close call between drug and rest." in strict.command("explain", close[0])
    assert "Only rest has enough records" in explained(strict, "C4")["reason"]


def test_one_option_for_the_clear_cases_is_not_called_one_option_for_all(strict):
    with open_published(strict.output) as connection:
        entry = registry.live_entry(connection)
        evaluation = entry.assessment.evaluation.model_copy(update={"recommended": (600, 0, 0)})
        entry = replace(entry, assessment=replace(entry.assessment, evaluation=evaluation))
        findings = Evidence(ModelCard(connection, Disclosure(10), entry, Report())).findings()
    assert findings[-1] == "Where the evidence is clear, the policy in effect always advises drug."


def test_a_corrected_case_is_explained_anew_and_withheld_cases_are_not_monitored(strict, close, tmp_path):
    site, is_corrected = Site(shutil.copytree(strict.folder, tmp_path / "site")), CASES.id == close[0]
    site.configure(**STUDY, rules={"only_clear": True}, gates={"manual_approval": True})
    site.deliver("cases/02.csv", CASES[is_corrected].assign(ward="A").drop(columns=["treatment", "days"]))
    site.deliver("history/02.csv", CASES[~is_corrected])
    site.run()
    basis = explained(site, close[0])
    assert (basis["evidence"], basis["close_options"]) == ("clear", [])
    assert site.rows("SELECT model_version, cases_returned FROM coverage") == [("v2", 100 - len(close))]
