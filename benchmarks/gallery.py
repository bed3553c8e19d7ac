"""How often is `converged` wrong? `temper` and `correct` on problems with known answers.

About 10 minutes for the 104 small problems, and 5 for the 32 of `--large`, mostly to train. A run
resumes from `_work/`; delete the JSON files there to run the samplers again. Develop with
`--seed 0`, which leaves the results file alone, and score on a seed not used before. `--method
temper` trains nothing, takes 3 minutes for both galleries, and keeps the results of `correct`.
"""

import argparse
import json
import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import torch

import fuse_lit as fl
from benchmarks import gallery_problems, large_problems
from benchmarks.common import read, verdict, write
from benchmarks.gallery_problems import Problem
from fuse_lit.priors.distributions import as_prior

SCORING_SEEDS = {
    "gallery": {"temper": 2035, "correct": 2031},
    "large_gallery": {"temper": 2034, "correct": 2032},
}
DRAWS, SIMULATIONS, STEPS = 1000, 4000, 100
METHODS = "temper", "correct"


def quick_model(case: Problem, seed: int) -> fl.Posterior:
    """A tiny network, trained for a few seconds. It is a far rougher start than a user's."""
    simulations = fl.simulate(case.simulator, case.prior, SIMULATIONS, seed=seed, batched=True)
    if simulations[0].shape[1] > 20:  # one Gaussian, since a flow in its frame would take minutes
        training = fl.Training(guess_steps=STEPS // 4, likelihood=False, screen=False)
        return fl.train(*simulations, case.prior, seed=seed, estimator="mdn", training=training)
    network = fl.Architecture("mlp", 32, 2)
    training = fl.Training(STEPS, learning_rate=0.01)
    return fl.train(*simulations, case.prior, seed=seed, network=network, training=training)


def score(case: Problem, run: Callable[[], fl.Corrected]) -> dict[str, Any]:
    """Wrong: log Z is off by more than 0.3 and 4 stated errors, or a mode's share by over 0.1."""
    start = time.process_time()
    try:
        result = run()
    except ValueError as refusal:
        return {"right": False, "converged": False, "refusal": str(refusal)}
    miss = result.log_evidence - case.log_evidence
    shares = case.membership(result.samples.double()).mean(0)
    share_miss = float((shares - torch.tensor(case.shares)).abs().max())
    right = abs(miss) <= max(0.3, 4 * result.log_evidence_error) and share_miss <= 0.1
    seconds = time.process_time() - start
    return verdict(result) | {
        "right": right, "miss": miss, "share_miss": share_miss, "seconds": seconds,
    }  # fmt: skip


def measure(
    problems: ModuleType, seed: int, index: int, method: str, folder: Path
) -> dict[str, Any]:
    case = problems.problem(seed, index)
    run_seed = 1000 * seed + index
    task = case.x_obs, case.log_likelihood, DRAWS
    if method == "temper":
        run = score(case, lambda: fl.temper(case.prior, *task, seed=run_seed))
    else:
        if not (file := folder / f"{index}.safetensors").exists():
            quick_model(case, run_seed).save(file)
        model = fl.load(file, prior=case.prior)
        run = score(case, lambda: fl.correct(model, *task, seed=run_seed))
    family = problems.ENTRIES[index][0].__name__.replace("_", " ")
    return {
        "index": index,
        "family": family,
        "dim": as_prior(case.prior).event_shape[0],
        method: run,
    }


def outcome(run: dict[str, Any]) -> str:
    if not run["converged"]:
        return "not converged"
    return "right and converged" if run["right"] else "wrong yet converged"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int)
    parser.add_argument("--large", action="store_true", help="30 to 200 parameters")
    parser.add_argument("--method", choices=METHODS, help="measure only this one")
    chosen = parser.parse_args()
    name = "large_gallery" if chosen.large else "gallery"
    problems = large_problems if chosen.large else gallery_problems
    warnings.simplefilter("ignore", UserWarning)  # the verdicts are recorded instead
    rows = read(name)["rows"] if chosen.method else [{} for _ in problems.ENTRIES]
    for method in [chosen.method] if chosen.method else METHODS:
        seed = SCORING_SEEDS[name][method] if chosen.seed is None else chosen.seed
        folder = Path("_work") / name / str(seed)
        folder.mkdir(parents=True, exist_ok=True)
        for index, row in enumerate(rows):
            if not (path := folder / f"{index}-{method}.json").exists():
                measured = measure(problems, seed, index, method, folder)
                path.with_suffix(".part").write_text(json.dumps(measured))
                path.with_suffix(".part").replace(path)
            row |= json.loads(path.read_text())
            print(index, row["family"], row["dim"], method, outcome(row[method]), flush=True)
    totals = {method: Counter(outcome(row[method]) for row in rows) for method in METHODS}
    print(totals)
    if chosen.seed is None:
        settings = {"draws": DRAWS, "simulations": SIMULATIONS, "steps": STEPS}
        command = "python -m benchmarks.gallery" + (" --large" if chosen.large else "")
        header = {"command": command, "seeds": SCORING_SEEDS[name]}
        write(name, header | settings | {"totals": totals, "rows": rows})


if __name__ == "__main__":
    main()
