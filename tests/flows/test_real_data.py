import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from robustpol import RobustPolicy
from tests.samples import ACTG175, NHEFS, RHC, real_file
from tests.sites import Site


def set_up(site, study, **changes):
    """The published file is the history, unedited. Its first 200 lines are also the cases."""
    source = real_file(study.file)
    site.deliver("cases/01.csv", b"".join(source.read_bytes().splitlines(keepends=True)[:201]))
    columns = {"id": study.id, "decision": study.decision, "outcome": study.outcome}
    site.configure(
        history={"source": str(source), **columns, **study.history},
        features={"numeric": study.numeric.split(), "categorical": study.categorical.split()},
        cases={"id": study.id},
        **{"weights": None} | changes,
    )


@pytest.mark.parametrize(("study", "waiting"), [(NHEFS, 63), (RHC, 0), (ACTG175, 0)], ids=["nhefs", "rhc", "actg175"])
def test_a_real_extract_becomes_decisions(site, study, waiting):
    set_up(site, study)
    site.run()
    source = study.frame().set_index(study.id)
    assert site.rows("SELECT rows_read, rows_waiting, rows_quarantined FROM runs") == [(len(source) + 200, waiting, 0)]

    records = site.frame("FROM records").set_index("record_id")
    complete = source.dropna(subset=study.outcome)
    assert set(records.index) == set(complete.index)
    records = records.loc[complete.index]
    numeric, categorical = study.numeric.split(), study.categorical.split()
    np.testing.assert_allclose(records[["outcome", *numeric]], complete[[study.outcome, *numeric]], rtol=1e-14)
    assert (records[["decision", *categorical]].to_numpy() == complete[[study.decision, *categorical]].to_numpy()).all()

    decisions = site.frame("FROM decisions").set_index("case_id").loc[source.index[:200]]
    recommended = decisions[decisions.status == "recommended"]
    assert len(recommended) > 150
    possible = study.history.get("outcome_range") or complete[study.outcome].agg(["min", "max"])
    assert recommended.outcome_limit.between(*possible).all()
    assert site.count("option_limits") == 200 * source[study.decision].nunique()
    assert site.count("option_limits JOIN decisions USING (case_id, outcome_limit) WHERE is_recommended") == len(
        recommended
    )
    tried = dict(site.rows("SELECT candidate, count(*) FROM model_candidates WHERE purpose = 'weights' GROUP BY 1"))
    assert tried.pop("shares") == 1
    assert tried.keys() == {"mixture", "stratified", "pca", "autoencoder", "logistic", "boosted"}
    assert min(tried.values()) >= 2
    assert site.count("models WHERE is_live AND decision_log_loss <= baseline_log_loss AND onnx_difference < 1e-4") == 1


def test_a_trial_with_known_propensities_agrees_with_the_python_api(site):
    set_up(site, ACTG175, weights={"candidate": None, "known": dict.fromkeys("0123", 0.25)})
    site.run()
    trial = ACTG175.frame()
    quarters = trial[[]].assign(**dict.fromkeys("0123", 0.25))
    policy = RobustPolicy(lower_is_better=False).fit(trial[ACTG175.features], trial.arms, trial.cd420, quarters)
    stored = site.frame("FROM decisions").set_index("case_id").loc[trial.pidnum[:200]]
    np.testing.assert_allclose(stored.outcome_limit, policy.decide(trial[:200], quarters[:200]).outcome_limit)
    assert site.rows("SELECT DISTINCT propensity FROM option_limits WHERE propensity NOT NULL") == [(0.25,)]


def test_the_nhefs_example_runs(tmp_path, prefect_server):
    example = Path(__file__).parents[2] / "examples" / "nhefs"
    for name in ("prepare.py", "study.toml"):
        shutil.copy(example / name, tmp_path)
    subprocess.run([sys.executable, tmp_path / "prepare.py"], check=True)
    site = Site(tmp_path)
    site.run()
    assert site.count("decisions") == 163
    assert site.count("decisions WHERE decision IN ('keep smoking', 'quit')") > 140
