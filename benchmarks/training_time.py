"""The default recipe's training time on sbibm's tasks, beside that of the previous release.

About an hour on one core. It resumes from `_work/training_time/`; delete that to start again.
Today's models are left in `_work/bench/`, where `fuse-lit bench --out _work/bench` finds them.
"""

import sys
from pathlib import Path

from benchmarks.common import write
from benchmarks.released import PREVIOUS, ROOT, run_python
from fuse_lit.tasks.catalogue import SBIBM

SIMULATIONS = 10_000
FOLDERS = {"then": ROOT / "_work" / "training_time", "now": ROOT / "_work" / "bench"}
_TRAIN = """
import sys, warnings, fuse_lit as fl
from fuse_lit.tasks.catalogue import simulations
warnings.simplefilter("ignore")
task = fl.task(sys.argv[1])
theta, x = simulations(task, int(sys.argv[2]), 0, False)
options = dict(names=task.names, folder=sys.argv[4] or None, progress=False)
model = fl.train(theta, x, task.prior, seed=0, **options)
model.save(sys.argv[3])
print(model.info["processor_seconds"])
"""


def _record(name: str, version: str) -> Path:
    return FOLDERS["then"] / f"{name}-{version}.txt"


def states_of(name: str) -> Path:
    """Today's training states, which spare other estimators the stages that they share."""
    return FOLDERS["then"] / f"{name}.training"


def seconds(name: str, version: str) -> float:
    """Processor seconds for one task, in a new process."""
    if not (record := _record(name, version)).exists():
        model = FOLDERS[version] / f"{name}-{SIMULATIONS}.safetensors"
        states = str(states_of(name)) if version == "now" else ""
        arguments = name, str(SIMULATIONS), str(model), states
        printed = run_python(_TRAIN, *arguments, released=version == "then", commit=PREVIOUS)
        record.parent.mkdir(parents=True, exist_ok=True)
        record.write_text(printed)
    return float(record.read_text())


def main() -> None:
    """Name "then" or "now" to time that half alone, for a later call to complete."""
    versions = sys.argv[1:] or list(FOLDERS)
    rows = [{"task": name} | {v: seconds(name, v) for v in versions} for name in SBIBM]
    if not sys.argv[1:]:
        write("training_time", {"simulations": SIMULATIONS, "release": PREVIOUS, "rows": rows})


if __name__ == "__main__":
    main()
