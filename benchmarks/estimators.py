"""The default, the mixture alone and the flow alone, on sbibm's tasks at 10,000 simulations.

About an hour on one core. It resumes from `_work/bench/`. Name tasks to measure only those,
and add `--flow` for the flow alone.
"""

import shutil
import sys
from pathlib import Path

import fuse_lit as fl
from benchmarks.common import RESULTS
from fuse_lit.tasks.catalogue import SBIBM, bench, estimator_of, mean_of

SIMULATIONS = 10_000
FOLDER = Path(__file__).parent.parent / "_work" / "bench"


def measure(name: str, estimator: str, method: str = "flow") -> str:
    """Score one model, and copy its result to the book's. Returns what the model holds."""
    result = bench(fl.task(name), SIMULATIONS, method, FOLDER, estimator=estimator)
    for file in FOLDER.glob(f"{name}-{SIMULATIONS}-{method}*.json"):
        shutil.copy(file, RESULTS / "sbibm")
    label = "refined" if method == "refined" else estimator_of(result)
    print(f"{name}, {estimator}, {label}: {mean_of(result, 'c2st'):.3f}", flush=True)
    return estimator_of(result)


def main() -> None:
    names = [word for word in sys.argv[1:] if word != "--flow"] or list(SBIBM)
    for name in () if "--flow" in sys.argv else names:
        if measure(name, "auto") != "mdn":  # otherwise the default is the mixture alone
            measure(name, "mdn")
        measure(name, "auto", "refined")
    for name in names:
        measure(name, "flow")


if __name__ == "__main__":
    main()
