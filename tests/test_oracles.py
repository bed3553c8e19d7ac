"""Against other people's programs: orbitize, sbibm and ArviZ."""

import numpy as np
import pytest
import torch
from scipy import stats

import fuse_lit as fl
from fuse_lit.core.runtime import seeded
from fuse_lit.diagnostics.metrics import c2st, largest_ks, mmd
from fuse_lit.feynman_kac.verdict import pareto_k
from fuse_lit.orbits.astrometry import log_likelihood
from fuse_lit.orbits.kepler import radial_velocity, sky_offsets
from fuse_lit.orbits.prior import OrbitPrior
from fuse_lit.tasks.betapic import betapic_data

MIXED = """epoch,object,sep,sep_err,pa,pa_err,seppa_corr,raoff,raoff_err,decoff,decoff_err,\
radec_corr,rv,rv_err
55000,1,400,5,359.5,1,,,,,,,,
55400,1,410,4,8,0.7,0.4,,,,,,,
56000,1,,,,,,150,3,395,4,-0.9,,
56500,1,,,,,,210,3,370,3,,,
56600,1,,,,,,,,,,,3.1,0.8
"""


def random_orbits(n, **limits):
    with seeded(0):
        return OrbitPrior((1.5, 0.3), (50, 5), sma=(1, 100), ecc=(0, 0.99), **limits).sample((n,))


def in_radians(orbits):
    return torch.cat([orbits[:, :2], orbits[:, 2:5].deg2rad(), orbits[:, 5:]], dim=1).numpy()


def test_positions_and_velocities_match_orbitize():
    from orbitize.kepler import calc_orbit

    orbits, epochs = random_orbits(2000), betapic_data().epochs
    orbits[:200, 1] = 0.99
    east, north, rv = calc_orbit(epochs.numpy(), *in_radians(orbits).T.copy())
    # orbitize stops its Kepler solver at 1e-9 rad, and a position moves by at most a per radian.
    # The factor of 10 leaves room for the period's rounding, which grows with each lap.
    size = (orbits[:, 0] * orbits[:, 6]).numpy()
    ours = sky_offsets(orbits, epochs)
    assert (np.hypot(ours[0].numpy().T - east, ours[1].numpy().T - north) / size).max() < 1e-8
    # Near periastron at e = 0.99, the velocity is a hundred times as sensitive.
    np.testing.assert_allclose(radial_velocity(orbits, epochs).T, rv, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("which", ["betapic", "mixed"])
def test_log_likelihood_differences_match_orbitize(which, tmp_path):
    import orbitize
    from orbitize import read_input, sampler, system

    file = tmp_path / "mixed.csv"
    file.write_text(MIXED)
    file = f"{orbitize.DATADIR}/betaPic.csv" if which == "betapic" else file
    theirs = sampler.OFTI.__new__(sampler.OFTI)  # only for the likelihood that samplers share
    sampler.Sampler.__init__(
        theirs, system.System(1, read_input.read_file(str(file)), 1.5, 50, 1, 1)
    )
    orbits = torch.cat([random_orbits(100), fl.task("betapic").reference(1)[:100]])
    expected = np.array([theirs._logl(row) for row in in_radians(orbits)])
    found = log_likelihood(orbits, fl.read_astrometry(file)).numpy()
    # χ² inherits the positions' relative error, and reaches 1e9 for a random orbit.
    tolerance = 1e-5 + 1e-8 * (abs(expected) + abs(expected[-1]))
    assert (abs((found - found[-1]) - (expected - expected[-1])) < tolerance).all()


def test_the_shipped_measurements_are_the_published_ones():
    import orbitize

    theirs = fl.read_astrometry(f"{orbitize.DATADIR}/betaPic.csv")
    positions, ours = theirs[theirs.kinds == 0], betapic_data()

    def rows(data):
        return sorted(torch.column_stack([data.epochs, data.values, data.errors]).tolist())

    assert len(ours) == 34 and rows(positions) == rows(ours)


@pytest.mark.filterwarnings("ignore")
def test_orbitize_opens_and_plots_our_results(tmp_path):
    import h5py
    import matplotlib
    from orbitize.kepler import calc_orbit
    from orbitize.results import Results

    matplotlib.use("agg")
    (tmp_path / "mixed.csv").write_text(MIXED)
    limits = {"sma": (2, 200), "pan": (0, 180)}
    fit = fl.fit_orbit(tmp_path / "mixed.csv", (1.5, 0.1), (50, 0.5), 500, seed=0, limits=limits)
    fit.save(tmp_path, orbitize=True)
    results = Results()
    results.load_results(str(tmp_path / "orbitize.hdf5"))
    assert results.tau_ref_epoch == 58849 and len(results.data) == 5
    assert results.ln_evidence == fit.log_evidence
    assert results.system.sys_priors[results.param_idx["pan1"]].maxval == np.pi
    with h5py.File(tmp_path / "orbitize.hdf5") as file:
        assert file.attrs["sma1_prior"] == "log-uniform"
        assert [*file.attrs["sma1_limits"], *file.attrs["pan1_limits"]] == [2, 200, 0, np.pi]
    east, _, _ = calc_orbit(np.array([56000.0]), *results.post.T.copy(), tau_ref_epoch=58849)
    assert abs(np.median(east) - 150) < 10
    assert results.plot_orbits(num_orbits_to_plot=3, start_mjd=55000).axes
    assert len(results.plot_corner(["sma1", "ecc1"]).axes) == 4


@pytest.mark.filterwarnings("ignore")
def test_slcp_and_metrics_equal_sbibms():
    import sbibm
    from pyro import poutine
    from sbibm.metrics import c2st as their_c2st
    from sbibm.metrics import mmd as their_mmd

    theirs, ours = sbibm.get_task("slcp"), fl.task("slcp")
    x, theta = ours.observation(3), ours.reference(3)[:300]
    assert torch.equal(x, theirs.get_observation(3)[0])
    assert torch.equal(theta, theirs.get_reference_posterior_samples(3)[:300])
    site = poutine.trace(theirs.get_simulator()).get_trace(theta).nodes["data"]
    expected = site["fn"].log_prob(x.reshape(4, 2)).sum(1)
    torch.testing.assert_close(ours.log_likelihood(theta, x), expected, rtol=1e-4, atol=1e-3)
    with seeded(0):
        repeated = torch.tensor([0.7, -1.0, 1.2, -0.9, 1.0]).repeat(20_000, 1)
        a, b = ours.simulate(repeated), theirs.get_simulator()(repeated)
        assert (a.T.cov() - b.T.cov()).abs().max() < 0.1
        assert stats.ks_2samp(a, b).pvalue.min() > 1e-3
        first, second = torch.randn(300, 2), 0.5 + torch.randn(300, 2)
    assert c2st(first, second) == pytest.approx(float(their_c2st(first, second)), abs=1e-6)
    assert mmd(first, second) == pytest.approx(float(their_mmd(first, second)), abs=2e-3)


def test_corrected_slcp_matches_sbibms_reference():
    task = fl.task("slcp")
    exact = fl.correct(
        fl.pretrained("slcp"), task.observation(3), task.log_likelihood, 5000, seed=0
    )
    assert exact.converged and largest_ks(task.reference(3), exact.samples) < 0.04


@pytest.mark.parametrize("k", [0.3, 0.5, 0.7, 1.0])
def test_pareto_k_is_that_of_arviz(k):
    arviz = pytest.importorskip("arviz")
    z = torch.randn(40_000, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    log_weights = k * z**2 / 2  # a normal proposal for a wider normal
    _, theirs = arviz.psislw(log_weights.numpy().copy())
    assert pareto_k(log_weights) == pytest.approx(float(theirs), abs=0.03)
