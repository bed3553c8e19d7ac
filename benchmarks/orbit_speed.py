"""Effective draws a second beside orbitize, and the cost of more epochs. About 5 minutes, idle."""

import contextlib
import io
import os
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import Any

import numpy as np
import torch

import fuse_lit as fl
from benchmarks.common import timed, write
from fuse_lit.core.files import PACKAGE
from fuse_lit.core.runtime import seeded
from fuse_lit.orbits.astrometry import observe
from fuse_lit.tasks.betapic import betapic_data

STARS = {"gj504": ((1.22, 0.08), (56.95, 0.26)), "betapic": ((1.75, 0.05), (51.44, 0.12))}


def orbitize_system(name: str) -> Any:
    from astropy.io import ascii
    from orbitize import read_input, system

    table, (mass, parallax) = ascii.read(PACKAGE / "data" / f"{name}.csv"), STARS[name]
    table["object"] = 1
    return system.System(1, read_input.read_file(table), mass[0], parallax[0], mass[1], parallax[1])


def ofti() -> float:
    from orbitize.sampler import OFTI

    sampler = OFTI(orbitize_system("gj504"))
    orbits, seconds = timed(sampler.run_sampler, 300, num_cores=os.cpu_count())
    return float(len(orbits) / seconds)


def mcmc() -> float:
    """Its walkers start in our posterior, so that it pays for no burn-in."""
    from emcee.autocorr import integrated_time
    from orbitize.sampler import MCMC

    temperatures, walkers, steps = 5, 40, 400
    sampler = MCMC(orbitize_system("betapic"), temperatures, walkers, num_threads=os.cpu_count())
    start = fl.task("betapic").reference(1)[: temperatures * walkers].numpy()
    start[:, 2:5] = np.deg2rad(start[:, 2:5])
    sampler.curr_pos = start.reshape(temperatures, walkers, 8)
    _, seconds = timed(sampler.run_sampler, walkers * steps)
    correlation = integrated_time(sampler.chain[0].swapaxes(0, 1), tol=0).max()
    return float(walkers * steps / correlation / seconds)


def ours(name: str) -> float:
    fit, seconds = timed(fl.fit_orbit, PACKAGE / "data" / f"{name}.csv", *STARS[name], seed=0)
    return fit.ess / seconds if fit.converged else 0.0


def with_copies(copies: int) -> dict[str, Any]:
    """Fit simulated data with `copies` times β Pictoris b's epochs, in a fresh process."""
    plan = betapic_data()[torch.arange(34).repeat(copies)]
    with seeded(0):
        plan = replace(plan, epochs=plan.epochs + 30 * torch.randn(len(plan)))
        data = replace(plan, values=observe(fl.task("betapic").reference(1)[:1], plan)[0])
    fit, seconds = timed(fl.fit_orbit, data, *STARS["betapic"], seed=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"epochs": len(data), "seconds": seconds, "megabytes": peak, "converged": fit.converged}


def main() -> None:
    warnings.simplefilter("ignore")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        growth = list(pool.map(with_copies, [1, 10]))
    with contextlib.redirect_stdout(io.StringIO()):
        theirs = ofti(), mcmc()
    rivals = [
        {"data": "GJ 504 b", "rival": "OFTI", "theirs": theirs[0], "ours": ours("gj504")},
        {"data": "β Pictoris b", "rival": "MCMC", "theirs": theirs[1], "ours": ours("betapic")},
    ]
    write("orbit_speed", {"rivals": rivals, "growth": growth})


if __name__ == "__main__":
    main()
