import os
import signal
import threading

import numpy as np
import pytest
import torch

import fuse_lit as fl
from fuse_lit.core import runtime, workers

PRIOR = fl.box([0, 0], [1, 1])


def numpy_only(theta):
    noise = np.random.randn(*theta.shape)  # drawn before the line that a tensor would fail
    return theta.astype(float) + noise


def results(model, gaussian, pool):
    problem = model, gaussian.x_obs, gaussian.log_likelihood
    return (
        fl.simulate(numpy_only, PRIOR, 300, seed=0, batched=True, workers=pool)[1],
        fl.simulate(lambda t: t + torch.randn_like(t), PRIOR, 300, seed=0, workers=pool)[1],
        fl.steer(*problem, 8, seed=0, steering=fl.Steering(steps=10), workers=pool).samples,
        fl.correct(*problem, 100, seed=0, guard=False, workers=pool).samples,
    )


def test_local_processes_give_the_same_results(model, gaussian):
    assert all(map(torch.equal, results(model, gaussian, None), results(model, gaussian, 2)))
    processes = fl.simulate(lambda t: os.getpid(), PRIOR, 50, batched=False, workers=2)[1]
    assert os.getpid() not in processes.tolist()
    lock = threading.Lock()
    with pytest.raises(ValueError, match="pickled"):
        fl.simulate(lambda t: t + lock.locked(), PRIOR, 10, workers=2)


def test_a_dead_process_loses_no_finished_work(tmp_path):
    marker, calls = tmp_path / "died", []

    def dying(theta):
        calls.append(len(theta))
        if theta[0, 0] == fatal and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return numpy_only(np.asarray(theta))

    options = {"seed": 0, "batched": True, "batch_size": 10}
    theta, expected = fl.simulate(numpy_only, PRIOR, 400, **options)
    fatal = theta[300, 0].item()
    with pytest.raises(RuntimeError, match="worker process died"):
        fl.simulate(dying, PRIOR, 400, workers=2, folder=tmp_path / "x", **options)
    assert torch.equal(
        fl.simulate(dying, PRIOR, 400, folder=tmp_path / "x", **options)[1], expected
    )
    assert 100 <= sum(calls) < 200


def test_progress_shows_and_can_be_silenced(monkeypatch, capsys):
    real = runtime.tqdm
    monkeypatch.setattr(runtime, "tqdm", lambda **options: real(**options | {"delay": 0}))
    for variable, progress, shown in ("1", True, True), ("1", False, False), ("0", True, False):
        monkeypatch.setenv("FUSE_LIT_PROGRESS", variable)
        fl.simulate(numpy_only, PRIOR, 10, progress=progress)
        assert ("Simulating" in capsys.readouterr().err) == shown


@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker(model, gaussian, tmp_path, monkeypatch):
    from dask.distributed import Client, LocalCluster

    marker, options = tmp_path / "died", {"seed": 0, "batched": True, "batch_size": 10}
    theta, expected = fl.simulate(numpy_only, PRIOR, 400, **options)
    fatal = theta[200, 0].item()

    def dying(theta):
        if theta[0, 0] == fatal and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return numpy_only(np.asarray(theta))

    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        assert all(
            map(torch.equal, results(model, gaussian, None), results(model, gaussian, client))
        )
        found = fl.simulate(dying, PRIOR, 400, workers=client, **options)[1]
        assert marker.exists() and torch.equal(found, expected)
    monkeypatch.setattr(workers._DaskWorkers, "patience", 1)
    with LocalCluster(n_workers=0, **settings) as cluster, Client(cluster) as client:
        with pytest.raises(RuntimeError, match="no workers"):
            fl.simulate(numpy_only, PRIOR, 10, workers=client)


@pytest.mark.slow
def test_late_dask_workers_are_guarded_and_used():
    from dask.distributed import Client, LocalCluster

    settings = {"n_workers": 0, "processes": False, "dashboard_address": None}
    with LocalCluster(threads_per_worker=2, **settings) as cluster, Client(cluster) as client:
        with workers.open_workers(client) as pool, pytest.raises(ValueError, match="threads"):
            cluster.scale(1)
            list(pool.map(abs, [(-1,)]))
    with LocalCluster(threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        with workers.open_workers(client) as pool:
            cluster.scale(10)
            client.wait_for_workers(10)
            sent = []
            results = pool.map(abs, (sent.append(k) or (-k,) for k in range(100)))
            assert [next(results), next(results)] == [0, 1] and len(sent) > 30
            assert list(results) == list(range(2, 100))
