import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from fuse_lit.feynman_kac.engine import resample
from fuse_lit.feynman_kac.path_weights import forward_kernel
from fuse_lit.likelihood.forms import context
from fuse_lit.likelihood.views import arrangement
from fuse_lit.orbits.coordinates import StateCoordinates
from fuse_lit.orbits.kepler import eccentric_anomaly, sky_offsets
from fuse_lit.orbits.reading.cells import (
    decimal_mark,
    mjd_to_date,
    mjd_to_year,
    parse_epoch,
    to_number,
)
from fuse_lit.priors.coordinates import Unbounded
from fuse_lit.sequential.loop import round_size


def double(*values):
    return torch.tensor(values, dtype=torch.float64)


@given(st.floats(-1e3, 1e3), st.floats(0, 0.999999))
def test_keplers_equation_is_solved(mean, ecc):
    anomaly = eccentric_anomaly(double(mean), double(ecc)).item()
    assert abs(math.remainder(anomaly - ecc * math.sin(anomaly) - mean, 2 * math.pi)) < 1e-11


@given(st.floats(0.5, 1e3), st.floats(0, 0.99), *[st.floats(0, 1)] * 4)
def test_a_state_gives_back_the_same_track(sma, ecc, inc, aop, pan, tau):
    """The elements of a circular or face-on orbit are ambiguous, but its positions are not."""
    orbit = double(sma, ecc, 180 * inc, 360 * aop, 360 * pan, tau, 50, 1)[None]
    coordinates, epochs = StateCoordinates(56_000), double(55_000, 56_000, 59_000)
    back = coordinates.decode(coordinates.encode(orbit))[0]
    tracks = sky_offsets(back, epochs), sky_offsets(orbit, epochs)
    torch.testing.assert_close(*tracks, atol=1e-5 * sma, rtol=0)


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6), st.floats(-1e3, 1e3))
def test_any_coordinate_decodes_to_the_support(low, width, u):
    theta = Unbounded(double(low), double(low + width)).decode(double(u)[None])[0].item()
    assert low <= theta <= low + width + 1e-9


@given(st.lists(st.floats(-30, 30) | st.just(-math.inf), min_size=1), st.integers(1, 200))
def test_systematic_resampling_is_within_one_of_expected(log_weights, n):
    log_weights = double(0.0, *log_weights)
    parents = resample(log_weights, n, torch.Generator().manual_seed(n))
    children = parents.bincount(minlength=len(log_weights))
    assert ((children - n * log_weights.softmax(0)).abs() <= 1 + 1e-9).all()
    assert children[log_weights.isinf()].sum() == 0


@given(st.lists(st.integers(0, 1000), min_size=3, max_size=3, unique=True))
def test_two_noising_steps_equal_one(times):
    r, s, t = sorted(time / 1000 for time in times)
    (a1, b1), (a2, b2) = forward_kernel(r, s), forward_kernel(s, t)
    assert (a1 * a2, math.hypot(a2 * b1, b2)) == pytest.approx(forward_kernel(r, t))


@given(st.integers(20_000, 80_000))
def test_every_spelling_of_an_epoch_agrees(mjd):
    for cell in mjd, mjd + 2_400_000.5, mjd_to_year(mjd), mjd_to_date(mjd):
        assert parse_epoch(str(cell))[0] == pytest.approx(mjd, abs=1e-6)


@given(st.floats(-1e7, 1e7), st.integers(0, 6), st.booleans(), st.booleans())
def test_numbers_survive_any_locale(value, digits, grouped, comma):
    cells = [f"{v:{',' * grouped}.{k}f}" for v, k in ((value, digits), (0.5, 1))]
    cells = [cell.translate(str.maketrans(".,", ",.")) if comma else cell for cell in cells]
    assert to_number(cells[0], decimal_mark(cells, "\t")) == round(value, digits)


@given(st.integers(1, 4), st.integers(2, 9), st.data())
def test_no_entry_sees_itself_or_a_later_one(channels, rows, data):
    j = data.draw(st.integers(0, channels * rows - 1))
    y = torch.randn(1, channels * rows, generator=torch.Generator().manual_seed(j))
    changed = y.index_fill(1, torch.arange(j, channels * rows), torch.nan)
    first, second = (context(v, channels, history=True, gaps=True) for v in (y, changed))
    assert first[:, : j + 1].equal(second[:, : j + 1])


@given(st.integers(100, 10**7), st.integers(1, 300))
def test_the_rounds_spend_the_budget_exactly(budget, d):
    sizes = []
    while sum(sizes) < budget:
        sizes.append(round_size(len(sizes), sum(sizes), budget, d))
    assert sum(sizes) == budget and min(sizes) >= 20 and len(sizes) < 40


@given(st.lists(st.integers(1, 12), min_size=1, max_size=4))
def test_an_arrangement_holds_each_entry_once(shape):
    places = arrangement(shape)
    assert places.ndim in (2, 3) and places.flatten().sort().values.equal(
        torch.arange(places.numel())
    )
    assert places.numel() == torch.Size(shape).numel()
