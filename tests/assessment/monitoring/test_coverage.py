import numpy as np
import pytest

from robustpol._assessment.monitoring.coverage import measure_coverage
from robustpol._experiments.monitoring import OUTCOMES, doubling, returned_cases, steady_year
from tests.samples import clinic
from tests.sites import new_cases


def test_weighting_undoes_selective_adherence():
    returned, features = returned_cases(np.random.default_rng(0), np.full(8000, 0.2), np.zeros(8000, dtype=int))
    overall, _ = measure_coverage(returned, features)
    assert overall.outcomes_beyond / overall.outcomes_seen > 0.24
    assert overall.share_beyond == pytest.approx(0.2, abs=0.015)
    assert overall.interval_low < 0.2 < overall.interval_high


@pytest.mark.parametrize(("outcome", "after"), [("number", 3000), *((outcome, 0) for outcome in OUTCOMES)])
def test_the_alarm_fires_within_500_outcomes_of_a_doubling(outcome, after):
    assert np.mean([doubling(np.random.default_rng(seed), after, outcome)["alarmed"] for seed in range(20)]) >= 0.9


@pytest.mark.parametrize("outcome", ["number", "event", "time"])
def test_a_year_without_change_rarely_raises_an_alarm(outcome):
    assert sum(steady_year(np.random.default_rng(seed), 12, 3650, outcome)["alarmed"] for seed in range(21)) <= 1


def test_those_who_were_followed_stand_for_those_who_were_lost():
    returned, features = returned_cases(np.random.default_rng(0), np.full(20000, 0.2), np.zeros(20000, int), "time")
    overall, _ = measure_coverage(returned, features)
    assert overall.outcomes_seen < 0.8 * returned.is_followed.sum()
    assert overall.share_beyond == pytest.approx(0.2, abs=0.015)


@pytest.mark.parametrize("sign", [1, -1])
def test_returned_cases_are_held_to_the_limit_issued_at_the_time(site, webhook, sign):
    patients = clinic(400, 1, "C").assign(days=lambda d: sign * d.days)
    site.configure(
        features={"group": "sex"},
        history={"lower_is_better": sign > 0},
        notifications={"webhook": webhook.url},
        gates={"manual_approval": True},
    )
    # R00000 is in the history before it is a case, so its limit predicted nothing.
    site.deliver("history/01.csv", clinic(800).assign(days=lambda d: sign * d.days))
    site.deliver("cases/01.csv", patients.drop(columns=["treatment", "days"]).replace({"C00000": "R00000"}))
    site.run()
    site.command("promote", "v1")
    site.score()
    issued = site.frame("SELECT case_id AS id, decision, outcome_limit FROM decisions")
    # The treatment is known before the outcome, and a correction that is scored after that comes too late.
    site.deliver("history/02.csv", patients.assign(days=lambda d: d.days.mask(d.index > 0)))
    site.deliver("cases/02.csv", new_cases(400).assign(age=lambda d: d.age + 14))
    site.run()
    worsened = patients.assign(days=patients.days + sign * 2 * (patients.sex == "F"))
    site.deliver("history/03.csv", worsened)
    site.run()

    followed = issued.merge(worsened).query("decision == treatment")
    beyond = (sign * followed.days > sign * followed.outcome_limit).groupby(followed.sex).agg(["size", "sum"])
    query = (
        "SELECT group_value, outcomes_seen, outcomes_beyond, is_alarm FROM coverage WHERE model_version = "
        "'v1' ORDER BY 1"
    )
    assert site.rows(query) == [("F", *beyond.loc["F"], True), ("M", *beyond.loc["M"], False)]
    assert site.count("coverage WHERE interval_low <= share_beyond AND share_beyond <= interval_high") == 2
    assert site.rows("SELECT feature FROM drift WHERE is_drifting") == [("age",)]
    assert "beyond the limits of model v1" in (site.output / "report.html").read_text()
    site.run()
    assert [body["event"] for body in webhook.heard].count("alarm") == 1
