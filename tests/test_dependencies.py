"""A quick use of each library that the programs of `test_programs.py` do not reach.

`make test-floors` runs both files on the oldest versions that the package allows.
"""

import importlib
import pkgutil

import pytest
import torch

import fuse_lit as fl
from fuse_lit import book
from fuse_lit.diagnostics import metrics

PRIOR = fl.box([0, 0], [1, 1])


def test_every_module_imports_and_every_checkpoint_draws():
    for module in pkgutil.walk_packages(fl.__path__, "fuse_lit."):
        importlib.import_module(module.name)
    for name in "two_moons", "slcp", "sir", "lotka_volterra", "bernoulli_glm":
        problem = fl.task(name)
        theta, x = fl.simulate(problem.simulate, problem.prior, 2, seed=0, batched=True)
        assert problem.log_likelihood(theta, x[0])[0].isfinite()
        assert fl.pretrained(name).sample(x[0], 3, seed=0).isfinite().all()


def test_metrics_tell_a_shift():
    a, b = torch.randn(2, 200, 2, generator=torch.Generator().manual_seed(0))
    assert metrics.quick_c2st(a, b + 5) > 0.95
    assert metrics.sinkhorn(a, b + 5) > metrics.sinkhorn(a, b)


@pytest.mark.slow
def test_processes_and_a_cluster_simulate_as_one_process_does():
    from dask.distributed import Client

    def draw(workers):
        options = {"seed": 0, "batched": True, "batch_size": 10, "workers": workers}
        return fl.simulate(lambda t: t + torch.randn_like(t), PRIOR, 40, **options)[1]

    assert torch.equal(draw(2), draw(None))
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=1, threads_per_worker=1, **local) as client:
        assert torch.equal(draw(client), draw(None))


def test_an_explorable_is_live_in_jupyter(monkeypatch):
    def draw(slope):
        figure, axes = book.panels()
        axes.plot([0, 1], [0, slope])
        return figure

    monkeypatch.delenv("FUSE_LIT_STATIC", raising=False)
    slider, picture = book.explore(draw, [1, -1], "slope", "A line.").children
    before = bytes(picture.value)
    slider.index = 1
    assert bytes(picture.value) != before and before.startswith(b"\x89PNG")
