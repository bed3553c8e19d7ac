"""sbi's NPE, FMPE and NLE on the benchmark's simulations. It needs a current sbi.

With no arguments it makes every run in `CASES`, which takes hours, and resumes. Name runs
as in `slcp-100000-fmpe` to make only those.
"""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import fuse_lit as fl
from benchmarks.common import RESULTS
from benchmarks.sbi_runs import METHODS, SETTINGS, draws_of, observations_for
from fuse_lit.core.runtime import machine
from fuse_lit.tasks.catalogue import SBIBM, earlier_result, extend, mean_of, measure_draws

DRAWS_FOLDER = Path(__file__).parent.parent / "_work" / "rivals"
CASES = [(name, 10_000) for name in SBIBM] + [
    (name, 100_000) for name in ("slcp", "two_moons", "lotka_volterra")
]


def measure(name: str, budget: int, method: str) -> dict[str, Any]:
    run = {"task": name, "budget": budget, "method": method, "seed": 0, "settings": SETTINGS}
    file, result = earlier_result(RESULTS / "sbibm", run)
    task = fl.task(name)
    observations = observations_for(method)
    if len(result["observations"]) == observations:
        return result
    made = draws_of(method, task, budget, DRAWS_FOLDER)
    facts = made["training"]
    result["training"] = {"seconds": facts["cpu_seconds"], "machine": machine()}
    result["training"] |= {"stopped_by": facts["stopped_by"], "epochs": facts["epochs"]}

    def row(k: int) -> dict[str, Any]:
        draws = made["draws"][k - 1]
        return {"seconds": made["seconds"][k - 1], "draws": len(draws)} | measure_draws(
            task, k, draws
        )

    return extend(file, result, row, observations)


def main() -> None:
    cases = [(t, n, m) for t, n in CASES for m in METHODS if m != "nle" or n == 10_000]
    runs = {"{}-{}-{}".format(*case): partial(measure, *case) for case in cases}
    if unknown := [label for label in sys.argv[1:] if label not in runs]:
        sys.exit(f"There is no run {unknown[0]}. Choose from {', '.join(runs)}.")
    for label in sys.argv[1:] or runs:
        print(f"{label}: mean C2ST {mean_of(runs[label](), 'c2st'):.3f}", flush=True)


if __name__ == "__main__":
    main()
