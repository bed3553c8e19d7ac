"""Problems that float32 cannot hold, and likelihoods that were written for float32."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.distributions import LogNormal, MultivariateNormal, Normal

import fuse_lit as fl
from fuse_lit.feynman_kac.proposals import effective_distinct
from fuse_lit.feynman_kac.target import Target
from tests.problems import quick

START, DATE = 1.7e9, 2455123.37
STAMPS = START + 0.3 + 0.1 * np.random.default_rng(0).normal(size=20)
PLAIN = {"seed": 0, "guard": False}


def normal(x, mean, std):
    return -0.5 * ((x - mean) / std) ** 2 - math.log(std * math.sqrt(2 * math.pi))


def only_float32(function, *which):
    def strict(*arguments):
        assert all(arguments[k].dtype == torch.float32 for k in which)
        return function(*arguments)

    return strict


def clock(theta, x):
    return normal(x - START, theta, 0.1).sum(1)


def dated(theta, x):
    return normal(theta, x, 0.02).sum(1)


CLOCKS = {
    "torch": clock,
    "numpy": lambda theta, x: normal(np.asarray(x) - START, np.asarray(theta), 0.1).sum(1),
    "float32 matrix": lambda theta, x: -50 * ((x - START - theta) @ torch.eye(20)).square().sum(1),
    "float32 theta": only_float32(clock, 0),
}


@pytest.mark.parametrize("log_likelihood", CLOCKS.values(), ids=CLOCKS)
def test_unix_times_reach_the_likelihood_unrounded(log_likelihood):
    result = fl.temper(fl.box([-1], [1]), STAMPS, log_likelihood, 1000, **PLAIN)
    assert result.converged and result.samples.dtype == torch.float32
    assert result.samples.mean() == pytest.approx(STAMPS.mean() - START, abs=0.004)
    assert result.samples.std() == pytest.approx(0.1 / 20**0.5, rel=0.1)


def test_a_julian_date_gets_float64_draws():
    result = fl.temper(fl.box([2450000], [2460000]), [DATE], dated, 1000, seed=0)
    assert result.converged and len(result.samples.unique()) > 950
    assert result.samples.mean() == pytest.approx(DATE, abs=0.003)
    assert result.samples.std() == pytest.approx(0.02, rel=0.1)
    assert result.log_evidence == pytest.approx(-math.log(10_000), abs=0.1)
    assert result.most_probable.item() == pytest.approx(DATE, abs=1e-3)


def test_every_sampler_keeps_the_digits_of_a_julian_date():
    prior = fl.box([2450000], [2460000])
    theta, x = fl.simulate(lambda t: t.double() + 30 * torch.randn_like(t), prior, 1000, seed=0)
    problem = quick(theta, x, prior, 5), [DATE], dated
    exact = fl.correct(*problem, 1000, **PLAIN)
    assert exact.converged and exact.samples.std() == pytest.approx(0.02, rel=0.1)
    short = fl.Steering(steps=20, every=2)
    for result in (
        fl.steer(*problem, 20, seed=0, steering=short),
        fl.best_of_n(*problem, 20, seed=0),
    ):
        assert (result.samples != result.samples.float()).all()
        assert abs(result.most_probable - DATE) <= (result.samples - DATE).abs().min()


@pytest.mark.parametrize(
    "prior, x, log_likelihood, words",
    [
        (fl.box([-1], [1]), STAMPS, only_float32(clock, 0, 1), "x_obs in float32"),
        (fl.box([2450000], [2460000]), [DATE], only_float32(dated, 0), "theta in float32"),
        (fl.box([1], [2]), [1.5], lambda t, x: normal(t, x, 2e-16).sum(1), "even for float64"),
    ],
)
def test_rounding_that_cannot_be_avoided_is_flagged(prior, x, log_likelihood, words):
    with pytest.warns(UserWarning) as caught:
        result = fl.temper(prior, x, log_likelihood, 1000, **PLAIN)
    assert not result.converged and any(words in str(w.message) for w in caught)
    assert result.ess <= len(result.samples.unique())


def into_a_buffer(theta, x):
    values, rows = torch.zeros(len(theta)), theta[:, 0] > 0
    values[rows] = (theta[rows] - x).square().sum(1)
    return values


def rarely_multiplies(theta, x):
    return (theta @ MATRIX if (theta > 4).any() else theta).sum(1)


MATRIX, NETWORK = torch.tensor([[1.0, 0.0], [0.0, 1.0]]), torch.nn.Linear(2, 2)
WRITTEN_FOR_FLOAT32 = {
    "right product": lambda theta, x: (theta @ MATRIX - x).square().sum(1),
    "left product": lambda theta, x: (MATRIX @ theta.T).T @ x,
    "einsum": lambda theta, x: torch.einsum("ni,ij,j->n", theta, MATRIX, x),
    "network": lambda theta, x: (NETWORK(theta) - x).square().sum(1),
    "distribution": lambda theta, x: MultivariateNormal(theta, MATRIX).log_prob(x),
    "buffer": into_a_buffer,
    "in place": lambda theta, x: torch.zeros(len(theta), 2).addmm_(theta, MATRIX).sum(1),
    "late": rarely_multiplies,
    "strict": only_float32(lambda theta, x: (theta - x).sum(1), 0, 1),
}


@pytest.mark.parametrize("function", WRITTEN_FOR_FLOAT32.values(), ids=WRITTEN_FOR_FLOAT32)
def test_likelihoods_written_for_float32_still_run(function):
    prior, x = fl.box([-5, -5], [5, 5]), torch.tensor([0.1, 0.2], dtype=torch.float64)
    target = Target(prior, x, function, torch.float32)
    theta = torch.rand(50, 2, generator=torch.Generator().manual_seed(0)) * 2 - 1
    for rows in theta, 5 * theta:
        expected = function(rows, x.float()).detach().double()
        torch.testing.assert_close(target.terms(rows.double())[1], expected, atol=1e-4, rtol=1e-5)


def test_an_error_that_only_mentions_floats_costs_no_precision():
    def function(theta, x):
        if (theta > 4).any():
            raise ZeroDivisionError("float division by zero")
        return theta[:, 0]

    target, third = (
        Target(fl.box([0], [5]), torch.zeros(1), function),
        torch.ones(1, 1).double() / 3,
    )
    target.terms(third)
    with pytest.raises(ZeroDivisionError):
        target.terms(14 * third)
    assert target.terms(third)[1].item() == 1 / 3


@pytest.mark.parametrize("scale", [1e-100, 1e-30, 1e30, 1e100])
@pytest.mark.parametrize("positive", [False, True])
def test_any_scale(scale, positive):
    unit = torch.tensor([scale], dtype=torch.float64)
    prior = LogNormal(unit.log(), 1.0) if positive else Normal(0 * unit, unit)
    standard = (lambda theta: (theta / scale).log()) if positive else (lambda theta: theta / scale)
    result = fl.temper(prior, [1.0], lambda t, x: normal(standard(t), x, 0.1).sum(1), 1000, **PLAIN)
    assert result.converged and standard(result.samples).mean() == pytest.approx(0.99, abs=0.02)
    assert result.log_evidence == pytest.approx(normal(1.0, 0, 1.01**0.5), abs=0.2)


@given(st.lists(st.integers(1, 9), min_size=1, max_size=20))
def test_copies_add_nothing_to_the_effective_size(copies):
    rows = torch.tensor([[1e30, k * 1e-30] for k in range(len(copies))], dtype=torch.float64)
    expected = sum(copies) ** 2 / sum(c * c for c in copies)
    assert effective_distinct(rows.repeat_interleave(torch.tensor(copies), 0)) == expected


def test_temper_takes_names_from_the_prior_and_labelled_data():
    prior, x = {"a": Normal(0.0, 1.0), "b": Normal(0.0, 1.0)}, {"first": 1.0, "second": -1.0}
    result = fl.temper(prior, x, lambda t, x: normal(t, x, 1.0).sum(1), 100, **PLAIN)
    assert result.names == ("a", "b")
    assert result.most_probable.tolist() == pytest.approx([0.5, -0.5], abs=0.01)


@pytest.mark.parametrize("impossible", [-1e300, torch.finfo(torch.float64).min])
def test_a_stand_in_for_minus_infinity_is_sampled_as_that(impossible):
    def run(value):
        def log_likelihood(theta, x):
            return normal(theta[:, 1], x, 0.05).where(theta[:, 0] > 0.8, value)

        return fl.temper(fl.box([0, 0], 1), [0.4], log_likelihood, 1000, **PLAIN)

    result = run(impossible)
    assert result.converged and torch.equal(result.samples, run(-math.inf).samples)


@pytest.mark.parametrize(
    "dtype, offset, is_sound",
    [
        (torch.float64, 0.0, True),
        (torch.float32, 0.0, True),
        (torch.float64, -1e9, True),
        (torch.float32, -1e8, False),
    ],
)
def test_the_steps_of_an_integer_are_not_taken_for_rounding(recwarn, dtype, offset, is_sound):
    def log_likelihood(theta, x):
        return (offset - (theta[:, 0] - x) ** 2 / 2).to(dtype)

    prior = {"k": torch.distributions.Categorical(torch.ones(10_000)), "idle": fl.box(0, 1)}
    result = fl.temper(prior, [5007.0], log_likelihood, 1000, **PLAIN)
    assert result.converged == is_sound and bool(recwarn) != is_sound
    assert (abs(result.samples[:, 0].std() - 1) < 0.15) == is_sound
