"""Simulators and likelihoods as people write them."""

import functools
import importlib
import math
import pickle
import random
import types

import cloudpickle
import numpy as np
import pytest
import torch
from scipy import stats
from scipy.integrate import solve_ivp

import fuse_lit as fl
from fuse_lit.core import runtime, workers
from fuse_lit.core.functions import LogLikelihood, Style, Trials, UserFunction

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PRIOR = fl.box([1] * 3, [2] * 3)
GLOBAL = np.random.default_rng(0)

SIGNALS = {
    "fractions": lambda t: t / t.sum(),
    "centred": lambda t: t - t.mean(),
    "ring": lambda t: t * np.roll(t, 1),
    "reversed": lambda t: t[::-1],
    "largest": lambda t: t / t.max(),
    "median": lambda t: t - np.median(t),
    "first": lambda t: t * t[0],
    "running sum": lambda t: np.cumsum(t, axis=0),
    "sorted": lambda t: np.sort(t, axis=0),
    "length": lambda t: t / len(t),
    "slight": lambda t: t + 0.01 * t.mean(),
}


@pytest.mark.parametrize("n", [200, 1000])
@pytest.mark.parametrize("name", SIGNALS)
def test_a_simulator_that_mixes_rows_is_called_row_by_row(name, n):
    def simulator(t):
        return SIGNALS[name](np.asarray(t)) + 0.001 * np.random.normal(size=t.shape)

    theta, x = fl.simulate(simulator, PRIOR, n, seed=0)
    miss = x.numpy() - np.stack([SIGNALS[name](row) for row in theta.numpy()])
    assert np.sqrt((miss**2).mean()) == pytest.approx(0.001, rel=0.1)


@pytest.mark.parametrize(
    "counts",
    [np.random.poisson, lambda rate: np.random.default_rng().poisson(rate)],
    ids=["seeded", "beyond any seed"],
)
def test_mixing_is_found_beneath_counts(counts):
    theta, x = fl.simulate(lambda t: counts(np.asarray(30 * t / t.sum())), PRIOR, 1000, seed=0)
    assert x.sum(1).mean() == pytest.approx(30, abs=1)


def test_noise_that_is_only_partly_shared_is_found():
    theta, x = fl.simulate(lambda t: t + torch.randn(()) + torch.randn_like(t), PRIOR, 2000, seed=0)
    level = (x - theta).mean(1)
    assert abs(np.corrcoef(level[1:], level[:-1])[0, 1]) < 0.1  # 0.7 if a batch shared it


def population(t):
    size, counts = np.ones(len(t)), []
    for _ in range(60):
        size = size * np.exp(1.5 * t.T[0] - size + 0.2 * t.T[1] * np.random.randn(len(t)))
        counts.append(np.random.poisson(8 * t.T[2] * size))
    return np.log1p(np.stack(counts, axis=1))


def decay(t):
    rates = np.asarray(t[:, 0])
    return solve_ivp(lambda _, y: -rates * y, (0, 1), np.ones(len(rates))).y[:, -1]


@pytest.mark.parametrize(
    "simulator",
    [
        lambda t: t + torch.randn_like(t),
        lambda t: torch.poisson(5 * t) + torch.distributions.Gamma(t, 1.0).sample(),
        lambda t: np.column_stack([np.random.binomial(9, t[:, 0] / 3), np.random.poisson(t[:, 1])]),
        lambda t: (torch.rand_like(t) < t / 3).float(),
        lambda t: t / t.sum(-1, keepdim=True),
        lambda t: torch.tanh(t @ torch.linspace(-1, 1, 600).reshape(3, 200)),
        lambda t: (t + torch.randn_like(t)).where(t > 1.2, math.nan),
        lambda t: t + GLOBAL.standard_cauchy(t.shape).astype("float32") * t.numpy(),
        decay,
        population,
    ],
)
def test_a_proper_batch_function_keeps_its_batches(simulator):
    for seed in range(3):
        theta = 1 + torch.rand(1000, 3, generator=torch.Generator().manual_seed(seed))
        assert Trials(UserFunction(simulator, "simulator")).find(theta) == Style.BATCH


def test_mixing_in_a_function_of_batches_is_undone_and_reported():
    with pytest.warns(UserWarning, match="depends on the other rows"):
        theta, x = fl.simulate(lambda t: t[:, :2] / t.sum(), PRIOR, 600, seed=0)
    torch.testing.assert_close(x, theta[:, :2] / theta.sum(1, keepdim=True))


def test_a_simulator_that_seeds_itself_is_reported():
    with pytest.warns(UserWarning, match="same noise in every call"):
        fl.simulate(lambda t: np.random.default_rng(0).normal(t), PRIOR, 600, seed=0)


class Holder:
    __slots__ = ["parts"]

    def __init__(self):
        self.parts = {"noise": [np.random.RandomState(0)]}

    def __call__(self, t):
        return self.parts["noise"][0].normal(t)


def holders():
    rng, own, plain = np.random.default_rng(0), torch.Generator().manual_seed(0), random.Random(0)
    frozen, normal, settings = stats.norm(), rng.standard_normal, types.SimpleNamespace(rng=rng)

    def with_default(t, rng=np.random.default_rng(0)):  # noqa: B008
        return rng.normal(t)

    return {
        "closure": lambda t: rng.normal(t),
        "global": lambda t: GLOBAL.normal(t),
        "attribute": Holder(),
        "method": Holder().__call__,
        "namespace": lambda t: settings.rng.normal(t),
        "partial": functools.partial(lambda t, source: source.normal(t), source=rng),
        "default": with_default,
        "bound": lambda t: np.asarray(t) + normal(t.shape),
        "spawned": lambda t: rng.spawn(1)[0].normal(t),
        "torch": lambda t: t + torch.randn(t.shape, generator=own),
        "random": lambda t: [plain.gauss(float(value), 1) for value in t],
        "scipy": lambda t: np.asarray(t) + frozen.rvs(t.shape),
        "argument": lambda t, rng: rng.normal(t),
        "torch argument": lambda t, *, rng: t + torch.randn(t.shape, generator=rng),
    }


class Copying(workers.Workers):
    """Runs each batch on a pickled copy of the function, as a worker process does."""

    def __init__(self):
        def submit(*job):
            run, *arguments = pickle.loads(cloudpickle.dumps(job))
            result = run(*arguments)
            return types.SimpleNamespace(result=lambda: result, cancel=lambda: None)

        super().__init__(submit)


@pytest.mark.parametrize("name", holders())
def test_copies_of_a_simulator_never_repeat_noise(name, monkeypatch):
    def run():
        return fl.simulate(holders()[name], PRIOR, 600, seed=0, batch_size=60)

    theta, x = run()
    monkeypatch.setattr(workers, "Workers", Copying)
    assert torch.equal(x, run()[1])
    assert stats.kstest((x - theta).flatten(), "norm").pvalue > 1e-3
    assert len((x - theta).round(decimals=5).unique()) > 1750


@pytest.mark.slow
def test_real_workers_reach_a_modules_generator_and_refuse_a_hidden_one(tmp_path, monkeypatch):
    (tmp_path / "own_noise.py").write_text("import numpy as np\nrng = np.random.default_rng(0)")
    monkeypatch.syspath_prepend(tmp_path)
    module, folder = importlib.import_module("own_noise"), str(tmp_path)

    def simulator(t):
        import sys

        sys.path.append(folder)
        import own_noise

        return own_noise.rng.normal(t)

    theta, x = fl.simulate(simulator, PRIOR, 600, seed=0, workers=2)
    assert len((x - theta).round(decimals=5).unique()) > 1750
    assert module.rng.random() == np.random.default_rng(0).random()  # it is left as it was
    state = [1]

    def congruential(t):
        state[0] = state[0] * 48271 % (2**31 - 1)
        return float(t[0]) + state[0] / 2**31

    with pytest.raises(ValueError, match=r"simulator\(theta, rng\)"):
        fl.simulate(congruential, PRIOR, 100, seed=0, workers=2)


def unpacking(t, x):
    a, b, c = t
    return -((a - x[0]) ** 2) - (b - x[1]) ** 2 - (c - x[2]) ** 2 if a > 1.1 else -np.inf


@pytest.mark.parametrize(
    "function",
    [
        unpacking,
        lambda t, x: -np.sum((t - x) ** 2),
        lambda t, x: -((t / t.sum() - x) ** 2).sum(-1),
        lambda t, x: -1e3 * ((t - x) ** 2).sum(-1) - len(t) * math.log(2 * math.pi) / 2,
        lambda t, x: -math.inf if (t < 1.002).any() else -((t - x) ** 2).sum(-1),
        lambda t, x: stats.norm(t, 0.1).logpdf(x).sum(),
    ],
)
def test_a_likelihood_of_one_vector_gives_its_own_values(function):
    theta = 1 + torch.rand(600, 3, generator=torch.Generator().manual_seed(0)).double()
    x, adapter = torch.tensor([1.5, 1.2, 1.7]).double(), LogLikelihood(function)
    expected = torch.tensor([float(function(row, x.numpy())) for row in theta.numpy()]).double()
    torch.testing.assert_close(adapter(theta[:1], x), expected[:1])  # too few rows to tell by
    torch.testing.assert_close(adapter(theta, x), expected)


def test_tempering_takes_a_likelihood_of_one_vector():
    def log_likelihood(theta, x):
        a, b = theta
        return -0.5 * ((float(a) - 1) ** 2 + (float(b) - 0.5) ** 2) - math.log(2 * math.pi)

    result = fl.temper(fl.box([-5, -5], [5, 5]), [0.0], log_likelihood, 1000, seed=0)
    assert result.converged and result.log_evidence == pytest.approx(-math.log(100), abs=0.2)


def test_accelerators_are_seeded_and_put_back(monkeypatch):
    card = torch.Generator().manual_seed(7)
    device = types.SimpleNamespace(
        is_initialized=lambda: True,
        manual_seed_all=card.manual_seed,
        get_rng_state_all=card.get_state,
        set_rng_state_all=card.set_state,
    )
    monkeypatch.setattr(runtime, "_accelerators", lambda: [device])

    def simulated(seed):
        return fl.simulate(
            lambda t: torch.rand(t.shape, generator=torch.card), PRIOR, 9, seed=seed
        )[1]

    monkeypatch.setattr(torch, "card", card, raising=False)  # out of the search's sight, as a GPU's
    before = card.get_state()
    assert torch.equal(simulated(1), simulated(1)) and not torch.equal(simulated(1), simulated(2))
    assert torch.equal(card.get_state(), before)
