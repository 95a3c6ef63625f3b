"""Real schedulers and workers, on loopback."""

import asyncio
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

import sbm
from sbm.backends.solvers.workers import dask_watch

from support import close

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
COMMANDS = [
    "sweep cold_standby --vary mu=1:2:9",
    "simulate wearing_standby",
    "solve wearing_standby --max-states 1",
    "report wearing_standby -o report.html --max-states 1",
    "sensitivity wearing_standby --max-states 1",
    "breakeven cold_standby --measure mtsf --target 60 --vary mu=0.1:2",
    "optimize cold_standby --maximize mtsf --vary mu=1:2",
]


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(n_workers=2, **LOCAL)
    with cluster, distributed.Client(cluster) as connected:
        yield connected


class Killing:
    """Passes tasks on, and kills a worker while it has some of them."""

    def __init__(self, client, after):
        client.wait_for_workers(2)
        self.client, self.left, self.killed = client, after, None

    def submit(self, function, task):
        future = self.client.submit(function, task)
        self.left -= 1
        if self.left == 0:
            self.killed = min(self.client.run(os.getpid).values())
            os.kill(self.killed, getattr(signal, "SIGKILL", signal.SIGTERM))
        return future

    def lost_a_worker(self):
        self.client.wait_for_workers(2)
        return self.killed and self.killed not in self.client.run(os.getpid).values()


def test_a_sweep_outlives_a_worker(client):
    model, grid = sbm.load("k_out_of_n"), {"n": "3:14", "lambda": "0.01:0.1:20"}
    executor = Killing(client, after=8)
    np.testing.assert_equal(dict(model.sweep(grid, executor=executor)), dict(model.sweep(grid)))
    assert executor.lost_a_worker()


def test_a_simulation_outlives_a_worker(client):
    model, executor = sbm.load("wearing_standby"), Killing(client, after=60)
    assert (
        model.simulate(precision=0.02, executor=executor).intervals
        == model.simulate(precision=0.02).intervals
    )
    assert executor.lost_a_worker()


@pytest.mark.parametrize(
    "words", ["sweep cold_standby --vary mu=1:2:9", "simulate wearing_standby --precision 0.05"]
)
def test_the_command(words, client, run):
    alone = run(*words.split(), "--json").json
    assert run(*words.split(), "--json", "--scheduler", client.scheduler.address).json == alone


def sweep_on(executor):
    """The MTSF of two units in cold standby is (2 lambda + mu) / lambda^2."""
    model = sbm.load("cold_standby").set({"lambda": 0.1})
    assert model.sweep({"mu": [0.5, 1]}, executor=executor)["mtsf"] == close([70, 120])


def test_another_version_on_one_worker(client):
    def pretend(version):
        import sbm

        sbm.__version__ = version

    odd = [min(client.nthreads())]
    client.run(pretend, "0.0.9", workers=odd)
    try:
        with pytest.raises(sbm.UsageError, match=r"another version of sbm, 0\.0\.9"):
            sweep_on(client.get_executor(workers=odd))
    finally:
        client.run(pretend, sbm.__version__, workers=odd)
    sweep_on(client.get_executor(workers=odd))


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(dask_watch, "_PATIENCE", 0.1)
    monkeypatch.setattr(dask_watch, "_GLANCE", 0.05)


@pytest.fixture
def empty():
    """A cluster without workers. Those that it starts are threads."""
    cluster = distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOCAL)
    with cluster, distributed.Client(cluster, set_as_default=False, timeout=2) as connected:
        yield connected


def test_no_workers(empty, impatient, run):
    for executor in (empty, empty.get_executor(), SimpleNamespace(submit=empty.submit)):
        with pytest.raises(sbm.UsageError, match="has had no workers"):
            sweep_on(executor)
    for words in COMMANDS:
        ran = run(*words.split(), "--scheduler", empty.scheduler.address)
        assert (ran.status, ran.out) == (2, ""), words
        assert ran.err.startswith("error: the Dask cluster has had no workers"), words


def test_a_cluster_that_is_starting_is_waited_for(empty, impatient):
    class Queued(distributed.Worker):
        async def start_unsafe(self):
            await asyncio.sleep(1)
            return await super().start_unsafe()

    empty.cluster.new_spec["cls"] = Queued
    empty.cluster.scale(1)
    with pytest.warns(UserWarning, match="waiting for the workers"):
        sweep_on(empty)


def test_the_patience_can_be_set(empty, impatient):
    threading.Timer(1, empty.cluster.scale, [1]).start()
    with dask.config.set({"distributed.scheduler.no-workers-timeout": "2m"}):
        sweep_on(empty)


WITHOUT_SBM = """
import asyncio, sys
from distributed import Scheduler, Worker

class Hiding:
    def find_spec(self, name, path, target=None):
        if name == "sbm":
            raise ModuleNotFoundError("No module named 'sbm'", name=name)

async def serve():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    async with Scheduler(**local) as scheduler, Worker(scheduler.address, **local):
        print(scheduler.address, flush=True)
        await scheduler.finished()

sys.meta_path.insert(0, Hiding())
asyncio.run(serve())
"""


@contextmanager
def cluster_without_sbm():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", WITHOUT_SBM], **pipes) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def test_a_cluster_without_sbm_and_then_its_end(run):
    with cluster_without_sbm() as (process, address):
        ran = run("simulate", "wearing_standby", "--scheduler", address)
        assert ran.status == 2
        assert ran.err.startswith("error: a worker cannot load sbm (No module named 'sbm')")

        class Fatal:
            def submit(self, function, task):
                process.kill()
                process.wait()
                return connected.submit(function, task)

        connected = distributed.Client(address, set_as_default=False, timeout=5)
        with connected, pytest.raises(sbm.UsageError, match="the Dask scheduler has stopped"):
            sweep_on(Fatal())
        with pytest.raises(sbm.UsageError, match="its client was closed"):
            sweep_on(connected)


def test_weighted_runs_give_the_same_on_a_cluster(client):
    model = sbm.load("raid")
    here, there = (model.simulate("loss", precision=0.1, executor=it) for it in (None, client))
    assert "weighted runs" in there.notes[0]
    assert there.intervals == here.intervals
