"""`refine` against the flow on simulators that are far from Gaussian. About 15 minutes.

Each has two parameters and a known likelihood, so a fine grid gives the true posterior.
"""

import statistics
import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Cauchy, Distribution, Normal, Poisson, Uniform

import fuse_lit as fl
from benchmarks.common import write
from fuse_lit.core.runtime import seeded
from fuse_lit.diagnostics.metrics import quick_c2st

SIMULATIONS, OBSERVATIONS, DRAWS, CELLS = 3000, 6, 2500, 600
PRIOR = fl.box([0, 0], [1, 1])


def small_counts(theta: Tensor) -> Distribution:
    return Poisson((0.2 + 4 * theta[:, :1]) * (-theta[:, 1:] * torch.arange(6)).exp())


def heavy_tails(theta: Tensor) -> Distribution:
    return Cauchy(4 * theta[:, :1].expand(-1, 5), 0.1 + theta[:, 1:])


def hard_edges(theta: Tensor) -> Distribution:
    low = theta[:, :1].expand(-1, 4)
    return Uniform(low, low + 0.1 + theta[:, 1:], validate_args=False)


def chaos(theta: Tensor) -> Distribution:
    """Six steps of the logistic map, seen through noise."""
    rate, states = 3.6 + 0.4 * theta[:, 0], [0.1 + 0.8 * theta[:, 1]]
    for _ in range(6):
        states.append(rate * states[-1] * (1 - states[-1]))
    return Normal(torch.stack(states[1:], dim=1), 0.05)


def reference(data: Callable[[Tensor], Distribution], x: Tensor) -> Tensor:
    corners = torch.cartesian_prod(*[torch.arange(CELLS) / CELLS] * 2)
    weights = data(corners + 0.5 / CELLS).log_prob(x).sum(1).softmax(0)
    return corners[weights.multinomial(DRAWS, replacement=True)] + torch.rand(DRAWS, 2) / CELLS


def measure(data: Callable[[Tensor], Distribution]) -> dict[str, Any]:
    def simulate(theta: Tensor) -> Tensor:
        return data(theta).sample()

    model = fl.train(*fl.simulate(simulate, PRIOR, SIMULATIONS, seed=0), PRIOR, seed=0)
    flow, refined, warned = [], [], 0
    with seeded(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # they are counted
        for x in simulate(PRIOR.sample((OBSERVATIONS,))):
            truth, best = reference(data, x), fl.refine(model, x, DRAWS)
            flow.append(quick_c2st(truth, model.sample(x, DRAWS, method="flow")))
            refined.append(quick_c2st(truth, best.samples))
            warned += bool(best.warnings)
    row = {"problem": data.__name__.replace("_", " "), "used": best.method, "warned": warned}
    row |= {"flow": statistics.fmean(flow), "refined": statistics.fmean(refined)}
    print(row, model.info["advantage"], flush=True)
    return row


def main() -> None:
    rows = [measure(data) for data in (small_counts, heavy_tails, hard_edges, chaos)]
    settings = {"simulations": SIMULATIONS, "observations": OBSERVATIONS, "draws": DRAWS}
    write("unruly", settings | {"rows": rows})


if __name__ == "__main__":
    main()
