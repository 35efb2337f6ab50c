"""The hospital's rules, from the study file to SQL, the report and ``explain``."""

import json

import numpy as np
import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._core.errors import RobustpolError
from tests.samples import FEATURES, clinic

NEVER = {"never": {"DRUG": "egfr < 45"}}


def with_egfr(patients):
    """A test that is no feature, and that a tenth lack."""
    rng = np.random.default_rng(len(patients))
    egfr = np.where(rng.random(len(patients)) < 0.1, np.nan, rng.uniform(15, 110, len(patients)).round())
    return patients.assign(egfr=egfr)


@pytest.fixture
def ward(site):
    history, cases = with_egfr(clinic(1500)), with_egfr(clinic(300, 1, "C"))
    site.deliver("history/01.csv", history)
    site.deliver("cases/01.csv", cases.drop(columns=["treatment", "days"]))
    return site, history, cases.set_index("id")


def decisions(site, cases):
    return site.frame("FROM decisions").set_index("case_id").loc[cases.index]


def allowed(patients):
    return pd.DataFrame({"drug": patients.egfr >= 45, "rest": True})


def test_a_rule_is_part_of_the_policy_as_in_python(ward):
    site, history, cases = ward
    site.configure(rules=NEVER)
    site.run()
    made, may = decisions(site, cases), cases.egfr >= 45
    assert (made.decision[~may] == "rest").mean() > 0.9
    assert not (made.decision[~may] == "drug").any()
    assert (made.decision[may] == "drug").mean() > 0.9

    policy = RobustPolicy(weights="logistic").fit(
        history[FEATURES], history.treatment, history.days, allowed=allowed(history)
    )
    np.testing.assert_allclose(made.outcome_limit, policy.decide(cases[FEATURES], allowed=allowed(cases)).iloc[:, 1])

    assert site.count("option_limits WHERE forbidden_by = 'egfr < 45' AND outcome_limit IS NULL") == (~may).sum()
    assert "never where egfr < 45" in site.command("explain", cases.index[cases.egfr < 45][0])
    assert "a missing value leaves it open" in site.command("explain", cases.index[cases.egfr.isna()][0])
    (covered, cost_low), *_ = site.rows("SELECT share_covered, tail_difference_low FROM rule_effects")
    assert covered == pytest.approx((~(history.egfr >= 45)).mean(), abs=0.04)
    assert cost_low >= 0
    assert "never advised where egfr &lt; 45" in (site.output / "report.html").read_text()


def test_a_new_rule_binds_at_once_and_limits_return_with_the_next_model(ward):
    site, _, cases = ward
    site.run()
    before, may = decisions(site, cases), cases.egfr >= 45
    assert (before.decision[~may] == "drug").mean() > 0.9

    site.configure(rules=NEVER)
    assert "older than the rule" in " ".join(site.score().notes)
    bound = decisions(site, cases)
    assert not (bound.decision[~may] == "drug").any()
    pd.testing.assert_frame_equal(*(made[may].astype({"withheld_because": "str"}) for made in (bound, before)))
    assert "a rule is newer than the model" in site.command(
        "explain", cases.index[~may & (before.decision == "drug")][0]
    )
    assert site.score().cases_scored == 0

    assert site.run().trained == "v2"
    assert decisions(site, cases).outcome_limit[~may].notna().mean() > 0.9

    site.command("rollback", "--reason", "A trial")
    site.score(rescore=True)
    older = decisions(site, cases)
    assert not (older.decision[~may] == "drug").any()
    assert older.outcome_limit[older.decision == "drug"].isna().all()
    assert "no limit until a model" in site.command("explain", cases.index[older.decision == "drug"][0])


@pytest.mark.parametrize(("rule", "is_a_feature"), [("age > 62 OR sex = 'm'", True), ("egfr < 45", False)])
def test_a_new_rule_reaches_cases_whose_file_is_gone(ward, rule, is_a_feature):
    site, _, cases = ward
    site.run()
    (site.folder / "cases/01.csv").unlink()
    site.configure(rules={"never": {"drug": rule}})
    site.run()
    has_drug = decisions(site, cases).decision == "drug"
    may = (cases.age <= 62) & (cases.sex == "F") & is_a_feature
    assert not has_drug[~may].any()
    assert has_drug.sum() >= 0.9 * may.sum()


def test_a_removed_rule_binds_for_as_long_as_its_model_is_live(ward):
    site, _, cases = ward
    site.configure(rules={"never": {"drug": "egfr < 45", "rest": "egfr < 25"}})
    site.run()
    assert ((decisions(site, cases).status == "no_option") == ~(cases.egfr >= 25)).all()
    assert "leave no option" in site.command("explain", cases.index[cases.egfr < 25][0])
    site.configure()
    site.score(rescore=True)
    assert site.count("decisions WHERE status = 'no_option'") == (~(cases.egfr >= 25)).sum()
    site.run(rescore=True)
    assert site.count("decisions WHERE status = 'no_option'") == 0


def test_a_misspelt_option_and_caps_that_cannot_be_met_are_refused(ward):
    site, *_ = ward
    for rules, message in [
        ({"never": {"drugg": "egfr < 45"}}, "names 'drugg'.*'drug'"),
        ({"max_share": {"drugg": 0.2}}, "names 'drugg'"),
        ({"max_share": {"drug": 0.2, "rest": 0.5}}, "cannot all be met"),
        (NEVER | {"max_share": {"rest": 0.1}}, "cannot all be met"),
    ]:
        site.configure(rules=rules)
        with pytest.raises(RobustpolError, match=message):
            site.command("check")
    with pytest.raises(RobustpolError, match="cannot all be met"):
        site.run()


def test_a_cap_is_kept_and_watched(ward):
    site, *_ = ward
    cases = clinic(1500, 2, "D").drop(columns=["treatment", "days"])
    site.deliver("cases/02.csv", cases)
    site.configure(rules={"max_share": {"Drug": 0.3}})
    site.run()
    assert site.rows("SELECT option, share_advised, is_over FROM capacity") == [
        ("drug", pytest.approx(0.3, abs=0.04), False)
    ]
    turned_away = site.rows("SELECT min(case_id) FROM decisions WHERE decision = 'rest'")[0][0]
    assert (
        "Without its cap of 30%, drug"
        in json.loads(site.command("explain", turned_away, "--format", "json"))["sentence"]
    )
    assert site.run().trained is None

    favoured = cases[cases.id.isin(site.frame("FROM decisions WHERE decision = 'drug'").case_id)]
    site.deliver("cases/03.csv", favoured.assign(id="E" + favoured.id))
    site.score()
    assert site.count("run_notes WHERE is_serious AND note LIKE '%cap of 30%'||'%'") == 1
    assert "OVER" in (site.output / "report.html").read_text()


def test_excluded_rows_are_counted_and_play_no_part(site):
    history, cases = clinic(900), clinic(100, 1, "C").drop(columns=["treatment", "days"])
    is_out = history.age < 58
    # Nothing about an excluded row is judged: not its many options, nor its faults, nor a repeated id.
    odd = history.assign(
        treatment=history.treatment.mask(is_out, "other " + history.id),
        weight=history.weight.astype(object).mask(is_out, "heavy"),
    )
    unreadable = history[~is_out][:1].assign(id="bad", age="old")
    twin = odd[is_out][:1].assign(id=history.id[~is_out].iloc[0])
    site.deliver("history/01.csv", pd.concat([odd, unreadable, twin, history[~is_out][:1].assign(id="open", age=None)]))
    site.deliver("cases/01.csv", cases)
    site.configure(history={"include_when": "age >= 58"})
    site.run()
    assert site.rows(
        "SELECT rows_accepted, rows_quarantined, rows_excluded, rows_duplicate FROM deliveries ORDER BY role DESC"
    ) == [
        ((~is_out).sum(), 1, is_out.sum() + 2, 0),
        ((cases.age >= 58).sum(), 0, (cases.age < 58).sum(), 0),
    ]
    assert set(site.frame("FROM records").record_id) == set(history.id[~is_out])
    assert set(site.frame("FROM decisions WHERE status = 'excluded'").case_id) == set(cases.id[cases.age < 58])
    assert "for whom age >= 58" in site.command("explain", cases.id[cases.age < 58].iloc[0])
    assert b"other R0" not in (site.output / "warehouse.duckdb").read_bytes()

    site.deliver("history/02.csv", history[~is_out][:3].assign(age=20))
    site.run()
    assert site.count("records") == (~is_out).sum() - 3
    site.command("retract", "history/02.csv", "--reason", "Wrong ages")
    assert site.count("records") == (~is_out).sum()


def test_narrowing_the_study_retrains_and_reaches_stored_rows(site):
    history = clinic(900)
    site.deliver("history/01.csv", history[:600])
    site.deliver("history/02.csv", history[600:])
    site.run()
    (site.folder / "history/01.csv").unlink()
    site.configure(history={"include_when": "age >= 58"}, rules={"never": {"rest": "weight > 100"}})
    site.run()
    assert site.rows("SELECT model_version, records FROM models WHERE is_live") == [("v2", (history.age >= 58).sum())]
    assert site.count("decisions WHERE status = 'excluded'") > 5

    site.configure()
    site.run()
    assert site.count("decisions WHERE status = 'excluded'") == 0
    assert site.count("records") == len(history)
