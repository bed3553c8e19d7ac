"""Does `diagnose` flag the estimates that slightly wrong simulators lead astray?

Each observation comes from a simulator whose noise is not the one that the model learned. Its
estimates are held against the exact posterior of the assumed model. About 25 minutes on one core.
It resumes from `_work/wrong_simulators/`. Settings are chosen with `--seed 0`.
"""

import argparse
import json
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Normal, StudentT

import fuse_lit as fl
from benchmarks.common import write
from fuse_lit.core.runtime import seeded

WORK = Path("_work/wrong_simulators")
SCORING_SEED, SIMULATIONS, STEPS = 2027, 12_000, 30
TIMES = torch.linspace(0, 1, STEPS).double()


@dataclass(frozen=True)
class Problem:
    """A curve at 30 times. The last parameter is the log of the noise, unless `noise` is given."""

    low: list[float]
    high: list[float]
    curve: Callable[..., Tensor]
    noise: float | None = None

    def given(self, theta: Tensor) -> Normal:
        columns = theta.double().T[..., None]
        if self.noise is None:
            return Normal(self.curve(*columns[:-1]), columns[-1].exp())
        return Normal(self.curve(*columns), self.noise)

    def simulate(self, theta: Tensor) -> Tensor:
        x: Tensor = self.given(theta).sample()
        return x

    def log_likelihood(self, theta: Tensor, x: Tensor) -> Tensor:
        terms: Tensor = self.given(theta).log_prob(x)
        return terms.sum(1)


PROBLEMS = {
    "decay": Problem([1, 1, -1, -2.5], [4, 6, 1, -1], lambda a, k, c: a * (-k * TIMES).exp() + c),
    "growth": Problem(
        [1, 0.3, 5], [3, 0.7, 20], lambda a, t, r: a * (r * (TIMES - t)).sigmoid(), 0.1
    ),
    "line profile": Problem(
        [0.5, 0.25, 0.05, -0.5],
        [2, 0.75, 0.2, 0.5],
        lambda a, t, w, c: c + a * (-(((TIMES - t) / w) ** 2) / 2).exp(),
        0.1,
    ),
    "oscillator": Problem(
        [1, 8, 0, 0, -2.5],
        [3, 16, 2, 2, -1],
        lambda a, w, phase, k: a * (w * TIMES + phase).cos() * (-k * TIMES).exp(),
    ),
}


def _correlated() -> Tensor:
    lags = (torch.arange(STEPS) - torch.arange(STEPS)[:, None]).abs()
    return torch.linalg.cholesky(0.6**lags) @ torch.randn(STEPS)  # type: ignore[no-any-return]


def _with_outliers() -> Tensor:
    jumps = torch.zeros(STEPS).index_put((torch.randperm(STEPS)[:2],), torch.tensor(6.0))
    return torch.randn(STEPS) + jumps * torch.randn(STEPS).sign()


# Each gives noise in units of the assumed standard deviation, for so many observations a problem.
NOISES: dict[str, tuple[Callable[[], Tensor], int]] = {
    "right": (lambda: torch.randn(STEPS), 25),
    "correlated": (_correlated, 13),
    "outliers": (_with_outliers, 13),
    "drift": (lambda: torch.randn(STEPS) + 4 * (TIMES - 0.5) * torch.randn(()).sign(), 12),
    "heavy tails": (lambda: StudentT(2.5).sample((STEPS,)), 12),
}


def measure(problem: Problem, model: fl.Posterior, noise: str, seed: int) -> dict[str, Any]:
    with seeded(seed):
        given = problem.given(model.prior.sample((1,)))
        x = (given.mean + given.stddev * NOISES[noise][0]())[0]
    exact = fl.temper(model.prior, x, problem.log_likelihood, 1000, seed=seed, guard=False)
    sd, mean = torch.std_mean(exact.samples, dim=0)
    refined = fl.refine(model, x, 1000, seed=seed)
    draws = {"sample": model.sample(x, 1000, seed=seed), "refine": refined.samples}
    report = fl.diagnose(model, problem.simulate, x, seed=seed, batched=True)
    evidence = math.nan if refined.log_evidence is None else refined.log_evidence
    return {name: float(((d.mean(0) - mean) / sd).abs().max()) for name, d in draws.items()} | {
        "noise": noise,
        "failed": [key for key, check in report.checks.items() if not check.passed],
        "evidence_miss": evidence - exact.log_evidence,
        "evidence_error": refined.log_evidence_error,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=SCORING_SEED)
    seed = parser.parse_args().seed
    warnings.simplefilter("ignore", UserWarning)  # the verdicts are recorded instead
    WORK.mkdir(parents=True, exist_ok=True)
    rows = []
    for index, (name, problem) in enumerate(PROBLEMS.items()):
        if not (file := WORK / f"{name}.safetensors").exists():
            prior = fl.box(problem.low, problem.high)
            simulations = fl.simulate(problem.simulate, prior, SIMULATIONS, seed=0, batched=True)
            fl.train(*simulations, prior, seed=0).save(file)
        model = fl.load(file)
        if not (file := WORK / f"{seed}, {name}.json").exists():
            noises = [noise for noise, (_, count) in NOISES.items() for _ in range(count)]
            first = 1000 * seed + 100 * index
            runs = [measure(problem, model, noise, first + k) for k, noise in enumerate(noises)]
            file.write_text(json.dumps([run | {"problem": name} for run in runs]))
        rows += json.loads(file.read_text())
        print(name, "done", flush=True)
    if seed == SCORING_SEED:
        write("wrong_simulators", {"seed": seed, "simulations": SIMULATIONS, "rows": rows})


if __name__ == "__main__":
    main()
