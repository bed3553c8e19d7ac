"""Awkward simulators and priors, each judged by a posterior that is known."""

import math

import numpy as np
import pytest
import torch
from scipy import stats
from torch import distributions as D

import fuse_lit as fl
from tests.problems import ks, quick

UNIT = stats.norm(0.5, 0.5**0.5)  # the posterior for x = 1, with a unit prior and unit noise


def draws(simulator, prior, x_obs, n=10_000, steps=250, **options):
    model = quick(*fl.simulate(simulator, prior, n, seed=0), prior, steps, **options)
    return model.sample(x_obs, 4000, seed=0)


@pytest.mark.parametrize(
    "simulator",
    [
        lambda t: t + torch.randn_like(t),
        lambda t: t[:, 0] + torch.randn(len(t)),
        lambda t: np.random.normal(t.astype(float), 1),
        lambda t: float(t[0]) + np.random.randn(),
        lambda t: t + np.random.randn(1),
        lambda t: (t + torch.randn_like(t)).squeeze(),
        lambda t: t.add_(torch.randn_like(t)),
    ],
    ids=["torch", "flat", "numpy", "one at a time", "shared noise", "squeezed", "in place"],
)
def test_one_scalar_parameter_and_any_style_of_simulator(simulator):
    assert ks(draws(simulator, D.Normal(0.0, 1.0), 1.0, n=3000, steps=1), UNIT) < 0.05


def test_numpy_float64_keeps_its_precision():
    rng, prior = np.random.default_rng(0), D.Normal(torch.tensor(1e5).double(), 1e-4)
    theta = rng.normal(1e5, 1e-4, 5000)
    found = quick(theta, rng.normal(theta, 1e-4), prior, 1).sample(1e5 + 1e-4, 4000, seed=0)
    assert found.dtype == torch.float64 and ks((found - 1e5) / 1e-4, UNIT) < 0.04


@pytest.mark.slow
def test_a_list_of_bounded_and_half_bounded_priors_with_counts():
    def simulator(theta):
        return np.column_stack(
            [np.random.binomial(10, theta[:, 0]), np.random.poisson(theta[:, 1])]
        )

    found = draws(simulator, [D.Uniform(0.0, 1.0), D.Gamma(2.0, 0.5)], [8, 3], steps=500)
    assert ks(found[:, 0], stats.beta(9, 3)) < 0.08 and found[:, 0].max() < 1
    assert ks(found[:, 1], stats.gamma(5, scale=1 / 1.5)) < 0.08 and found[:, 1].min() > 0


@pytest.mark.slow
def test_a_box_with_the_posterior_at_its_edge():
    found = draws(lambda t: t + 0.3 * torch.randn_like(t), fl.box(0, 2), -0.1, steps=500)
    assert ks(found, stats.truncnorm(1 / 3, 7, -0.1, 0.3)) < 0.07 and found.min() > 0


@pytest.mark.slow
def test_wild_scales_a_constant_column_and_huge_outliers():
    scale = torch.tensor([1e-6, 1e5])

    def simulator(theta):
        x = torch.cat([theta + scale * torch.randn_like(theta), torch.ones(len(theta), 1)], dim=1)
        return x.where(torch.rand(len(x), 1) > 0.001, x + torch.tensor([1e12, -1e12, 0]))

    found = draws(simulator, D.Normal(0.0, scale), [1e-6, 1e5, 1.0], steps=500) / scale
    assert max(ks(found[:, 0], UNIT), ks(found[:, 1], UNIT)) < 0.06


@pytest.mark.slow
def test_heavy_tails_in_the_prior_and_the_noise():
    found = draws(
        lambda t: t + D.Cauchy(0.0, 1.0).sample(t.shape), D.Cauchy(0.0, 1.0), 0.0, 20_000, 800
    )
    assert ks(found, stats.t(3, scale=3**-0.5)) < 0.06  # the square of a Cauchy density


def test_useless_columns_are_left_out_and_reported():
    def simulator(theta):
        junk = D.StudentT(2.0).sample((len(theta), 60))
        return torch.cat([junk[:, :7], theta + torch.randn_like(theta), junk[:, 7:]], dim=1)

    prior, x_obs = D.Normal(0.0, 1.0), torch.ones(61)
    theta, x = fl.simulate(simulator, prior, 5000, seed=0)
    with pytest.warns(UserWarning, match="Left out 60 of the 61 columns"):
        model = quick(theta, x, prior, 50)
    assert set(range(61)) - set(model.info["ignored_columns"]) == {7}
    assert ks(model.sample(x_obs, 4000, seed=0), UNIT) < 0.06


@pytest.mark.slow
def test_columns_that_matter_only_in_pairs_are_kept():
    def simulator(theta):
        first, second = torch.randn(2, len(theta), 4)
        rho = theta[:, :1]
        pairs = [first, rho * first + (1 - rho**2).sqrt() * second]
        return torch.cat([*pairs, theta[:, 1:] + torch.randn(len(theta), 1)], dim=1)

    prior = fl.box([-1, -1], [1, 1])
    model = quick(*fl.simulate(simulator, prior, 10_000, seed=0), prior, 600)
    same = [1.0, -1.0, 0.5, -1.5]
    assert model.info["ignored_columns"] == []
    assert model.sample([*same, *same, 0.0], 1000, seed=0)[:, 0].median() > 0.7


def test_data_that_span_many_powers_of_ten():
    prior = D.Normal(0.0, 4.0)
    found = draws(lambda t: (t + 0.1 * torch.randn_like(t)).exp(), prior, math.exp(-6), steps=200)
    assert ks(found, stats.norm(-6, 0.1)) < 0.1


@pytest.mark.slow
def test_an_easy_problem_stops_long_before_the_limit():
    prior = D.Normal(0.0, 1.0)
    theta, x = fl.simulate(lambda t: t + torch.randn_like(t), prior, 3000, seed=0)
    model = fl.train(theta, x, prior, seed=0, network=fl.Architecture("mlp", 32, 1))
    assert model.info["guess"]["step"] < 0.7 * fl.Training().mdn_steps_for(3000)
    assert model.info["likelihood"]["step"] < 0.7 * fl.Training().likelihood_steps_for(3000)
    assert ks(model.sample(1.0, 4000, seed=0), UNIT) < 0.04


def test_failed_simulations_are_left_out_counted_and_reported():
    def simulator(theta):
        if (theta < -2.2).any():
            raise FloatingPointError("stiff")
        x = (theta + torch.randn_like(theta)).where(theta > -2, math.inf)
        return x.where(torch.rand_like(x) > 0.1, math.nan)

    prior = D.Normal(0.0, 1.0)
    with pytest.warns(UserWarning, match="returned NaN or infinity.*raised, the first with.*stiff"):
        theta, x = fl.simulate(simulator, prior, 5000, seed=0)
    failed = int((~x.isfinite()).sum())
    with pytest.warns(UserWarning, match=f"Left out {failed} of 5000"):
        model = quick(theta, x, prior)
    assert model.info["left_out"] == failed > 400
    assert ks(model.sample(1.0, 4000, seed=0), UNIT) < 0.05
    with pytest.warns(UserWarning, match="NaN"):
        report = fl.diagnose(model, simulator, 1.0, seed=0)
    assert report.passed and report.left_out > 20 and f"Left out {report.left_out}" in repr(report)


def test_a_broken_simulator_raises_its_own_error():
    with pytest.raises(KeyError, match="rate"):
        fl.simulate(lambda theta: {}["rate"], fl.box(0, 1), 1000)
    with pytest.raises(ValueError, match="same number of axes"):
        fl.simulate(lambda theta: np.zeros([2] * np.random.randint(1, 3)), fl.box(0, 1), 50, seed=0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x": torch.zeros(49, 2)}, "one simulation for each"),
        ({"theta": torch.rand(50, 3)}, "theta has shape"),
        ({"theta": 2 + torch.rand(50, 2)}, "outside the prior"),
        ({"x": torch.full((50, 2), math.nan)}, "Only 0 of 50"),
        ({"prior": D.OneHotCategorical(torch.ones(2))}, "discrete"),
        ({"prior": "normal"}, "torch.distributions"),
        ({"minutes": 0}, "minutes"),
        ({"names": ["a", "a"]}, "names"),
        ({"network": "huge"}, "Choose from"),
    ],
)
def test_training_refuses_bad_input(change, words):
    arguments = {"theta": torch.rand(50, 2), "x": torch.rand(50, 2), "prior": fl.box([0, 0], 1)}
    with pytest.raises(ValueError, match=words):
        fl.train(**arguments | change)


@pytest.mark.slow
def test_a_set_of_trials():
    def simulator(theta):
        return theta[:, None] + torch.randn(len(theta), 15, 2)

    x_obs = torch.ones(15, 2) + torch.linspace(-1.6, 1.6, 15)[:, None] * torch.tensor([1, -1])
    x_obs[:, 1] = x_obs[:, 1].roll(4)
    found = draws(
        simulator, D.Normal(torch.zeros(2), 1.0), x_obs, 10_000, 600, embedding=fl.SetEmbedding(2)
    )
    assert ks(found, stats.norm(15 / 16, 0.25)) < 0.12


@pytest.mark.slow
def test_a_time_series(tmp_path):
    def autoregression(theta):
        x = torch.randn(len(theta), 40)
        for k in range(1, 40):
            x[:, k] += theta[:, 0] * x[:, k - 1]
        return x

    prior = fl.box(-0.9, 0.9)
    theta, x = fl.simulate(autoregression, prior, 10_000, seed=0)
    model = quick(theta[1:], x[1:], prior, 600, embedding=fl.SequenceEmbedding(width=16))
    precision = x[0, :-1].square().sum()
    mean, std = float(x[0, 1:] @ x[0, :-1] / precision), float(precision**-0.5)
    exact = stats.truncnorm((-0.9 - mean) / std, (0.9 - mean) / std, mean, std)
    model.save(tmp_path / "m")
    assert ks(fl.load(tmp_path / "m").sample(x[0], 4000, seed=0), exact) < 0.18


@pytest.mark.slow
def test_rounds_find_both_modes_in_the_priors_shares(tmp_path):
    def simulator(theta):
        return theta.abs() + 0.02 * torch.randn_like(theta)

    prior, network = D.Normal(0.5, 1.0), fl.Architecture("mlp", 48, 2)
    options = {"seed": 0, "network": network, "training": fl.Training(600, learning_rate=0.01)}
    model = fl.train_in_rounds(simulator, prior, 1.0, 1500, **options)
    found = model.sample(1.0, 4000, seed=0)
    assert model.info["simulations"] == 1500
    assert abs((found > 0).float().mean() - 1 / (1 + math.exp(-1))) < 0.14  # the prior's odds
    assert ks(found.abs(), stats.norm(1, 0.02)) < 0.2
    model.save(tmp_path / "m")
    with pytest.raises(ValueError, match="another x_obs"):
        fl.load(tmp_path / "m").sample(0.5, 1)
