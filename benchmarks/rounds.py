"""Three rounds against one, on two moons, at 3,000 simulations in all. About 12 minutes."""

import math

import torch
from torch import Tensor

import fuse_lit as fl
from benchmarks.common import write
from fuse_lit.appendix.runtime import seeded
from fuse_lit.evaluation.metrics import c2st


def crescent(n: int) -> Tensor:
    angle, radius = math.pi * (torch.rand(n) - 0.5), 0.1 + 0.01 * torch.randn(n)
    return torch.stack([radius * angle.cos() + 0.25, radius * angle.sin()], dim=1)


def two_moons(theta: Tensor) -> Tensor:
    """sbibm's task of that name."""
    shift = torch.stack([-theta.sum(1).abs(), theta[:, 1] - theta[:, 0]], dim=1)
    return crescent(len(theta)) + shift / math.sqrt(2)


def exact_draws(x: Tensor, n: int) -> Tensor:
    """The true posterior, by solving the simulator for θ at fresh noise."""
    across, along = math.sqrt(2) * (x - crescent(20 * n)).T
    total = across * (1 - 2 * torch.randint(2, across.shape))
    theta = torch.stack([total - along, total + along], dim=1) / 2
    return theta[(across < 0) & (theta.abs() < 1).all(1)][:n]


def main() -> None:
    prior, rows = fl.box([-1, -1], [1, 1]), []
    for seed in range(5):
        with seeded(100 + seed):
            x = two_moons(prior.sample(torch.Size([1])))[0]
            reference = exact_draws(x, 5000)
        row = {}
        for rounds in 1, 3:
            model = fl.train_in_rounds(
                two_moons, prior, x, 3000, rounds=rounds, seed=seed, batched=True
            )
            row[str(rounds)] = c2st(reference, model.sample(x, 5000, seed=seed))
        rows.append(row)
        print(row, flush=True)
    write("rounds", {"c2st": rows})


if __name__ == "__main__":
    main()
