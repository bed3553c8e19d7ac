"""Fit real systems with the whole command, and compare with orvara and orbitize.

    python -m benchmarks.systems FOLDER [NAME ...]

FOLDER holds the data that do not ship. From orvara's tests: NAME_relAST.txt and NAME_RV.dat for
HD4747, HD159062 and Gl758. Beside them: each star's row of the catalogue as NAME_hgca.csv, also for
HR8799, and that star's positions in orbitize's form as HR8799_bcde_pre_gravity.csv.

It resumes: only what is named, or is missing from the results, is measured. About 20 minutes.
"""

import contextlib
import io
import math
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

import fuse_lit as fl
from benchmarks.common import RESULTS, read, timed, verdict, write
from fuse_lit.core.files import PACKAGE
from fuse_lit.orbits.astrometry import on_sky
from fuse_lit.orbits.bodies import DURATIONS, Velocities
from fuse_lit.orbits.kepler import AU, TAU_EPOCH, YEAR, period
from fuse_lit.orbits.likelihood import MOTION_RANGE, Likelihood, StarMotions
from fuse_lit.orbits.prior import SystemPrior
from fuse_lit.orbits.reading.systems import read_system
from fuse_lit.orbits.report.report import Report

DATA = PACKAGE / "data"
# Points in orvara's coordinates, and the log likelihoods that orvara 1.1.4 gives there: the star's
# mass; each companion's m, a, √e sin ω, √e cos ω, i, Ω and λ; and the jitter in m/s.
_B = [0.06308, 9.9878, -0.85571, -0.0448, 0.8508, 1.5819, 0.80329]
ORVARA = [
    ("HD4747", 0.82528, [_B], 5.0, -144.628395423),
    ("HD4747", 0.82528, [_B, [0.005, 2, 0.3, 0.2, 1, 0.5, 2]], 5.0, -4658.195189227),
    ("Gl758", 1.0, [[0.04, 33, 0.4, -0.2, 0.5, 3.2, 0.8]], 10**0.5, -5914.517318913),
]
# What others found, as medians and half-widths of the 68% intervals. HD 4747's are from a
# Metropolis chain on orvara's likelihood and default priors; Gl 758's from Brandt et al. (2019),
# with Gaia DR2, on its low side; and β Pictoris's from the posterior of Lacour et al. (2021).
REFERENCES = {
    "HD 4747": {
        "mjup1": (66.9, 2.0), "sma1": (10.11, 0.27), "ecc1": (0.7353, 0.0026), "inc1": (49.5, 1.5),
    },
    "Gl 758": {"mjup1": (38.1, 1.5)},
    "β Pictoris": {
        "mjup1": (11.91, 2.97), "sma1": (9.9302, 0.0277), "ecc1": (0.1032, 0.0027),
        "inc1": (88.9949, 0.0092), "mjup2": (8.90, 0.76), "sma2": (2.6746, 0.0231),
        "ecc2": (0.3220, 0.0179), "inc2": (88.9419, 0.0954),
    },
}  # fmt: skip


def commands(folder: Path) -> dict[str, list[Any]]:
    def orvaras(name: str) -> list[Any]:
        rvs, row = folder / f"{name}_RV.dat", folder / f"{name}_hgca.csv"
        return [folder / f"{name}_relAST.txt", "--rv", rvs, "--hgca", row]

    betapic = [DATA / "betapic_bc.csv", "--star-mass", 1.75, 0.05, "--parallax", 51.44, 0.12]
    hr8799 = [folder / "HR8799_bcde_pre_gravity.csv", "--hgca", folder / "HR8799_hgca.csv"]
    return {
        "HD 4747": [*orvaras("HD4747"), "--star-mass", 0.84, 0.04],
        "HD 4747, the star's mass free": [*orvaras("HD4747"), "--limits", "m0", 0.01, 1000],
        "HD 159062": [*orvaras("HD159062"), "--star-mass", 0.8, 0.05],
        "Gl 758": [*orvaras("Gl758"), "--star-mass", 0.96, 0.03],
        "β Pictoris": betapic,
        "β Pictoris, uniform masses": [*betapic, "--uniform", "m", 0, 0.1],
        "HR 8799": [*hr8799, "--star-mass", 1.52, 0.15],
    }


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def whole_command(words: list[Any], keep: int) -> dict[str, Any]:
    """Run `fuse-lit system`, and keep that many of its draws."""
    script, start = "from fuse_lit.cli import _script; _script()", _children_seconds()
    with tempfile.TemporaryDirectory() as out:
        arguments = [sys.executable, "-c", script, "system", *words, "--out", out]
        _, wall = timed(subprocess.run, [str(word) for word in arguments], check=True)
        seconds, fit = _children_seconds() - start, fl.SystemFit.load(out)
    report, levels = Report(fit.samples, fit.data, fit.prior), [0.16, 0.5, 0.84]
    found = {
        "seconds": seconds,
        "wall_seconds": wall,
        "parameters": len(fit.prior.free),
        **verdict(fit),
    }
    found["warnings"] = [note for note in fit.warnings if "repeat" not in note]  # it names a path
    found["chi_squares"] = report.chi_squares
    found["intervals"] = {k: np.quantile(x, levels).tolist() for k, x in report.quantities.items()}
    return found | ({"names": fit.names, "draws": fit.samples[:keep]} if keep else {})


def three_points(centres: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """orvara's simple model of the catalogue, in the form of `catalogue_weights`."""
    epochs, weights = centres.new_zeros(2, 2, 3), centres.new_zeros(2, 2, 2, 3, 3)
    steps, simpson = centres.new_tensor([[-1, 0, 1], [1 / 6, 4 / 6, 1 / 6]])
    for axis in range(2):
        years = (centres[1, axis] - centres[0, axis]) / 365.25
        for mission, duration in enumerate(DURATIONS):
            epochs[mission, axis] = centres[mission, axis] + steps * duration * 365.25 / 2
            weights[axis, mission, axis, :, 2 * mission] = steps / duration
            weights[axis, mission, axis, :, 1] = (2 * mission - 1) * simpson / years
    return epochs.flatten(), weights.flatten(1, 3)


def as_orvara(
    folder: Path, name: str, star: float, bodies: list[list[float]], jitter: float
) -> float:
    """Our log likelihood at one of orvara's points, with its constants and its normalization."""
    system = read_system(folder / f"{name}_relAST.txt", hgca=folder / f"{name}_hgca.csv")
    assert (motions := system.motions) is not None and motions.parallax is not None
    # orvara keeps a repeated row, takes 1 au a day for 1,731,458.33 m/s, and has a shorter year.
    to_km_s, heavier = AU / 86_400 / 1_731_458.33 / 1000, (YEAR / 365.25) ** 2
    jd, rv, error, labels = torch.from_numpy(np.loadtxt(folder / f"{name}_RV.dat")).T
    names = tuple(str(int(label)) for label in labels.unique())
    rvs = Velocities(jd - 2_400_000.5, rv * to_km_s, error * to_km_s, labels.long(), jd, names)
    seen = system.companions[1]
    companions = {k + 1: seen[: 0 if k else None] for k in range(len(bodies))}
    system = replace(system, companions=companions, velocities=rvs)
    prior, elements = SystemPrior(list(companions), names, (star, 0.1), motions.parallax), []
    for _, sma, sine, cosine, inc, node, longitude in bodies:
        total = heavier * (star + sum(other[0] for other in bodies if other[1] <= sma))
        days, aop = float(period(*jd.new_tensor([sma, total]))), math.atan2(sine, cosine)
        tau = (55_197 - TAU_EPOCH) / days - (longitude - aop) / (2 * math.pi)
        angles = math.degrees(inc), math.degrees(aop) + 180, math.degrees(node) + 180
        elements += [sma, sine**2 + cosine**2, *angles, tau % 1]
    masses = [heavier * mass for mass in [*(body[0] for body in bodies), star]]
    likelihood, (plx, width) = Likelihood(system, prior), motions.parallax
    assert isinstance(catalogue := likelihood.kinds[-1], StarMotions)
    catalogue.epochs, catalogue.weights = three_points(motions.epochs)
    rest = [*masses, *[jitter * to_km_s] * len(names)]
    theta = jd.new_tensor([[*elements, plx + z * width, *rest] for z in (-1, 0, 1)])
    # orvara integrates over the parallax. The log likelihood is a parabola in it.
    below, middle, above = likelihood(theta).tolist()
    precision = 1 + 2 * middle - below - above
    ours: float = middle + (above - below) ** 2 / (8 * precision) - math.log(precision) / 2
    # It leaves out every 2π, the priors' widths and the errors' determinants; and it integrates
    # over m/s and arcseconds.
    dropped = (2 * len(seen) + len(rvs) + 6 + 1 - len(names) - 3) * math.log(2 * math.pi) / 2
    dropped += len(names) * math.log(2000) + 2 * math.log(MOTION_RANGE)
    dropped += float(seen.errors.log().sum() + (1 - seen.correlations**2).log().sum() / 2)
    dropped += float(on_sky(catalogue.data)[1].logdet().sum()) / 2 + math.log(motions.parallax[1])
    return ours + dropped + (len(rvs) - len(names)) * math.log(to_km_s) - 3 * math.log(1000)


def beside_orbitize() -> dict[str, float]:
    """Effective draws in a processor second, on HD 4747's positions and velocities.

    orbitize's walkers start in our posterior, and a short chain understates its correlation time.
    Both favour it.
    """
    from emcee.autocorr import integrated_time
    from orbitize import read_input, sampler, system

    file, mass, parallax = DATA / "hd4747.csv", (0.84, 0.04), (53.05, 0.03)
    start = time.process_time()
    fit = fl.fit_system(file, mass, parallax, seed=0, progress=False)
    ours = fit.ess * fit.converged / (time.process_time() - start)
    table, walkers, steps = read_input.read_file(str(file)), 40, 400
    theirs = system.System(
        1, table, mass[0], parallax[0], mass[1], parallax[1], fit_secondary_mass=True
    )
    chain, draws = sampler.MCMC(theirs, 1, walkers, num_threads=1), fit.to_pandas()[:walkers]
    draws[["inc1", "aop1", "pan1"]] = np.deg2rad(draws[["inc1", "aop1", "pan1"]])
    chain.curr_pos, start = draws[theirs.labels].to_numpy(), time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        chain.run_sampler(walkers * steps)
    seconds = time.process_time() - start
    correlation = integrated_time(chain.chain.swapaxes(0, 1), tol=0).max()
    rate = float(walkers * steps / correlation / seconds)
    return {
        "ours": ours,
        "theirs": rate,
        "ratio": ours / rate,
        "steps": steps,
        "correlation": correlation,
    }


def main(folder: str, *wanted: str) -> None:
    warnings.simplefilter("ignore")
    found = read("systems") if (RESULTS / "systems.json").exists() else {"fits": {}}
    found["references"] = REFERENCES
    found["command"] = "python -m benchmarks.systems FOLDER"
    found["seconds"] = "of the processor, on one thread; wall_seconds include any wait for a core"

    def due(name: str, among: dict[str, Any]) -> bool:
        return name in wanted if wanted else name not in among

    if due("orvara", found):
        gaps = [as_orvara(Path(folder), *point[:4]) - point[4] for point in ORVARA]
        found["orvara"] = {"theirs": [point[4] for point in ORVARA], "differences": gaps}
        write("systems", found)
    for name, words in commands(Path(folder)).items():
        if due(name, found["fits"]):
            found["fits"][name] = whole_command(words, 300 * (name == "β Pictoris"))
            write("systems", found)
    if due("orbitize", found):
        found["orbitize"] = beside_orbitize()
        write("systems", found)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
