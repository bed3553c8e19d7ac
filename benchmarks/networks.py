"""The paper's ablation on SLCP, for a small flow alone. About 10 minutes; a second run resumes."""

import statistics
import time
from dataclasses import asdict, replace
from typing import Any

import fuse_lit as fl
from benchmarks.common import RESULTS, read, write
from fuse_lit.diagnostics.metrics import kl, quick_c2st
from fuse_lit.nn.mmdit import PRESETS
from fuse_lit.tasks.catalogue import simulations

BASE = fl.Architecture()
NETWORKS = {
    "default": BASE,
    "shared embedding": replace(BASE, individual=False),
    "K = 2": replace(BASE, parameter_tokens=2),
    "K = 4": replace(BASE, parameter_tokens=4),
    "MLP": PRESETS["mlp"],
}
TRAINING = fl.Training(steps=500, batch_size=256, screen=False, likelihood=False)
SIMULATIONS, SEEDS, OBSERVATIONS, DRAWS = 100_000, 2, 2, 1000


def measure(network: fl.Architecture, seed: int) -> dict[str, Any]:
    task = fl.task("slcp")
    theta, x = simulations(task, SIMULATIONS, seed)
    start = time.process_time()
    model = fl.train(
        theta, x, task.prior, seed=seed, estimator="flow", network=network, training=TRAINING
    )
    trained, numbers = time.process_time(), range(1, OBSERVATIONS + 1)
    pairs = [
        (task.reference(k), model.sample(task.observation(k), DRAWS, seed=k, method="flow"))
        for k in numbers
    ]
    return {
        "training_seconds": trained - start,
        "sampling_seconds": (time.process_time() - trained) * 10_000 / (OBSERVATIONS * DRAWS),
        "loss": model.info["flow"]["best_loss"],
        "c2st": statistics.fmean(quick_c2st(*pair) for pair in pairs),
        "kl": statistics.fmean(kl(*pair) for pair in pairs),
    }


def main() -> None:
    settings: dict[str, Any] = {
        "simulations": SIMULATIONS,
        "observations": OBSERVATIONS,
        "draws": DRAWS,
    }
    settings |= {
        "training": asdict(TRAINING),
        "networks": {k: asdict(v) for k, v in NETWORKS.items()},
    }
    earlier = read("networks") if (RESULTS / "networks.json").exists() else {}
    runs = earlier["runs"] if earlier.get("settings") == settings else []
    for seed in range(SEEDS):
        for name, network in NETWORKS.items():
            if not any((run["network"], run["seed"]) == (name, seed) for run in runs):
                runs.append({"network": name, "seed": seed} | measure(network, seed))
                write("networks", {"settings": settings, "runs": runs})


if __name__ == "__main__":
    main()
