"""The paper's experiment on β Pictoris b: a flow alone, then each use of the likelihood.

About 20 minutes on one core. It resumes from `_work/steering/`, where two processes can share it.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution

import fuse_lit as fl
from benchmarks.common import resumable, write
from fuse_lit.diagnostics import metrics
from fuse_lit.priors.coordinates import coordinates_for
from fuse_lit.tasks.catalogue import simulations

PLANET = fl.task("betapic")
X, REFERENCE = PLANET.observation(1), PLANET.reference(1)
DRAWS = 500  # each steered one takes 1,600 passes through the network
BUDGET = 1_000_000  # calls of the likelihood, for the correction
SHOWN = 200  # of those, which the book plots
FLOWS = {  # the coordinates, the network, the simulations and the steps
    "weak": ("elements", "default", 20_000, 500),
    "medium": ("elements", "default", 100_000, 2000),
    "strong": ("elements", "default", 400_000, 8000),
    "MLP": ("elements", "mlp", 100_000, 2000),
    "state": ("state", "default", 100_000, 2000),
}


class InElements(Distribution):
    """The planet's prior, without its own coordinates. A network then learns the elements."""

    arg_constraints: dict[str, Any] = {}
    support = PLANET.prior.support

    def __init__(self) -> None:
        super().__init__(event_shape=PLANET.prior.event_shape, validate_args=False)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return PLANET.prior.sample(sample_shape)

    def log_prob(self, value: Tensor) -> Tensor:
        return PLANET.prior.log_prob(value)


def scores(draws: Tensor) -> dict[str, Any]:
    draws = draws.double()
    low, high = draws.quantile(torch.tensor([0.16, 0.84]).double(), dim=0)
    true_low, true_high = REFERENCE.quantile(torch.tensor([0.16, 0.84]).double(), dim=0)
    state = coordinates_for(PLANET.prior).encode
    return {
        "iou": metrics.interval_iou(REFERENCE, draws),
        "mode_distance": metrics.mode_distance(REFERENCE, draws),
        "c2st": metrics.quick_c2st(state(REFERENCE), state(draws)),  # which can see the thin ridge
        "log_likelihood": float(PLANET.log_likelihood(draws, X).median()),
        "widths": ((high - low) / (true_high - true_low)).tolist(),
        "sma_and_ecc": draws[:SHOWN, :2].round(decimals=3).tolist(),
    }


def answers(model: fl.Posterior) -> dict[str, Any]:
    problem = model, X, PLANET.log_likelihood
    beam = fl.Steering().particles
    runs: dict[str, Callable[..., Any]] = {
        "best-of-N": partial(fl.best_of_n, *problem, DRAWS),
        "steering": partial(fl.steer, *problem, DRAWS),
        "authors' beams": partial(fl.steer, *problem, beam * DRAWS, steering="authors"),
        "corrected": partial(fl.correct, *problem, 2 * DRAWS, budget=BUDGET),
    }
    found = {"flow": scores(model.sample(X, DRAWS, seed=0, method="flow")) | {"calls": 0}}
    for name, run in runs.items():
        result = run(seed=0)
        apart = result.samples[:: len(result.samples) // DRAWS]  # one from each beam
        found[name] = scores(apart) | {"calls": result.likelihood_calls}
    found["corrected"]["converged"] = result.converged
    return found


def flow_alone(coordinates: str, network: str, n: int, steps: int) -> dict[str, Any]:
    model = fl.train(
        *simulations(PLANET, n, seed=0),
        InElements() if coordinates == "elements" else PLANET.prior,
        seed=0,
        estimator="flow",
        network=network,
        training=fl.Training(steps, likelihood=False, screen=False),
        folder=Path("_work/steering") / f"{coordinates}-{network}-{steps}",
    )
    made = {"coordinates": coordinates, "simulations": n, "steps": steps}
    return made | {"seconds": model.info["processor_seconds"], "answers": answers(model)}


def controls() -> dict[str, Any]:
    """Exact draws, and the same with each column shuffled, which keeps only their marginals."""
    exact = REFERENCE[-DRAWS:]
    generator = torch.Generator().manual_seed(0)
    shuffled = exact.gather(0, torch.rand(exact.shape, generator=generator).argsort(0))
    return {"answers": {"exact": scores(exact), "shuffled": scores(shuffled)}}


def slcp() -> dict[str, Any]:
    """The paper's other example: the median log likelihood of each kind of draw."""
    task = fl.task("slcp")
    training = fl.Training(2000, likelihood=False, screen=False)
    pairs = simulations(task, 100_000, seed=0)
    model = fl.train(*pairs, task.prior, seed=0, estimator="flow", training=training)
    x = task.observation(1)
    draws = {
        "flow": model.sample(x, DRAWS, seed=0),
        "steering": fl.steer(model, x, task.log_likelihood, DRAWS, seed=0).samples,
        "shipped": fl.pretrained("slcp").sample(x, DRAWS, seed=0),
        "exact": task.reference(1),
    }
    return {name: float(task.log_likelihood(d, x).median()) for name, d in draws.items()}


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)  # the verdicts are recorded instead
    runs: dict[Any, Any] = {("flows", k): partial(flow_alone, *how) for k, how in FLOWS.items()}
    runs["flows", "shipped"] = lambda: {"answers": answers(fl.pretrained("betapic"))}
    runs["flows", "controls"] = controls
    runs["flows", "slcp"] = slcp
    rows = resumable("steering", runs, sys.argv[1:])["flows"]
    write("steering", {"draws": DRAWS} | {row.pop("problem"): row for row in rows})


if __name__ == "__main__":
    main()
