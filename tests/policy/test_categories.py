"""Features with many categories, and the warnings about ids and recurring patients."""

import numpy as np
import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._experiments.simulations.subgroups import confounding_sites
from robustpol._policy import feature_warnings
from robustpol._policy.encoding.encoder import Encoder
from robustpol._policy.encoding.targets import TargetEncoding
from tests.samples import real_file


@pytest.fixture(scope="module")
def patients():
    everyone = confounding_sites(150, np.random.default_rng(0), 9000)
    return everyone.take(np.arange(4000)), everyone.take(np.arange(4000, 9000))


def warned(features, taken, has_patients=False):
    return {kind for kind, texts in feature_warnings(features, taken, has_patients).items() if texts}


def test_sites_that_confound_do_not_reverse_the_advice_and_survive_saving(patients, tmp_path):
    past, new = patients
    policy = RobustPolicy().fit(**past.records)
    decided = policy.decide(new.features, details=True)
    assert (decided.decision == 1).mean() > 0.9
    assert 0.16 < (new.costs[:, 1] > decided.outcome_limit)[decided.decision == 1].mean() < 0.24
    policy.save(tmp_path)
    assert RobustPolicy.load(tmp_path).decide(new.features, details=True).equals(decided)
    assert set(policy.decide(new.features[:3].assign(site="new")).status) == {"out_of_support"}


def test_sites_are_encoded_for_an_event_with_dates_and_lost_patients(patients):
    past, new = patients
    more = {"decided_at": pd.date_range("2020", periods=4000, freq="6h"), "lost": np.arange(4000) % 10 == 0}
    policy = RobustPolicy(outcome_kind="event").fit(past.features, past.taken, past.observed > 0, **more)
    assert (policy.predict(new.features) == 1).mean() > 0.8


def test_a_records_own_outcome_is_not_in_its_score_and_a_small_category_is_shrunk():
    rng = np.random.default_rng(0)
    column = pd.Series([f"s{k}" for k in np.repeat(np.arange(60), 30)] + ["lone"], name="site")
    errors = np.append(np.repeat(rng.normal(size=60), 30) + rng.normal(0, 3, 1800), 3.0)[:, None]
    (coded,) = Encoder.fit(column.to_frame()).coded
    encoding, scores = TargetEncoding.fit(coded, column, errors, np.ones_like(errors), np.arange(1801))
    assert scores[-1] == 0
    assert 0 < encoding.encode(column)[-1, 0] < 1
    assert (
        np.corrcoef(scores[:, 0], errors[:, 0])[0, 1] < np.corrcoef(encoding.encode(column)[:, 0], errors[:, 0])[0, 1]
    )


def test_numbered_sites_draw_a_warning_by_their_name_or_their_decisions():
    past = confounding_sites(40, np.random.default_rng(0), 3000)
    numbers, rest = past.features.site.str[1:].astype(float), past.features.drop(columns="site")
    with pytest.warns(UserWarning, match="'x7' is read as a number.*make it categorical"):
        RobustPolicy(weights="logistic").fit(rest.assign(x7=numbers), past.taken, past.observed)
    lot = np.random.default_rng(1).integers(2, size=3000)
    for name, expected in [("HospitalID", True), ("admitting_ward", True), ("days_in_hospital", False), ("x7", False)]:
        assert bool(warned(rest.assign(**{name: numbers}), lot)) == expected, name
    assert not warned(rest.assign(age=numbers + 50), 1 * (lot + (numbers > 15) > 0).to_numpy())


def test_recurring_patients_draw_a_warning_unless_their_ids_are_given():
    rng = np.random.default_rng(0)
    patient, taken = np.repeat(np.arange(300), 10), rng.integers(2, size=3000)
    fixed = {"age": rng.normal(60, 12, 300).round()[patient], "height": rng.normal(170, 9, 300).round()[patient]}
    visits = pd.DataFrame(fixed).assign(pulse=rng.normal(80, 10, 3000))
    assert warned(visits, taken) == {"recurring"}
    assert not warned(visits, taken, has_patients=True)
    assert not warned(visits.assign(height=rng.permutation(visits.height), age_squared=visits.age**2), taken)


@pytest.mark.parametrize(
    ("name", "decision", "read"),
    [
        ("rhc.csv", "swang1", {}),
        ("ACTG175.txt", "arms", {"sep": " "}),
        ("NHEFS.csv", "qsmk", {}),
        ("rotterdam.csv", "hormon", {}),
    ],
)
def test_real_histories_draw_neither(name, decision, read):
    table = pd.read_csv(real_file(name), **read)
    numbers = table.select_dtypes("number").astype(float)
    assert not warned(numbers, pd.factorize(table[decision])[0]) - {"giveaway"}


def test_a_file_with_two_rows_for_each_patient_draws_the_warning():
    table = pd.read_csv(real_file("colon.csv"))
    features = table[["age", "nodes", "sex", "obstruct", "adhere", "differ", "extent", "surg"]].astype(float)
    taken, is_death = pd.factorize(table.rx)[0], (table.etype == 2).to_numpy()
    assert warned(features, taken) == {"recurring"}
    assert not warned(features[is_death], taken[is_death])
