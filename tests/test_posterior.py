"""Sampling, densities and seeds."""

import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.distributions import Distribution, Gamma, Normal, Uniform, constraints

import fuse_lit as fl
from fuse_lit.flow.density import CheckedSolver, log_density
from fuse_lit.inference import posterior
from fuse_lit.orbits.prior import OrbitPrior
from tests.problems import quick


def test_draws_and_density_match_the_closed_form(gaussian, model):
    draws = model.sample(gaussian.x_obs, 3000, seed=0)
    assert draws.shape == (3000, 2) and draws.dtype == torch.float32
    assert gaussian.distance(draws) < 0.05
    error = model.log_prob(draws[:200], gaussian.x_obs) - gaussian.posterior().log_prob(draws[:200])
    assert error.abs().mean() < 0.15


@pytest.mark.parametrize("n", [7, 700])
def test_many_observations_stay_apart(gaussian, model, n):
    x = torch.tensor([[-2.0, -2.0], [0.0, 1.0], [2.0, 2.5]])
    draws = model.sample(x.numpy(), n, seed=0)
    expected = torch.stack([gaussian.posterior(row).mean for row in x])
    assert draws.shape == (3, n, 2) and (draws.mean(1) - expected).abs().max() < 0.1 + 1.5 / n**0.5
    together = model.log_prob(draws[:, :5], x)
    torch.testing.assert_close(together[2], model.log_prob(draws[2, :5], x[2]))


def test_the_density_integrates_to_one_in_the_users_units():
    prior = [Uniform(1e-6, 3e-6), Gamma(4.0, 1e-5)]
    scale = torch.tensor([1e-6, 1e5])
    model = quick(
        *fl.simulate(lambda t: t / scale + torch.randn_like(t), prior, 3000, seed=0), prior
    )
    centres = (torch.arange(70).double() + 0.5) / 70
    grid = torch.cartesian_prod(1e-6 + 2e-6 * centres, 1.2e6 * centres)
    total = model.log_prob(grid, [2.0, 4.0]).exp().mean() * 2e-6 * 1.2e6
    assert abs(total - 1) < 0.02
    assert model.log_prob([[0, 1e5], [2e-6, -1]], [2.0, 4.0]).isneginf().all()


class Wedge(Distribution):
    """A normal prior with an edge that its `support` does not declare."""

    arg_constraints, support = {}, constraints.real_vector

    def __init__(self):
        super().__init__(event_shape=(2,))

    def sample(self, shape=()):
        return torch.randn(*shape, 2).sort(-1).values

    def log_prob(self, value):
        density = Normal(0, 1).log_prob(value).sum(-1) + np.log(2)
        return density.where(value[..., 0] <= value[..., 1], -torch.inf)


def test_hidden_edges_are_respected_and_normalized(tmp_path):
    model = quick(
        *fl.simulate(lambda t: t + torch.randn_like(t), Wedge(), 2000, seed=0), Wedge(), 1
    )
    assert (model.sample([1.0, 0.0], 2000, seed=0).diff() >= 0).all()
    grid = torch.cartesian_prod(torch.linspace(-3, 4, 71), torch.linspace(-3, 4, 71) + 0.05)
    assert abs(model.log_prob(grid, [1.0, 0.0]).exp().sum() * 0.01 - 1) < 0.02
    model.save(tmp_path / "m")
    with pytest.raises(ValueError, match="prior="):
        fl.load(tmp_path / "m")
    again = fl.load(tmp_path / "m", prior=Wedge())
    assert torch.equal(again.sample([1, 0], 9, seed=1), model.sample([1, 0], 9, seed=1))


def test_an_absurd_observation_warns_and_never_hangs():
    with pytest.warns(UserWarning, match="far outside"):
        draws = fl.pretrained("slcp").sample(np.full(8, 1e9), 100, seed=0)
    assert (draws.abs() < 3).all()
    with pytest.warns(UserWarning, match="far outside"), pytest.raises(ValueError, match="units"):
        x = fl.task("betapic").observation(1)
        fl.pretrained("betapic").sample(-1000 * x, 500, seed=0, solver=fl.Solver(steps=1))


@pytest.mark.filterwarnings("error")
def test_a_posterior_in_a_corner_of_the_prior_takes_few_passes(monkeypatch):
    """This prior's limits reject nearly all of the network's draws."""
    model, passes = fl.pretrained("betapic"), []
    model.prior = OrbitPrior(**model.prior.settings | {"sma": (10.3, 10.5)})
    x = fl.task("betapic").observation(1).repeat(10, 1)
    given = posterior.flow_for
    monkeypatch.setattr(posterior, "flow_for", lambda *args: passes.append(1) or given(*args))
    draws = model.sample(x, 1, seed=0, method="flow")
    assert model.prior.log_prob(draws).isfinite().all() and 8 < len(passes) < 16


def test_ordinary_observations_draw_no_warning():
    for name in "slcp", "betapic":
        task = fl.task(name)
        x = fl.simulate(task.simulate, task.prior, 100, seed=1)[1]
        draws = fl.pretrained(name).sample(torch.cat([x, task.observation(1)[None]]), 1, seed=0)
        assert task.prior.log_prob(draws).isfinite().all()


@pytest.mark.parametrize(
    ("x_obs", "n", "words"),
    [
        ([1.0, float("nan")], 5, "x_obs holds NaN"),
        ([1.0, 2.0, 3.0], 5, "x_obs has shape"),
        ("1,2", 5, "x_obs is not an array"),
        ([1.0, 2.0], 0, "n is 0"),
        ([1.0, 2.0], 2.5, "whole number"),
    ],
)
def test_bad_input_is_refused_by_name(model, x_obs, n, words):
    with pytest.raises(ValueError, match=words):
        model.sample(x_obs, n)


def test_a_seed_fixes_everything_and_leaves_the_global_state_alone(gaussian):
    def everything(seed):
        noisy = lambda t: t + torch.randn_like(t) + np.random.randn() + random.random()  # noqa: E731
        theta, x = fl.simulate(noisy, gaussian.prior, 100, seed=seed)
        model = quick(theta, x, gaussian.prior, 10, seed=seed)
        problem = model, gaussian.x_obs, gaussian.log_likelihood, 8
        steered = fl.steer(*problem, seed=seed, steering=fl.Steering(steps=10))
        exact = fl.correct(*problem, seed=seed, guard=False)
        return x, model.sample(gaussian.x_obs, 8, seed=seed), steered.samples, exact.samples

    def states():
        return torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate()

    before = states()
    runs = everything(1), everything(1), everything(2)
    assert states() == before
    for first, same, other in zip(*runs, strict=True):
        assert torch.equal(first, same) and not torch.equal(first, other)


@pytest.mark.slow
def test_a_million_draws_fit_in_bounded_memory(gaussian, tmp_path):
    simulations = fl.simulate(gaussian.simulate, gaussian.prior, 100, seed=0)
    quick(*simulations, gaussian.prior, 1, network=fl.Architecture("mlp", 128, 1)).save(
        tmp_path / "m"
    )
    script = f"""
import resource, fuse_lit as fl
model, solver = fl.load({str(tmp_path / "m")!r}), fl.Solver("euler", 1)
model.sample([0, 0], 1000, solver=solver)
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
assert len(model.sample([0, 0], 1_000_000, solver=solver)) == 1_000_000
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)"""
    kilobytes = int(subprocess.check_output([sys.executable, "-c", script]))
    assert kilobytes < 150_000  # one layer's activations for all the rows would take 500,000


def test_a_missing_device_is_refused():
    with pytest.raises(ValueError, match="device"):
        fl.pretrained("slcp", device="cuda:99")


def test_names_reach_every_export(gaussian):
    model = quick(
        *fl.simulate(gaussian.simulate, gaussian.prior, 100, seed=0),
        gaussian.prior,
        1,
        names=["$a", "b"],
    )
    exact = fl.correct(model, gaussian.x_obs, gaussian.log_likelihood, 300, seed=0, guard=False)
    assert exact.to_pandas()["b"].tolist() == exact.samples[:, 1].tolist()
    assert exact.to_arviz().posterior["$a"].values[0].tolist() == exact.samples[:, 0].tolist()
    figure = exact.corner(truth=[0, 0])
    assert figure._repr_png_().startswith(b"\x89PNG") and figure.axes[1].get_xlabel() == "$a"
    assert "$a, b" in repr(model) and "converged=True" in repr(exact)
    assert len(fl.Draws(exact.samples[:, 0], ["one"]).corner().axes) == 1


def test_the_density_is_accurate_between_modes():
    model, x = fl.load(Path(__file__).parent / "stored/two_moons-0.1.0.safetensors"), [0.1, 0.3]
    draws = model.sample(x, 200, seed=0)
    fine = model.log_prob(draws, x, solver=fl.Solver("rk4", 32))
    fixed = model.log_prob(draws, x, solver=fl.Solver("rk4", 8))
    assert (fixed - fine).abs().max() > 0.5
    assert (model.log_prob(draws, x) - fine).abs().max() < 0.25


def test_a_density_that_no_step_can_follow_warns():
    def jumping(theta, t):
        return torch.where(t > 0.9995, 2000.0, 0.0) * theta

    with pytest.warns(UserWarning, match="may be inaccurate"):
        log_density(jumping, torch.ones(1, 1), CheckedSolver("rk4", 8))
