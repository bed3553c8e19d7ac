"""The default training's time on sbibm's tasks, beside that of the last release.

About 12 minutes on one core. It resumes from `_work/training_time/`; delete that to start again.
Today's models are left in `_work/bench/`, where `fuse-lit bench --out _work/bench` finds them.
"""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import fuse_lit as fl
from benchmarks.common import write
from fuse_lit.tasks.catalogue import SBIBM

ROOT = Path(__file__).parent.parent
RELEASE, SIMULATIONS = "e33f7ac", 10_000
FOLDERS = {"then": ROOT / "_work" / "training_time", "now": ROOT / "_work" / "bench"}
_TRAIN = """
import sys, warnings, fuse_lit as fl
warnings.simplefilter("ignore")
task = fl.task(sys.argv[1])
theta, x = fl.simulate(task.simulate, task.prior, int(sys.argv[2]), seed=0, batched=True)
model = fl.train(theta, x, task.prior, seed=0, names=task.names, progress=False)
model.save(sys.argv[3])
print(model.info["processor_seconds"])
"""


def _released() -> Path:
    """A folder that holds the release's package, taken from the repository's history."""
    if not (FOLDERS["then"] / "fuse_lit").is_dir():
        command = ["git", "archive", RELEASE, "fuse_lit"]
        archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(FOLDERS["then"], filter="data")
    return FOLDERS["then"]


def _model_file(name: str, version: str) -> Path:
    return FOLDERS[version] / f"{name}-{SIMULATIONS}.safetensors"


def seconds(name: str, version: str) -> float:
    """Processor seconds for one task, in a new process."""
    if not (record := FOLDERS["then"] / f"{name}-{version}.txt").exists():
        folder = _released() if version == "then" else ROOT
        arguments = name, str(SIMULATIONS), str(_model_file(name, version))
        printed = subprocess.check_output(
            [sys.executable, "-c", _TRAIN, *arguments],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder)},
            text=True,
        )
        record.parent.mkdir(parents=True, exist_ok=True)
        record.write_text(printed)
    return float(record.read_text())


def model_of(name: str) -> fl.Posterior:
    """Today's model for one task."""
    seconds(name, "now")
    return fl.load(_model_file(name, "now"))


def main() -> None:
    rows = [{"task": name} | {v: seconds(name, v) for v in FOLDERS} for name in SBIBM]
    write("training_time", {"simulations": SIMULATIONS, "release": RELEASE, "rows": rows})


if __name__ == "__main__":
    main()
