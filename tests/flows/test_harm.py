import numpy as np
import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._core.errors import RobustpolError
from robustpol._policy.history.records import fits
from robustpol._policy.training.preparing import prepare_history
from tests.samples import clinic


def misleading(rows):
    """The drug saves some lives in the fitting part of a split, and costs many more in the calibration part."""
    history, rng = clinic(rows), np.random.default_rng(0)
    numbered, settings = (
        pd.DataFrame({"row": np.arange(rows, dtype=float)}),
        RobustPolicy(calibration="split")._settings(),
    )
    split = prepare_history(settings, numbered, history.treatment, history.days, patient=history.id)
    is_fitted, took = history.index.isin(split.features.row[fits(split, settings)]), history.treatment == "drug"
    risk = np.where(is_fitted, np.where(took, 0.05, 0.17), np.where(took, 1, 0))
    return history.assign(days=1 * (rng.random(rows) < risk))


def test_a_harmful_candidate_is_rejected_with_its_figures_everywhere_and_can_be_forced(site, webhook):
    site.configure(calibration="split", history={"patient": "id"}, notifications={"webhook": webhook.url})
    site.deliver("history/01.csv", misleading(800))
    with pytest.raises(RobustpolError, match=r"no live model.*on average, with no gain shown.*--force") as raised:
        site.run()
    assert any("a limit on it says little" in note for note in raised.value.notes)
    ((gate, value, finding, remedy),) = site.rows(
        "SELECT gate, value, finding, remedy FROM model_gates WHERE NOT is_passed"
    )
    (mean, low), (past, _) = site.rows("SELECT mean, mean_difference_low FROM evaluation LIMIT 2")
    assert (gate, value) == ("harm", low)
    assert f"average is {past:.3g} in past practice and {mean:.3g} under the policy" in finding

    (rejection,) = [body for body in webhook.heard if body["event"] == "rejection"]
    page = (site.output / "report.html").read_text(encoding="utf-8")
    assert site.rows("SELECT reason FROM model_events") == [(f"{finding} {remedy}",)]
    assert f"FAILED {finding}" in site.prefect_summary(rejection["run_id"])
    for shown in (str(raised.value), rejection["text"], site.command("models"), page):
        assert finding in shown
    assert "would be worse than past practice on average" in page
    assert "a limit on it says little" in page

    with pytest.raises(RobustpolError, match=r"(?s)shows harm.*pass --force and --reason"):
        site.command("promote", "v1")
    site.command("promote", "v1", "--force", "--reason", "Reviewed")
    summary = site.score()
    assert summary.cases_scored == 40
    assert f"Model v1 is in use. {finding}" in summary.notes
    assert "a limit on it says little" in site.command("explain", "C00001")


def test_a_history_too_small_to_evaluate_goes_live_and_is_marked_as_unchecked(site):
    site.configure(alpha=0.4, min_option_records=6, gates={"min_effective_records": 0, "min_answered_share": 0})
    site.deliver("history/01.csv", clinic(45))
    assert any("harm is not ruled out" in note for note in site.run().notes)
    assert site.rows("SELECT value, is_passed FROM model_gates WHERE gate = 'harm'") == [(None, True)]
    assert "not checked" in (site.output / "report.html").read_text(encoding="utf-8")
