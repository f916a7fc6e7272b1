"""Jobs on a local Dask cluster of two worker processes."""

import os
import sys
import threading
import time
import warnings
from contextlib import contextmanager

import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import sslbayes as sb
from sslbayes.inference import group, run_jobs
from sslbayes.inference._methods.sir import stream

pytestmark = pytest.mark.filterwarnings("ignore::sslbayes.inference.FitWarning")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def killing_a_busy_worker(client):
    client.wait_for_workers(2)
    pids, killed, over = client.run(os.getpid), [], threading.Event()

    def watch():
        while not (killed or over.wait(0.01)):
            for address in [address for address, jobs in client.processing().items() if jobs][:1]:
                psutil.Process(pids[address]).kill()
                killed.append(address)

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
    assert killed


def test_jobs_their_warnings_and_their_errors_come_back(client):
    def job(n):
        if n == 0:
            raise sb.DataError("zero")
        warnings.warn("averaged", sb.DataWarning, stacklevel=1)
        inner = dict(run_jobs(lambda _: os.getpid(), "ab", workers=2))
        return {os.getpid(), *inner.values()}

    done = {}
    with (
        sb.scheduler(client.scheduler.address),
        pytest.raises(sb.DataError, match="zero"),
        pytest.warns(sb.DataWarning, match="averaged"),
    ):
        done.update(run_jobs(job, range(4), workers=1))
    assert sorted(done) == [1, 2, 3]
    assert set.union(*done.values()) <= set(client.run(os.getpid).values())
    assert dict(run_jobs(lambda _: os.getpid(), "ab", workers=1)) == dict.fromkeys(
        (0, 1), os.getpid()
    )


def test_a_study_is_the_same_though_a_worker_dies(client):
    def study():
        options = {"realisations": 12, "random": 1, "seed": 1, "workers": 1}
        return sb.monitoring.study("base", sb.monitoring.designs(count=4, seed=1), **options)

    local = study()
    with sb.scheduler(client), killing_a_busy_worker(client):
        xr.testing.assert_identical(study(), local)


def test_a_sir_fit_is_the_same_though_a_worker_dies(client):
    model = sb.metapopulation.build(sb.io.load_dataset("simulated_totals").isel(region=[1, 2]), 2)
    options = {"seed": 1, "cores": 1, "draws": 100, "max_draws": 20_000}
    local = sb.fit(model, "sir", **options)
    with sb.scheduler(client), killing_a_busy_worker(client):
        remote = sb.fit(model, "sir", **options)
    for name in ("posterior", "sample_stats", "log_likelihood"):
        xr.testing.assert_identical(group(remote, name), group(local, name))


def test_the_rounds_of_one_large_part_are_shared(client, monkeypatch):
    totals = sb.io.load_dataset("simulated_totals").isel(region=[0])
    model, options = sb.metapopulation.build(totals, 2), {"proposal": "prior", "max_draws": 300_000}
    monkeypatch.setattr(stream, "_WORTH_SHARING", 0)
    local = sb.fit(model, "sir", seed=1, cores=1, **options)
    began = time.time()
    with sb.scheduler(client):
        remote = sb.fit(model, "sir", seed=1, cores=1, **options)
    xr.testing.assert_identical(group(remote, "posterior"), group(local, "posterior"))
    assert (
        client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.transition_log[-1][-1])
        > began
    )


def test_the_command_takes_a_scheduler(client, command, tmp_path):
    spec = tmp_path / "spec.toml"
    spec.write_text("""
        analysis = "sightability"
        data.replicates.dataset = "outer_island"
        sampling.method = "laplace"
        models = { free = {}, fixed = { priors.sightability = 0.75 } }
    """)
    places = {"here": ["--workers", 4], "there": ["--scheduler", client.scheduler.address]}
    for out, more in places.items():
        assert command("run", spec, "--out", tmp_path / out, *more)[0] == 0
    for name in ("parameters.csv", "comparison.csv"):
        assert (tmp_path / "here" / name).read_text() == (tmp_path / "there" / name).read_text()


def test_a_bad_address_and_no_dask(monkeypatch):
    with pytest.raises(sb.DataError, match="Cannot reach"), sb.scheduler("nonsense://127.0.0.1:1"):
        pass
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(sb.DataError, match=r"sslbayes\[dask\]"), sb.scheduler("tcp://127.0.0.1:1"):
        pass
