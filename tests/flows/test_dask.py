import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import psutil
import pytest
from distributed import Client, get_worker

from robustpol._core.errors import RobustpolError
from robustpol._core.system.spreading import spread
from robustpol._experiments import evaluation
from robustpol._experiments.runner import MonteCarlo
from robustpol.flows import _cluster
from robustpol.flows._on_cluster import on_cluster
from tests.conftest import free_port
from tests.samples import clinic, dated
from tests.sites import Site, eventually, new_cases

RESULTS = [
    "SELECT * EXCLUDE (run_id, scored_at) FROM decisions ORDER BY ALL",
    "FROM option_limits ORDER BY ALL",
    "FROM model_candidates ORDER BY ALL",
    "SELECT feature, cases, stability_index.round(9) FROM drift ORDER BY ALL",
]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two workers, each a process on loopback. The tests end the workers one by one."""
    folder, port = tmp_path_factory.mktemp("dask"), free_port()
    address, common = (
        f"tcp://127.0.0.1:{port}",
        ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"],
    )
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    with ExitStack() as stack:
        log = stack.enter_context((folder / "log").open("w"))

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *common]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", f"--port={port}")
        workers = [start("worker", address, "--nthreads=1", "--no-nanny") for _ in range(2)]
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(address=address, client=client, workers=workers, log=folder / "log")


@pytest.fixture(scope="module")
def sites(tmp_path_factory, prefect_server, cluster):
    """The same study, run here and on the cluster, with 200 cases in batches of 25."""
    here = Site.create(tmp_path_factory.mktemp("here"))
    here.deliver("cases/01.csv", new_cases(200, prefix="MARKER"))
    there = Site(shutil.copytree(here.folder, tmp_path_factory.mktemp("there") / "site"))
    here.configure(weights=None)
    there.configure(weights=None, dask=cluster.address)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("robustpol._storage.pending.BATCH_CELLS", 25 * 16)
        here.run()
        yield here, there, there.run()


def pieces_done(cluster):
    return sum(cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def results(site):
    return [site.rows(query) for query in RESULTS]


def test_the_cluster_gives_the_same_model_and_decisions(sites, cluster, prefect_server):
    here, there, summary = sites
    assert results(there) == results(here)
    assert there.count("decisions WHERE status = 'recommended'") > 150
    assert all(cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    def task_names():
        query = {
            "flow_runs": {"id": {"any_": [summary.run_id]}},
            "task_runs": {"state": {"type": {"any_": ["COMPLETED"]}}},
        }
        return {run["name"] for run in httpx.post(f"{prefect_server}/task_runs/filter", json=query).json()}

    eventually(lambda: {"fit-weights-4", "fit-outcome-1", "score-batch-8"} <= task_names())


def test_an_experiments_runs_give_the_same_table(cluster, prefect_server):
    def experiment():
        return evaluation.reproduce(MonteCarlo(1, workers=1)).tables

    before = pieces_done(cluster)
    tables = on_cluster("reproduce", "evaluation", cluster.address, experiment)
    assert all(table.equals(tables[name]) for name, table in experiment().items())
    assert pieces_done(cluster) > before


def test_a_backtest_gives_the_same_figures(tmp_path, cluster, prefect_server):
    site = Site.create(tmp_path)
    site.deliver("history/01.csv", dated(clinic(900)))
    site.configure(history={"decided_at": "admitted"})
    arguments = "backtest", "--periods", "2", "--format", "json"
    here, before = site.command(*arguments), pieces_done(cluster)
    assert site.command(*arguments, "--dask", cluster.address) == here
    assert pieces_done(cluster) >= before + 2


def test_a_workers_error_is_reported_without_its_values(cluster, prefect_server):
    with pytest.raises(RobustpolError, match="Unexpected ValueError") as raised:
        on_cluster("reproduce", "fault", cluster.address, lambda: list(spread("convert", float, ["MARKER"])))
    assert "MARKER" not in str(raised.value) + cluster.log.read_text()


def test_a_worker_with_other_versions_is_refused(cluster, prefect_server, monkeypatch):
    monkeypatch.setitem(_cluster.library_versions(), "numpy", "0.1")
    with pytest.raises(RobustpolError, match=r"worker lacks numpy 0\.1"):
        on_cluster("reproduce", "versions", cluster.address, lambda: list(spread("convert", float, ["1"])))


def test_a_worker_killed_in_the_middle_of_a_batch_changes_nothing(sites, cluster):
    def doom(process):
        from robustpol._pipeline import batches

        if os.getpid() == process:
            batches.count_cases = lambda *_: os.kill(os.getpid(), signal.SIGKILL)

    here, there, _ = sites
    cluster.client.run(doom, cluster.workers[0].pid)
    assert there.score(rescore=True).cases_scored == 200
    assert cluster.workers[0].wait(10) == -signal.SIGKILL
    assert results(there)[:2] == results(here)[:2]
    assert there.count("decision_history") == 400


@pytest.mark.parametrize("fault", ["has had no worker", "cannot be reached"])
def test_without_workers_or_a_scheduler_the_run_fails_and_keeps_its_decisions(sites, cluster, monkeypatch, fault):
    here, there, _ = sites
    monkeypatch.setattr(_cluster, "PATIENCE_SECONDS", 1.5)
    for worker in cluster.workers:
        worker.kill()
    if fault == "cannot be reached":
        there.configure(weights=None, dask=f"tcp://127.0.0.1:{free_port()}")
    with pytest.raises(RobustpolError, match=fault):
        there.score(rescore=True)
    assert results(there)[:2] == results(here)[:2]
    assert there.score().cases_scored == 0


def test_a_local_cluster_is_encrypted_listens_on_loopback_only_and_ends_with_the_run(prefect_server, monkeypatch):
    def experiment():
        ((worker, address),) = spread("find", lambda _: (os.getpid(), get_worker().scheduler.address), [None])
        assert address.startswith("tls://")
        sockets = [socket for pid in (worker, os.getpid()) for socket in psutil.Process(pid).net_connections()]
        return worker, {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN}

    monkeypatch.setattr(_cluster, "cores", lambda: 1)
    worker, addresses = on_cluster("reproduce", "local", "local", experiment)
    assert addresses == {"127.0.0.1"}
    eventually(lambda: not psutil.pid_exists(worker))
