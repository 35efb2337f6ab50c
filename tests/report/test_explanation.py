"""What `explain` says of the features, and what the report says of the worst group."""

import numpy as np
import pandas as pd

from robustpol import RobustPolicy
from robustpol._assessment.schema import Evaluation, Subgroup
from robustpol._policy import find_drivers
from tests.samples import clinic
from tests.sites import Site


def test_advice_that_many_small_features_drive_is_not_said_to_suit_a_typical_patient():
    rng = np.random.default_rng(0)
    z, taken = pd.DataFrame(rng.normal(size=(4000, 12))).add_prefix("z"), rng.integers(2, size=4000)
    model = RobustPolicy(weights="logistic").fit(z, taken, rng.normal(taken * (0.1 + 0.1 * z.sum(axis=1)), 0.3))._model
    typical = z.median().to_frame().T
    # Move every feature by the same small amount, until the advice changes.
    nudged = next(case for step in np.arange(0, 1, 0.005) if model.score(case := typical - step).choice[0] == 1)
    assert find_drivers(model, typical, "0", ["1"], [0.5, 0.5]).basis == "typical"
    assert find_drivers(model, nudged, "1", ["0"], [0.5, 0.5]).basis == "features"


def test_one_order_for_all_is_borne_out_only_where_the_advice_is_clear(tmp_path, prefect_server):
    site, history = Site.create(tmp_path), clinic(1200)
    # Men gain nothing, and are too few for the model to learn that.
    history["sex"] = np.where(history.index < 24, "M", "F")
    noise = np.random.default_rng(0).normal(8 - 0.6 * (history.treatment == "drug"))
    site.deliver("history/01.csv", history.assign(days=np.where(history.sex == "M", 7.7, noise)))
    site.deliver("cases/01.csv", "id,age,weight,sex\nwoman,60,75,F\nman,60,75,M\n")
    site.run()
    woman, man = (" ".join(site.command("explain", case).split()) for case in ("woman", "man"))
    assert "The records bear that out for patients like this one" in woman
    assert "The records do not show that it suits this patient" in man
    assert "The strongest sign of limits that fail is for" in (site.output / "report.html").read_text()


def test_a_group_fails_only_if_its_excess_is_large_and_beyond_chance():
    def group(share, records):
        counts = {"records": records, "recommended": (records,), "followed": records, "beyond": int(share * records)}
        return Subgroup(
            feature="f", label=str(share), share_beyond=share, tail_difference=None, effective_records=records, **counts
        )

    tiny, lucky, slight, real = group(0.9, 10), group(0.32, 50), group(0.22, 9000), group(0.34, 400)
    evaluation = Evaluation(
        records=1,
        recommended=(),
        levels=(),
        policies=(),
        subgroups=(tiny, lucky, slight, real),
        tree=(),
        sensitivity=(),
    )
    assert evaluation.worst_group(0.2) == real
    assert [evaluation.fails_for(own, 0.2) for own in (lucky, slight, real)] == [False, False, True]


def test_the_commonest_category_is_not_said_to_be_untypical():
    rng = np.random.default_rng(0)
    features, taken = pd.DataFrame({"rare": np.where(rng.random(2000) < 0.12, "yes", "no")}), rng.integers(2, size=2000)
    cost = rng.normal(taken * np.where(features.rare == "yes", 2, -0.5))
    model = RobustPolicy(weights="logistic").fit(features, taken, cost)._model
    assert not find_drivers(model, pd.DataFrame({"rare": ["no"]}), "1", ["0"], [0.5, 0.5]).drivers
    (driver,) = find_drivers(model, pd.DataFrame({"rare": ["yes"]}), "0", ["1"], [0.5, 0.5]).drivers
    assert driver.is_decisive
