"""`train`, `sample` and `diagnose` with no hint, on published, invented and sbibm's problems.

About 30 minutes on one core. It resumes from `_work/amortized/`, and several processes may share
that. Name problems to run those alone. sbibm's models are those that `training_time` leaves.
"""

import sys
import time
import warnings
from functools import partial
from typing import Any

import fuse_lit as fl
from benchmarks.common import resumable, write
from benchmarks.published_problems import PUBLISHED, Problem
from benchmarks.training_time import model_of
from benchmarks.varied_problems import VARIED
from fuse_lit.diagnostics.metrics import quick_c2st
from fuse_lit.tasks.catalogue import DRAWS, SBIBM

SEED = 1
INVENTED = (
    "moving_average",
    "hidden_state",
    "hidden_offset",
    "hard_edges",
    "heavy_tails",
    "sinusoid",
)
Row = dict[str, Any]


def measure(problem: Problem) -> Row:
    given = problem.simulator, problem.prior, problem.simulations
    model = fl.train(*fl.simulate(*given, seed=SEED, batched=True), problem.prior, seed=SEED)
    info = model.info
    row = {"form": info["likelihood"]["form"], "answer": info["sample"], "power": info["power"]}
    row["network"] = problem.score(model.sample(problem.x_obs, 2000, seed=SEED, method="flow"))
    start = time.process_time()
    row |= problem.score(model.sample(problem.x_obs, 2000, seed=SEED))
    row |= {"training": info["processor_seconds"], "sampling": time.process_time() - start}
    start = time.process_time()
    report = fl.diagnose(model, problem.simulator, problem.x_obs, seed=SEED, batched=True)
    row["failed"] = [key for key, check in report.checks.items() if not check.passed]
    return row | {"diagnosis": time.process_time() - start}


def published(name: str) -> Row:
    return measure(PUBLISHED[name]())


def invented(name: str) -> Row:
    return measure(VARIED[name]().problem(SEED))


def sbibm(name: str) -> Row:
    task = fl.task(name)
    model = model_of(name)
    scores = []
    seconds = []
    for k in range(1, 11):
        start = time.process_time()
        draws = model.sample(task.observation(k), DRAWS, seed=k)
        seconds.append(time.process_time() - start)
        scores.append(quick_c2st(task.reference(k), draws))
    row = {"form": model.info["likelihood"]["form"], "answer": model.info["sample"]}
    return row | {"c2st": scores, "seconds": seconds}


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)  # the diagnoses are recorded instead
    cases: list[tuple[Any, Any]] = [(published, PUBLISHED), (invented, INVENTED), (sbibm, SBIBM)]
    runs = {(part.__name__, name): partial(part, name) for part, names in cases for name in names}
    write("amortized", resumable("amortized", runs, sys.argv[1:]))


if __name__ == "__main__":
    main()
