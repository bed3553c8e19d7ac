"""Problems whose answers are known in closed form."""

from dataclasses import replace

import torch
from scipy import stats
from torch.distributions import MultivariateNormal, Normal

import fuse_lit as fl
from fuse_lit.core.runtime import seeded
from fuse_lit.orbits.astrometry import RADEC, observe


class Gaussian:
    """A correlated Gaussian prior, seen through Gaussian noise."""

    noise = 0.5
    x_obs = torch.tensor([1.0, -0.5])

    def __init__(self):
        self.covariance = torch.tensor([[1.0, 0.6], [0.6, 2.0]])
        self.prior = MultivariateNormal(torch.zeros(2), self.covariance)
        marginal = MultivariateNormal(
            torch.zeros(2), self.covariance + self.noise**2 * torch.eye(2)
        )
        self.log_evidence = float(marginal.log_prob(self.x_obs))

    def simulate(self, theta):
        return theta + self.noise * torch.randn_like(theta)

    def log_likelihood(self, theta, x):
        return Normal(theta, self.noise).log_prob(x).sum(-1)

    def posterior(self, x=x_obs):
        covariance = (self.covariance.inverse() + torch.eye(2) / self.noise**2).inverse()
        return MultivariateNormal(x @ covariance / self.noise**2, covariance)

    def distance(self, draws, x=x_obs):
        """The largest KS distance from the true posterior's marginals."""
        truth = self.posterior(x)
        return max(ks(column, stats.norm()) for column in ((draws - truth.mean) / truth.stddev).T)


def ks(draws, distribution):
    return stats.kstest(draws.double().flatten().numpy(), distribution.cdf).statistic


def quick(theta, x, prior, steps=250, likelihood=False, **options):
    """A small model, trained in a second or two."""
    options = {"seed": 0, "network": fl.Architecture("mlp", 48, 2)} | options
    return fl.train(theta, x, prior, training=fl.Training(steps, likelihood=likelihood), **options)


def measured(orbit, years, errors, kinds=RADEC, rho=0.0, seed=0):
    """Simulated astrometry of `orbit`, at the given years after MJD 55000."""
    epochs = 55_000 + 365.25 * torch.as_tensor(years, dtype=torch.float64)
    k, zeros = len(epochs), torch.zeros(len(epochs), 2, dtype=torch.float64)
    kinds, errors = torch.as_tensor(kinds).expand(k), zeros + torch.as_tensor(errors)
    plan = fl.Astrometry(epochs, kinds, zeros, errors, 0 * epochs + rho, 2 + torch.arange(k))
    with seeded(seed):
        return replace(plan, values=observe(torch.tensor([orbit], dtype=torch.float64), plan)[0])
