"""Priors as people write them, each judged by an evidence that is known."""

import json
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from torch import distributions as D

import fuse_lit as fl
from fuse_lit.core import files
from fuse_lit.inference.checkpoints import prior_from_header, prior_to_header
from fuse_lit.priors import storage, support
from fuse_lit.priors.coordinates import Planned, coordinates_for, with_plan
from fuse_lit.priors.distributions import as_prior, bounds, log_prior, sample_prior
from tests.problems import ks, quick

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def normal(x, mean, sd):
    return -0.5 * ((x - mean) / sd) ** 2 - math.log(sd * math.sqrt(math.tau))


def draws_of(prior, n=2000):
    return sample_prior(as_prior(prior), n, torch.Generator().manual_seed(0))


class LogUniform(D.TransformedDistribution):
    def __init__(self, low, high):
        super().__init__(D.Uniform(math.log(low), math.log(high)), D.ExpTransform())


class OwnLogUniform:
    """In NumPy, one vector at a time, with a generator of its own and no constant."""

    def __init__(self, low, high):
        self.low, self.high, self.rng = low, high, np.random.default_rng()

    def sample(self, n):
        return np.exp(self.rng.uniform(math.log(self.low), math.log(self.high), n))

    def log_prob(self, theta):
        return np.where((self.low < theta) & (theta < self.high), -np.log(theta), -np.inf)


@pytest.mark.parametrize("kind", [LogUniform, stats.loguniform, OwnLogUniform])
@pytest.mark.parametrize(("low", "high", "truth"), [(-20, 0, -18), (-60, 60, 55)])
def test_a_log_uniform_prior_over_any_range(kind, low, high, truth):
    prior = kind(10.0**low, 10.0**high)
    theta, x = fl.simulate(lambda t: t.log10() + 0.2 * torch.randn_like(t), prior, 3000, seed=0)
    model = quick(theta, x, prior, 100)
    assert model.sample(truth, 300, seed=0).log10().median() == pytest.approx(truth, abs=1)
    log_likelihood = lambda t, x: normal(t.log10(), x, 0.2).sum(1)  # noqa: E731
    exact = fl.correct(model, truth, log_likelihood, 1000, seed=0, guard=False)
    assert exact.converged and ks(exact.samples.log10(), stats.norm(truth, 0.2)) < 0.08
    assert exact.log_evidence == pytest.approx(-math.log(high - low), abs=0.15)


class OwnAngle:
    def sample(self, shape):
        return D.VonMises(0.0, 1.0).sample(shape)

    def log_prob(self, angle):
        return angle.cos()


@pytest.mark.parametrize("prior", [D.VonMises(0.0, 1.0), stats.vonmises(1.0), OwnAngle()])
def test_an_angle_stays_on_one_turn(prior):
    result = fl.temper(
        prior, 3.0, lambda t, x: D.VonMises(t, 10.0).log_prob(x).sum(1), 1000, seed=0
    )
    joint = abs(1 + 10 * np.exp(3j))
    exact = math.log(special.i0(joint) / (math.tau * special.i0(1) * special.i0(10)))
    assert result.converged and result.samples.abs().max() <= math.pi
    assert result.log_evidence == pytest.approx(exact, abs=0.15)


class OwnShares:
    def sample(self, shape):
        return D.Dirichlet(torch.tensor([1.0, 2, 3])).sample(shape)

    def log_prob(self, shares):
        return shares.log() @ torch.tensor([0.0, 1, 2])


@pytest.mark.parametrize(
    "prior", [D.Dirichlet(torch.tensor([1.0, 2, 3])), stats.dirichlet([1, 2, 3]), OwnShares()]
)
def test_a_dirichlet_prior_with_counts(prior):
    counts = [12, 3, 5]
    theta, x = fl.simulate(lambda t: D.Multinomial(20, t).sample(), prior, 2000, seed=0)
    model = quick(theta, x, prior, 30)
    exact = fl.correct(
        model, counts, lambda t, x: D.Multinomial(20, t).log_prob(x), 1000, seed=0, guard=False
    )
    evidence = stats.dirichlet_multinomial([1, 2, 3], 20).logpmf(counts)
    assert exact.converged and exact.log_evidence == pytest.approx(evidence, abs=0.1)
    assert ks(exact.samples[:, 0], stats.beta(13, 13)) < 0.07
    assert (model.sample(counts, 50, seed=0).sum(1) - 1).abs().max() < 1e-6
    assert model.log_prob([0.5, 0.4, 0.4], counts) == -math.inf


class Sorted(D.Distribution):
    """It has no event_shape, and leaves out the constant log 6."""

    arg_constraints = {}

    def sample(self, shape=()):
        return torch.rand(*shape, 3).sort(-1).values

    def log_prob(self, v):
        inside = (v.diff(dim=-1) > 0).all(-1) & (v[..., 0] > 0) & (v[..., 2] < 1)
        return torch.where(inside, 0.0, -math.inf)


@pytest.mark.parametrize("prior", [fl.ordered(D.Uniform(0.0, 1.0), 3), Sorted()])
def test_ordered_parameters(prior):
    model = quick(
        *fl.simulate(lambda t: t + 0.1 * torch.randn_like(t), prior, 2000, seed=0), prior, 30
    )
    exact = fl.correct(model, [0.5] * 3, lambda t, x: normal(t, x, 0.1).sum(1), 1000, seed=0)
    assert exact.converged and exact.log_evidence == pytest.approx(0, abs=0.15)
    assert (exact.samples.diff() >= 0).all()
    assert exact.samples[:, 2].mean() == pytest.approx(0.5 + 0.15 / math.sqrt(math.pi), abs=0.012)


class Wrapping:
    """It raises outside its support, and gives one density for each parameter."""

    def __init__(self, inner):
        self.inner = inner

    def sample(self, shape=()):
        return self.inner.sample(shape)

    def log_prob(self, value):
        return self.inner.log_prob(value)


@pytest.mark.parametrize(
    ("inner", "low", "high"),
    [
        (D.Uniform(-3 * torch.ones(2), 0.25), -3, 0.25),
        (D.Gamma(2 * torch.ones(2), 1e20), 0, math.inf),
        (D.Cauchy(torch.zeros(5), 1.0), -math.inf, math.inf),
        (D.MultivariateNormal(torch.zeros(20), torch.eye(20) + 5), -math.inf, math.inf),
    ],
)
def test_a_normalized_hand_written_prior_keeps_its_density_and_gets_its_edges(inner, low, high):
    prior, points = as_prior(Wrapping(inner)), draws_of(inner, 9)
    assert [set(side.tolist()) for side in bounds(prior)] == [{low}, {high}]
    expected = inner.log_prob(points).reshape(9, -1).sum(1).double()
    torch.testing.assert_close(log_prior(prior, points), expected, rtol=1e-5, atol=1e-5)


def test_a_density_that_disagrees_with_its_draws_is_reported():
    flat = Wrapping(D.Uniform(2.0, 5.0))
    flat.log_prob = lambda value: 0 * value
    with pytest.warns(UserWarning, match="stop at 2 in parameter 1, 5 in"):
        density = log_prior(as_prior(flat), torch.tensor([[3.0], [5.5]]))
    assert density.tolist() == pytest.approx([-math.log(3), -math.inf], abs=0.02)
    wide = Wrapping(D.Normal(torch.zeros(2), 1.0))
    wide.log_prob = D.Normal(0.0, torch.tensor([1.0, 1.5])).log_prob
    with pytest.warns(UserWarning, match="different distributions.*parameter 2"):
        as_prior(wide)
    unsorted = Wrapping(D.Normal(torch.zeros(3), 1.0))
    unsorted.sample = lambda shape: torch.randn(*shape, 3).sort(-1).values
    with pytest.warns(UserWarning, match="different distributions"):
        as_prior(unsorted)


@pytest.mark.parametrize(
    "prior",
    [
        D.OneHotCategorical(torch.ones(3)),
        D.TransformedDistribution(D.Poisson(3.0), D.AffineTransform(0.0, 0.5)),
        stats.poisson(3, loc=0.5),
        stats.multinomial(5, [0.5, 0.5]),
        {"a": stats.norm(), "k": stats.randint(3, 4)},
        Wrapping(D.Poisson(3.0)),
    ],
)
def test_a_discrete_prior_that_is_no_plain_integer_is_refused(prior):
    with pytest.raises(ValueError, match="discrete"):
        fl.simulate(lambda t: t, prior, 10)


@given(st.integers(-30, 30), st.sampled_from(["normal", "box", "exponential", "half", "scipy"]))
def test_any_scale_gives_coordinates_of_ordinary_size_and_the_right_density(power, kind):
    s = 10.0**power
    prior, exact = {
        "normal": (D.Normal(s, s), stats.norm(s, s)),
        "box": (fl.box(-s, s), stats.uniform(-s, 2 * s)),
        "exponential": (D.Exponential(1 / s), stats.expon(0, s)),
        "half": (D.HalfNormal(s), stats.halfnorm(0, s)),
        "scipy": (stats.t(3, 0, s),) * 2,
    }[kind]
    prior, theta = as_prior(prior), draws_of(prior, 200).double()
    u = coordinates_for(prior).encode(theta)
    assert 5e-4 < u.std() < 3e3
    torch.testing.assert_close(coordinates_for(prior).decode(u)[0] / s, theta / s)
    expected = exact.logpdf(theta[:, 0].numpy())
    assert log_prior(prior, theta).numpy() == pytest.approx(expected, abs=1e-4)


def test_a_box_resolves_values_very_near_either_edge():
    coordinates = coordinates_for(fl.box([0, -1], [1, 0]))
    theta = torch.tensor([[1e-30, -1e-30]], dtype=torch.float64)
    back = coordinates.decode(coordinates.encode(theta))[0]
    torch.testing.assert_close(back, theta, rtol=1e-9, atol=0)


def test_a_density_neither_samples_nor_seeds(monkeypatch):
    prior, theta = as_prior([D.Normal(0.0, 1.0), OwnAngle()]), torch.zeros(1, 2)
    monkeypatch.setattr(np.random, "seed", None)
    monkeypatch.setattr(D.Normal, "sample", None)
    expected = stats.norm.logpdf(0) + stats.vonmises(1).logpdf(0)
    assert log_prior(prior, theta).item() == pytest.approx(expected, abs=0.03)


def test_every_new_kind_of_prior_comes_back_from_json():
    two = torch.tensor([1.0, 2.0])
    prior = as_prior(
        {
            "a": stats.truncnorm(0, np.inf, loc=two.numpy(), scale=3),
            "b": LogUniform(1e-9, 1),
            "c": D.VonMises(3.0, 2.0),
            "d": D.Dirichlet(two),
            "e": fl.ordered(stats.expon(), 2),
            "f": stats.multivariate_normal([0, 1], [[2, 1], [1, 2]]),
            "g": D.MixtureSameFamily(D.Categorical(two), D.Uniform(2 * two, 2 * two + 1)),
            "h": [D.Pareto(1.0, 2.0), D.Weibull(1.0, 2.0), D.Gumbel(0.0, 1.0), D.Chi2(3.0)],
        }
    )
    header = json.loads(json.dumps(prior_to_header(prior)))
    again, points = prior_from_header(header), draws_of(prior, 20)
    assert log_prior(prior, points).isfinite().all() and again.keys == prior.keys
    torch.testing.assert_close(log_prior(again, points), log_prior(prior, points))
    assert coordinates_for(again).plan == coordinates_for(prior).plan
    with pytest.raises(TypeError):
        storage.prior_from_json({"prior": "FromScipy", "with": {"family": "describe"}})


@pytest.mark.parametrize("prior", [LogUniform(1e-4, 1), D.Normal(0.0, 1e5)])
def test_a_checkpoint_keeps_the_coordinates_of_its_training(prior, tmp_path):
    """Version 1 took the plain map for these priors, which now get a better one."""
    prior, path = as_prior(prior), tmp_path / "m"
    plain = [("interval", *(edge.item() for edge in bounds(prior)))]
    assert support.standard(prior).plan != plain
    pairs = fl.simulate(lambda t: t * (1 + 0.1 * torch.randn_like(t)), prior, 150, seed=0)
    model = quick(*pairs, with_plan(prior, plain), 1)
    expected = model.sample(0.01, 9, seed=0)
    model.save(path)
    tensors, header = files.read_tensors(path, "checkpoint")
    del header["coordinates"], header["x_labels"]
    files.write_tensors(tmp_path / "v1", "checkpoint", tensors, header | {"format_version": 1})
    fl.load(tmp_path / "v1").save(tmp_path / "saved again")
    for name in "m", "v1", "saved again":
        assert torch.equal(fl.load(tmp_path / name, prior=prior).sample(0.01, 9, seed=0), expected)
    assert isinstance(coordinates_for(prior), Planned) and coordinates_for(prior).plan != plain
