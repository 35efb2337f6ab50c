"""An event's column that holds only its yes and blanks."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from robustpol._cli.init import Request, draft_study
from robustpol._core.errors import InputError, UsageError
from robustpol._pipeline.deliveries.dry_run import dry_run
from robustpol._pipeline.history import read_records
from robustpol._study.loading import load_study
from robustpol._study.sources import Reading

EVENT = {"outcome_kind": "event"}
STUDIES = {
    "main": lambda keys: {"history": {"outcome": "died"} | EVENT | keys},
    "time": lambda keys: {"history": {"outcome_kind": "time", "event": "died", "horizon": 20} | keys},
    "other": lambda keys: {"other_outcomes": [{"column": "died"} | EVENT | keys]},
    "control": lambda keys: {"other_outcomes": [{"column": "died", "negative_control": True} | EVENT | keys]},
}


def history(rows=200, deaths=40):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": [f"r{i:03}" for i in range(rows)],
            "age": random.integers(30, 90, rows),
            "weight": random.integers(50, 100, rows),
            "sex": random.choice(["F", "M"], rows),
            "treatment": random.choice(["drug", "rest"], rows),
            "days": random.integers(1, 40, rows),
            "died": ["Y"] * deaths + [""] * (rows - deaths),
        }
    )


def learn(desk, rows, **changes):
    desk.read(rows, **changes)
    return read_records(desk.warehouse.connection, load_study(desk.study)).own


@pytest.mark.parametrize("job", STUDIES)
def test_it_is_refused_without_the_key(desk, job):
    with pytest.raises(InputError, match=r"'died' is yes or blank .* blank_means_no"):
        learn(desk, history(), **STUDIES[job]({}))
    assert any("blank_means_no" in problem for problem in dry_run(load_study(desk.study)).problems)


@pytest.mark.parametrize("labels", [{}, {"event_values": ["Y"], "no_event_values": ["N"]}])
@pytest.mark.parametrize(("job", "column"), [("main", "outcome"), ("time", "event"), ("other", "other_0")])
def test_with_the_key_a_blank_is_no(desk, job, column, labels):
    records = learn(desk, history(), **STUDIES[job]({"blank_means_no": True} | labels))
    assert records[column].value_counts().to_dict() == {0: 160, 1: 40}


def test_the_studys_own_code_for_missing_stays_missing(desk):
    rows, reading = history(4, 1).assign(died=["Y", "", "NA", "lost"]), {"missing_in": {"died": ["lost"]}}
    desk.read(rows, reading=reading, **STUDIES["other"]({"blank_means_no": True}))
    assert desk.rows("SELECT died FROM records ORDER BY record_id") == [(1,), (0,), (0,), (None,)]


def test_the_key_reaches_records_whose_file_is_gone(desk):
    desk.read(history(), **STUDIES["other"]({}))
    (desk.folder / "history/01.csv").unlink()
    desk.configure(**STUDIES["other"]({"blank_means_no": True}))
    desk.take_in()
    assert desk.rows("SELECT count(died), sum(died) FROM records") == [(200, 40)]


def test_a_rare_other_outcome_is_refused_too(desk):
    with pytest.raises(InputError, match="blank_means_no"):
        learn(desk, history(60, 2), **STUDIES["other"]({}))


def test_a_tiny_history_whose_few_outcomes_are_all_yes_is_not_refused(desk):
    assert len(learn(desk, history(40, 3), **STUDIES["main"]({}))) == 3


def test_one_no_shows_that_blanks_wait(desk):
    rows = history()
    rows.loc[199, "died"] = "N"
    assert len(learn(desk, rows, **STUDIES["main"]({}))) == 41


def test_a_number_cannot_take_the_key(desk):
    with pytest.raises(UsageError, match="blank_means_no is about"):
        desk.read(history(), history={"blank_means_no": True})


@pytest.mark.parametrize(
    ("outcome", "cells", "expected"),
    [
        ("died", {}, {"outcome_kind": "event", "blank_means_no": True}),
        ("died", {"Y": "1"}, {"outcome_kind": "event", "blank_means_no": True}),
        ("survival", {}, {"outcome_kind": "time", "event": "died", "blank_means_no": True}),
        ("died", {"": "N"}, {"outcome_kind": "event"}),
    ],
)
def test_init_drafts_the_key_where_it_fits(tmp_path, outcome, cells, expected):
    history().rename(columns={"days": "survival"}).replace({"died": cells}).to_csv(tmp_path / "a.csv", index=False)
    study = tmp_path / "drafted.toml"
    draft_study(Request(tmp_path / "a.csv", "treatment", outcome, None, False, study, Reading()))
    keys = tomllib.loads(study.read_text())["history"]
    assert {key: keys[key] for key in ("outcome_kind", "event", "blank_means_no") if key in keys} == expected
