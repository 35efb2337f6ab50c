import json

import duckdb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from robustpol import RobustPolicy
from robustpol._policy.kinds.blanks import BOUND, LIMIT, RISK_OF_LIMIT
from robustpol._policy.kinds.figures import as_sure_as, interval
from robustpol._policy.scoring.values import Difference
from robustpol._report.blanks import filled
from tests.samples import clinic
from tests.sites import Site

CONNECTION = duckdb.connect()


def said(sentence, sign, limit, risk=None):
    settings = RobustPolicy(lower_is_better=sign > 0)._settings()
    query = f"SELECT {filled(sentence, settings)} FROM (SELECT ?::DOUBLE AS outcome_limit, ?::DOUBLE AS risk)"
    return CONNECTION.execute(query, [limit, risk]).fetchone()[0]


@given(st.floats(-1e14, 1e14).filter(lambda limit: limit == 0 or abs(limit) > 1e-12), st.sampled_from([1, -1]))
def test_a_limit_is_shown_to_three_digits_and_never_tighter(limit, sign):
    shown = float(said(LIMIT, sign, limit).replace("−", "-").replace(",", ""))
    assert -1e-6 * abs(limit) <= sign * (shown - limit) <= 0.0101 * abs(limit)


def test_a_risk_is_a_count_and_its_limit_is_rounded_outwards():
    sentence = f"it's {RISK_OF_LIMIT}; {BOUND}"
    assert said(sentence, 1, 0.152, 0.118) == "it's 12 in 100; 16"
    assert said(sentence, -1, 0.547, 0.6) == "it's 60 in 100; 54"
    assert said(sentence, 1, 0.02, 0.0042) == "it's 4 in 1,000; 20"


@pytest.mark.parametrize(
    ("figures", "text", "base"),
    [
        ((1052.3, 611.8, 1490.2), "+1,050 (+610 to +1,500)", "12,350"),
        ((12345.6, 12341.2, 12349.9), "+12,345.6 (+12,341.2 to +12,349.9)", "12,345.7"),
        ((-0.01234, -0.0301, 0.0052), "−0.012 (−0.031 to +0.006)", "12,345.678"),
        ((-1, -1, -1), "−1", "12,300"),
    ],
)
def test_digits_follow_the_uncertainty(figures, text, base):
    change = Difference(**dict(zip(("estimate", "low", "high"), figures, strict=True)))
    assert (interval(change), as_sure_as(12345.678, change)) == (text, base)


def test_sql_has_the_sentence_of_explain_for_every_status_and_explain_names_the_driver(tmp_path, prefect_server):
    site, history = Site.create(tmp_path), clinic(2500)
    rng = np.random.default_rng(0)
    history["days"] = rng.normal(history.age / 10 + (history.treatment == "drug") * (history.weight - 80) / 8)
    history.loc[:5, "sex"] = "X"
    cases = clinic(200, 1, "C").drop(columns=["treatment", "days"]).astype({"age": object})
    cases.loc[:3, "age"], cases.loc[4, "sex"] = [200, "old", 10, 77.77], "X"
    site.deliver("history/01.csv", history)
    site.deliver("cases/01.csv", cases)
    study = {
        "history": {"include_when": "age >= 18"},
        "features": {"group": "sex"},
        "rules": {"never": {"drug": "age > 75", "rest": "age = 77.77"}, "only_clear": True},
    }
    site.configure(**study, report={"labels": {"age": "age on arrival"}})
    site.run()
    sentences = dict(site.rows("FROM explanations"))
    assert len(sentences) == len(cases)
    examples = dict(site.rows("SELECT status, min(case_id) FROM decisions GROUP BY status"))
    assert {"recommended", "close_call", "out_of_support", "invalid_input", "excluded", "no_option"} <= examples.keys()
    for case in {*examples.values(), "C00004"}:
        assert json.loads(site.command("explain", case, "--format", "json"))["sentence"] == sentences[case]
    assert "age on arrival is far outside the range" in sentences["C00000"]
    assert any("Only rest is allowed and has enough records" in sentence for sentence in sentences.values())
    assert site.count("store.decisions WHERE status = 'recommended' AND reason IS NOT NULL") == 0

    lightest = cases[5:][cases.age[5:] < 75].sort_values("weight").id.iloc[3]
    basis = json.loads(site.command("explain", lightest, "--format", "json"))
    assert (basis["decision"], basis["drivers"]) == ("drug", ["weight"])

    site.configure(**study, report={"option_labels": {"drug": "the pill"}})
    assert site.run().trained is None
    assert dict(site.rows("FROM explanations"))[lightest].startswith("Recommended: the pill;")
