"""What only large studies meet, brought about by lowering the sizes at which it starts."""

import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._core.errors import RobustpolError
from robustpol._storage.files import warehouse
from tests.sites import new_cases


def test_batches_give_each_case_the_answer_for_its_latest_version(site, monkeypatch):
    monkeypatch.setattr("robustpol._storage.pending.BATCH_CELLS", 7 * 16)
    monkeypatch.setattr("robustpol._ingest.formats.plain_lines.BLOCK_CHARACTERS", 300)
    deliveries = [new_cases(40), new_cases(25, seed=2), new_cases(10, seed=3)[::-1]]
    for number, cases in enumerate(deliveries, start=1):
        site.deliver(f"cases/0{number}.csv", cases)
    assert site.run().cases_scored == 40

    latest = pd.concat(deliveries).drop_duplicates("id", keep="last").set_index("id")
    expected = RobustPolicy.load(site.output / "models/v1").decide(latest)
    stored = site.frame("FROM decisions").set_index("case_id").loc[latest.index]
    assert expected.outcome_limit.nunique() > 30
    pd.testing.assert_series_equal(stored.outcome_limit, expected.outcome_limit, check_index=False)


def test_only_idle_runs_put_off_copying_a_large_warehouse(site, monkeypatch):
    def published():
        return [status for (status,) in site.rows("SELECT status FROM runs ORDER BY started_at")]

    monkeypatch.setattr(warehouse, "LARGE_WAREHOUSE_BYTES", 0)
    site.run()
    site.score()
    assert len(published()) == 1

    site.deliver("cases/02.csv", new_cases(5, 3, "D"))
    site.score()
    assert (published(), site.count("decisions")) == (["succeeded"] * 3, 45)

    broken = site.deliver("cases/03.csv", "no,such,columns")
    with pytest.raises(RobustpolError):
        site.score()
    broken.unlink()
    site.score()
    assert published()[3:] == ["failed", "succeeded"]

    monkeypatch.setattr(warehouse, "IDLE_PUBLISHING_SECONDS", 0)
    site.score()
    assert len(published()) == 6
