"""Invented problems of many kinds, whose true likelihood gives a reference for `infer`.

Each is a distribution of x given θ. Its observation is simulated at a fixed θ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch import distributions as D

import fuse_lit as fl
from benchmarks.published_problems import Problem
from fuse_lit.core.runtime import seeded


@dataclass(frozen=True)
class Model:
    prior: Any
    truth: list[float]
    simulator: Callable[[Tensor], Tensor]
    log_likelihood: Callable[[Tensor, Tensor], Tensor]

    def problem(self, seed: int) -> Problem:
        with seeded(1000 + seed):
            x_obs = self.simulator(torch.tensor([self.truth], dtype=torch.float64))[0]

        def log_likelihood(theta: Tensor, _: Tensor) -> Tensor:
            return torch.cat([self.log_likelihood(part, x_obs) for part in theta.split(200)])

        draws = fl.temper(self.prior, [0.0], log_likelihood, 2000, seed=0).samples.double()
        return Problem(self.simulator, self.prior, x_obs, draws.mean(0), draws.std(0))


def _model(prior: Any, truth: list[float], given: Callable[..., Any]) -> Model:
    """`given` takes each parameter as a column, and returns the distribution of x."""

    def distribution(theta: Tensor) -> Any:
        return given(*theta.double().T[..., None])

    def log_likelihood(theta: Tensor, x: Tensor) -> Tensor:
        terms: Tensor = distribution(theta).log_prob(x)
        return terms.reshape(len(theta), -1).sum(1)

    return Model(prior, truth, lambda theta: distribution(theta).sample(), log_likelihood)


def _stationary(mean: Tensor, by_lag: Tensor) -> D.MultivariateNormal:
    steps = torch.arange(by_lag.shape[1])
    covariance = by_lag[:, (steps[:, None] - steps).abs()]
    return D.MultivariateNormal(mean.expand_as(by_lag), covariance, validate_args=False)


def moving_average() -> Model:
    """MA(2): a series whose past matters far back."""

    def given(a: Tensor, b: Tensor) -> Any:
        return _stationary(0 * a, torch.cat([1 + a**2 + b**2, a + a * b, b, *[0 * a] * 57], 1))

    return _model(fl.box([-0.9, 0], [0.9, 0.9]), [0.6, 0.2], given)


def hidden_state() -> Model:
    """An autoregression that is seen through noise."""
    lags = torch.arange(60)

    def given(level: Tensor, memory: Tensor, noise: Tensor) -> Any:
        return _stationary(level, memory**lags + noise**2 * (lags == 0))

    return _model(fl.box([-3, 0, 0.1], [3, 0.98, 2]), [1.0, 0.8, 0.6], given)


def hidden_offset() -> Model:
    """Trials that share a random offset, which more of them cannot average away."""
    lags = torch.arange(30)

    def given(level: Tensor, noise: Tensor) -> Any:
        return _stationary(level, 0.25 + noise**2 * (lags == 0))

    return _model(fl.box([-5, 0.2], [5, 3]), [1.0, 1.0], given)


def change_point() -> Model:
    """Counts whose rate changes in an unknown year, which is an integer."""
    from scipy import stats

    def given(year: Tensor, before: Tensor, after: Tensor) -> Any:
        return D.Poisson(before.where(torch.arange(50) < year, after))

    prior = {"year": stats.randint(1, 50), "before": D.Gamma(2.0, 0.5), "after": D.Gamma(2.0, 0.5)}
    return _model(prior, [20, 3.5, 1.0], given)


def two_clusters() -> Model:
    """Trials from two clusters whose labels can swap, so the posterior has two modes."""

    def given(first: Tensor, second: Tensor) -> Any:
        centres = torch.stack([first, second], dim=-1).expand(-1, 60, 2)
        return D.MixtureSameFamily(D.Categorical(logits=0 * centres), D.Normal(centres, 0.7))

    return _model(fl.box([-5, -5], [5, 5]), [-1.0, 2.0], given)


def hard_edges() -> Model:
    """Uniform trials, whose likelihood jumps to zero."""

    def given(low: Tensor, width: Tensor) -> Any:
        return D.Uniform(low.expand(-1, 20), low + width, validate_args=False)

    return _model(fl.box([-2, 0.5], [2, 5]), [0.5, 2.0], given)


def heavy_tails() -> Model:
    """Cauchy trials."""
    prior = {"centre": D.Normal(0.0, 10.0), "scale": D.LogNormal(0.0, 1.0)}
    return _model(prior, [3.0, 0.7], lambda centre, scale: D.Cauchy(centre.expand(-1, 50), scale))


def growth() -> Model:
    """Overdispersed counts along a logistic curve."""
    time = torch.linspace(0, 20, 30)

    def given(rate: Tensor, capacity: Tensor, start: Tensor, shape: Tensor) -> Any:
        mean = capacity / (1 + (capacity / start - 1) * (-rate * time).exp())
        return D.NegativeBinomial(shape, logits=(mean / shape).log())

    prior = [D.LogNormal(math.log(centre), 0.7) for centre in (0.5, 300, 5, 15)]
    return _model(prior, [0.4, 500, 3, 20], given)


def sinusoid() -> Model:
    """A wave of unknown frequency. The likelihood has many narrow peaks."""
    time = torch.linspace(0, 1, 40) ** 1.3

    def given(size: Tensor, frequency: Tensor, phase: Tensor) -> Any:
        return D.Normal(size * (math.tau * frequency * time + phase).sin(), 0.5)

    return _model(fl.box([0, 0.5, 0], [3, 8, math.tau]), [1.2, 5.3, 2.0], given)


def schools() -> Model:
    """A hierarchy of eight groups, with a funnel."""
    errors = torch.tensor([15.0, 10, 16, 11, 9, 11, 10, 18])
    prior = {
        "mu": D.Normal(0.0, 5.0),
        "tau": D.HalfCauchy(5.0),
        "effect": lambda mu, tau: D.Normal(mu, tau).expand((len(mu), 8)),
    }
    truth = [4.0, 4, 8, 5, 0, 6, 1, 3, 9, 5]
    return _model(prior, truth, lambda *theta: D.Normal(torch.cat(theta[2:], dim=1), errors))


def many_points() -> Model:
    """3,000 trials, which go through summaries."""
    return _model(
        fl.box([0.5, 0.2], [8, 4]), [3.0, 1.5], lambda a, b: D.Gamma(a.expand(-1, 3000), b)
    )


def image() -> Model:
    """A star on 40 by 40 pixels, which go through summaries."""
    axis = torch.linspace(-1, 1, 40)

    def given(x: Tensor, y: Tensor, width: Tensor, height: Tensor) -> Any:
        across, down = ((-(((axis - c) / width) ** 2) / 2).exp() for c in (x, y))
        return D.Normal((height * across)[:, :, None] * down[:, None], 0.5)

    return _model(fl.box([-0.7, -0.7, 0.1, 0.5], [0.7, 0.7, 0.4, 3]), [0.2, -0.3, 0.2, 1.5], given)


def covariates() -> Model:
    """Choices, beside a random covariate that tells nothing by itself."""

    def chance(theta: Tensor, covariate: Tensor) -> D.Bernoulli:
        return D.Bernoulli(logits=theta[:, :1] + theta[:, 1:] * covariate)

    def simulator(theta: Tensor) -> Tensor:
        covariate = torch.randn(len(theta), 100, dtype=theta.dtype)
        return torch.stack([chance(theta, covariate).sample(), covariate], dim=-1)

    def log_likelihood(theta: Tensor, x: Tensor) -> Tensor:
        terms: Tensor = chance(theta, x[:, 1]).log_prob(x[:, 0])
        return terms.sum(1)

    return Model(fl.box([-3, -3], [3, 3]), [0.5, 1.2], simulator, log_likelihood)


def detections() -> Model:
    """A decay with NaN where it was too faint to see. Runs with a fast decay often fail."""
    time = torch.linspace(0, 5, 20)

    def signal(theta: Tensor) -> D.Normal:
        return D.Normal(theta[:, :1] * (-theta[:, 1:] * time).exp(), 0.3)

    def success(theta: Tensor) -> Tensor:
        return (8 * (0.6 - theta[:, 1])).sigmoid()

    def simulator(theta: Tensor) -> Tensor:
        x: Tensor = signal(theta).sample()
        has_failed = torch.rand(len(theta)) > success(theta)
        return x.where((x > 1) & ~has_failed[:, None], math.nan)

    def log_likelihood(theta: Tensor, x: Tensor) -> Tensor:
        unseen = torch.special.log_ndtr((1 - signal(theta).mean) / 0.3)
        terms: Tensor = signal(theta).log_prob(x.nan_to_num()).where(x.isfinite(), unseen)
        return terms.sum(1) + success(theta).log()

    return Model(fl.box([2, 0.05], [8, 1.5]), [4.0, 0.45], simulator, log_likelihood)


VARIED = {
    model.__name__: model
    for model in (
        *(moving_average, hidden_state, hidden_offset, change_point, two_clusters, hard_edges),
        *(heavy_tails, growth, sinusoid, schools, many_points, image, covariates, detections),
    )
}
