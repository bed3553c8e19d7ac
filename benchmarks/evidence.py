"""Is the stated error of the evidence honest? 50 seeds on closed-form problems. About 5 minutes."""

import math
import warnings
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Normal

import fuse_lit as fl
from benchmarks.common import write

NOISE = 0.3


def log_likelihood(theta: Tensor, x: Tensor, modes: int) -> Tensor:
    """Gaussian noise about θ, or about ±θ with equal odds. The evidence is the same."""
    signs = torch.tensor([1.0, -1.0])[:modes, None, None]
    terms: Tensor = Normal(signs * theta, NOISE).log_prob(x).sum(-1)
    return terms.logsumexp(0) - math.log(modes)


def measure(dim: int, modes: int) -> list[dict[str, Any]]:
    def simulator(theta: Tensor) -> Tensor:
        sign = 1 - 2 * torch.randint(modes, (len(theta), 1))
        return sign * theta + NOISE * torch.randn_like(theta)

    prior, x = Normal(torch.zeros(dim), 1.0), torch.linspace(1.2, -0.6, dim)
    truth = float(Normal(0.0, math.hypot(1, NOISE)).log_prob(x).sum())
    simulations = fl.simulate(simulator, prior, 10_000, seed=0)
    network, training = fl.Architecture("mlp", 48, 2), fl.Training(600)
    model = fl.train(*simulations, prior, seed=0, network=network, training=training)
    rows = []
    for method in "bridge", "paths":
        runs = [
            fl.correct(
                model, x, lambda theta, x: log_likelihood(theta, x, modes), 2000,
                seed=seed, method=method, guard=method == "bridge",
            )
            for seed in range(50)
        ]  # fmt: skip
        misses = torch.tensor([run.log_evidence - truth for run in runs])
        errors = torch.tensor([run.log_evidence_error for run in runs])
        rows.append(
            {
                "problem": f"{dim} parameters, {modes} mode{'s' * (modes > 1)}",
                "method": method,
                "covered": (misses.abs() < 2 * errors).double().mean(),
                "stated_error": errors.mean(),
                "spread": misses.std(),
                "bias": misses.mean(),
                "converged": sum(run.converged for run in runs),
                "z": misses / errors,
            }
        )
        print({key: value for key, value in rows[-1].items() if key != "z"}, flush=True)
    return rows


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)  # the verdicts are recorded instead
    write("evidence", {"seeds": 50, "rows": measure(5, modes=1) + measure(2, modes=2)})


if __name__ == "__main__":
    main()
