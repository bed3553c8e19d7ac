"""Models with a structure, and their rivals, on chains, volatility, radon, trials and light curves.

About 90 minutes on one core. It resumes from `_work/structure/`; delete that to start again.
Name problems or methods to run only those; the other rows of the results are kept.
"NPE" and "FMPE" need the baselines' environment.
Settings are chosen on other simulated observations, and never on the real data.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
from sklearn.neural_network import MLPClassifier
from torch import Tensor

import fuse_lit as fl
from benchmarks.common import read, write
from benchmarks.structured_problems import PROBLEMS, Problem, radon_homes
from fuse_lit.core.runtime import machine, seeded
from fuse_lit.tasks.volatility import sp500

WORK = Path("_work/structure")
SCORING_SEED, OBSERVATIONS = 2026, 10
CONTESTS = "chain of 30", "volatility", "radon"
RIVALS = {"mixture": "mdn", "flow, no structure": "flow", "NPE": None, "FMPE": None}
RUNS = [(name, "structured") for name in PROBLEMS]
FEW = "chain of 10", "chain of 30", "trials", "flare", "pulsation"
RUNS += [(name, "structured, refined") for name in FEW]
RUNS += [(name, "frames alone") for name in (*CONTESTS, "flare")]
RUNS += [(name, method) for name in CONTESTS for method in RIVALS]
RUNS += [("chain of 30", "default, no structure")]
Draw = Callable[[Tensor, int], Tensor]


def c2st(reference: Tensor, draws: Tensor) -> float:
    """The accuracy of an MLP of 128 by 128, on a quarter of the points that it never saw."""
    points = (torch.cat([reference, draws]) - reference.mean(0)) / reference.std(0)
    order = np.random.default_rng(0).permutation(len(points))
    train, test = np.split(order, [3 * len(order) // 4])
    rows, labels = points.clamp(-100, 100).float().numpy(), np.arange(len(points)) < len(reference)
    classifier = MLPClassifier((128, 128), max_iter=60, learning_rate_init=0.003, random_state=0)
    return float(classifier.fit(rows[train], labels[train]).score(rows[test], labels[test]))


def _moments(draws: Tensor, mean: Tensor, sd: Tensor, shared: int) -> dict[str, float]:
    errors = ((draws.mean(0) - mean) / sd).abs()
    widths = draws.std(0) / sd
    return {
        "rms_error": float(errors.square().mean().sqrt()),
        "worst_error": float(errors.max()),
        "worst_shared_error": float(errors[:shared].max()),
        "median_width": float(widths.median()),
        "widths_within_1.25": float((widths.log().abs() < np.log(1.25)).double().mean()),
    }


def _shock_size(draws: Tensor) -> float:
    phi, mu, s, g = draws.split([1, 1, 1, 100], dim=1)
    return float(((g[:, 1:] - mu - phi * (g[:, :-1] - mu)) / s).square().mean(1).sqrt().mean())


def score(name: str, problem: Problem, draw: Draw) -> dict[str, Any]:
    if name == "volatility":
        published = sp500()
        draws = draw(published["returns"], 2000).double()
        moments = _moments(draws, published["mean"], published["sd"], 3)
        return moments | {"shock_size": _shock_size(draws)}
    assert problem.exact is not None
    if name == "radon":
        exact = problem.exact(radon_homes(), 50_000)
        return _moments(draw(radon_homes(), 2000).double(), exact.mean(0), exact.std(0), 4)
    _, observations = fl.simulate(
        problem.simulator, problem.prior, OBSERVATIONS, seed=SCORING_SEED, batched=True
    )
    n = 4000 if name == "chain of 10" else 2000
    each = []
    for k, x in enumerate(observations):
        if not (file := WORK / f"{name}-{k}.pt").exists():
            torch.save(problem.exact(x, n), file)
        each.append(c2st(torch.load(file, weights_only=True), draw(x, n)))
    return {"c2st": sum(each) / len(each), "each": each}


def helped(name: str, x: Tensor) -> Tensor:
    """The hand-made features that the rivals get, with the sufficient statistics for radon."""
    if name == "volatility":
        return x.square().log()
    if name != "radon":
        return x
    rows = []
    for part in x.split(1000):
        means = part.nanmean(2)
        floor, level = (part - means[:, :, None]).nan_to_num().flatten(1, 2).unbind(-1)
        slope = (floor * level).sum(1, True) / floor.square().sum(1, True)
        scatter = (level - slope * floor).square().sum(1, True).log()
        rows.append(torch.cat([slope, scatter, means[..., 1]], dim=1))
    return torch.cat(rows)


def _facts(model: fl.Posterior) -> dict[str, Any]:
    return {"seconds": model.info["processor_seconds"], "holds": model.info["estimator"]}


def trained(name: str, problem: Problem) -> fl.Posterior:
    if not (file := WORK / f"{name}.safetensors").exists():
        WORK.mkdir(parents=True, exist_ok=True)
        theta, x = _simulations(problem)
        fl.train(theta, x, problem.prior, structure=problem.structure, seed=0).save(file)
    return fl.load(file, prior=problem.prior)


def _structured(name: str, problem: Problem, frames_alone: bool) -> tuple[Draw, dict[str, Any]]:
    model = trained(name, problem)
    facts = _facts(model)
    if frames_alone:  # with no output from the transformer, the flow is that of the mixtures
        del facts["seconds"]  # they are trained as part of the whole
        for weight_name, weight in model.estimator.named_parameters():
            if weight_name.startswith("flow.") and "read_out" in weight_name:
                weight.zero_()
    return lambda x, n: model.sample(x, n, seed=0, method="flow"), facts


def _refined(name: str, problem: Problem) -> tuple[Draw, dict[str, Any]]:
    """The facts grow with each observation that is refined."""
    model = trained(name, problem)
    calls: list[dict[str, Any]] = []

    def draw(x: Tensor, n: int) -> Tensor:
        start = time.process_time()
        draws = model.sample(x, n, seed=0)
        calls.append({"seconds": time.process_time() - start})
        return draws

    return draw, _facts(model) | {"advantage": model.info.get("advantage"), "calls": calls}


def _measured() -> dict[tuple[str, str], dict[str, Any]]:
    """The committed rows, and in their place any that have been run since."""
    runs = read("structure")["runs"]
    runs += [{"machine": machine()} | json.loads(file.read_text()) for file in WORK.glob("*.json")]
    return {(run["problem"], run["method"]): run for run in runs}


def _simulations(problem: Problem) -> tuple[Tensor, Tensor]:
    return fl.simulate(problem.simulator, problem.prior, problem.simulations, seed=0, batched=True)


def _rival(name: str, problem: Problem, method: str) -> tuple[Draw, dict[str, Any]]:
    """A rival gets the structured model's simulations, and at most its time."""
    seconds = _measured()[name, "structured"]["seconds"]
    theta, x = _simulations(problem)
    x = helped(name, x)
    if method in ("NPE", "FMPE"):
        from benchmarks.sbi_runs import with_best_embedding

        draw, facts = with_best_embedding(method.lower(), problem.prior, theta, x, seconds)
        return lambda x, n: draw(helped(name, x[None]), n), facts
    kind = RIVALS.get(method) or "auto"
    with mock.patch("time.monotonic", time.process_time):  # a busy machine must not cost it steps
        model = fl.train(theta, x, problem.prior, seed=0, estimator=kind, minutes=seconds / 60)
    answer = "best" if kind == "auto" else "flow"
    return lambda x, n: model.sample(helped(name, x[None]), n, seed=0, method=answer), _facts(model)


def measure(name: str, method: str) -> dict[str, Any]:
    problem = PROBLEMS[name]()
    with seeded(0), warnings.catch_warnings(action="ignore", category=UserWarning):
        if method in ("structured", "frames alone"):
            draw, facts = _structured(name, problem, method == "frames alone")
        elif method == "structured, refined":
            draw, facts = _refined(name, problem)
        else:
            draw, facts = _rival(name, problem, method)
        facts |= score(name, problem, draw)
    return {"problem": name, "method": method, "simulations": problem.simulations} | facts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--methods", nargs="*", default=[method for _, method in RUNS])
    chosen = parser.parse_args()
    WORK.mkdir(parents=True, exist_ok=True)
    files = [WORK / f"{name}, {method}.json" for name, method in RUNS]
    for (name, method), file in zip(RUNS, files, strict=True):
        if name in chosen.problems and method in chosen.methods and not file.exists():
            start = time.monotonic()
            file.write_text(json.dumps(result := measure(name, method)))
            print(result, f"in {time.monotonic() - start:.0f} s", flush=True)
    measured = _measured()
    runs = [measured[run] for run in RUNS if run in measured]
    machines = ", or ".join(sorted({run["machine"] for run in runs}))
    write("structure", {"machine": machines, "seed": SCORING_SEED, "runs": runs})


if __name__ == "__main__":
    main()
