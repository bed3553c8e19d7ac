"""`correct` and `temper` with up to 2,000 parameters, and NumPyro's NUTS beside them.

About 15 minutes on two idle cores. It trains the radon model of `benchmarks.structure` if that is
missing. NumPyro needs an environment of its own:
python3 -m venv _work/numpyro && _work/numpyro/bin/pip install numpyro
"""

import argparse
import json
import resource
import subprocess
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import torch
from torch import Tensor

import fuse_lit as fl
from benchmarks import exact_problems as problems
from benchmarks import structured_problems
from benchmarks.common import read, timed, verdict, write
from benchmarks.exact_problems import Known, errors_of
from benchmarks.structure import trained
from fuse_lit.feynman_kac import smc

DRAWS, NUTS_DRAWS, SEEDS = 2000, 10_000, 16
TEMPERED: dict[str, tuple[Callable[[], Known], int]] = {  # with the number of seeds
    "volatility": (problems.volatility, 2),
    "radon": (problems.radon, 2),
    "eight schools": (problems.eight_schools, 10),
    "funnel of 120": (partial(problems.funnel, 120), 2),
    "Gaussian of 100": (partial(problems.gaussian, 100), 2),
    "Gaussian of 300": (partial(problems.gaussian, 300), 1),
    "Gaussian of 1,000": (partial(problems.gaussian, 1000), 1),
    "hierarchy of 200": (partial(problems.hierarchy, 200, spread=0.2), 1),
    "hierarchy of 2,000": (partial(problems.hierarchy, 2000, spread=0.2), 1),
    "Gaussian of 100, no gradient": (lambda: problems.without_gradient(problems.gaussian(100)), 1),
    "funnel of 30, no gradient": (lambda: problems.without_gradient(problems.funnel(30)), 1),
}


def measure(known: Known, model: fl.Posterior | None, seed: int) -> dict[str, Any]:
    """`sampling_seconds` is the time of tempering, once the transforms are fitted.

    `gigabytes` is the most that the process has held so far.
    """
    crossings = []

    def clocked(*arguments: Any, run_smc: Any = smc.run_smc, **options: Any) -> Any:
        answer, seconds = timed(run_smc, *arguments, **options)
        crossings.append(seconds)
        return answer

    run = partial(fl.correct, model) if model else partial(fl.temper, known.prior)
    start = time.process_time()
    with mock.patch.object(smc, "run_smc", clocked):
        result, seconds = timed(run, known.x_obs, known.log_likelihood, DRAWS, seed=seed)
    row = verdict(result) | errors_of(result, known) | {"seconds": seconds}
    row["cpu_seconds"] = time.process_time() - start
    row["gigabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(row, flush=True)
    moments = {"means": result.samples.mean(0).tolist(), "second_sd": result.samples[:, 1].std()}
    return row | moments | {"sampling_seconds": sum(crossings)}


def rates(runs: list[dict[str, Any]], sd: Tensor) -> dict[str, float]:
    """The worst parameter's effective draws, from how its mean scatters between seeds."""
    ess = float((sd**2 / torch.tensor([run.pop("means") for run in runs]).var(0)).min())
    keys = "seconds", "sampling_seconds"
    return {"ess": ess} | {key: sum(run[key] for run in runs) / len(runs) for key in keys}


def by_nuts(name: str, form: str) -> dict[str, Any]:
    command = ["_work/numpyro/bin/python", "benchmarks/numpyro_runs.py", name, form]
    printed = subprocess.check_output([*command, str(SEEDS), str(NUTS_DRAWS)])
    return dict(json.loads(printed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help="measure only these, and keep the other rows")
    chosen = parser.parse_args().problems
    names = chosen or list(TEMPERED)
    before = read("many_parameters") if chosen else {"rows": [], "races": []}
    warnings.simplefilter("ignore", UserWarning)  # the verdicts are recorded instead
    models = {
        "volatility": lambda: fl.pretrained("volatility"),
        "radon": lambda: trained("radon", structured_problems.radon()),
    }
    rows = [row for row in before["rows"] if row["problem"] not in names]
    races = [row for row in before["races"] if row["problem"] not in names]
    version = before.get("numpyro")
    for name in names:
        make, seeds = TEMPERED[name]
        known = make()
        runs = [measure(known, None, seed) for seed in range(seeds)]
        rows.append({"problem": name, "method": "temper", "dim": len(known.sd), "runs": runs})
        for run in runs:
            del run["means"]
        if name not in models:  # only a race with NUTS needs the clock on the wall
            for run in runs:
                del run["seconds"], run["sampling_seconds"]
            continue
        model = models[name]()
        runs = [measure(known, model, seed) for seed in range(SEEDS)]
        rows.append({"problem": name, "method": "correct", "dim": len(known.sd), "runs": runs})
        races.append({"problem": name, "method": "correct"} | rates(runs, known.sd))
        for form in "centred", "non-centred":
            nuts = by_nuts(name, form)
            version = nuts["version"]
            method = f"NUTS, {form}"
            races.append({"problem": name, "method": method} | rates(nuts["runs"], known.sd))
        print(races, flush=True)
    settings = {
        "draws": DRAWS,
        "nuts_draws": NUTS_DRAWS,
        "seeds": SEEDS,
        "numpyro": version,
    }
    grid = before.get("volatility_grid") or problems.volatility_on_a_grid()
    write("many_parameters", settings | {"volatility_grid": grid, "rows": rows, "races": races})


if __name__ == "__main__":
    main()
