"""Predict companions with their positions withheld, on real stars and on simulated ones.

    python -m benchmarks.unseen FOLDER

FOLDER is that of `benchmarks.systems`. It resumes from `_work/unseen/`. About 25 minutes on one
core. Develop with `--seed 0`, which fits only simulated systems and leaves the results alone.
"""

import argparse
import json
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch

import fuse_lit as fl
from benchmarks.common import timed, verdict, write
from benchmarks.system_calibration import whole_draw
from fuse_lit.core.runtime import seeded
from fuse_lit.orbits.astrometry import on_sky
from fuse_lit.orbits.bodies import ProperMotions, System, Velocities, no_rows
from fuse_lit.orbits.likelihood import observed
from fuse_lit.orbits.prior import SystemPrior
from fuse_lit.orbits.report.numbers import JUPITERS, credible_levels
from fuse_lit.orbits.report.report import Report
from fuse_lit.orbits.system_fit import SystemFit, fit_measured

WORK = Path("_work/unseen")
SCORING_SEED, SYSTEMS, DATE = 2026, 50, 61_000.0
STARS = {"HD 4747": (0.84, 0.04), "Gl 758": (0.96, 0.03), "HD 159062": (0.8, 0.05)}


def real(folder: Path, name: str) -> dict[str, Any]:
    """The level of each withheld position. Its own errors are added to the prediction."""
    stem = folder / name.replace(" ", "")
    files: dict[str, Any] = {"rvs": f"{stem}_RV.dat", "hgca": f"{stem}_hgca.csv"}
    fit, seconds = timed(fl.fit_system, None, STARS[name], seed=0, **files)
    data = fl.read_astrometry(f"{stem}_relAST.txt")
    levels = []
    with seeded(0):
        for epoch, place, covariance in zip(data.epochs, *on_sky(data), strict=True):
            cloud = fit.positions(epoch)
            cloud += torch.randn_like(cloud) @ torch.linalg.cholesky(covariance).T
            levels.append(float(credible_levels(cloud, place[None])[0]))
    masses = JUPITERS * fit.to_pandas().m1.quantile([0.025, 0.16, 0.5, 0.84, 0.975])
    facts = {"levels": levels, "mjup": masses.tolist(), "seconds": seconds}
    return verdict(fit) | facts | {"where": fit.predict(data.epochs[-1])}


def simulated(seed: int) -> dict[str, Any]:
    """Twenty velocities over fifteen years, and proper motions as good as a bright star's."""
    limits = {"sma": (5, 50), "m": (0.005, 0.1), "ecc": (0, 0.8), "gamma": (-1, 1)}
    prior = SystemPrior([1], ["a"], (1, 0.05), (40, 0.03), limits=limits, fixed={"sigma": 0})
    with seeded(seed):
        epochs = 53_000 + 5500 * torch.rand(20).double()
        rows = torch.arange(20)
        rvs = Velocities(epochs, 0 * epochs, 0 * epochs + 0.005, 0 * rows, rows + 1, ("a",))
        errors = torch.tensor([[0.6, 0.6], [0.02, 0.02], [0.04, 0.04]]).double()
        centres = torch.tensor([[48_350, 48_350], [57_390, 57_390]]).double()
        motions = ProperMotions(0 * errors, errors, 0 * errors[:, 0], centres)
        truth = whole_draw(prior)[None]
        system = observed(System({1: no_rows()}, rvs, motions), prior, truth[0])
    fit, seconds = timed(fit_measured, SystemFit, system, prior, 4000, seed)
    east, north, *_ = Report(truth, system, prior).motions_at(0, DATE)
    mass = prior.columns.index("m1")
    rank = float((fit.samples[:, mass] < truth[0, mass]).double().mean())
    level = fit.credible_level(DATE, float(east), float(north))
    return {"converged": fit.converged, "level": level, "mass_rank": rank, "seconds": seconds}


def kept(name: str, measure: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    if not (file := WORK / f"{name}.json").exists():
        file.write_text(json.dumps(measure()))
    row: dict[str, Any] = json.loads(file.read_text())
    print(name, row, flush=True)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=SCORING_SEED)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # the verdicts are recorded instead
    WORK.mkdir(parents=True, exist_ok=True)
    names = STARS if chosen.seed == SCORING_SEED else ()
    stars = {name: kept(name, partial(real, chosen.folder, name)) for name in names}
    seeds = range(1000 * chosen.seed, 1000 * chosen.seed + SYSTEMS)
    rows = [kept(str(seed), partial(simulated, seed)) for seed in seeds]
    if chosen.seed == SCORING_SEED:
        command = "python -m benchmarks.unseen FOLDER"
        write("unseen", {"command": command, "stars": stars, "simulated": rows})


if __name__ == "__main__":
    main()
