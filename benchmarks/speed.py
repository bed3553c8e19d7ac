"""Seconds for the commands and the samplers. Run it with nothing else running. About a minute."""

import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import fuse_lit as fl
from benchmarks.common import timed, write
from fuse_lit.core.files import PACKAGE

DATA = PACKAGE / "data"
COMMANDS = {  # the arguments, and how many runs the median is taken over
    "fuse-lit betapic": (["betapic"], 3),
    "fuse-lit betapic --method steer": (["betapic", "--method", "steer"], 1),
    "fuse-lit orbit, GJ 504 b": (
        ["orbit", str(DATA / "gj504.csv"), *"--mass 1.22 0.08 --parallax 56.95 0.26".split()],
        1,
    ),
    "fuse-lit orbit, β Pictoris b": (
        ["orbit", str(DATA / "betapic.csv"), *"--mass 1.75 0.05 --parallax 51.44 0.12".split()],
        1,
    ),
}


def command_seconds(arguments: list[str], runs: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        line = [str(Path(sys.executable).with_name("fuse-lit")), *arguments, "--out", folder]
        run = partial(subprocess.run, line, check=True, capture_output=True)
        return statistics.median(timed(run)[1] for _ in range(runs))


def main() -> None:
    commands = {name: command_seconds(*how) for name, how in COMMANDS.items()}
    task, model = fl.task("betapic"), fl.pretrained("betapic")
    problem = task.observation(1), task.log_likelihood
    steer = partial(fl.steer, model, *problem, 64, seed=0)
    steering = {b: timed(steer, steering=fl.Steering(b))[1] / 64 for b in (4, 8, 16)}
    runs: dict[str, Any] = {  # the call, and its number of draws
        "flow": (partial(model.sample, problem[0]), 2000),
        "best-of-N": (partial(fl.best_of_n, model, *problem), 256),
        "corrected": (partial(fl.correct, model, *problem), 10_000),
        "SMC from the prior": (partial(fl.temper, task.prior, *problem), 10_000),
    }
    per_draw = {name: timed(run, n, seed=0)[1] / n for name, (run, n) in runs.items()}
    results: dict[str, Any] = {"commands": commands, "steering_seconds_per_draw": steering}
    write("speed", results | {"seconds_per_draw": per_draw | {"steering": steering[8]}})


if __name__ == "__main__":
    main()
