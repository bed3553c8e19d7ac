"""Fixed, Gaussian and flat priors, against importance sampling by SciPy and orbitize."""

import json
import math

import numpy as np
import pytest
import torch
from scipy import special, stats

import fuse_lit as fl
from fuse_lit.cli import main
from fuse_lit.orbits.elements import named
from fuse_lit.orbits.prior import OrbitPrior
from fuse_lit.priors.storage import prior_from_json, prior_to_json
from tests.problems import measured

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ERROR, RHO = 220, 0.4  # so vague that draws from the prior find the posterior
DATA = measured([10, 0.2, 50, 40, 10, 0.3, 50, 1], [0, 4, 9], [ERROR, ERROR], rho=RHO)
DEFAULTS = {
    "sma": stats.loguniform(5, 20),
    "ecc": stats.uniform(0, 1),
    "inc": stats.anglit(90, 360 / math.pi),
    "aop": stats.uniform(0, 360),
    "pan": stats.uniform(0, 360),
    "tau": stats.uniform(0, 1),
    "plx": stats.norm(50, 1),
    "mtot": stats.norm(1, 0.1),
    "extra_error": 0,
}
CASES = {
    "circular, with a flat mass": (
        {"fixed": {"ecc": 0}, "mass": None, "limits": {"mtot": (0.2, 4)}},
        {"ecc": 0, "mtot": stats.uniform(0.2, 3.8)},
    ),
    "Gaussians, with an extra error": (
        {"gaussian": {"ecc": (0.1, 0.2), "pan": (350, 40)}, "extra_error": (30, 900)},
        {
            "ecc": stats.truncnorm(-0.5, 4.5, 0.1, 0.2),
            "pan": stats.norm(-10, 40),
            "extra_error": stats.loguniform(30, 900),
        },
    ),
    "size and tilt": ({"fixed": {"sma": 9, "inc": 60}}, {"sma": 9, "inc": 60}),
    "narrow timing": (
        {"gaussian": {"tau": (0, 0.003)}, "fixed": {"pan": 20}},
        {"tau": stats.norm(0, 0.003), "pan": 20},
    ),
}


def importance_sample(laws, n=100_000):
    from orbitize.kepler import calc_orbit

    rng = np.random.default_rng(0)
    draws = {
        k: v.rvs(n, rng) if hasattr(v, "rvs") else np.full(n, 1.0 * v) for k, v in laws.items()
    }
    *orbit, extra = (np.radians(v) if k in ("inc", "aop", "pan") else v for k, v in draws.items())
    east, north, _ = calc_orbit(DATA.epochs.numpy(), *orbit)
    miss = DATA.values.numpy() - np.stack([east.T, north.T], axis=-1)
    covariance = ERROR**2 * np.array([[1, RHO], [RHO, 1]]) + extra[:, None, None] ** 2 * np.eye(2)
    chi_square = np.einsum("nki,nij,nkj->n", miss, np.linalg.inv(covariance), miss)
    log_weights = -(chi_square + len(DATA) * np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    return draws, special.softmax(log_weights), special.logsumexp(log_weights) - math.log(n)


@pytest.mark.parametrize("name", CASES)
def test_evidence_and_posterior_match_importance_sampling(name):
    options, laws = CASES[name]
    options = {"mass": (1, 0.1), "parallax": (50, 1)} | options
    options["limits"] = {"sma": (5, 20)} | options.get("limits", {})
    fit = fl.fit_orbit(DATA, **options, n=4000, seed=0)
    draws, weights, log_evidence = importance_sample(DEFAULTS | laws)
    assert 1 / (weights**2).sum() > 800
    assert fit.converged and fit.log_evidence == pytest.approx(log_evidence, abs=0.12)
    for key, ours in fit.to_pandas().items():
        if key in fit.prior.fixed:
            assert (ours == laws[key]).all()
        else:
            theirs = draws[key] % {"pan": 360, "tau": 1}.get(key, math.inf)
            for level in 0.2, 0.5, 0.8:
                assert abs(weights[theirs < ours.quantile(level)].sum() - level) < 0.06


def test_many_laps_of_a_circle_weigh_the_star(tmp_path, capsys):
    years = [0, 0.9, 2.3, 3.4, 5.9, 7.2, 9.6, 11.1]
    data, file = measured([0.8, 0, 50, 0, 120, 0.3, 50, 1.4], years, [0.5, 0.5]), tmp_path / "b.csv"
    table = torch.column_stack([data.epochs, data.values, data.errors])
    header = "epoch,raoff,decoff,raoff_err,decoff_err"
    np.savetxt(file, table, delimiter=",", header=header, comments="")
    flags = "--mass-range 0.3 4 --parallax 50 0.1 --fix ecc 0 --samples 1000".split()
    assert main(["orbit", str(file), *flags, "--out", str(tmp_path)]) == 0
    fit = fl.OrbitFit.load(tmp_path)
    mass = named(fit.samples).mtot
    assert fit.converged and abs(mass.median() - 1.4) < 3 * mass.std() < 0.15
    assert abs(fit.best_orbit["tau"] - 0.3) < 0.02 and "node_passage" in capsys.readouterr().out


def test_a_prior_survives_a_checkpoint():
    known = {"fixed": {"ecc": 0}, "gaussian": {"pan": (350, 20)}, "extra_error": (1, 9)}
    prior = OrbitPrior(None, (50, 1), mtot=(1, 2), **known)
    again = prior_from_json(json.loads(json.dumps(prior_to_json(prior))))
    assert again.laws == prior.laws and again.coordinates == prior.coordinates


@pytest.mark.parametrize(
    ("fixed", "released"),
    [
        ({"inc": 80}, [6.2251, 0.2875, 0.3426, 23.2219, 197.9615]),
        ({"sma": 9}, [6.2251, 80.0, 0.0903, 23.2219, 197.9615]),
        ({"tau": 0.3}, [6.1509, 0.2, 80.0, 197.9615, 23.2219]),
    ],
)
def test_a_priors_coordinates_are_those_that_stored_networks_learned(fixed, released):
    orbit = torch.tensor([[9, 0.2, 80, 40, 200, 0.3, 50, 1]]).double()
    u = OrbitPrior((1, 0.1), (50, 1), epoch=56e3, fixed=fixed).coordinates.encode(orbit)
    assert u[0, :5].tolist() == pytest.approx(released, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fixed": {"mtot": 1}}, "Choose from"),
        ({"fixed": ["ecc", 0]}, "Pass a dictionary"),
        ({"fixed": {"ecc": (0, 1)}}, "one number"),
        ({"fixed": {"ecc": 1}}, "cannot be 1"),
        ({"fixed": {"pan": math.nan}}, "cannot be nan"),
        ({"fixed": {"pan": 200}, "limits": {"pan": (-20, 20)}}, "limits are -20 and 20"),
        ({"gaussian": {"inc": 88}}, "its mean and error"),
        ({"gaussian": {"inc": (88, -1)}}, "error of inc"),
        ({"extra_error": True}, "two numbers"),
    ],
)
def test_bad_priors_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        fl.fit_orbit(DATA, (1, 0.1), (50, 1), **options)
