"""Published models and data from several fields, with the moments of a reference posterior.

`fuse_lit/data/published.json` cites each data set and each reference. The priors are ours, but for
those of `garch` and `diamonds`.
"""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Beta, Chi2, Normal, StudentT, Uniform

import fuse_lit as fl
from fuse_lit.tasks import hare_and_lynx

_DATA = json.loads(files("fuse_lit").joinpath("data/published.json").read_text("utf-8"))
_CASES = Path(__file__).parent.parent / "nbs" / "cases"


@dataclass(frozen=True)
class Problem:
    simulator: Callable[[Tensor], Any]
    prior: Any
    x_obs: Any
    mean: Tensor
    sd: Tensor
    simulations: int = 10_000

    def score(self, samples: Tensor) -> dict[str, float]:
        """Errors of the means in the reference's deviations, and ratios of widths, as above 1."""
        errors = (samples.double().mean(0) - self.mean).abs() / self.sd
        widths = (samples.double().std(0) / self.sd).log().abs().exp()
        return {
            "error": float(errors.max()),
            "rms": float(errors.square().mean().sqrt()),
            "width": float(widths.max()),
            "width_90": float(widths.sort().values[math.ceil(0.9 * len(widths)) - 1]),
        }


def _read(name: str, key: str) -> Tensor:
    return torch.tensor(_DATA[name][key], dtype=torch.float64)


def _moments(name: str) -> tuple[Tensor, Tensor]:
    return _read(name, "mean"), _read(name, "sd")


def _case_study(page: str, name: str) -> Problem:
    """The problem that a case study defines, in its cells that are marked `#| model`."""
    scope: dict[str, Any] = {}
    for cell in json.loads((_CASES / f"{page}.ipynb").read_text("utf-8"))["cells"]:
        if "#| model\n" in cell["source"]:
            exec("".join(cell["source"]), scope)
    return Problem(scope["simulator"], scope["prior"], scope["x_obs"], *_moments(name))


def flu() -> Problem:
    """A stochastic epidemic in steps of six hours, with Poisson counts of the boys in bed."""
    return _case_study("epidemic", "flu")


def garch() -> Problem:
    """A series of 200 steps, whose variance remembers its past."""

    def simulator(theta: Tensor) -> Tensor:
        level, base, reaction, persistence = theta.T
        shocks = torch.randn(200, len(theta))
        variance = torch.full_like(level, 0.25)
        for shock in shocks:
            shock *= variance.sqrt()
            variance = base + reaction * shock**2 + persistence * variance
        return torch.t(level + shocks)

    prior = {
        "mu": Uniform(0.0, 10.0),
        "alpha0": Uniform(0.0, 10.0),
        "alpha1": Beta(1.0, 2.0),
        "beta1": lambda alpha1: Uniform(0 * alpha1, 1 - alpha1),
    }
    return Problem(simulator, prior, _read("garch", "x").float(), *_moments("garch"))


def ddm() -> Problem:
    """Ratcliff's drift-diffusion model of 153 trials, each a reaction time and a choice."""
    return _case_study("reaction_times", "ddm")


def hare() -> Problem:
    """Lotka and Volterra's equations, and the logarithms of 21 years of pelts."""
    pelts = hare_and_lynx.pelts()
    model = hare_and_lynx.simulate, hare_and_lynx.prior()
    return Problem(*model, pelts["counts"].log(), pelts["mean"], pelts["sd"])


def hh() -> Problem:
    """Hodgkin and Huxley's potassium channel. It stands in for a costly simulator."""
    time, volt = _read("hh", "time"), _read("hh", "volt")

    def simulator(theta: Tensor) -> Tensor:
        log_k1, k2, log_k3, log_k4, log_k5, log_sigma = theta.double().T[..., None]

        def gate(voltage: Tensor) -> tuple[Tensor, Tensor]:
            w = (k2 - voltage) / log_k3.exp()
            opening = (log_k1 + log_k3).exp() * (w / w.expm1()).nan_to_num(1.0)
            rate = opening + (log_k4 - voltage / log_k5.exp()).exp()
            return opening / rate, rate

        rest, _ = gate(0 * volt)
        steady, rate = gate(volt)
        conductance = 24.31 * (steady + (rest - steady) * (-rate * time).exp()) ** 4
        return torch.addcmul(conductance, log_sigma.exp(), torch.randn_like(conductance)).float()

    prior = fl.box([-6, -20, 0, -4, 3, -2.5], [-3, 30, 3.5, -1, 5.5, 0.5])
    return Problem(simulator, prior, _read("hh", "x").float(), *_moments("hh"), simulations=1500)


def theoph() -> Problem:
    """A drug in 12 subjects, each with three parameters. x holds time, dose and concentration."""
    return _case_study("theophylline", "theoph")


def _diamonds(name: str, slope_spread: float) -> Problem:
    root = _read("diamonds", "root")
    freedom = 5000 - 25

    def simulator(theta: Tensor) -> Tensor:
        slopes, sigma = theta.double().split(25, dim=1)
        estimates = slopes + sigma * torch.randn_like(slopes) @ root.T
        variance = sigma**2 * Chi2(float(freedom)).sample(sigma.shape) / freedom
        return torch.cat([estimates, variance.log() / 2], dim=1).float()

    prior: dict[str, Any] = {f"b{k}": Normal(0.0, slope_spread) for k in range(1, 25)}
    prior["Intercept"] = StudentT(3.0, 8.0, 10.0)
    prior["sigma"] = _HalfStudent()
    return Problem(simulator, prior, _read("diamonds", "x").float(), *_moments(name))


class _HalfStudent(torch.distributions.Distribution):
    """The size of a Student t with 3 degrees of freedom and a scale of 10."""

    support: Any = torch.distributions.constraints.positive
    whole = StudentT(3.0, 0.0, 10.0, validate_args=False)

    def __init__(self) -> None:
        super().__init__(validate_args=False)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return torch.abs(self.whole.sample(sample_shape))

    def log_prob(self, value: Tensor) -> Tensor:
        return torch.where(value > 0, self.whole.log_prob(value) + math.log(2), -math.inf)


def diamonds() -> Problem:
    """A regression with 26 parameters, whose N(0, 1) prior on the slopes the data contradict."""
    return _diamonds("diamonds", 1.0)


def diamonds_wide() -> Problem:
    """The same regression with N(0, 10). Its posterior is thousands of times narrower."""
    return _diamonds("diamonds_wide", 10.0)


PUBLISHED = {f.__name__: f for f in (flu, garch, ddm, hare, hh, theoph, diamonds_wide, diamonds)}
