"""Fit 100 simulated systems, and rank each true element among its draws. About 5 minutes."""

import warnings
from dataclasses import replace
from typing import Any

import torch
from tqdm import trange

import fuse_lit as fl
from benchmarks.common import write
from fuse_lit.core.runtime import seeded
from fuse_lit.diagnostics.calibration import fractional_ranks, uniformity
from fuse_lit.orbits.astrometry import RADEC, RV, chi_squares, observe
from fuse_lit.orbits.kepler import period
from fuse_lit.orbits.prior import OrbitPrior

LIMITS = {"sma": (1.0, 100.0)}


def uniform(low: float, high: float, n: int = 1) -> torch.Tensor:
    return low + (high - low) * torch.rand(n, dtype=torch.float64)


def system() -> tuple[OrbitPrior, torch.Tensor, fl.Astrometry]:
    """4 to 15 epochs in 2 to 15 years, with errors of 0.5 to 10 mas. One in five has an RV."""
    mass, parallax = float(uniform(0.5, 2.5)), float(uniform(15, 100))
    prior = OrbitPrior((mass, 0.07 * mass), (parallax, 0.004 * parallax), sma=LIMITS["sma"])
    k = int(uniform(4, 16))
    epochs = (55_000 + 365.25 * uniform(2, 15) * uniform(0, 1, k)).sort().values
    kinds, errors = torch.full((k,), RADEC), (0.5 * 20 ** uniform(0, 1, k))[:, None].repeat(1, 2)
    rho = uniform(-0.5, 0.5, k)
    if uniform(0, 1) < 0.2:
        kinds[-1], errors[-1], rho[-1] = RV, 1.0, 0.0
    plan = fl.Astrometry(epochs, kinds, 0 * errors, errors, rho, torch.arange(k))
    truth = prior.sample((1,))
    return prior, truth, replace(plan, values=observe(truth, plan)[0])


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)  # the verdicts are recorded instead
    rows: list[dict[str, Any]] = []
    ranks = []
    for seed in trange(100):
        with seeded(1000 + seed) as generator:
            prior, truth, data = system()
        options: dict[str, Any] = {"seed": seed, "limits": LIMITS, "progress": False}
        fit = fl.fit_orbit(data, prior.mass, prior.parallax, 2000, **options)
        ranks.append(fractional_ranks(truth, fit.samples[None], generator)[0])
        # A fit has missed the true orbit's mode if that orbit fits far better than its draws.
        excess = chi_squares(fit.samples, data).sum(1).median() - chi_squares(truth, data).sum()
        laps = (data.epochs[-1] - data.epochs[0]) / period(truth[0, 0], truth[0, 7])
        missed = bool(excess > 20 or ((ranks[-1] - 0.5).abs() > 0.4995).sum() > 1)
        rows.append({"converged": fit.converged, "missed": missed, "periods": laps})
    good = torch.stack(ranks)[[row["converged"] for row in rows]]
    summary = {
        "converged": len(good),
        "missed_but_converged": sum(row["missed"] and row["converged"] for row in rows),
        "uniformity_p": uniformity(good)[0],
    }
    write("orbit_calibration", summary | {"systems": rows, "ranks": good})


if __name__ == "__main__":
    main()
