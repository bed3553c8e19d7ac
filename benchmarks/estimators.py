"""The default, the mixture alone and the flow alone, on sbibm's tasks at 10,000 simulations.

About an hour on one core. It resumes from `_work/bench/`. Name tasks to measure only those.
"""

import shutil
import sys

import fuse_lit as fl
from benchmarks import training_time
from benchmarks.common import RESULTS
from benchmarks.training_time import SIMULATIONS
from fuse_lit.tasks.catalogue import SBIBM, bench, estimator_of, mean_of

FOLDER = training_time.FOLDERS["now"]


def measure(name: str, estimator: str, method: str = "flow") -> str:
    """Score one model, and copy its result to the book's. Returns what the model holds."""
    training_time.seconds(name, "now")
    model = FOLDER / f"{name}-{SIMULATIONS}-{estimator}.safetensors"
    if estimator != "auto" and not model.exists() and not model.with_suffix(".training").exists():
        shutil.copytree(training_time.states_of(name), model.with_suffix(".training"))
    result = bench(fl.task(name), SIMULATIONS, method, FOLDER, estimator=estimator)
    for file in FOLDER.glob(f"{name}-{SIMULATIONS}-{method}*.json"):
        shutil.copy(file, RESULTS / "sbibm")
    label = "refined" if method == "refined" else estimator_of(result)
    print(f"{name}, {estimator}, {label}: {mean_of(result, 'c2st'):.3f}", flush=True)
    return estimator_of(result)


def main() -> None:
    names = sys.argv[1:] or list(SBIBM)
    for name in names:
        if measure(name, "auto") != "mdn":  # otherwise the default is the mixture alone
            measure(name, "mdn")
        measure(name, "auto", "refined")
    for name in names:
        measure(name, "flow")


if __name__ == "__main__":
    main()
