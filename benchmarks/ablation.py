"""What each stage of the default recipe earns. About 20 minutes on one core.

It resumes from `_work/ablation/`; delete that to start again. Name a seed to measure it alone, for
a later call to complete. Scores are log densities of the true θ of fresh simulations, so no
reference posterior is involved.
"""

import json
import math
import shutil
import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import torch
from torch import Tensor
from torch.distributions import Distribution, MultivariateNormal, Normal

import fuse_lit as fl
from benchmarks.common import write
from fuse_lit.inference.model import flow_for
from fuse_lit.likelihood.forms import Form
from fuse_lit.nn.mlp import Reader
from fuse_lit.training import recipe

SIMULATIONS, SCORED, SEEDS = 2500, 1000, 2
FOLDER = Path("_work/ablation")
Problem = tuple[Callable[[Tensor], Tensor], Distribution]


def tree() -> Problem:
    """After the Tree task of Gloeckler et al. (2024): a root, and two measured children."""

    def simulate(theta: Tensor) -> Tensor:
        _, left, right = theta.T
        means = torch.stack([left.sin() ** 2, left**2 / 10, right**2 / 10, right.cos() ** 2], dim=1)
        return means + torch.tensor([0.2, 0.2, 0.6, 0.1]) * torch.randn_like(means)

    covariance = torch.ones(3, 3) + torch.tensor([0.0, 1, 1]).diag()
    return simulate, MultivariateNormal(torch.zeros(3), covariance)


def arm() -> Problem:
    """After the inverse kinematics of Kruse et al. (2021): a rail and three joints, and a tip."""

    def simulate(theta: Tensor) -> Tensor:
        angles = theta[:, 1:].cumsum(1)
        lengths = torch.tensor([0.5, 0.5, 1.0])
        tip = torch.stack([angles.cos() @ lengths, theta[:, 0] + angles.sin() @ lengths], dim=1)
        return tip + 0.02 * torch.randn_like(tip)

    return simulate, Normal(torch.zeros(4), torch.tensor([0.25, 0.5, 0.5, 0.5]))


def from_sbibm(name: str) -> Callable[[], Problem]:
    return lambda: (fl.task(name).simulate, fl.task(name).prior)


PROBLEMS = {
    "SLCP distractors": from_sbibm("slcp_distractors"),
    "Lotka-Volterra": from_sbibm("lotka_volterra"),
    "tree": tree,
    "arm": arm,
}


def without(stage: Callable[..., None]) -> AbstractContextManager[Any]:
    stages = [other for other in recipe.RECIPES["mdn"] if other is not stage]
    return patch.dict(recipe.RECIPES, mdn=stages)


def no_spreads() -> AbstractContextManager[Any]:
    def forward(reader: Reader, features: Tensor, extra: Tensor) -> Tensor:
        blank = features.new_zeros(len(features), reader.contrasts.out_features // 3)
        return torch.as_tensor(reader.layers(torch.cat([features, extra, blank], dim=1)))

    return patch.object(Reader, "forward", forward)


def no_trials() -> AbstractContextManager[Any]:
    """The most flexible joint form, with no contest."""
    return patch("fuse_lit.training.likelihood._entrants", return_value=[Form("mixture")])


def no_screening() -> AbstractContextManager[Any]:
    def every(u: Tensor, x: Tensor) -> Tensor:
        return torch.ones(x.shape[1], dtype=torch.bool)

    return patch("fuse_lit.likelihood.choice.informative", every)


@dataclass(frozen=True)
class Variant:
    change: Callable[[], AbstractContextManager[Any]]
    retrains: tuple[str, ...]  # the state files of the whole recipe that the change outdates


SECOND = ("mixture again*",)
BOTH_FITS = ("mixture*",)
WHOLE = "the whole recipe"
VARIANTS = {
    WHOLE: Variant(nullcontext, ()),
    "no synthetic data": Variant(lambda: without(recipe.choose_data), SECOND),
    "no second fit": Variant(lambda: without(recipe.refit_mdn), ()),
    "no spread features": Variant(no_spreads, BOTH_FITS),
    "no trials of the likelihood": Variant(no_trials, ("likelihood*", *SECOND)),
    "8 components always": Variant(
        lambda: patch("fuse_lit.training.recipe._components", return_value=8), BOTH_FITS
    ),
    "no screening": Variant(no_screening, ("*",)),
}


def score(model: fl.Posterior, theta: Tensor, x: Tensor) -> float:
    """The mean log density of θ. One wild simulation must not decide it."""
    log_q = flow_for(model, x).log_prob(theta)
    return float(log_q.nan_to_num(-math.inf).clamp(min=log_q.nanmedian() - 15).mean())


def measure(problem: str, seed: int, name: str) -> dict[str, Any]:
    simulator, prior = PROBLEMS[problem]()
    pairs = fl.simulate(simulator, prior, SIMULATIONS, seed=seed, batched=True)
    fresh = fl.simulate(simulator, prior, SCORED, seed=1000 + seed, batched=True)
    whole, state = (FOLDER / f"{problem}-{seed}" / part for part in (WHOLE, name))
    variant = VARIANTS[name]
    if not state.exists() and name != WHOLE:
        shutil.copytree(whole, state, ignore=shutil.ignore_patterns(*variant.retrains))
    with variant.change():
        model = fl.train(*pairs, prior, seed=seed, estimator="mdn", folder=state)
        return {"problem": problem, "seed": seed, "variant": name, "mixture": score(model, *fresh)}


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    runs = []
    for seed in map(int, sys.argv[1:] or range(SEEDS)):
        for problem in PROBLEMS:
            for name in VARIANTS:
                file = FOLDER / f"{problem}-{seed}" / f"{name}.json"
                if not file.exists():
                    file.write_text(json.dumps(measure(problem, seed, name)))
                runs.append(json.loads(file.read_text()))
                print(runs[-1], flush=True)
    if not sys.argv[1:]:
        write("ablation", {"simulations": SIMULATIONS, "scored": SCORED, "runs": runs})


if __name__ == "__main__":
    main()
