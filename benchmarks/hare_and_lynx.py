"""The real hare and lynx counts, with no likelihood: the amortized answer, and why it is wrong.

Each model is a mixture alone, which halves the time.
It resumes from `_work/hare_and_lynx/`. Settings are chosen with
`--seeds 100`, which leaves the results file alone.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

import fuse_lit as fl
from benchmarks.common import write
from fuse_lit.tasks import hare_and_lynx as task

WORK = Path("_work/hare_and_lynx")
SEEDS, SIMULATIONS = [0, 1, 2, 3, 4], 10_000
PUBLISHED = task.pelts()
X_OBS = PUBLISHED["counts"].log()


def errors(
    draws: Tensor, mean: Tensor = PUBLISHED["mean"], sd: Tensor = PUBLISHED["sd"]
) -> dict[str, float]:
    worst = ((draws.mean(0) - mean) / sd).abs().max()
    return {"error": float(worst), "width": float((draws.std(0) / sd - 1).abs().max())}


def answers(model: fl.Posterior, seed: int) -> dict[str, Any]:
    refined = fl.refine(model, X_OBS, 4000, seed=seed)
    report = fl.diagnose(model, task.simulate, X_OBS, seed=seed, batched=True)
    evidence = {"log_evidence": refined.log_evidence, "evidence_error": refined.log_evidence_error}
    return {
        "sample": errors(model.sample(X_OBS, 4000, seed=seed)),
        "refine": errors(refined.samples) | evidence | {"warnings": refined.warnings},
        "failed": {key: check.finding for key, check in report.checks.items() if not check.passed},
    }


def amortized(seed: int) -> fl.Posterior:
    if not (file := WORK / f"{seed}.safetensors").exists():
        simulations = fl.simulate(task.simulate, task.prior(), SIMULATIONS, seed=seed, batched=True)
        fl.train(*simulations, task.prior(), seed=seed, estimator="mdn").save(file)
    return fl.load(file)


def measure(seed: int) -> dict[str, Any]:
    return {"amortized": answers(amortized(seed), seed), "seed": seed}


def cause(models: list[fl.Posterior], exact: fl.Corrected) -> list[dict[str, Any]]:
    """The network's error on the real path, with the real residuals in their order or shuffled."""
    path = task.given(exact.most_probable).mean[0]
    residuals = X_OBS - path
    generator = torch.Generator().manual_seed(0)

    def shuffled() -> Tensor:
        orders = torch.rand(residuals.shape, generator=generator).argsort(0)
        return path + residuals.gather(0, orders)

    rows = []
    for name, x in [("real", X_OBS), *(("shuffled", shuffled()) for _ in range(4))]:
        true = fl.temper(task.prior(), x, task.log_likelihood, 1000, seed=0).samples
        e = x - path
        runs = float((e[1:] * e[:-1]).mean() / e.square().mean())
        misses = [errors(m.sample(x, 2000, seed=0), true.mean(0), true.std(0)) for m in models]
        rows.append({"residuals": name, "lag_1": runs, "errors": [m["error"] for m in misses]})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=SEEDS)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore", UserWarning)  # the verdicts are recorded instead
    WORK.mkdir(parents=True, exist_ok=True)
    rows = []
    for seed in seeds:
        if not (file := WORK / f"{seed}.json").exists():
            file.write_text(json.dumps(measure(seed)))
        rows.append(json.loads(file.read_text()))
        print(rows[-1], flush=True)
    if seeds == SEEDS:
        exact = fl.temper(task.prior(), X_OBS, task.log_likelihood, 4000, seed=0)
        truth = errors(exact.samples) | {"log_evidence": exact.log_evidence}
        causes = cause([amortized(seed) for seed in seeds], exact)
        results = {"simulations": SIMULATIONS, "temper": truth, "rows": rows, "cause": causes}
        write("hare_and_lynx", results)


if __name__ == "__main__":
    main()
