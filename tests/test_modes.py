"""Modes that a bridge alone loses, the guard's own manners, and the most probable point."""

import math
from functools import partial

import pytest
import torch
from torch.distributions import Cauchy, HalfNormal, Normal

import fuse_lit as fl
from fuse_lit.feynman_kac.solver import solve
from fuse_lit.feynman_kac.target import Density
from fuse_lit.feynman_kac.tempering import report
from fuse_lit.feynman_kac.transforms import Objective
from fuse_lit.flow.mixture import normal_log_prob
from fuse_lit.priors.coordinates import coordinates_for
from fuse_lit.priors.distributions import as_prior
from tests.problems import quick


def two_modes(width):
    def log_likelihood(theta, x=0.0):
        wide, narrow = normal_log_prob(theta + 2, x, 0.5), normal_log_prob(theta - 2, x, width)
        return wide.logaddexp(narrow) - math.log(2)

    return log_likelihood


def assert_halves(result, upper, log_evidence):
    assert result.converged and upper.double().mean() == pytest.approx(0.5, abs=0.06)
    assert result.log_evidence == pytest.approx(log_evidence, abs=0.12)


@pytest.mark.parametrize("d, width", [(2, 0.01), (5, 0.1), (10, 0.15)])
def test_temper_keeps_a_narrow_mode(d, width):
    result = fl.temper(fl.box([-5] * d, [5] * d), [0.0], two_modes(width), 1000, seed=0)
    assert_halves(result, result.samples.mean(1) > 0, -d * math.log(10))
    assert (result.most_probable - 2).abs().max() < 0.05 * width


@pytest.mark.parametrize("x", [1e3, 1e6])
def test_data_that_contradict_a_heavy_tailed_prior(x):
    result = fl.temper(
        Cauchy(0.0, 1.0), [x], lambda t, x: Cauchy(t, 1.0).log_prob(x).sum(1), 1000, seed=0
    )
    assert_halves(result, result.samples > x / 2, math.log(2 / math.pi / (4 + x**2)))


def test_correct_keeps_the_narrow_mode_that_a_rough_flow_proposes():
    def simulator(theta):
        noise, wide = torch.randn_like(theta), torch.rand(len(theta), 1) < 0.5
        return torch.where(wide, theta + 2 + 0.5 * noise, theta - 2 + 0.15 * noise)

    prior = fl.box([-5] * 10, [5] * 10)
    model = quick(*fl.simulate(simulator, prior, 4000, seed=0), prior, 100)
    problem = model, torch.zeros(10), two_modes(0.15), 1000
    result = fl.correct(*problem, seed=0)
    assert_halves(result, result.samples.mean(1) > 0, -10 * math.log(10))


def test_mass_that_a_sketch_proposed_is_checked_without_the_guard():
    prior, generator = fl.box([-5] * 6, [5] * 6), torch.Generator().manual_seed(0)
    coordinates, noise = coordinates_for(prior), torch.randn(2, 1000, 6, generator=generator)
    sketch = coordinates.encode(
        torch.cat([-2 + 0.5 * noise[0], 2 + 0.3 * noise[1]]).clamp(-4.9, 4.9)
    )
    target = Density(prior, two_modes(0.02))
    run = solve(target, 1000, generator, pilots=[sketch], guard=False)
    result = report(run, target, tuple("abcdef"), 1000, generator)
    assert_halves(result, result.samples.mean(1) > 0, -6 * math.log(10))


def test_the_neck_of_a_funnel_is_reached():
    def log_likelihood(theta, x):
        v, rest = theta.split([1, 7], dim=1)
        return normal_log_prob(v, 0, 2.0) + Normal(0, (v / 2).exp()).log_prob(rest).sum(1)

    result = fl.temper(fl.box([-30] * 8, [30] * 8), [0.0], log_likelihood, 1000, seed=0)
    assert result.converged and result.log_evidence == pytest.approx(-8 * math.log(60), abs=0.25)
    assert (result.samples[:, 0] < 0).double().mean() == pytest.approx(0.5, abs=0.1)


def test_a_search_survives_a_likelihood_that_fails_where_no_sampler_goes():
    def log_likelihood(theta):
        assert (theta < 7).all()
        return theta[:, 0].sqrt()

    prior = as_prior(Normal(0.0, 1.0))
    target, u = Density(prior, log_likelihood), torch.tensor([[-1.0], [4.0], [8.0]]).double()
    probe = partial(target.probe, coordinates_for(prior))
    values = Objective(probe, familiar=u[:2])(u) - normal_log_prob(u)
    assert values.tolist() == pytest.approx([-math.inf, 2.0, -math.inf]) and not target.notes
    with pytest.raises(AssertionError):  # among familiar points, an error is the user's to see
        Objective(probe, familiar=u)(u)


def test_a_likelihood_that_is_zero_almost_everywhere():
    def flat_top(theta, x):
        return torch.where(((theta - x).abs() < 0.1).all(1), 0.0, -math.inf)

    result = fl.temper(fl.box([-5, -5], [5, 5]), [1.0, 2.0], flat_top, 1000, seed=0)
    assert result.converged and result.log_evidence == pytest.approx(math.log(4e-4), abs=0.15)


def test_the_most_probable_point_is_in_the_users_units():
    def counts(theta, x):
        return (x * theta.log() - theta).sum(1)

    x = torch.tensor([1.0, 3.0, 0.0, 8.0, 20.0])
    result = fl.temper(HalfNormal(torch.full((5,), 10.0)), x, counts, 100, seed=0, guard=False)
    expected = 50 * ((1 + x / 25).sqrt() - 1)  # the root of x / θ − 1 − θ / 100
    torch.testing.assert_close(result.most_probable, expected, atol=0.05, rtol=0.01)


def test_workers_give_temper_the_same_draws():
    def log_likelihood(theta, x):
        return -(theta - x).square().sum(1)

    problem = fl.box([-5], [5]), [1.0], log_likelihood, 100
    here, there = (fl.temper(*problem, seed=0, guard=False, workers=w) for w in (None, 2))
    assert torch.equal(here.samples, there.samples)
