"""The quick C2ST against sbibm's, on the draws of good and poor flows. About 4 minutes."""

import time
from typing import Any

import fuse_lit as fl
from benchmarks.common import write
from fuse_lit.diagnostics.metrics import c2st, quick_c2st
from fuse_lit.tasks.catalogue import DRAWS, simulations

CASES = [("two_moons", 1000), ("two_moons", 100_000), ("sir", 100_000), ("slcp", 100_000)]


def measure(name: str, budget: int) -> dict[str, Any]:
    task = fl.task(name)
    if budget == 100_000:
        model = fl.pretrained(name)
    else:
        model = fl.train(*simulations(task, budget, 0), task.prior, seed=0)
    draws = model.sample(task.observation(1), DRAWS, seed=1, method="flow")
    row: dict[str, Any] = {"task": name, "budget": budget}
    for label, test in ("quick", quick_c2st), ("sbibm", c2st):
        start = time.process_time()
        row[label] = test(task.reference(1), draws)
        row[f"{label}_seconds"] = time.process_time() - start
    print(row, flush=True)
    return row


def main() -> None:
    write("classifiers", {"cases": [measure(*case) for case in CASES]})


if __name__ == "__main__":
    main()
