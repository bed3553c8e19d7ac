"""The flow, Best-of-N, the paper's steering and exact weights, on the chain of 30 steps.

About 15 minutes on one core. It resumes from `_work/chain_samplers/`, and trains the model of
`benchmarks.structure` if that is missing. Settings are chosen with `--seed 0`.
"""

import argparse
import json
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

import fuse_lit as fl
from benchmarks.common import timed, write
from benchmarks.structure import c2st, trained
from benchmarks.structured_problems import chain, chain_posterior
from fuse_lit.core.runtime import seeded
from fuse_lit.feynman_kac.engine import effective_size, resample, run_particles
from fuse_lit.feynman_kac.path_weights import WeightedPaths
from fuse_lit.feynman_kac.proposals import fit_mixture, with_tails
from fuse_lit.feynman_kac.target import Target
from fuse_lit.inference.posterior import condition
from fuse_lit.priors.distributions import log_prior

WORK = Path("_work/chain_samplers")
SCORING_SEED, OBSERVATIONS, DRAWS = 2026, 10, 1000
COSTLY_OBSERVATIONS = 2  # for the methods that run the network many times for a draw
CALLS = 12  # for each draw
Row = tuple[Tensor, dict[str, Any]]


def log_likelihood(theta: Tensor, x: Tensor) -> Tensor:
    return -(2 * (x - theta**2).square() + math.log(math.pi / 2) / 2).sum(1)


def by_paths(model: fl.Posterior, x: Tensor, paths: int, guided: int, steps: int = 32) -> Row:
    """Exact path weights. In the last `guided` steps, the true gradient bends the proposal."""
    _, flow = condition(model, x)
    target = Target(model.prior, x, log_likelihood)
    generator = torch.Generator().manual_seed(0)
    left = steps

    def velocity(z: Tensor, t: Tensor) -> Tensor:
        nonlocal left
        left -= 1
        v = flow.velocity(z, t)
        if left >= guided:
            return v
        # The score at time t is the mean gradient at the path's end, over 1 − t.
        with torch.enable_grad():
            end = (z - t * v).requires_grad_()
            (slopes,) = torch.autograd.grad(target.probe(flow, end).sum(), end)
        by_gradient = -(z + t * slopes.nan_to_num() / (1 - t)) / (1 - t)
        return v.lerp(by_gradient, 0.3)

    def log_target(z: Tensor) -> Tensor:
        return target.log_density(flow, z)

    guide = with_tails(fit_mixture(pilot := flow.pilot_draws(1000, generator), generator))
    log_target(pilot[:16])  # finds out how to call the likelihood
    chain = WeightedPaths(velocity, log_target, guide, steps)
    run = run_particles(chain, paths, generator, threshold=0)
    rows = resample(run.log_weights[0], DRAWS, generator)
    facts = {"calls": target.calls, "ess": float(effective_size(run.log_weights))}
    return flow.decode(run.state["z"][rows])[0], facts


def _row(result: Any) -> Row:
    facts = {"calls": result.likelihood_calls}
    return result.samples, facts | {k: getattr(result, k, None) for k in ("ess", "converged")}


def _steered(model: fl.Posterior, x: Tensor, strength: float = 1.0, noise: float = 0.3) -> Row:
    settings = fl.Steering(4, strength, noise, steps=32, window=(16, 32), every=8)
    return _row(fl.steer(model, x, log_likelihood, DRAWS, seed=0, steering=settings))


METHODS: dict[str, Callable[[fl.Posterior, Tensor], Row]] = {
    "flow": lambda model, x: (model.sample(x, DRAWS, seed=0, method="flow"), {"calls": 0}),
    "best of N": lambda model, x: _row(
        fl.best_of_n(model, x, log_likelihood, DRAWS, seed=0, candidates=CALLS)
    ),
    "steering": _steered,
    "gentle steering": lambda model, x: _steered(model, x, strength=0.1),
    "path weights": lambda model, x: by_paths(model, x, CALLS * DRAWS, guided=0),
    "path weights, with a gradient": lambda model, x: by_paths(model, x, 3 * DRAWS, guided=3),
    "correct": lambda model, x: _row(fl.correct(model, x, log_likelihood, 2000, seed=0)),
    "temper": lambda model, x: _row(fl.temper(model.prior, x, log_likelihood, 2000, seed=0)),
}
CHEAP = "correct", "temper"


def score(model: fl.Posterior, x: Tensor, draws: Tensor) -> dict[str, float]:
    """`excess` is how far the draws' mean log density lies above that of exact draws."""
    with seeded(0):
        exact = chain_posterior(x, 20_000)
    ours, true = (log_prior(model.prior, t) + log_likelihood(t, x) for t in (draws, exact))
    return {"c2st": c2st(exact[: len(draws)], draws), "excess": float(ours.mean() - true.mean())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=SCORING_SEED)
    seed = parser.parse_args().seed
    warnings.simplefilter("ignore", UserWarning)  # the verdicts are recorded instead
    WORK.mkdir(parents=True, exist_ok=True)
    problem = chain(30)
    model = trained("chain of 30", problem)
    _, observations = fl.simulate(problem.simulator, problem.prior, OBSERVATIONS, seed=seed)
    rows = []
    for k, x in enumerate(observations):
        for method, run in METHODS.items():
            if k >= COSTLY_OBSERVATIONS and method not in CHEAP:
                continue
            if not (file := WORK / f"{seed}, {k}, {method}.json").exists():
                (draws, facts), seconds = timed(run, model, x)
                facts |= {"method": method, "observation": k, "seconds": seconds}
                facts |= score(model, x, draws.double()) | {"draws": len(draws)}
                file.write_text(json.dumps(facts))
            rows.append(json.loads(file.read_text()))
            print(rows[-1], flush=True)
    if seed == SCORING_SEED:
        write("chain_samplers", {"seed": seed, "rows": rows})


if __name__ == "__main__":
    main()
