"""What an orbit fit says and writes. The files in astrometry/ are invented, from known orbits."""

import csv
import itertools
import json
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import fuse_lit as fl
from fuse_lit.cli import main
from fuse_lit.core.runtime import seeded
from fuse_lit.core.tables import Interval
from fuse_lit.orbits.astrometry import RADEC, RV
from fuse_lit.orbits.elements import named, unwrapped
from fuse_lit.orbits.kepler import mirror
from fuse_lit.orbits.prior import OrbitPrior
from fuse_lit.orbits.report.report import Report
from fuse_lit.orbits.report.review import escape_warnings
from tests.problems import measured

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FILES, STORED = Path(__file__).parent / "astrometry", Path(__file__).parent / "stored"
STAR = (1.2, 0.05), (40, 0.1)


def fitted(data, star=STAR):
    return fl.fit_orbit(data, *star, 2000, seed=0)


def printed(text, name):
    """The value and the error in the report's row for `name`."""
    value, error = re.search(rf"^{name}\b[^\d\n-]*(\S+) \+/- (\S+)", text, re.MULTILINE).groups()
    assert len(value.partition(".")[2]) == len(error.partition(".")[2])
    return float(value), float(error)


@pytest.fixture(scope="module")
def pair():
    frame = pandas.read_csv(FILES / "mirror_pair.csv")
    return fitted(frame.assign(instrument=["=A_1 & $x^", "_cam"] * 4))


def test_angles_near_zero_are_summarized_on_the_circle():
    fit = fitted(FILES / "angles_near_zero.csv")
    assert named(fit.samples).aop.max() > 359 and "mirror" not in fit.report()
    for text in fit.report(), repr(fit):
        assert printed(text, "aop") == pytest.approx((0, 0.4), abs=0.11)
        assert printed(text, "pan") == pytest.approx((0, 0.5), abs=0.11)
        assert printed(text, "tau") == pytest.approx((0, 0.001), abs=3e-4)
    assert fit.periastron.median() == pytest.approx(58_849, abs=3) and fit.periastron.std() < 15
    assert fit.predict(59_143)["rv"] == pytest.approx(10.3, abs=0.3)


def test_a_mirror_pair_is_folded_and_explained(pair):
    text = pair.report(dates="2020-10-21")
    assert printed(text, "aop") == pytest.approx((60, 0.6), abs=0.11)
    assert printed(text, "pan") == pytest.approx((40, 0.3), abs=0.06)
    assert "or both plus 180°" in text and "equally probable" in text and "of either sign" in text
    assert abs((named(pair.samples).pan < 180).double().mean() - 0.5) < 0.05
    assert pair.best_orbit["pan"] == pytest.approx(40, abs=0.5) and pair.chi_square < 2
    assert pair.predict(59_729)["rv_abs"] == pytest.approx(2 * 3.07, abs=0.1)  # the twins' orbit


def test_a_lopsided_mirror_keeps_the_likelier_side(pair):
    near = pair.samples[named(pair.samples).pan < 180][:500]
    draws = torch.cat([near[:100], mirror(near[100:])])
    kinds = pair.data.kinds.clone()
    kinds[0] = RV
    report = Report(draws, replace(pair.data, kinds=kinds), pair.prior)
    assert report.mirror_shares[1] == pytest.approx(0.2) and "20.0%" in report.text()
    assert (report.quantities["pan"] - 220).abs().max() < 2


def test_velocities_are_taken_relative_to_the_star():
    """These are about the centre of mass of twins, so half of what the code expects."""
    data = fl.read_astrometry(FILES / "rv_barycentric_twin.csv")
    doubled = replace(data, values=data.values * (1 + (data.kinds == RV))[:, None])
    halved, right = (fitted(d, ((1.2, 0.3), (40, 0.1))) for d in (data, doubled))
    assert named(right.samples).mtot.median() == pytest.approx(1.2, abs=0.03) and not right.warnings
    assert named(halved.samples).mtot.median() == pytest.approx(0.88, abs=0.03)
    for page in "astrometry", "reading/positions", "orbit_fit":
        text = (Path(__file__).parents[1] / "nbs" / "orbits" / f"{page}.ipynb").read_text("utf-8")
        assert re.search("relative to (its|the) star", text)


def test_a_background_star_is_called_so_before_the_fit(tmp_path, capsys, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    data = fl.read_astrometry(FILES / "background_star.csv")
    words = "14 km/s across the sky exceeds the escape speed, 5.8 km/s, so it may be a background"
    text = " ".join(fitted(data, ((1.5, 0.1), (10, 0.05))).warnings)
    assert "Poor fit" in text and words in text
    monkeypatch.setattr("fuse_lit.cli.fit_orbit", stop)
    flags = f"--mass 1.5 0.1 --parallax 10 0.05 --out {tmp_path}".split()
    assert main(["orbit", str(FILES / "background_star.csv"), *flags]) == 130
    out = capsys.readouterr().out
    assert words in out and all(note in out for note in data.notes)


def test_no_bound_orbit_is_called_too_fast():
    prior = OrbitPrior((1, 0), (50, 0), sma=(0.5, 300), ecc=(0.5, 1))
    with seeded(0):
        orbits, spans = prior.sample((150,)), 10 ** (3 * torch.rand(150) - 1.5)
    kinds, errors = [RADEC, RADEC, RV, RADEC], [0.01, 0.01]
    for orbit, span in zip(orbits.tolist(), spans, strict=True):
        data = measured(orbit, 10.5 + span * torch.tensor([-1, 0, 0.3, 1]), errors, kinds)
        assert escape_warnings(data, prior) == []
    data = measured([50, 0.1, 40, 0, 0, 0, 50, 1], [0, 1, 1.5, 2], errors, kinds)
    data.values[2, 0] += 20  # the star's own velocity was left in
    assert "RV in row 4" in escape_warnings(data, prior)[0]


def test_the_files_keep_users_text_as_text(pair, tmp_path):
    pair.save(tmp_path, dates=[2030, "2031-06-01"], name="β Pic_b 100%", orbitize=True)
    tex = (tmp_path / "table.tex").read_text("utf-8")
    assert r"$\beta$ Pic\_b 100\%" in tex and r"=A\_1 \& \$x\textasciicircum{}" in tex
    assert not re.search(r"(?<!\\)%", tex) and r"or both plus 180$^\circ$" in tex
    assert re.search(r"omega\$ \(deg\) & uniform, \$0\$ to \$360\$ & \$(60\.[01]|59\.9)", tex)
    rows = list(csv.DictReader((tmp_path / "residuals.csv").read_text("utf-8").splitlines()))
    assert rows[0]["instrument"] == "'=A_1 & $x^" and len(rows) == 8
    assert (tmp_path / "orbit.pdf").read_bytes().startswith(b"%PDF")

    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["parameters"]["aop"]["median"] == pytest.approx(60, abs=0.1)
    again = fl.OrbitFit.load(tmp_path)
    assert torch.equal(again.samples, pair.samples) and again.report() == pair.report()
    assert torch.equal(again.most_probable, pair.most_probable)


def test_residuals_agree_with_orbitizes_positions(pair):
    from orbitize.kepler import calc_orbit

    table, best = pair.residuals(), pair.best_orbit
    best |= {name: math.radians(best[name]) for name in ("inc", "aop", "pan")}
    east, north, _ = calc_orbit(table["mjd"].to_numpy().copy(), *best.values())
    sep, pa = np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360
    np.testing.assert_allclose(table["sep_resid"], table["sep"] - sep, atol=1e-5)
    np.testing.assert_allclose(table["pa_resid"], table["pa"] - pa, atol=1e-5)
    chi_square = (((table["sep"] - sep) / 2) ** 2 + ((table["pa"] - pa) / 0.3) ** 2).sum()
    assert pair.chi_square == pytest.approx(chi_square, abs=1e-4)


def test_the_figure_names_instruments_and_shows_a_precise_point(pair):
    errors = pair.data.errors.clone()
    errors[3] /= 100
    figure = replace(pair, data=replace(pair.data, errors=errors)).plot()
    figure.canvas.draw()
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels[:2] == ["=A_1 & $x^", "_cam"]
    for axes in figure.axes[-2:]:
        bars = [bar for lines in axes.collections for bar in lines.get_segments()]
        shortest = min(bar[1, 1] - bar[0, 1] for bar in bars)
        assert len(bars) == 8 and shortest > 0.04 * np.ptp(axes.get_ylim())


def test_corner_ticks_do_not_collide_and_values_are_shown():
    with seeded(0):
        noise = torch.randn(1000, 3).double()
    draws = noise * torch.tensor([0.02, 1e-19, 300]) + noise.new_tensor([2455123.37, 1e-18, 0])
    figure = fl.Draws(draws, ["date", "tiny", "wide"]).corner()
    figure.canvas.draw()
    ticks = [t for axes in figure.axes[-3:] for t in axes.get_xticklabels()]
    ticks += [t for axes in figure.axes[1:4:2] for t in axes.get_yticklabels()]
    boxes = [text.get_window_extent() for text in [*ticks, figure.axes[3].xaxis.label]]
    assert len(ticks) >= 10 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert figure.axes[0].texts[0].get_text().startswith("2455123.37")


@pytest.mark.parametrize("out", [[], ["--out", "look"]])
def test_check_plots_the_data_and_fits_nothing(tmp_path, capsys, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    Path("b.csv").write_text("night,u,du,v,dv\n56000,973,4,22.9,0.3\n")
    columns = "night=epoch u=sep du=sep_err v=pa dv=pa_err".split()
    assert main(["orbit", "b.csv", "--check", *out, "--columns", *columns]) == 0
    assert "sep 973 +/- 4 mas   pa 22.9 +/- 0.3 deg" in capsys.readouterr().out
    stem = "look/data" if out else "b-data"
    written = {file.relative_to(tmp_path).as_posix() for file in tmp_path.rglob("*.*")}
    assert written == {"b.csv", f"{stem}.png", f"{stem}.pdf"}
    with pytest.raises(SystemExit, match="2"):
        main(["orbit", "b.csv", "--out", "look"])
    assert "required: --mass, --parallax" in capsys.readouterr().err


def test_stored_results_of_each_version_open_and_report():
    first, second = (fl.OrbitFit.load(STORED / f"results-v{k}") for k in (1, 2))
    assert "or both plus 180°" in first.report() and first.most_probable.shape == (8,)
    assert second.names[-1] == "extra_error" and second.prior.mtot == (0.5, 3)
    assert second.prior.fixed == {"ecc": 0} and second.prior.gaussian == {"inc": (140, 10)}
    summary = json.loads((STORED / "results-v2" / "summary.json").read_text())
    assert second.chi_square == pytest.approx(summary["chi_square"])


@given(st.floats(0, 360), st.floats(0.001, 30))
def test_an_angles_summary_turns_with_it(centre, spread):
    offsets = spread * torch.special.ndtri(torch.linspace(0.001, 0.999, 501).double())
    found = Interval.of(unwrapped((centre + offsets) % 360, 360))
    assert abs((found.value - centre + 180) % 360 - 180) < 1e-6 and -18.1 < found.value <= 360
    assert (found.below, found.above) == pytest.approx((spread, spread), rel=0.02)


@given(st.floats(-1e6, 1e6), st.floats(-8, 6), st.floats(0.1, 10))
def test_rounding_loses_little_of_the_error(mantissa, exponent, ratio):
    below = 10**exponent
    value, above, _, power = Interval(mantissa * below, below, ratio * below).parts()
    assert abs(float(value) * 10.0**power - mantissa * below) <= 0.51 * below * min(ratio, 1)
    assert float(above) * 10.0**power == pytest.approx(ratio * below, rel=0.4)
    assert len(above.replace(".", "").strip("0")) <= 3
