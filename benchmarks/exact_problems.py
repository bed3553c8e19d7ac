"""Real data and large Gaussians, with their likelihoods and answers that use no sampler of ours."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor
from torch.distributions import HalfCauchy, MultivariateNormal, Normal

import fuse_lit as fl
from benchmarks.structured_problems import radon as radon_simulator
from benchmarks.structured_problems import radon_homes, radon_posterior
from fuse_lit.core.runtime import seeded
from fuse_lit.priors.distributions import log_prior
from fuse_lit.tasks.volatility import sp500


@dataclass(frozen=True)
class Known:
    prior: Any
    x_obs: Tensor
    log_likelihood: Callable[[Tensor, Tensor], Tensor]
    mean: Tensor
    sd: Tensor
    log_evidence: float = math.nan
    neck: tuple[int, float, float] | None = None  # a column, a limit, and the share below it


def volatility() -> Known:
    task = fl.task("volatility")
    published = sp500()
    data = published["returns"], task.log_likelihood
    return Known(task.prior, *data, published["mean"], published["sd"])


def volatility_on_a_grid() -> dict[str, float]:
    """The evidence and μ's width, by filtering the log variance for each φ, μ and s on a grid."""
    x = sp500()["returns"]
    prior = fl.task("volatility").prior
    a, b, c = (
        torch.cartesian_prod(
            torch.arange(-12.0, -0.4, 0.4),
            torch.arange(-4.0, 3.2, 0.2),
            torch.arange(-1.9, 0.4, 0.16),
        )
        .double()
        .T
    )
    shared = torch.column_stack([1 - a.exp(), 8 + b.sinh(), c.exp()])
    log_cells = a + b.cosh().log() + c + math.log(0.4 * 0.2 * 0.16)
    parts = zip(prior.parts, shared.split(1, dim=1), strict=False)  # type: ignore[attr-defined]
    terms = log_cells + sum(log_prior(part, column) for part, column in parts)
    g = torch.arange(2.0, 14.0, 0.15)
    emissions = Normal(0.0, (g / 2).exp()).log_prob(x[:, None]).exp().float()
    for rows in torch.arange(len(shared)).split(64):
        phi, mu, s = shared[rows].T[..., None, None]
        steps = Normal(mu + phi * (g[:, None] - mu), s).log_prob(g).clamp(min=-30).exp().float()
        belief = Normal(mu, s / (1 - phi**2).sqrt()).log_prob(g).clamp(min=-30).exp().float()
        for emission in emissions:
            belief = 0.15 * belief * emission
            terms[rows] += belief.sum((1, 2)).log()
            belief = (belief / belief.sum(2, keepdim=True)).clamp(min=1e-15) @ steps
    weights = terms.softmax(0)
    mu = shared[:, 1]
    width = (weights @ mu**2 - (weights @ mu) ** 2).sqrt()
    return {"log_evidence": float(terms.logsumexp(0)), "mu_sd": float(width)}


def radon_log_likelihood(theta: Tensor, x: Tensor) -> Tensor:
    """One term for each home, as a user would write it."""
    county, home = x[..., 0].isfinite().nonzero().T
    floor, level = x[county, home].T
    b, sigma, a = theta[:, 1:2], theta[:, 3], theta[:, 4:]
    residuals = level - a.index_select(1, county) - b * floor
    constant = len(level) * (sigma.log() + math.log(math.tau) / 2)
    return torch.sub(-residuals.square().sum(1) / (2 * sigma**2), constant)


def _radon_evidence(x: Tensor) -> float:
    """Given τ and σ, the 919 levels are jointly Gaussian, with a covariance of low rank."""
    county, home = x[..., 0].isfinite().nonzero().T
    floor, level = x[county, home].double().T
    design = torch.column_stack([2 + 0 * floor, floor, torch.eye(85).double()[county]])
    gram = design.T @ design
    taus, sigmas = torch.linspace(0.1, 0.7, 61).double(), torch.linspace(0.65, 0.87, 45).double()
    terms = []
    for tau in taus:
        scales = torch.cat([torch.ones(2), tau.expand(85)])
        gains, axes = torch.linalg.eigh(scales[:, None] * gram * scales)
        pulls = (scales * (level @ design)) @ axes
        variance = sigmas[:, None] ** 2
        squares = level @ level / sigmas**2 - (pulls**2 / variance / (variance + gains)).sum(1)
        volume = (gains / variance).log1p().sum(1) + len(level) * (math.tau * sigmas**2).log()
        terms.append(-(squares + volume + tau**2 + sigmas**2) / 2 + math.log(2 / math.pi))
    return float(torch.cat(terms).logsumexp(0)) + math.log(0.01 * 0.005)


def radon() -> Known:
    x = radon_homes()
    with seeded(0):
        exact = radon_posterior(x, 50_000)
    moments = exact.mean(0), exact.std(0)
    return Known(radon_simulator().prior, x, radon_log_likelihood, *moments, _radon_evidence(x))


def eight_schools() -> Known:
    """Rubin's (1981) data, in the centred form. Given τ all is Gaussian, so a grid solves it."""
    y = torch.tensor([28.0, 8, -3, 7, -1, 1, 18, 12]).double()
    errors = torch.tensor([15.0, 10, 16, 11, 9, 11, 10, 18]).double()
    prior = {
        "mu": Normal(0.0, 5.0),
        "tau": HalfCauchy(5.0),
        "effect": lambda mu, tau: Normal(mu, tau).expand((len(mu), 8)),
    }
    tau = torch.linspace(-12, 6, 3601).double().exp()
    tied = 25 + tau[:, None, None] ** 2 * torch.eye(8)
    total = tied + (errors**2).diag()
    terms = MultivariateNormal(0 * y, total).log_prob(y) + HalfCauchy(5.0).log_prob(tau) + tau.log()
    cross = torch.cat([25 + 0 * tied[:, :1], tied], dim=1)  # of μ and the effects, with y
    gains = cross @ total.inverse()
    means = gains @ y
    before = torch.column_stack([25 + 0 * tau, tied.diagonal(0, 1, 2)])
    squares = before - (gains * cross).sum(2) + means**2
    weights = terms.softmax(0)
    mean = weights @ torch.column_stack([means[:, 0], tau, means[:, 1:]])
    square = weights @ torch.column_stack([squares[:, 0], tau**2, squares[:, 1:]])
    return Known(
        prior,
        y,
        lambda theta, y: Normal(theta[:, 2:], errors).log_prob(y).sum(1),
        mean,
        (square - mean**2).sqrt(),
        float(terms.logsumexp(0)) + math.log(0.005),
        (1, 0.25, float(weights[tau < 0.25].sum())),
    )


def gaussian(d: int) -> Known:
    """A standard normal prior, and noise from 0.01 to 0.5 along randomly turned axes."""
    with seeded(d):
        axes = torch.linalg.qr(torch.randn(d, d).double())[0]
        x = torch.randn(d).double()
    widths = torch.logspace(-2, -0.3, d).double()

    def log_likelihood(theta: Tensor, x: Tensor) -> Tensor:
        return Normal(0.0, widths).log_prob((x - theta) @ axes).sum(1)  # type: ignore[no-any-return]

    mean = axes @ (x @ axes / (1 + widths**2))
    sd = (axes**2 @ (widths**2 / (1 + widths**2))).sqrt()
    evidence = Normal(0.0, (1 + widths**2).sqrt()).log_prob(x @ axes).sum()
    return Known(Normal(torch.zeros(d), 1.0), x, log_likelihood, mean, sd, float(evidence))


def funnel(d: int) -> Known:
    """Effects with an unknown log scale v, each measured once, with an error of 1."""
    with seeded(d):
        y = torch.randn(d - 1).double()
    prior = {
        "v": Normal(0.0, 1.5),
        "effect": lambda v: Normal(0.0, v.exp()).expand((len(v), d - 1)),
    }
    v = torch.linspace(-9, 5, 2801).double()
    variance = (2 * v[:, None]).exp()
    terms = Normal(0.0, 1.5).log_prob(v) + Normal(0.0, (1 + variance).sqrt()).log_prob(y).sum(1)
    weights = terms.softmax(0)
    shrunk = variance / (1 + variance)
    mean = weights @ torch.column_stack([v, shrunk * y])
    square = weights @ torch.column_stack([v**2, shrunk + (shrunk * y) ** 2])
    return Known(
        prior,
        y,
        lambda theta, y: Normal(theta[:, 1:], 1.0).log_prob(y).sum(1),
        mean,
        (square - mean**2).sqrt(),
        float(terms.logsumexp(0)) + math.log(0.005),
        (0, -2.5, float(weights[v < -2.5].sum())),
    )


def hierarchy(d: int, spread: float) -> Known:
    """Centred effects with an unknown mean and scale, each measured once, with an error of 1."""
    groups = d - 2
    with seeded(d):
        y = 1 + math.hypot(spread, 1) * torch.randn(groups).double()
    prior = {
        "mu": Normal(0.0, 5.0),
        "tau": HalfCauchy(1.0),
        "effect": lambda mu, tau: Normal(mu, tau).expand((len(mu), groups)),
    }
    tau = torch.linspace(-12, 3, 7501).double().exp()
    variance = 1 + tau**2
    mu_variance = 1 / (1 / 25 + groups / variance)  # given τ, all is Gaussian
    mu = mu_variance * y.sum() / variance
    squares = y @ y / variance - mu**2 / mu_variance
    volume = groups * (math.tau * variance).log() + (25 / mu_variance).log()
    terms = HalfCauchy(1.0).log_prob(tau) + tau.log() - (squares + volume) / 2
    weights = terms.softmax(0)
    kept = (tau**2 / variance)[:, None]
    means = torch.column_stack([mu, tau, mu[:, None].lerp(y, kept)])
    own = (kept + (1 - kept) ** 2 * mu_variance[:, None]).expand(-1, groups)
    mean = weights @ means
    square = weights @ (means**2 + torch.column_stack([mu_variance, 0 * tau, own]))
    return Known(
        prior,
        y,
        lambda theta, y: Normal(theta[:, 2:], 1.0).log_prob(y).sum(1),
        mean,
        (square - mean**2).sqrt(),
        float(terms.logsumexp(0)) + math.log(0.002),
    )


def without_gradient(known: Known) -> Known:
    """The same problem, with a likelihood that hands back a NumPy array."""

    def log_likelihood(theta: Tensor, x: Tensor) -> Any:
        return known.log_likelihood(theta, x).numpy()

    return replace(known, log_likelihood=log_likelihood)


def errors_of(result: fl.Corrected, known: Known) -> dict[str, float]:
    """Errors of the means in standard deviations, and of the widths as shares."""
    draws = result.samples.double()
    misses = ((draws.mean(0) - known.mean) / known.sd).abs()
    errors = {
        "rms_error": float(misses.square().mean().sqrt()),
        "worst_error": float(misses.max()),
        "worst_width": float((draws.std(0) / known.sd - 1).abs().max()),
    }
    if math.isfinite(known.log_evidence):
        errors["evidence_miss"] = result.log_evidence - known.log_evidence
    if known.neck:
        column, limit, share = known.neck
        errors["neck"] = float((draws[:, column] < limit).double().mean())
        errors["true_neck"] = share
    return errors
