"""A system's likelihood and coordinates, against orbitize, grids and finite differences."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fuse_lit.core.files import PACKAGE
from fuse_lit.core.runtime import seeded
from fuse_lit.orbits.bodies import System
from fuse_lit.orbits.coordinates import ElementCoordinates
from fuse_lit.orbits.likelihood import MOTION_RANGE, Likelihood, observed
from fuse_lit.orbits.prior import OrbitPrior, SystemPrior
from fuse_lit.orbits.reading.systems import read_system
from fuse_lit.orbits.report.report import Report
from fuse_lit.orbits.system_coordinates import Scale, SystemCoordinates

DATA = PACKAGE / "data"
BETAPIC = read_system(DATA / "betapic_bc.csv")
B, C = [9.95, 0.103, 89.0, 200.6, 31.8, 0.74], [2.66, 0.32, 88.9, 64.5, 31.0, 0.82]
THETA = torch.tensor([[*B, *C, 51.44, 0.012, 0.008, 1.75, 0.04]], dtype=torch.float64)


def prior_of(parallax=(51.44, 0.12), **changes):
    return SystemPrior([1, 2], BETAPIC.velocities.names, (1.75, 0.05), parallax, **changes)


def test_two_planets_and_the_stars_velocities_match_orbitize():
    from orbitize import read_input, sampler, system

    table = read_input.read_file(str(DATA / "betapic_bc.csv"))
    theirs = sampler.OFTI.__new__(sampler.OFTI)  # only for the likelihood that samplers share
    sampler.Sampler.__init__(
        theirs, system.System(2, table, 1.75, 51.44, 1, 1, fit_secondary_mass=True)
    )
    prior = prior_of(fixed={"gamma": -0.02})
    with seeded(0):
        theta = THETA * (1 + 0.002 * torch.randn(6, 17).double())
    theta[-1, 6] = 12  # the other order
    likelihood = Likelihood(BETAPIC, prior)
    draws = likelihood.completed(theta, None)
    rows = draws[:, [prior.columns.index(name) for name in theirs.system.labels]].numpy()
    rows[:, [2, 3, 4, 8, 9, 10]] *= math.pi / 180
    np.testing.assert_allclose(likelihood(theta), [theirs._logl(row) for row in rows], rtol=1e-6)

    east, north, *_ = theirs.system.compute_all_orbits(rows[0], epochs=np.array([61_000.0]))
    for k in range(2):
        p = Report(draws[:1], BETAPIC, prior).position(k, 61_000)
        assert (p["raoff"], p["decoff"]) == pytest.approx(
            (east[0, k + 1, 0], north[0, k + 1, 0]), abs=1e-4
        )


@pytest.mark.parametrize(
    "change, law",
    [
        ({"limits": {"gamma": (-0.05, 0.02)}}, stats.uniform(-0.05, 0.07)),
        ({"gaussian": {"gamma": (0.0, 0.02)}}, stats.norm(0, 0.02)),
        (
            {"gaussian": {"gamma": (0.0, 0.02)}, "limits": {"gamma": (-0.01, 0.04)}},
            stats.truncnorm(-0.5, 2, 0, 0.02),
        ),
    ],
)
def test_the_offset_is_integrated_and_drawn_as_on_a_grid(change, law):
    prior, rvs = prior_of(**change), BETAPIC.velocities
    draw = Likelihood(BETAPIC, zero := prior_of(fixed={"gamma": 0})).completed(THETA, None)[0]
    left = (rvs.values - observed(BETAPIC, zero, draw, noise=False).velocities.values).numpy()
    grid, errors = np.arange(-0.3 + 5e-6, 0.3, 1e-5), np.hypot(rvs.errors.numpy(), 0.04)
    ratios = (
        stats.norm.logpdf(left, grid[:, None], errors) - stats.norm.logpdf(left, 0, errors)
    ).sum(1)
    weights = np.exp(ratios) * law.pdf(grid) * 1e-5
    gain = Likelihood(BETAPIC, prior)(THETA) - Likelihood(BETAPIC, zero)(THETA)
    assert float(gain) == pytest.approx(math.log(weights.sum()), abs=1e-4)
    draws = Likelihood(BETAPIC, prior).completed(
        THETA.expand(1000, -1), torch.Generator().manual_seed(0)
    )
    shares = np.interp(draws[:, -2], grid, weights.cumsum() / weights.sum())
    assert stats.kstest(shares, "uniform").pvalue > 0.01


def test_the_barycentre_is_integrated_as_a_wide_gaussian_would_be():
    motions = read_system(DATA / "betapic_bc.csv", hgca=DATA / "betapic_hgca.csv").motions
    motions = replace(motions, correlations=torch.tensor([0.2, -0.5, 0.7]).double())
    system, prior = replace(BETAPIC, motions=motions), prior_of((51.44, 0))
    draw = Likelihood(system, prior).completed(THETA, None)[0]
    left = motions.values - observed(system, prior, draw, noise=False).motions.values
    pairs = zip(motions.errors, motions.correlations.tolist(), strict=True)
    wide = torch.block_diag(*(e[:, None] * e * e.new_tensor([[1, r], [r, 1]]) for e, r in pairs))
    wide += 300**2 * torch.eye(2).repeat(3, 3)
    gaussian = torch.distributions.MultivariateNormal(left[1].repeat(3), wide)
    expected = gaussian.log_prob(left.flatten()) + math.log(2 * math.pi * 300**2 / MOTION_RANGE**2)
    gain = Likelihood(system, prior)(THETA) - Likelihood(BETAPIC, prior)(THETA)
    assert float(gain) == pytest.approx(float(expected), abs=1e-3)


def test_a_gaussian_on_the_node_sets_the_share_of_each_mirror_image():
    data = BETAPIC.companions[1][:20]
    prior = OrbitPrior((1.75, 0.05), (51.44, 0.12), gaussian={"pan": (B[4] + 10, 120)})
    theta = torch.tensor([[*B, 51.44, 1.75]]).double().expand(4000, -1)
    settled = Likelihood(System({1: data}), prior).settled(theta, torch.Generator().manual_seed(0))
    odds = stats.norm.pdf(170, 0, 120) / stats.norm.pdf(10, 0, 120)
    assert (settled[:, 4] > 180).double().mean() == pytest.approx(odds / (1 + odds), abs=0.02)


def test_the_average_over_mirrors_is_that_of_the_mirrored_orbits():
    prior = prior_of()
    likelihood, sides = Likelihood(BETAPIC, prior), torch.tensor([[0, 0], [0, 1], [1, 0], [1, 1]])
    each = likelihood(images := prior.mirrored(THETA.expand(4, -1), sides.bool()))
    torch.testing.assert_close(
        likelihood.averaged(images), (each.logsumexp(0) - math.log(4)).expand(4)
    )
    torch.testing.assert_close(
        likelihood.settled(images, None), images[each.argmax()].expand(4, -1)
    )
    assert len(Likelihood(BETAPIC, prior_of(limits={"pan1": (0, 180)})).signs) == 2


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_coordinates_invert_and_know_their_jacobian(seed, timing, soft):
    prior = prior_of(limits={"sma": (2, 20), "ecc": (0.1, 0.8), "inc": (20, 160), "m": (0.01, 0.5)})
    with seeded(seed):
        theta = prior.sample((1,))
    coordinates = SystemCoordinates.plain(BETAPIC, prior, torch.tensor([[10, 3]]))
    inner, outer = coordinates.blocks
    if timing:
        inner = replace(inner, orbit=ElementCoordinates(inner.orbit.epoch, lapping=True))
    scales = coordinates.scales | ({"m2": Scale(prior.laws["m2"], 0.1)} if soft else {})
    coordinates = replace(coordinates, blocks=(inner, outer), scales=scales)
    u, steps = coordinates.encode(theta), 1e-6 * torch.eye(17).double()
    decoded, log_jacobians = coordinates.decode(torch.cat([u, u + steps, u - steps]))
    torch.testing.assert_close(decoded[:1], theta, atol=1e-6, rtol=1e-6)
    slopes = (decoded[1:18] - decoded[18:]) / 2e-6
    assert float(log_jacobians[0]) == pytest.approx(float(slopes.slogdet()[1]), abs=0.01)


def test_each_kinds_own_simulations_have_the_right_chi_square():
    motions = read_system(DATA / "betapic_bc.csv", hgca=DATA / "betapic_hgca.csv").motions
    motions = replace(motions, correlations=torch.tensor([0.2, -0.9, 0.9]).double())
    plan = replace(BETAPIC, motions=motions)
    prior = prior_of(cameras=plan.cameras, fixed={"extra": 3.0, "north": 0.3})
    draw = Likelihood(plan, prior).completed(prior.sample((1,)), None)[0]
    draw[:16] = Likelihood(BETAPIC, prior_of()).completed(THETA, None)[0, :16]
    with seeded(0):
        reports = [Report(draw[None], observed(plan, prior, draw), prior) for _ in range(25)]
    assert len(reports[0].chi_squares) == 4
    for what, (_, numbers) in reports[0].chi_squares.items():
        total = sum(report.chi_squares[what][0] for report in reports)
        assert 0.001 < stats.chi2.cdf(total, 25 * numbers) < 0.999, what


def test_one_orbit_is_reported_as_a_system_with_a_weightless_companion():
    data, stars = BETAPIC.companions[1][:20], ((1.75, 0.05), (51.44, 0.12))
    lone = OrbitPrior(*stars, sma=(8, 12), extra_error=(1, 9))
    changes = {"limits": {"sma": (8, 12), "extra": (1, 9)}, "fixed": {"m1": 1e-6}}
    data = replace(data, instruments=("a",) * len(data))
    prior = SystemPrior([1], [], *stars, cameras=["a"], **changes)
    with seeded(0):
        orbits = lone.sample((300,))
    masses = torch.column_stack([0 * orbits[:, 7] + 1e-6, orbits[:, 7] - 1e-6])
    one = Report(orbits, data, lone)
    whole = Report(torch.cat([orbits[:, :7], masses, orbits[:, 8:]], 1), System({1: data}), prior)
    heights = Likelihood(System({1: data}), lone)(one.draws)
    torch.testing.assert_close(heights, Likelihood(System({1: data}), prior)(whole.draws))
    assert one.best == whole.best == heights.argmax()
    assert one.chi_square == pytest.approx(whole.chi_square)
    assert one.position(0, 2030)["sep"] == pytest.approx(whole.position(0, 2030)["sep"])
    torch.testing.assert_close(one.quantities["periastron"], whole.quantities["periastron1"])
