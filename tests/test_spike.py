"""A prior's spike, which training leaves out and the mixture multiplies back in."""

import math

import pytest
import torch
from torch.distributions import Distribution, constraints

import fuse_lit as fl
from fuse_lit.estimators.mdn import MixtureDensityNetwork, Spike, sharpen, spike_of
from fuse_lit.orbits.prior import OrbitPrior
from fuse_lit.priors.coordinates import Unbounded


class Rays(Distribution):
    """A half-normal distance from the origin, in any direction."""

    arg_constraints, support = {}, constraints.real_vector
    coordinates = Unbounded(torch.full((2,), -math.inf), torch.full((2,), math.inf))

    def __init__(self):
        super().__init__(event_shape=(2,), validate_args=False)

    def sample(self, shape=()):
        angle = math.tau * torch.rand(*shape, 1)
        return torch.randn(*shape, 1) * torch.cat([angle.cos(), angle.sin()], dim=-1)

    def log_prob(self, theta):
        radius = theta.norm(dim=-1)
        return -(radius**2) / 2 - (math.pi * math.sqrt(math.tau) * radius).log()


class SpikedRays(Rays):
    def _spike(self, u):
        return u / 0.3


def simulations(prior):
    return *fl.simulate(lambda t: t + 0.3 * torch.randn_like(t), prior, 10_000, seed=0), prior


@pytest.mark.slow
def test_the_spike_gets_its_share_of_the_draws(tmp_path):
    torch.manual_seed(0)
    x, theta = torch.tensor([0.4, 0.0]), Rays().sample((10**6,))
    weights = (-(theta - x).square().sum(1) / 2 / 0.3**2).softmax(0)
    truth = float(weights[theta.norm(dim=1) < 0.07].sum())
    training = fl.Training(20, guess_steps=60, likelihood=False)

    def share(model):
        return float((model.sample(x, 10_000, seed=0).norm(dim=1) < 0.07).double().mean())

    plain, spiked = (
        fl.train(*simulations(prior), seed=0, network="tiny", training=training)
        for prior in (Rays(), SpikedRays())
    )
    assert share(plain) < 0.4 * truth and share(spiked) == pytest.approx(truth, rel=0.15)
    spiked.save(tmp_path / "model")
    assert share(fl.load(tmp_path / "model", prior=SpikedRays())) == share(spiked)
    with pytest.raises(ValueError, match="pass the training prior"):
        fl.load(tmp_path / "model", prior=Rays())


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e6])
@torch.no_grad()
def test_a_spike_that_cannot_be_found_leaves_the_mixture_as_it_is(value):
    output, u = MixtureDensityNetwork(3, 1, 4, 8)(torch.zeros(1, 1)), torch.randn(20, 1, 3).double()
    same = sharpen(output, lambda u: torch.full_like(u[..., :2], value), Spike())
    torch.testing.assert_close(same.log_prob(u), output.log_prob(u))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"mass": (1, 0)},
        {"parallax": (50, 0), "extra_error": (1, 9)},
        {"mass": None, "mtot": (1, 2)},
    ],
)
def test_an_orbit_priors_spike_lies_at_the_circles(settings):
    torch.manual_seed(0)
    prior = OrbitPrior(**{"mass": (1, 0.1), "parallax": (50, 1), "ecc": (0, 0.01)} | settings)
    orbits = prior.sample((50,))
    lengths = spike_of(prior)(prior.coordinates.encode(orbits)).norm(dim=1)
    torch.testing.assert_close(0.03 * lengths, orbits[:, 1], rtol=0.01, atol=0)


@pytest.mark.parametrize(
    "settings", [{"ecc": (0.1, 1)}, {"fixed": {"ecc": 0}}, {"fixed": {"inc": 90}}]
)
def test_other_orbit_priors_have_none(settings):
    assert spike_of(OrbitPrior((1, 0.1), (50, 1), **settings)) is None


def test_the_shipped_orbit_model_gives_circles_their_share():
    """Over many observations, the posteriors must hold as many circles as the prior drew."""
    task, model = fl.task("betapic"), fl.pretrained("betapic")
    theta, x = fl.simulate(task.simulate, task.prior, 20_000, seed=11, batched=True)
    draws = model.sample(x, 1, seed=0).reshape(-1, 8)
    found, true = ((orbits[:, 1] < 0.01).sum() for orbits in (draws, theta))
    assert found / true == pytest.approx(1, abs=0.2)
