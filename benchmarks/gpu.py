"""The paper's network and printed recipe on sbibm's ten tasks, on a GPU.

It takes about a minute a task on an H100, and resumes from `_work/gpu/`. Name some tasks to
run only those. The results hold all that are done. `--device cpu --trial` tries the
command itself.
"""

import argparse
import json
import multiprocessing
import os
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

import fuse_lit as fl
from benchmarks.common import timed, write
from fuse_lit.diagnostics.metrics import quick_c2st
from fuse_lit.nn.trainer import TRAINING_PRESETS
from fuse_lit.tasks.catalogue import DRAWS, SBIBM, simulations

SIMULATIONS = 100_000


def trained(name: str, device: str, is_trial: bool) -> tuple[dict[str, Any], list[Tensor]]:
    """What one task's training cost, and the draws for each of its observations."""
    task = fl.task(name)
    theta, x = simulations(task, 500 if is_trial else SIMULATIONS, seed=0)
    training = TRAINING_PRESETS["paper"]
    training = replace(training, epochs=1) if is_trial else training
    options: dict[str, Any] = {"estimator": "flow", "network": "paper", "training": training}
    model = fl.train(theta, x, task.prior, seed=0, device=device, **options)
    if model.info["stopped_by"] == "interrupt":
        raise KeyboardInterrupt
    n = 20 if is_trial else DRAWS
    runs = [timed(model.sample, task.observation(k), n, seed=k) for k in range(1, 11)]
    row = {key: model.info["flow"][key] for key in ("step", "seconds", "stopped_by")}
    row["sampling_seconds"] = sum(seconds for _, seconds in runs) / len(runs)
    row["machine"] = torch.cuda.get_device_name(device) if device.startswith("cuda") else device
    row["torch"] = str(torch.__version__)
    return {"task": name} | row, [draws for draws, _ in runs]


def score(name: str, k: int, draws: Any) -> float:
    return quick_c2st(fl.task(name).reference(k), torch.from_numpy(draws))


def keep(file: Path, row: dict[str, Any], draws: list[Tensor], cores: Executor) -> None:
    scores = [cores.submit(score, row["task"], k + 1, d.numpy()) for k, d in enumerate(draws)]
    file.write_text(json.dumps(row | {"c2st": [each.result() for each in scores]}))
    print(file.read_text(), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=list(SBIBM))
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--trial", action="store_true", help="train one step, and keep no result")
    chosen = parser.parse_args()
    folder = Path("_work/gpu") / ("trial" if chosen.trial else chosen.device.replace(":", ""))
    folder.mkdir(parents=True, exist_ok=True)
    files = {name: folder / f"{name}.json" for name in SBIBM}
    os.environ["OMP_NUM_THREADS"] = "1"  # for the processes that score, while the next task trains
    spare = max((os.cpu_count() or 1) // 2, 1)
    with (
        ProcessPoolExecutor(spare, multiprocessing.get_context("spawn")) as cores,
        ThreadPoolExecutor() as waiting,
    ):
        jobs = [
            waiting.submit(keep, files[name], *trained(name, chosen.device, chosen.trial), cores)
            for name in chosen.tasks
            if not files[name].exists()
        ]
        for job in jobs:
            job.result()
    if not chosen.trial:
        rows = [json.loads(file.read_text()) for file in files.values() if file.exists()]
        made = {key: sorted({row.pop(key) for row in rows}) for key in ("machine", "torch")}
        header = {key: " and ".join(values) for key, values in made.items()}
        write("gpu", header | {"simulations": SIMULATIONS, "rows": rows})


if __name__ == "__main__":
    main()
