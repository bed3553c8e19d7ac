"""A user's program: the learned likelihood, surveys, systems, and their commands.

It writes to the working folder. Its sizes are tiny, so it checks calls, shapes and what is exact.
"""

import json
import math
import warnings
from pathlib import Path

import pandas
import torch

import fuse_lit as fl
from fuse_lit.cli import build_parser, main
from fuse_lit.core.files import PACKAGE

warnings.simplefilter("ignore", UserWarning)  # models this small are warned about
quiet = {"seed": 0, "progress": False}
prior, x_obs = fl.box([-3, -3], [3, 3]), {"u": 0.5, "v": -0.5}


def simulator(theta):
    return theta + 0.3 * torch.randn_like(theta)


def log_likelihood(theta, x):
    return torch.distributions.Normal(theta, 0.3).log_prob(x).sum(1)


# Train with a likelihood, on labelled data.
theta, x = fl.simulate(simulator, prior, 1000, **quiet)
table = pandas.DataFrame(x.numpy(), columns=["u", "v"])
training = fl.Training(10, 64, 0.01, None, 60, False, True, 80)
model = fl.train(theta, table, prior, network="tiny", training=training, **quiet)
assert model.x_labels == ("u", "v") and model.info["flow"]["step"] == 10
assert model.info["guess"]["curve"] and model.info["refine"] in ("flow", "likelihood")
assert {"synthetic", "corrects_guess", "advantage", "processor_seconds"} <= model.info.keys()
assert model.likelihood(theta[:5], x_obs).shape == (5,)
plain = fl.train(theta, x, prior, training=fl.Training(guess_steps=20, likelihood=False), **quiet)
assert plain.likelihood is None and plain.info["flow"]["step"] >= 0
assert plain.sample(x[0], 5, solver=fl.Solver("euler", 2), **quiet).shape == (5, 2)
assert fl.ordered(prior=torch.distributions.Normal(0.0, 1.0), n=3).sample((4,)).diff().min() > 0

# Refine, distil, keep to a budget, and survey.
for best in (
    fl.refine(model=model, x_obs=x_obs, n=100, **quiet),
    fl.refine(model, [0.5, math.nan], 100, **quiet),
    fl.refine(model, x[:1].expand(3, 2), 100, trials=True, **quiet),
    fl.refine(model, x_obs, 100, prior=fl.box([-2, -2], [2, 2]), **quiet),
):
    assert isinstance(best, fl.Refined) and best.samples.shape == (100, 2)
    assert best.method in ("flow", "likelihood") and best.most_probable.shape == (2,)
    assert math.isfinite(best.log_evidence) and isinstance(best.warnings, tuple)
student = fl.distil(model=model, minutes=1, x=x, pairs=200, **quiet)
assert student.sample(x_obs, 5).shape == (5, 2) and student.info["distilled"]["pairs"] == 200
assert fl.distil(fl.pretrained("sir"), **quiet).info["distilled"]["told_apart"] < 0.56
assert fl.pretrained("slcp", distilled=True).sample(torch.ones(8), 5).shape == (5, 5)
exact = fl.correct(model, x_obs, log_likelihood, 300, budget=2000, guard=False, **quiet)
assert exact.likelihood_calls <= 2000 and abs(exact.log_evidence + math.log(36)) < 0.3
assert fl.temper(prior, [0.5, -0.5], log_likelihood, 300, guard=False, **quiet).converged
results = fl.survey(
    model=model, xs=x[:3], log_likelihood=log_likelihood, n=50, guard=False, audits=0,
    workers=None, folder="survey", **quiet,
)  # fmt: skip
assert isinstance(results, fl.Survey) and len(results.to_pandas()) == 3
assert isinstance(results[0], fl.Corrected) and results[-1].samples.shape == (50, 2)
assert fl.diagnose(plain, simulator, n=120, method="flow", **quiet).information is not None

# Orbits and systems.
planet = PACKAGE / "data" / "gj504.csv"
data = fl.read_astrometry(pandas.read_csv(planet, comment="#"), columns=None)
fit = fl.fit_orbit(
    data, (1.22, 0.08), (56.95, 0.26), 200, limits={"sma": (10, 500)}, fixed={"ecc": 0.1},
    gaussian={"inc": (140, 10)}, extra_error=None, **quiet,
)  # fmt: skip
assert len(fit.residuals()) == 7 and fit.chi_square > 0 and "sma" in fit.best_orbit
assert fit.periastron.shape == (200,) and fit.to_latex(name="b") and fit.report(dates=[])
system = fl.fit_system(
    astrometry=planet, star_mass=(1.22, 0.08), parallax=(56.95, 0.26), rvs=None, hgca=None, n=200,
    hip=None, rv_unit=None, rv_epochs=None, epochs=None, unit=None, columns=None,
    limits={"sma": (10, 500), "m1": (1e-6, 1e-3)}, uniform=None, gaussian=None, fixed=None, **quiet,
)  # fmt: skip
assert isinstance(system, fl.SystemFit) and len(system.residuals()) and system.report()
assert abs(system.predict("2012-01-01", companion=1)["sep"] - 2483) < 30 and system.to_latex()
system.save("system")
assert json.loads(Path("system/summary.json").read_text())["samples"] == 200
assert fl.SystemFit.load("system").names == system.names

# The command line.
assert main(["orbit", str(planet), "--check", "--quiet"]) == 0
for line in (
    "orbit FILE --mass-range 1 2 --parallax 50 0 --fix ecc 0 --gaussian inc 90 1 --name b",
    "orbit FILE --mass 1 0 --parallax 50 0 --extra-error 0 5 --epochs dmy --columns a=sep",
    "system FILE --rv RV --rv-unit m/s --rv-epochs jd --hgca HGCA --hip 1 --star-mass 1 0.1",
    "system FILE --parallax 50 1 --limits sma 1 9 --uniform m1 0 1 --gaussian inc 90 1 --fix ecc 0",
    "system FILE --samples 10 --seed 1 --predict 2030-01-01 --name b --unit mas --epochs mjd",
    "bench slcp --method refined",
):
    assert build_parser().parse_args([*line.split(), "--out", "results"]).out == Path("results")
try:
    main(["--version"])
except SystemExit as stop:
    print("Finished with status", stop.code)
