"""sbi's NPE and FMPE on the benchmark's simulations. Run it in an environment with a current sbi.

With no arguments it makes every run that the book shows, which takes hours, and resumes. Name runs
as in `slcp-100000-fmpe` to make only those.
"""

import sys
from pathlib import Path
from typing import Any

import fuse_lit as fl
from benchmarks.common import RESULTS
from benchmarks.sbi_runs import METHODS, SETTINGS, draws_of
from fuse_lit.appendix.catalogue import SBIBM
from fuse_lit.appendix.runtime import machine
from fuse_lit.evaluation.protocol import earlier_result, extend, mean_of, scores

DRAWS_FOLDER = Path(__file__).parent.parent / "_work" / "rivals"
CASES = [(name, 10_000) for name in SBIBM] + [
    (name, 100_000) for name in ("slcp", "two_moons", "lotka_volterra", "betapic")
]


def measure(name: str, budget: int, method: str) -> dict[str, Any]:
    run = {"task": name, "budget": budget, "method": method, "seed": 0, "settings": SETTINGS}
    file, result = earlier_result(RESULTS / "sbibm", run)
    task, observations = fl.task(name), 1 if name == "betapic" else 10
    if len(result["observations"]) == observations:
        return result
    made = draws_of(method, task, budget, DRAWS_FOLDER)
    facts = made["training"]
    result["training"] = {"seconds": facts["cpu_seconds"], "machine": machine()}
    result["training"] |= {"stopped_by": facts["stopped_by"], "epochs": facts["epochs"]}

    def row(k: int) -> dict[str, Any]:
        draws = made["draws"][k - 1]
        return {"seconds": made["seconds"][k - 1], "draws": len(draws)} | scores(task, k, draws)

    return extend(file, result, row, observations)


def main() -> None:
    runs = {f"{name}-{n}-{method}": (name, n, method) for name, n in CASES for method in METHODS}
    if unknown := [label for label in sys.argv[1:] if label not in runs]:
        sys.exit(f"There is no run {unknown[0]}. Choose from {', '.join(runs)}.")
    for label in sys.argv[1:] or runs:
        print(f"{label}: mean C2ST {mean_of(measure(*runs[label]), 'c2st'):.3f}", flush=True)


if __name__ == "__main__":
    main()
