"""Fit 50 simulated systems, and rank each true mass among its draws. About 10 minutes.

It resumes. Delete its results to start again.
"""

import time
from typing import Any

import torch
from tqdm import trange

from benchmarks.common import RESULTS, read, write
from benchmarks.orbit_calibration import uniform
from fuse_lit.core.runtime import seeded
from fuse_lit.orbits.astrometry import RADEC, Astrometry
from fuse_lit.orbits.bodies import ProperMotions, System, Velocities
from fuse_lit.orbits.likelihood import observed
from fuse_lit.orbits.prior import SystemPrior
from fuse_lit.orbits.system_fit import SystemFit, fit_measured

NAME, SYSTEMS = "system_calibration", 50
LIMITS = {"sma": (4, 60), "ecc": (0, 0.9), "m": (0.002, 0.2), "sigma": (0.001, 0.01)}


def whole_draw(prior: SystemPrior) -> torch.Tensor:
    """With the offsets, for a prior whose laws are independent."""
    return torch.cat([law.at(uniform(0, 1)) for law in prior.laws.values()])


def system(kind: int) -> tuple[SystemPrior, torch.Tensor, System]:
    """4 to 8 positions in 2 to 10 years, with velocities (kind 0), the catalogue (1) or both."""
    mass, parallax, k = float(uniform(0.6, 1.8)), float(uniform(20, 70)), int(uniform(4, 9))
    epochs = (56_000 + 365.25 * uniform(2, 10) * uniform(0, 1, k)).sort().values
    errors = uniform(2, 8, k)[:, None].repeat(1, 2)
    seen = Astrometry(epochs, torch.full((k,), RADEC), errors, errors, 0 * epochs, torch.arange(k))
    rvs, motions = Velocities.none(), None
    if kind != 1:
        k, names = int(uniform(10, 25)), ("A", "B")[: int(uniform(1, 3))]
        epochs = (59_000 - 365.25 * uniform(5, 15) * uniform(0, 1, k)).sort().values
        rows = torch.arange(k)
        rvs = Velocities(
            epochs, 0 * epochs, uniform(0.001, 0.004, k), rows % len(names), rows, names
        )
    if kind != 0:
        errors = torch.tensor([[0.6], [0.02], [0.04]]).double() * uniform(0.7, 1.5, 6).view(3, 2)
        centres = torch.tensor([[48_350.0], [57_390]]).double() + uniform(-90, 90, 4).view(2, 2)
        motions = ProperMotions(errors, errors, uniform(-0.5, 0.5, 3), centres)
    limits = {name: pair for name, pair in LIMITS.items() if rvs.names or name != "sigma"}
    prior = SystemPrior(
        [1], rvs.names, (mass, 0.05 * mass), (parallax, 0.002 * parallax), limits=limits
    )
    truth = whole_draw(prior)
    return prior, truth, observed(System({1: seen}, rvs, motions), prior, truth)


def main() -> None:
    rows: list[dict[str, Any]] = (
        read(NAME)["systems"] if (RESULTS / f"{NAME}.json").exists() else []
    )
    for seed in trange(len(rows), SYSTEMS):
        with seeded(2000 + seed):
            prior, truth, data = system(seed % 4)
        start = time.process_time()
        fit = fit_measured(SystemFit, data, prior, 2000, seed)
        ranks = dict(zip(fit.names, (fit.samples < truth).double().mean(0).tolist(), strict=True))
        row = {"converged": fit.converged, "seconds": time.process_time() - start}
        rows.append(row | {name: ranks[name] for name in ("m1", "sma1", "ecc1", "plx")})
        misses = torch.tensor([abs(row["m1"] - 0.5) for row in rows])
        summary = {f"within_{level}": int((misses < level / 200).sum()) for level in (68, 95)}
        summary["converged"] = sum(row["converged"] for row in rows)
        write(NAME, summary | {"systems": rows})


if __name__ == "__main__":
    main()
