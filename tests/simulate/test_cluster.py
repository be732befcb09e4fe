import socket
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest
from distributed import Client

from riskbeam import open_channels
from riskbeam.simulate.jobs.cluster import local_cluster
from riskbeam.simulate.jobs.resuming import PartialFile
from support import COMMAND, fingerprint, refused, succeeds


@pytest.mark.slow
def test_two_workers_give_the_arrays_of_one_process_though_one_is_killed(town, town_run, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    with local_cluster(0) as cluster:
        address = cluster.scheduler_address
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        worker += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
        worker += ["--dashboard-address", "127.0.0.1:0"]
        workers = [
            subprocess.Popen(worker, cwd="elsewhere", stderr=subprocess.DEVNULL) for _ in range(2)
        ]
        try:
            with Client(address) as client:
                client.wait_for_workers(2, timeout=60)
                arguments = ["dataset", town, "--out", "out", "--set", "tracing.chunk=10"]
                run = subprocess.Popen([*COMMAND, *arguments, "--scheduler", address])

                def fewest_chunks():
                    done = client.run(lambda dask_worker: dask_worker.state.executed_count)
                    return min(done.values())

                while fewest_chunks() < 3:
                    assert run.poll() is None
                    time.sleep(0.01)
                workers[0].kill()
                assert not Path("out/dataset.h5").exists()
                assert run.wait(120) == 0
        finally:
            for each in workers:
                each.kill()
                each.wait()
    assert fingerprint("out") == fingerprint(town_run[1])


@pytest.mark.slow
def test_a_local_cluster_listens_on_loopback_only_and_gives_the_same_arrays(town, town_run):
    run = psutil.Popen([*COMMAND, "dataset", town, "--out", "out", "--workers", "2"])
    listening = set()
    while run.poll() is None:
        try:
            for process in (run, *run.children(recursive=True)):
                listening |= {c.laddr for c in process.net_connections() if c.status == "LISTEN"}
        except psutil.Error:
            pass  # a process ended while we looked
        time.sleep(0.1)
    assert run.returncode == 0
    assert len(listening) >= 3 and {each.ip for each in listening} == {"127.0.0.1"}
    assert fingerprint("out") == fingerprint(town_run[1])


def test_a_scheduler_that_is_not_there_is_reported_and_nothing_is_lost(town, monkeypatch):
    monkeypatch.setattr("riskbeam.simulate.jobs.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        assert "no Dask scheduler answers" in refused("dataset", town, "--scheduler", address)
    assert "Wrote" in succeeds("dataset", town).out


@pytest.mark.slow
def test_a_worker_that_differs_and_a_scheduler_that_dies_are_named_and_nothing_is_lost(town):
    def pretend(other):
        from importlib import metadata, util

        version, find = vars(util).setdefault("real", (metadata.version, util.find_spec))
        metadata.version = lambda name: "3.0" if other and name == "mitsuba" else version(name)
        util.find_spec = lambda name, *at: None if other and name == "riskbeam" else find(name, *at)

    def write_then_kill(*arguments):
        written.append(write(*arguments))
        if len(written) == 2:
            started[0].kill()

    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", "scheduler.json"]
    started = [
        subprocess.Popen([sys.executable, "-m", *words, *local], stderr=subprocess.DEVNULL)
        for words in (
            ["distributed.cli.dask_scheduler", "--port", "0"],
            ["distributed.cli.dask_worker", "--no-nanny", "--nthreads", "1"],
        )
    ]
    grid = ["channels", town, "--set", "tracing.chunk=10", "--out"]
    write, written = PartialFile.write, []
    try:
        with Client(scheduler_file="scheduler.json", timeout=60) as client:
            shared = [*grid, "out", "--scheduler", client.scheduler.address]
            client.wait_for_workers(1, timeout=60)
            client.run(pretend, True)
            assert "has no riskbeam, mitsuba 3.0 in place of" in refused(*shared)
            client.run(pretend, False)
        with mock.patch.object(PartialFile, "write", write_then_kill):
            error = refused(*shared)
    finally:
        for each in started:
            each.kill()
            each.wait()
    assert "stopped answering" in error and "Traceback" not in error
    with mock.patch("riskbeam.pipeline.channel_stages.draw_maps", return_value={}):
        assert f"Going on from {10 * len(written)} " in succeeds(*grid, "out").out
        succeeds(*grid, "alone")
    with open_channels("out") as resumed, open_channels("alone") as alone:
        assert np.array_equal(resumed["channel"], alone["channel"])
