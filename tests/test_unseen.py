"""Companions with no position, cameras' calibrations, and what a joint fit reports."""

import json
import math
import warnings
from dataclasses import replace

import pytest
import torch

import fuse_lit as fl
from fuse_lit.core.files import PACKAGE
from fuse_lit.core.runtime import seeded
from fuse_lit.orbits.astrometry import RADEC, RV, SEPPA, Astrometry
from fuse_lit.orbits.bodies import System, Velocities, no_rows
from fuse_lit.orbits.kepler import period
from fuse_lit.orbits.likelihood import Likelihood, observed
from fuse_lit.orbits.prior import SystemPrior
from fuse_lit.orbits.reading.systems import read_system
from fuse_lit.orbits.report.report import Report
from fuse_lit.orbits.report.review import early_warnings
from fuse_lit.orbits.system_fit import SystemFit, fit_measured, system_prior
from tools.export import ROOT

STAR, PARALLAX = (1.0, 0.03), (40.0, 0.05)
OUTER = {"sma1": 12, "ecc1": 0.3, "inc1": 50, "aop1": 70, "pan1": 20, "tau1": 0.1, "m1": 0.03}


def draw_of(prior, **values):
    values = {"plx": 40, "m0": 1, "gamma_a": 0, "sigma_a": 1e-4} | values
    return torch.tensor([values[name] for name in prior.columns], dtype=torch.float64)


def velocities(count, days):
    epochs, rows = 56_000 + days * torch.rand(count).double(), torch.arange(count)
    return Velocities(epochs, 0 * epochs, 0 * epochs + 0.003, 0 * rows, rows + 1, ("a",))


def positions(kinds, cameras=()):
    epochs, kinds = torch.linspace(55_000, 60_000, len(kinds)).double(), torch.tensor(kinds)
    errors = torch.where((kinds == SEPPA)[:, None], torch.tensor([0.5, 0.05]), 0.5).double()
    rows = torch.arange(len(kinds)) + 1
    return Astrometry(epochs, kinds, 400 + 0 * errors, errors, 0 * epochs, rows, (), (), cameras)


def test_the_evidence_of_a_weak_pull_matches_a_mean_over_the_prior():
    with seeded(0):
        plan = System({1: no_rows()}, velocities(4, 2000))
        prior = system_prior(plan, STAR, PARALLAX, limits={"sma": (5, 50), "m": (0.001, 0.03)})
        system = observed(plan, prior, draw_of(prior, **OUTER | {"m1": 0.005}))
        theta = prior.sample((300_000,))
    heights = Likelihood(system, prior)(theta)
    fit = fit_measured(SystemFit, system, prior, 4000, 0)
    assert fit.converged and "Velocities alone measure msini1" in fit.report()
    assert fit.log_evidence == pytest.approx(float(heights.logsumexp(0)) - math.log(3e5), abs=0.15)
    mass = float(heights.softmax(0) @ theta[:, 7].log())
    assert float(fit.to_pandas().m1.apply(math.log).mean()) == pytest.approx(mass, abs=0.08)


@pytest.mark.slow
def test_a_known_inner_planet_beside_an_imaged_one(tmp_path):
    inner = {"sma2": 0.1, "ecc2": 0.1, "inc2": 90, "aop2": 30, "pan2": 0, "tau2": 0.4, "m2": 3e-4}
    with seeded(0):
        plan = System({1: positions([SEPPA] * 6), 2: no_rows()}, velocities(30, 3000))
        prior = system_prior(plan, STAR, PARALLAX, gaussian={"period2": (0.031619, 3e-6)})
        truth = draw_of(prior, **OUTER, **inner)
        system = observed(plan, prior, truth)
    fit = fit_measured(SystemFit, system, prior, 2000, 0)
    found, true = fit._report.quantities, Report(truth[None], system, prior).quantities
    assert fit.converged and true["K2"] == pytest.approx(28.4, abs=0.1)
    for name in "K2", "msini2", "mjup1", "period2":
        assert abs(found[name].median() - true[name]) < 3.5 * found[name].std(), name
    assert found["K2"].std() < 2 and "mutual1_2" in found
    fit.save(tmp_path, dates=[2030])
    assert fl.SystemFit.load(tmp_path).report([2030]) == fit.report([2030])
    assert {"orbit1.png", "orbit2.png", "system.png"} <= {file.name for file in tmp_path.iterdir()}


@pytest.mark.slow
def test_a_north_angle_between_two_cameras_is_recovered():
    with seeded(0):
        plan = System({1: positions([SEPPA] * 6 + [RADEC] * 6, ("old",) * 6 + ("new",) * 6)})
        priors = {"fixed": {"m1": 0.03}}
        prior = system_prior(plan, STAR, PARALLAX, gaussian={"north_new": (0, 1)}, **priors)
        truth = draw_of(prior, **OUTER, north_new=0.5)
        system = observed(plan, prior, truth)
    fit = fit_measured(SystemFit, system, prior, 2000, 0)
    plain = fit_measured(SystemFit, system, system_prior(plan, STAR, PARALLAX, **priors), 2000, 0)
    north = fit.to_pandas().north_new
    assert fit.converged and abs(north.mean() - 0.5) < 3 * north.std() < 0.4
    pulls = [
        ((f.samples.mean(0) - truth[: len(f.names)]) / f.samples.std(0))[:3] for f in (fit, plain)
    ]
    assert pulls[0].abs().max() < 3 and fit.log_evidence > plain.log_evidence + 3


def test_an_extra_error_and_a_scale_change_only_their_own_rows():
    data = positions([SEPPA, RADEC, RADEC], ("a", "a", "b"))
    plain = system_prior(System({1: data}), STAR, PARALLAX)
    data = observed(System({1: data}), plain, draw_of(plain, **OUTER), noise=False).companions[1]
    fixed = {"extra_b": 2.0, "scale_b": 1.01}
    prior = system_prior(System({1: data}), STAR, PARALLAX, fixed=fixed)
    theta = draw_of(prior, **OUTER, **fixed)[None]
    undone = replace(data, values=data.values.clone(), errors=data.errors.clone())
    undone.values[2] /= 1.01
    undone.errors[2] = math.hypot(0.5, 2) / 1.01
    expected = Likelihood(System({1: undone}), plain)(theta[:, :9]) - 2 * math.log(1.01)
    assert Likelihood(System({1: data}), prior)(theta) == pytest.approx(float(expected))


def test_a_prior_on_the_period_and_against_crossing():
    limits = {"sma1": (1, 10), "period2": (1, 30), "m": (1e-4, 1e-2)}
    free, apart = (
        SystemPrior([1, 2], [], STAR, PARALLAX, crossing=c, limits=limits) for c in (True, False)
    )
    with seeded(0):
        theta, kept = free.sample((20_000,)), apart.sample((2000,))
    years = period(theta[:, 6], free.bodies_of(theta).totals[:, 1]) / 365.25
    assert float(years.log().mean()) == pytest.approx(math.log(30) / 2, abs=0.03)
    assert float((apart.log_prob(theta) - free.log_prob(theta)).exp().mean()) == pytest.approx(
        1, abs=0.04
    )
    by_sma = SystemPrior([1, 2], [], STAR, PARALLAX, limits={"sma": (1, 10), "m": (1e-4, 1e-2)})
    ratios = (free.log_prob(theta) - by_sma.log_prob(theta))[theta[:, 6] > 1.1][:100].exp()
    assert float(ratios.median()) == pytest.approx(1.5 * math.log(10) / math.log(30))
    near, far = (kept[:, [0, 6]] * (1 + sign * kept[:, [1, 7]]) for sign in (-1, 1))
    assert (far.amin(1) < near.amax(1)).all()


def test_a_twins_velocity_from_the_barycentre_is_half():
    plan = System({1: positions([RADEC, RV])})
    prior = system_prior(plan, STAR, PARALLAX)
    truth = draw_of(prior, **OUTER | {"m1": 1})
    speeds = [
        observed(replace(plan, barycentric=b), prior, truth, noise=False).companions[1].values[1, 0]
        for b in (False, True)
    ]
    assert float(speeds[1] / speeds[0]) == pytest.approx(0.5)
    file = ROOT / "tests" / "astrometry" / "rv_barycentric_twin.csv"
    assert "barycentre" in read_system(file).warnings[0]
    assert not read_system(file, companion_rvs="barycentre").warnings


def test_a_background_star_is_named_in_a_system():
    system = read_system(ROOT / "tests" / "astrometry" / "background_star.csv")
    (warning,) = early_warnings(system, system_prior(system, (1.5, 0.1), (10, 0.05)))
    assert "background star" in warning


def test_a_stopped_fit_is_saved_and_replaces_the_other_kind(tmp_path):
    arguments = PACKAGE / "data" / "gj504.csv", (1.22, 0.08), (56.95, 0.26)
    with warnings.catch_warnings(action="ignore"):
        orbit = fl.fit_orbit(*arguments, 300, seed=0, minutes=0.002)
        system = fl.fit_system(*arguments, n=300, seed=0, minutes=0.002)
    for fit, own, other in (orbit, "orbit.png", "orbit1.png"), (system, "orbit1.png", "orbit.png"):
        assert not fit.converged and "limit of minutes" in fit.warnings[1]
        fit.save(tmp_path)
        assert (tmp_path / own).exists() and not (tmp_path / other).exists()
        assert type(fit).load(tmp_path).samples.equal(fit.samples)


def test_the_stored_sample_of_an_unseen_companion_opens():
    folder = ROOT / "tests" / "stored" / "system-v2"
    fit, summary = fl.SystemFit.load(folder), json.loads((folder / "summary.json").read_text())
    assert summary["format_version"] == 2 and fit.data.unseen == [1]
    assert fit.predict(2030)["sep_95"] == pytest.approx(summary["predictions"]["1"][0]["sep_95"])
