"""Training and diagnosis say when a model cannot be right, and only then."""

import math

import pytest
import torch
from scipy import stats
from torch import distributions as D

import fuse_lit as fl
from fuse_lit.core.runtime import seeded
from fuse_lit.priors.distributions import as_prior
from fuse_lit.training.checks import departure_from_prior
from tests.problems import quick

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BOX = fl.box([-3, -3], [3, 3])


def noisy(scale):
    return lambda t: t + scale * torch.randn_like(t)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t * torch.tensor([1, 0.5]), r"in b \("),
        (lambda t: t[t[:, 0] < 2.9], r"in a \("),
        (lambda t: t[t[:, 1].abs() > 0.5], r"in b \("),
        (lambda t: t.sort(0).values, "correlation of a and b"),
    ],
)
def test_parameters_from_elsewhere_are_named(change, words):
    theta = change(fl.simulate(noisy(1), BOX, 3000, seed=0)[0])
    with seeded(0), pytest.raises(ValueError, match=f"does not follow the prior.*{words}"):
        quick(theta, noisy(0.1)(theta), BOX, 1, names=["a", "b"])


def test_parameters_from_the_prior_raise_no_alarm():
    prior = as_prior([BOX, D.Cauchy(0.0, 1.0), D.Dirichlet(torch.ones(3)), D.Gamma(0.01, 1.0)])
    for seed, n in enumerate([20, 50, 300, 3000, 30_000] * 3):
        with seeded(seed + 1):
            assert not departure_from_prior(prior.sample((n,)), prior, "abcdefg")
    with seeded(1):
        assert not departure_from_prior(prior.sample((40,)).repeat(100, 1), prior, "abcdefg")
    sobol = 6 * torch.from_numpy(stats.qmc.Sobol(2, seed=0).random(1024)) - 3
    assert not departure_from_prior(sobol, BOX, "ab")


@pytest.mark.parametrize("seed", range(3))
def test_a_model_of_shuffled_rows_is_caught_twice(seed):
    theta, x = fl.simulate(noisy(0.1), BOX, 2000, seed=seed)
    with pytest.warns(UserWarning, match="learned nothing"):
        model = quick(theta, x.roll(1, 0), BOX, 40)
    report = fl.diagnose(model, noisy(0.1), seed=seed)
    assert not report.passed and abs(report.information) < 0.1
    assert "Information: FAILED" in repr(report)


@pytest.mark.parametrize("noise", [0.01, 2.0])
def test_the_information_matches_the_closed_form(noise):
    prior = D.Normal(torch.zeros(2), 1.0)
    model = quick(*fl.simulate(noisy(noise), prior, 4000, seed=0), prior, 1)
    report = fl.diagnose(model, noisy(noise), n=500, seed=0)
    assert report.passed
    assert report.information == pytest.approx(math.log(1 + noise**-2), rel=0.02, abs=0.08)


@pytest.mark.slow
def test_a_model_that_learned_only_a_size_is_not_blamed():
    simulator = lambda t: noisy(0.1)(t**2)  # noqa: E731
    model = quick(*fl.simulate(simulator, BOX, 2000, seed=0), BOX, 200)
    assert fl.diagnose(model, simulator, seed=0).checks["information"].passed


@pytest.mark.slow
def test_everything_works_with_float64_as_the_default(tmp_path, request):
    request.addfinalizer(lambda: torch.set_default_dtype(torch.float32))
    torch.set_default_dtype(torch.float64)
    prior, mixing = fl.box([-3, -3], [3, 3]), torch.eye(2)
    simulator = lambda t: noisy(0.1)(t @ mixing)  # noqa: E731
    log_likelihood = lambda t, x: D.Normal(t @ mixing, 0.1).log_prob(x).sum(1)  # noqa: E731
    options = {"seed": 0, "network": "tiny", "training": fl.Training(3)}
    pairs = fl.simulate(simulator, prior, 1000, seed=0)
    fl.train(*pairs, prior, embedding=torch.nn.Linear(2, 4), minutes=1, **options).sample([0, 0], 2)
    fl.train_in_rounds(simulator, prior, [0, 0], 600, rounds=2, **options)
    fl.train(*pairs, prior, **options).save(tmp_path / "m")
    model, x_obs = fl.load(tmp_path / "m"), [1.0, 0.5]
    problem = model, x_obs, log_likelihood
    exact = fl.correct(*problem, 200, seed=0, guard=False)
    for draws in (
        model.sample(x_obs, 200, seed=0),
        exact.samples,
        fl.steer(*problem, 8, seed=0, steering=fl.Steering(steps=10)).samples,
        fl.best_of_n(*problem, 8, seed=0).samples,
    ):
        assert draws.dtype == torch.float64 and draws.mean(0).tolist() == pytest.approx(
            x_obs, abs=0.3
        )
    assert exact.log_evidence == pytest.approx(-math.log(36), abs=0.15)
    assert (
        model.log_prob(x_obs, x_obs).isfinite()
        and fl.diagnose(model, simulator, seed=0).information > 2
    )
    assert torch.get_default_dtype() == torch.float64
