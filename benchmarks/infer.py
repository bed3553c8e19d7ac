"""`infer` with its defaults: on published problems, on sbibm's tasks, and on invented ones.

It resumes from `_work/infer/`, and several processes share the work. Name parts, as in `published`,
to run only those. Seconds are the processor's, less those of the simulator.
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

from torch import Tensor

import fuse_lit as fl
from benchmarks.common import resumable, write
from benchmarks.published_problems import PUBLISHED, Problem
from benchmarks.varied_problems import VARIED
from fuse_lit.diagnostics.metrics import quick_c2st
from fuse_lit.tasks.catalogue import DRAWS, SBIBM

SEEDS = 7, 8, 9
Row = dict[str, Any]


def measure(problem: Problem, seed: int, n: int = 2000) -> tuple[Row, Tensor]:
    simulating = 0.0

    def simulator(theta: Tensor) -> Any:
        nonlocal simulating
        start = time.process_time()
        x = problem.simulator(theta)
        simulating += time.process_time() - start
        return x

    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the result keeps them
        given = simulator, problem.prior, problem.x_obs, problem.simulations
        result = fl.infer(*given, n=n, seed=seed, batched=True)
    row = {"budget": problem.simulations, "seed": seed, "simulations": result.simulations}
    facts = {
        "seconds": time.process_time() - start - simulating,
        "stated_error": float(result.error.max()),
        "form": result.form,
        "converged": result.converged,
        "warnings": result.warnings,
    }
    return row | problem.score(result.samples) | facts, result.samples


def published(name: str, seed: int) -> Row:
    return measure(PUBLISHED[name](), seed)[0]


def sbibm(name: str, budget: int, k: int) -> Row:
    task = fl.task(name)
    reference = task.reference(k)
    moments = reference.double().mean(0), reference.double().std(0)
    problem = Problem(task.simulate, task.prior, task.observation(k), *moments, budget)
    row, draws = measure(problem, k, DRAWS)
    return row | {"c2st": quick_c2st(reference, draws)}


@cache
def _invented(name: str) -> Problem:
    return VARIED[name]().problem(seed=1)


def varied(name: str, budget: int) -> Row:
    return measure(replace(_invented(name), simulations=budget), seed=1)[0]


def runs() -> dict[tuple[Any, ...], Callable[[], Row]]:
    cases: list[tuple[Any, ...]] = [(published, name, s) for s in SEEDS for name in PUBLISHED]
    cases += [(varied, name, budget) for name in VARIED for budget in (200, 5000)]
    cases += [(sbibm, name, n, k) for n in (1000, 10_000) for k in (1, 2, 3) for name in SBIBM]
    return {(part.__name__, *case): partial(part, *case) for part, *case in cases}


def main() -> None:
    write("infer", resumable("infer", runs(), sys.argv[1:]))


if __name__ == "__main__":
    main()
