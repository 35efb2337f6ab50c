"""Questions on published data that have no safe answer as a plain number."""

import pandas as pd
import pytest

from robustpol._core.errors import RobustpolError
from tests.samples import RHC, real_file


def ask(site, decision, outcome, **history):
    patients = RHC.frame()
    patients["days_in_hospital"] = patients.dschdte - patients.sadmdte
    patients["days_to_death"] = patients.dthdte - patients.sadmdte
    patients["days_followed"] = patients.dthdte.fillna(patients.lstctdte) - patients.sadmdte
    site.deliver("history/01.csv", patients[patients.index % 10 > 0])
    site.deliver("cases/01.csv", patients[::10])
    site.configure(
        history={"id": "ptid", "decision": decision, "outcome": outcome, **history},
        features={"numeric": RHC.numeric.split(), "categorical": sorted({*RHC.categorical.split()} - {decision})},
        cases={"id": "ptid"},
    )


def test_a_do_not_resuscitate_order_is_not_advised_for_a_short_stay(site):
    ask(site, "dnr1", "days_in_hospital")
    assert "Can patients die before" in " ".join(site.command("check").split())
    ask(site, "dnr1", "days_in_hospital", worst_when="dthdte <= dschdte")
    site.run()
    assert site.count("decisions WHERE decision = 'No'") > 500
    assert site.count("decisions WHERE decision = 'Yes' AND evidence = 'clear'") == 0


def test_the_survivors_are_not_dropped_from_the_days_to_death(site):
    ask(site, "swang1", "days_to_death", lower_is_better=False)
    assert 'set outcome_kind = "time"' in " ".join(site.command("check").split())
    time = {"outcome_kind": "time", "event": "death", "horizon": 180, "lower_is_better": False}
    ask(site, "swang1", "days_to_death", **time)
    with pytest.raises(RobustpolError, match="Give the others the time for which they were followed"):
        site.run()
    ask(site, "swang1", "days_followed", **time)
    site.run()
    assert site.count("records WHERE NOT event") > 1700
    assert site.count("decisions WHERE decision = 'RHC' AND evidence = 'clear'") < 30


def test_death_by_day_30_gets_a_risk_and_no_clear_advice_for_a_catheter(site):
    ask(site, "swang1", "dth30", outcome_kind="event")
    site.run()
    assert site.rows("SELECT avg(risk) FROM decisions")[0][0] == pytest.approx(0.32, abs=0.04)
    assert site.count("decisions WHERE decision = 'RHC' AND evidence = 'clear'") < 30


@pytest.mark.parametrize("known", [None, {"0_placebo": 0.5, "1_indomethacin": 0.5}])
def test_nearly_all_get_indomethacin_and_the_verdict_lets_that_through(site, known):
    source = str(real_file("indo_rct.csv"))
    site.deliver("cases/01.csv", pd.read_csv(source).assign(id=lambda trial: "new" + trial.id.astype(str)))
    site.configure(
        history={"source": source, "decision": "rx", "outcome": "outcome", "outcome_kind": "event"},
        features={"numeric": ["age", "risk"], "categorical": ["gender", "sod", "pep", "site"]},
        weights={"candidate": None, "known": known},
    )
    site.run()
    assert site.count("advice WHERE option LIKE '%indomethacin'") > 0.9 * 602
    assert site.rows("SELECT calibration FROM models") == [("split" if known else "cross",)]
    assert site.rows("SELECT DISTINCT records FROM evaluation") == [(602,)]
