"""Cases that trip orbit fitters. Each must converge, fit its data and cover the true orbit."""

import math
from dataclasses import replace

import pytest
import torch

import fuse_lit as fl
from benchmarks.orbit_calibration import system
from fuse_lit.core.runtime import seeded
from fuse_lit.diagnostics.metrics import largest_ks
from fuse_lit.orbits.astrometry import RADEC, RV, SEPPA, chi_squares
from fuse_lit.orbits.kepler import mirror, sky_offsets
from fuse_lit.tasks.betapic import betapic_data
from tests.problems import measured

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STAR = (1.0, 0.05), (50.0, 0.2)
DECADE = torch.linspace(0, 10, 8)
SCATTERED = [0, 0.9, 2.3, 3.4, 5.9, 7.2, 9.6, 11.1]


def orbit(sma=10, ecc=0.3, inc=50, aop=40, pan=120, tau=0.3):
    return [sma, ecc, inc, aop, pan, tau, 50, 1]


def fitted(data, star=STAR, seed=0, **options):
    return fl.fit_orbit(data, *star, 2000, seed=seed, **options)


CASES = {
    "across north": (orbit(30, pan=0, aop=130), torch.linspace(0, 20, 8), [5, 0.5], SEPPA),
    "correlated": (orbit(), DECADE, [4, 4], RADEC, -0.9),
    "two epochs": (orbit(20), [0, 2], [3, 3]),
    "interferometry": (orbit(12), [0, 2, 4, 6, 9, 9.5, 10], [[10, 10]] * 4 + [[0.03, 0.03]] * 3),
    "face-on": (orbit(8, 0.1, 0.5), DECADE, [2, 2]),
    "edge-on": (orbit(8, 0.2, 90), DECADE, [2, 2]),
    "eccentric": (orbit(8, 0.97), torch.linspace(0, 14, 12), [1, 1]),
    "yearly aliases": (orbit(1.1, 0.2), range(8), [4, 4]),
    "many periods": (orbit(0.6), SCATTERED, [1, 1]),
}


@pytest.mark.parametrize("name", CASES)
def test_hard_cases(name):
    truth, data = torch.tensor([CASES[name][0]]).double(), measured(*CASES[name])
    if name == "across north":
        data = replace(data, values=data.values % torch.tensor([math.inf, 360]))
        assert data.values[:, 1].min() < 30 and data.values[:, 1].max() > 330
    fit = fitted(data)
    assert fit.converged and not any("Poor fit" in warning for warning in fit.warnings)
    assert chi_squares(fit.samples, data).sum(1).median() < chi_squares(truth, data).sum() + 12
    later = data.epochs[-1:] + 200
    found = torch.column_stack([fit.samples[:, :2], *sky_offsets(fit.samples, later)])
    ranks = (
        (found < torch.column_stack([truth[:, :2], *sky_offsets(truth, later)])).double().mean(0)
    )
    assert ((ranks - 0.5).abs() < 0.499).all()
    assert abs((fit.samples[:, 4] < 180).double().mean() - 0.5) < 0.05


def test_two_aliases_get_the_shares_of_their_separate_evidences():
    """Seen once a year, 0.9 and 1.1 turns a year differ only in their direction."""
    data = measured(orbit(0.9 ** (-2 / 3), 0.2), range(8), [4, 4])
    star, limits = ((1.2, 0.3), (50, 0.2)), {"sma": (0.5, 2)}
    both = fitted(data, star, limits=limits)
    halves = [fitted(data, star, limits=limits | {"inc": inc}) for inc in ((0, 90), (90, 180))]
    evidences = torch.tensor([half.log_evidence for half in halves]) - math.log(2)
    share = (both.samples[:, 2] < 90).double().mean()
    assert both.converged and 0.1 < share < 0.9 and abs(share - evidences.softmax(0)[0]) < 0.07
    assert both.log_evidence == pytest.approx(float(evidences.logsumexp(0)), abs=0.25)


@pytest.mark.parametrize("pan", [120, 300])
def test_a_radial_velocity_picks_the_mirror(pan):
    kinds, errors = [RV] + [RADEC] * 7, [[0.3, 1]] + [[2, 2]] * 7
    data = measured(orbit(pan=pan), DECADE, errors, kinds)
    assert abs(data.values[0, 0]) > 2
    fit = fitted(data)
    assert fit.converged and ((fit.samples[:, 4] - pan).abs() < 60).double().mean() > 0.99


def test_the_aliases_of_a_late_velocity_are_found():
    """Three positions in a year, and a velocity five years on. A small search loses one mode."""
    with seeded(1065):
        prior, _, data = system()
    both, slow = (
        fl.fit_orbit(data, prior.mass, prior.parallax, 2000, seed=65, limits={"sma": (least, 100)})
        for least in (1, 3)
    )
    expected = math.exp(slow.log_evidence - both.log_evidence) * math.log(100 / 3, 100)
    assert both.converged and 0.15 < expected < 0.35
    assert abs((both.samples[:, 0] > 3).double().mean() - expected) < 0.07


def test_an_eccentric_orbit_of_just_over_one_lap_is_found_whole():
    """Tempering alone keeps only the most eccentric end, and its evidence changes with the seed."""
    with seeded(2010):
        prior, truth, data = system()
    fits = [
        fl.fit_orbit(data, prior.mass, prior.parallax, 2000, seed=seed, limits={"sma": (1, 100)})
        for seed in (10, 3)
    ]
    assert all(fit.converged and fit.samples[:, 1].min() < truth[0, 1] for fit in fits)
    assert fits[0].log_evidence == pytest.approx(fits[1].log_evidence, abs=0.3)


def test_a_fixed_mass_and_parallax_are_the_limit_of_small_errors(tmp_path):
    data = measured(orbit(), DECADE, [4, 4])
    fixed, narrow = fitted(data, ((1, 0), (50, 0))), fitted(data, ((1, 1e-5), (50, 1e-4)))
    assert (fixed.samples[:, 6:] == torch.tensor([50, 1])).all()
    assert largest_ks(fixed.samples[:, :6], narrow.samples[:, :6]) < 0.07
    assert fixed.log_evidence == pytest.approx(narrow.log_evidence, abs=0.15)
    fixed.save(tmp_path)
    assert (tmp_path / "corner.png").stat().st_size > 50_000


@pytest.mark.slow
def test_an_update_agrees_with_a_fresh_fit_and_costs_less(tmp_path):
    data = measured(orbit(), DECADE, [4, 4])
    costs = []
    for seed in range(4):  # one run's cost is a matter of luck, which differs between processors
        earlier = fitted(data[:6], seed=seed)
        updated, fresh = fitted(data, seed=seed, previous=earlier), fitted(data, seed=seed)
        assert updated.method == "update"
        assert largest_ks(updated.samples, fresh.samples) < 0.07
        assert updated.log_evidence == pytest.approx(fresh.log_evidence, abs=0.15)
        costs.append(updated.likelihood_calls / fresh.likelihood_calls)
    assert sum(costs) / len(costs) < 0.75
    with pytest.raises(ValueError, match="missing or changed"):
        fitted(data[1:], previous=earlier)
    stale = replace(earlier, samples=earlier.samples * torch.tensor([1.3] + [1] * 7))
    restarted = fitted(data, previous=stale)
    assert restarted.method == "tempering" and "began from the prior" in restarted.warnings[-1]


def test_warnings_name_the_outlier_and_the_edge():
    data = measured(orbit(), DECADE, [4, 4])
    data.values[3, 0] += 40
    text = " ".join(fitted(data, limits={"ecc": (0, 0.1), "pan": (0, 180)}).warnings)
    assert (
        "Poor fit" in text and "Outlier: row 5" in text and "ecc presses against its upper" in text
    )


def test_a_fit_that_cannot_move_is_flagged(monkeypatch):
    monkeypatch.setattr("fuse_lit.feynman_kac.smc.Stage.has_mixed", True)
    fit = fitted(measured(orbit(), DECADE[:4], [0.01, 0.01]))
    assert not fit.converged and fit.warnings[0].startswith("No convergence")


def test_a_prediction_across_north():
    task = fl.task("betapic")
    draws = task.reference(1) - torch.tensor([0, 0, 0, 0, 31.0, 0, 0, 0])
    known = betapic_data(), task.prior
    fit = fl.OrbitFit(mirror(mirror(draws)), task.names, 0, 0, 0, 0, True, (), "", *known)
    angles = [fit.predict(year) for year in torch.linspace(2019, 2021, 60).tolist()]
    assert min(a["pa"] for a in angles) < 1 and max(a["pa"] for a in angles) > 359
    assert max(a["pa_err"] for a in angles) < 1


@pytest.mark.parametrize(
    ("star", "limits", "words"),
    [
        (((-1, 0.1), (50, 1)), None, "mass"),
        (((1, 0.1), (50, math.nan)), None, "error of the parallax"),
        ((1, (50, 1)), None, "two numbers"),
        (STAR, {"ecc": (0.5, 0.2)}, "limits of ecc"),
        (STAR, {"mtot": (1, 2)}, "needs one prior"),
        ((None, (50, 1)), None, "needs one prior"),
        (STAR, {"period": (1, 2)}, "Choose from"),
    ],
)
def test_bad_priors_are_refused(star, limits, words):
    with pytest.raises(ValueError, match=words):
        fitted(measured(orbit(), [0, 1], [1, 1]), star, limits=limits)
