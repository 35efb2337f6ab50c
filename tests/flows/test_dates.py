"""The date of the decision, young records and lost ones, from the files to SQL."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from robustpol._cli import app
from robustpol._experiments.simulations.practice import large_break, spreading_technique
from robustpol._study.loading import load_study
from tests.samples import clinic, dated

DATED = {"decided_at": "admitted"}


def practice(site, simulate, records, seed=0):
    rng = np.random.default_rng(seed)
    columns = simulate(rng, records).records("number", rng)
    history = columns["features"].assign(
        id=range(records),
        treatment=np.array(["old", "new"])[columns["decision"]],
        days=columns["outcome"],
        admitted=pd.Series(columns["decided_at"]).dt.strftime("%d/%m/%Y"),
        born="01/02/1950",
    )
    cases = simulate(rng, 300, is_new=True).patients("number", rng).features
    site.deliver("history/01.csv", history)
    site.deliver("cases/01.csv", cases.assign(id=[f"C{number}" for number in range(300)]))
    return {"numeric": list(cases.columns), "categorical": []}


def test_a_worse_technique_that_spread_is_not_advised(site):
    features = practice(site, spreading_technique, 4000)
    site.configure(features=features)
    assert "'admitted' predicts the decision" in site.command("check")

    drafted = site.folder / "drafted.toml"
    arguments = ["--decision", "treatment", "--outcome", "days", "--study", str(drafted)]
    assert CliRunner().invoke(app, ["init", str(site.folder / "history/01.csv"), *arguments]).exit_code == 0
    assert load_study(drafted).history.decided_at == "admitted"

    site.configure(features=features, history=DATED)
    assert "predicts the decision" not in site.command("check")
    site.run()
    assert site.count("decisions WHERE decision = 'old'") >= 270
    assert site.count("evaluation WHERE option = 'new' AND verdict = 'gain'") == 0
    assert site.rows("SELECT year(window_since), window_chosen_by FROM models") == [(2020, "no change")]


def test_a_date_that_goes_with_nothing_raises_no_warning(site):
    site.deliver("history/01.csv", dated(clinic(2000)))
    assert "predicts the decision" not in site.command("check")


def test_after_a_break_the_model_says_what_it_rests_on(site):
    features = practice(site, large_break, 4000)
    site.configure(features=features, history=DATED)
    assert "the outcomes changed about then" in " ".join(site.run().notes)
    (since,), *_ = site.rows("SELECT window_since FROM models WHERE is_live")
    assert abs(pd.Timestamp(since) - pd.Timestamp("2023-01-01")).days < 60
    assert "the outcomes changed about then" in (site.output / "report.html").read_text()

    site.configure(features=features, history=DATED | {"window_days": 300})
    site.run()
    assert site.rows("SELECT window_until - window_since, window_chosen_by FROM models WHERE is_live") == [
        (300, "hand")
    ]


def test_young_records_wait_and_old_ones_without_an_outcome_are_lost(site):
    history = dated(clinic(1000))
    age = (history.admitted.max() - history.admitted).dt.days
    is_lost = (age >= 30) & (history.index % 7 == 0)
    history["days"] = history.days.mask(is_lost | ((age < 30) & (history.days < 9)))
    slips = history[:2].assign(id=["late", "undated"], admitted=[pd.Timestamp("2204-01-01"), None], days=5)
    site.deliver("history/01.csv", pd.concat([history, slips]))
    site.configure(history=DATED | {"outcome_after_days": 30, "window_days": 1000})
    assert "lies in the future" in " ".join(site.run().notes)
    assert site.rows("SELECT records, records_lost FROM models") == [((age >= 30).sum(), is_lost.sum())]
    assert site.rows("SELECT reason FROM quarantine") == [("the date of the decision is missing",)]

    # The edit reads the sources again, and the stored dates serve where the file is gone.
    (site.folder / "history/01.csv").unlink()
    site.configure(history=DATED | {"outcome_after_days": 300})
    site.run()
    assert site.rows("SELECT records FROM models WHERE is_live") == [((age >= 300).sum(),)]


def test_early_bad_news_raises_no_alarm(site):
    history, cases = dated(clinic(1000)), clinic(600, 1, "C")
    site.deliver("history/01.csv", history)
    site.deliver("cases/01.csv", cases.drop(columns=["treatment", "days"]))
    site.configure(history=DATED | {"outcome_after_days": 30})
    site.run()
    limit = cases.id.map(site.frame("FROM decisions").set_index("case_id").outcome_limit)
    cases["admitted"] = history.admitted.max()
    site.deliver("history/02.csv", cases.assign(days=cases.days.where(cases.days > limit)))
    site.run()
    assert site.count("overall_coverage") == 0

    later = clinic(20, 2, "L").assign(admitted=cases.admitted[0] + pd.Timedelta(days=30), days=None)
    site.deliver("history/03.csv", pd.concat([cases.assign(days=cases.days.mask(cases.index % 5 == 0)), later]))
    site.run()
    assert site.rows("SELECT share_beyond, is_alarm FROM overall_coverage") == [(pytest.approx(0.18, abs=0.08), False)]
