"""A user's program: training, correction, checks, one orbit, and their commands.

It writes to the working folder. Its sizes are tiny, so it checks calls, shapes and what is exact.
`fuse-lit bench` and `fuse-lit train` take minutes, so their flags are only parsed.
"""

import importlib.util
import json
import math
import warnings
from pathlib import Path

import numpy as np
import torch

import fuse_lit as fl
from fuse_lit.cli import build_parser, main
from fuse_lit.core.files import PACKAGE

warnings.simplefilter("ignore", UserWarning)  # models this small are warned about
quiet = {"seed": 0, "progress": False}
assert fl.__version__


def simulator(theta):
    return theta + 0.3 * torch.randn_like(theta)


def log_likelihood(theta, x):
    return torch.distributions.Normal(theta, 0.3).log_prob(x).sum(1)


# Simulate, train, store and draw.
prior, x_obs = fl.box(low=[-3, -3], high=[3, 3]), np.array([0.5, -0.5])
theta, x = fl.simulate(
    simulator=simulator, prior=prior, n=600, batched=True, batch_size=200, workers=None,
    folder="pairs", **quiet,
)  # fmt: skip
size = fl.Architecture(
    kind="mmdit", width=16, depth=1, heads=2, parameter_tokens=1, observation_tokens=2,
    mlp_ratio=2, individual=True,
)  # fmt: skip
training = fl.Training(
    steps=10, batch_size=64, learning_rate=0.01, weight_decay=0.0, guess_steps=50, screen=False
)
small = {"network": size, "training": training, **quiet}
model = fl.train(
    theta=theta,
    x=x,
    prior=prior,
    minutes=5,
    names=["a", "b"],
    folder="state",
    device="cpu",
    **small,
)
assert isinstance(model, fl.Posterior) and model.names == ("a", "b")
assert model.info["simulations"] == 600 and model.dtype == torch.float32
assert model.prior.event_shape == (2,)
solver = fl.Solver(method="euler", steps=4, power=1.0)
assert len(solver.times) == 5
moved = solver.integrate(velocity=lambda z, t: torch.ones_like(z), theta=theta, to_noise=True)
assert torch.allclose(moved, theta + 1, atol=1e-5)
samples = model.sample(x_obs=x_obs, n=100, solver=solver, **quiet)
assert model.log_prob(theta=samples, x_obs=x_obs, solver=solver, progress=False).shape == (100,)
model.save(path="model.safetensors", half=False)
again = fl.load(path="model.safetensors", prior=prior, embedding=None, device="cpu")
assert torch.equal(again.sample(x_obs, 100, solver=solver, **quiet), samples)
for embedding in fl.SetEmbedding(channels=1, width=8), fl.SequenceEmbedding(channels=1, width=8):
    assert len(embedding.forward(x=x.repeat(1, 4))) == 600
    embedded = fl.train(theta, x.repeat(1, 4), prior, embedding=embedding, **small)
    assert embedded.sample(np.tile(x_obs, 4), 5).shape == (5, 2)
focused = fl.train_in_rounds(
    simulator, prior, x_obs, 600, rounds=2, batched=True, workers=None, **small
)
assert focused.sample(x_obs, 5).shape == (5, 2)

# Use the likelihood. The evidence is the prior's density.
given = {"model": model, "x_obs": x_obs, "log_likelihood": log_likelihood, **quiet}
for exact in (
    fl.correct(n=500, method="bridge", guard=True, workers=None, **given),
    fl.correct(n=500, method="paths", guard=False, path_steps=16, **given),
    fl.temper(prior, x_obs, log_likelihood, 500, names=["a", "b"], **quiet),
):
    assert isinstance(exact, fl.Corrected) and exact.samples.shape == (500, 2)
    assert abs(exact.log_evidence + math.log(36)) < 0.3 and exact.log_evidence_error < 0.3
    assert exact.ess > 0 and exact.likelihood_calls > 0 and exact.names == ("a", "b")
assert exact.converged and not exact.warnings
steering = fl.Steering(particles=4, strength=1.0, noise=0.3, steps=10, window=(2, 8), every=2)
steered = fl.steer(n=20, steering=steering, workers=None, **given)
assert isinstance(steered, fl.Steered) and steered.samples.shape == (20, 2)
assert steering.scored_steps and fl.best_of_n(n=20, candidates=4, **given).likelihood_calls >= 80

# Inspect and check.
draws = fl.Draws(samples=samples, names=("a", "b"))
assert list(draws.to_pandas().columns) == ["a", "b"]
draws.corner(truth=x_obs).savefig("corner.png", dpi=30)
if importlib.util.find_spec("arviz"):
    assert draws.to_arviz().posterior["a"].size == 100
diagnosis = fl.diagnose(model, simulator, x_obs, n=120, batched=True, workers=None, **quiet)
assert isinstance(diagnosis, fl.Diagnosis) and diagnosis.passed in (True, False)
assert not diagnosis.left_out and all(isinstance(note, str) for note in diagnosis.notes)
for check in diagnosis.checks.values():
    assert isinstance(check, fl.Check) and check.name and check.finding
    assert 0 <= check.p_value <= 1 and check.passed in (True, False) and callable(check.draw)
assert diagnosis.plot().axes

# The problems that ship.
problem = fl.task(name="betapic")
assert isinstance(problem, fl.Task) and problem.name == "betapic" and len(problem.names) == 8
orbits = fl.pretrained(name="betapic", device="cpu").sample(problem.observation(1), 5, **quiet)
assert problem.log_likelihood(orbits, problem.observation(1)).shape == (5,)
assert len(problem.simulate(problem.prior.sample((5,)))) == 5
assert problem.reference(1).shape == (10_000, 8)

# Orbits.
planet = PACKAGE / "data" / "gj504.csv"
data = fl.read_astrometry(path=planet, companion="1", epochs="mjd", unit="mas")
assert data.values.shape == data.errors.shape == (7, 2) and data.notes and not data.warnings
assert len(data.epochs) == len(data.kinds) == len(data.correlations) == len(data.lines) == 7
fit = fl.fit_orbit(
    data=data, mass=(1.22, 0.08), parallax=(56.95, 0.26), n=200, limits={"sma": (10, 500)},
    previous=None, **quiet,
)  # fmt: skip
assert fit.method and fit.prior and len(fit.data.epochs) == 7 and fit.period.shape == (200,)
assert abs(fit.predict(date="2012-01-01")["sep"] - 2483) < 30 and fit.plot().axes
fit.save(folder="fit", dates=["2030-01-01"], orbitize=False)
assert torch.allclose(fl.OrbitFit.load(folder="fit").samples, fit.samples, rtol=1e-4)

# The command line.
shared = "--samples 200 --seed 1 --predict 2030-01-01 --orbitize --quiet"
flags = f"""--mass 1.22 0.08 --parallax 56.95 0.26 --object 1 --epochs mjd --unit mas --update fit
    --sma 10 500 --ecc 0 1 --inc 0 180 --aop 0 360 --pan 0 360 --tau 0 1 --out own {shared}"""
assert main(["orbit", str(planet), *flags.split()]) == 0
assert main(f"betapic --method flow --out betapic {shared}".split()) == 0
for folder in Path("own"), Path("betapic"):
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["samples"] == 200 and summary["predictions"] and "sma" in summary["parameters"]
    assert (folder / "samples.csv").read_text().startswith("sma,ecc,inc,aop,pan,tau,plx,mtot\n")
    assert all((folder / name).exists() for name in ("corner.png", "orbit.png", "orbitize.hdf5"))
for line in (
    "betapic --method correct --out results",
    "betapic --method steer --out results",
    "orbit FILE --mass 1 0 --parallax 50 0 --epochs jd --unit arcsec --out results",
    "orbit FILE --mass 1 0 --parallax 50 0 --epochs year --out results",
    "bench all --out results --budget 1000 --seed 1 --observations 2 --pretrained --quiet",
    *(f"bench slcp sir --out results --method {name}" for name in ("flow", "corrected")),
    "train slcp --out results --quiet",
):
    assert build_parser().parse_args(line.split()).out == Path("results")
try:
    main(["--version"])
except SystemExit as stop:
    print("Finished with status", stop.code)
