import shutil

import pytest

from robustpol._core.errors import ModelError
from robustpol._storage import open_warehouse, registry
from tests.samples import clinic
from tests.steps import run_steps
from tests.storage.wards import with_people


def test_only_the_folders_that_a_decision_a_rollback_or_an_approval_may_need_are_kept(ward):
    """The first model answered the cases, the next eight were live in turn, and eleven more never were."""
    models = ward.output / "models"
    with open_warehouse(ward.output) as warehouse:
        for number in range(2, 21):
            shutil.copytree(models / "v1", models / f"v{number}")
            warehouse.connection.execute(
                f"INSERT INTO store.models SELECT * REPLACE ({number} AS model_id, 'v{number}' AS model_version) "
                "FROM store.models WHERE model_id = 1"
            )
            event = "promotion" if number < 10 else "rejection"
            registry.record_event(warehouse.connection, f"v{number}", event, "someone", "Because")
    ward.deliver("history/02.csv", with_people(clinic(5, 3, "S")))
    assert run_steps(ward).trained == "v21"
    assert sorted(int(folder.name[1:]) for folder in models.iterdir()) == [1, *range(4, 10), *range(16, 22)]
    assert ward.count("models") == 21
    assert "Recommend" in ward.command("explain", "C00001")
    assert "v9 is live again" in ward.command("rollback")
    with pytest.raises(ModelError, match="folder of model v3 is gone"):
        ward.command("promote", "v3")
