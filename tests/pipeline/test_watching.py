"""When the files of a study's cases call for a run. The tests move the clock."""

import os
import time

import pytest

from robustpol._core import UsageError
from robustpol._pipeline import watching
from robustpol._storage import OutputPaths, open_warehouse
from robustpol._study import load_study
from tests.sites import Site, new_cases
from tests.steps import run_steps

ON_ARRIVAL = {"schedule": {"on_arrival": True}}


class Watch:
    def __init__(self, site, monkeypatch):
        self.now = 1000.0
        monkeypatch.setattr(watching, "monotonic", lambda: self.now)
        self.watcher = watching.Watcher(load_study(site.study))

    def runs_in(self, seconds):
        """How many runs fall due in so long a time."""
        runs = 0
        for _ in range(round(seconds * 10)):
            runs += self.watcher.is_due()
            self.now += 0.1
        return runs


@pytest.fixture
def site(tmp_path):
    site = Site.create(tmp_path)
    site.configure(**ON_ARRIVAL)
    with open_warehouse(site.output) as warehouse:
        warehouse.publish()
    return site


@pytest.fixture
def watch(site, monkeypatch):
    watch = Watch(site, monkeypatch)
    assert watch.runs_in(1) == 1
    return watch


def test_a_burst_makes_one_run_and_a_file_that_stays_makes_none(site, watch):
    for number in range(10):
        site.deliver(f"cases/new-{number}.csv", new_cases(1))
        assert watch.runs_in(0.2) == 0
    assert watch.runs_in(30) == 1
    (site.folder / "cases/new-1.csv").unlink()
    site.deliver("cases/upload.csv.part", "id")
    assert watch.runs_in(30) == 0


def test_a_young_file_settles_first_and_a_trickle_cannot_put_off_the_run_for_ever(site, watch):
    def arrive(number):
        os.utime(site.deliver(f"cases/new-{number}.csv", new_cases(1)), (time.time() + 5,) * 2)

    arrive(0)
    assert (watch.runs_in(1.4), watch.runs_in(0.3)) == (0, 1)
    assert sum(arrive(number) or watch.runs_in(1) for number in range(1, 15)) == 1
    assert watch.runs_in(5) == 1


def test_an_open_file_waits_for_its_writer_and_holds_up_no_other(site, watch):
    with site.deliver("cases/slow.csv", new_cases(1)).open("a"):
        assert watch.runs_in(20) == 0
        site.deliver("cases/quick.csv", new_cases(1))
        assert watch.runs_in(1) == 1
    assert watch.runs_in(1) == 1


def test_a_run_is_due_once_the_writer_is_done(site, watch):
    with open_warehouse(site.output):
        site.deliver("cases/new.csv", new_cases(1))
        assert watch.runs_in(20) == 0
    assert watch.runs_in(1) == 1


def test_nothing_is_due_before_the_first_refresh(site, watch):
    OutputPaths(site.output).published.unlink()
    site.deliver("cases/new.csv", new_cases(1))
    assert watch.runs_in(20) == 0


def test_an_edit_makes_a_run_even_if_it_is_invalid_and_a_snapshot_makes_one_for_a_removed_file(site, watch):
    site.deliver("cases/new.csv", new_cases(1))
    site.study.write_text("name =")
    assert watch.runs_in(5) == 1
    site.configure(**ON_ARRIVAL, cases={"snapshot": True})
    assert watch.runs_in(5) == 1
    (site.folder / "cases/new.csv").unlink()
    assert watch.runs_in(5) == 1


def test_the_removal_of_a_file_retries_a_failed_run_and_an_edit_needs_no_file(site, watch):
    watch.watcher.has_failed = True
    assert watch.runs_in(5) == 0
    (site.folder / "cases/01.csv").unlink()
    assert watch.runs_in(5) == 1
    site.configure(**ON_ARRIVAL, rollout={"stage": "shadow"})
    assert watch.runs_in(5) == 1


def test_a_query_over_tables_is_watched_by_the_tables_that_it_reads(site, watch):
    tables = {"visits": "visits/*.csv", "past": "history/*.csv"}
    site.deliver("visits/01.csv", new_cases(1))
    history = {"source": None, "query": "SELECT * FROM past"}
    site.configure(**ON_ARRIVAL, tables=tables, history=history, cases={"source": None, "query": "FROM visits"})
    assert watch.runs_in(5) == 1
    site.deliver("history/02.csv", "id")
    assert watch.runs_in(5) == 0
    site.deliver("visits/02.csv", new_cases(1))
    assert watch.runs_in(5) == 1


def test_at_the_start_a_run_is_due_only_for_what_came_after_the_last_one(site, monkeypatch):
    run_steps(site)
    assert Watch(site, monkeypatch).runs_in(5) == 0
    site.deliver("cases/new.csv", new_cases(1))
    assert Watch(site, monkeypatch).runs_in(5) == 1


@pytest.mark.parametrize(
    ("cases", "cause"),
    [(None, r"no \[cases\] table"), ({"source": None, "url_env": "DB", "query": "SELECT 1"}, "set schedule.score")],
)
def test_on_arrival_needs_files_of_cases(site, cases, cause):
    site.configure(**ON_ARRIVAL, cases=cases)
    with pytest.raises(UsageError, match=cause):
        load_study(site.study)
