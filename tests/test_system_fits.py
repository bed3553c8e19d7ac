"""Whole joint fits, the command, and its files."""

import json
import shutil
from dataclasses import replace

import pytest
import torch

import fuse_lit as fl
from fuse_lit.cli import main
from fuse_lit.core.files import PACKAGE
from fuse_lit.feynman_kac.target import Budget
from fuse_lit.orbits.astrometry import log_likelihood
from fuse_lit.orbits.bodies import System
from fuse_lit.orbits.prior import OrbitPrior
from fuse_lit.orbits.search import Effort, Search
from tools.export import ROOT

GJ504, STORED = PACKAGE / "data" / "gj504.csv", ROOT / "tests" / "stored" / "system-v1"


def test_positions_alone_give_one_orbits_evidence_and_no_mass(tmp_path, capsys):
    """A companion that is too light to matter must repeat the fit of a single orbit."""
    star = ["--star-mass", "1.22", "0.08", "--parallax", "56.95", "0.26"]
    priors = ["--limits", "sma", "0.001", "10000", "--limits", "m1", "1e-6", "1e-3"]
    words = ["system", str(GJ504), *star, *priors, "--samples", "2000", "--predict", "2012-05-25"]
    assert main([*words, "--out", str(tmp_path)]) == 0
    printed, table = capsys.readouterr().out, (tmp_path / "table.tex").read_text("utf-8")
    assert "m1 comes from the prior" in printed and "upper limit" in printed
    assert "$< 0." in table and "$10^{-6}$" in table
    fit, summary = fl.SystemFit.load(tmp_path), json.loads((tmp_path / "summary.json").read_text())
    assert fit.names == ("sma1", "ecc1", "inc1", "aop1", "pan1", "tau1", "plx", "m1", "m0")
    assert fit.converged and fit.log_evidence == pytest.approx(-48.1, abs=0.2)
    assert (fit.samples[:, 4] > 180).double().mean() == pytest.approx(0.5, abs=0.04)
    assert summary["predictions"]["1"][0]["sep"] == pytest.approx(2487, abs=10)
    orbits = torch.column_stack([fit.samples[:, :7], fit.samples[:, 7:].sum(1)])
    heights = log_likelihood(orbits, fl.read_astrometry(GJ504))
    assert heights.max() - heights.median() < 4


@pytest.mark.slow
def test_pilot_runs_that_stop_short_of_a_narrow_peak_go_on():
    """Three positions and precise velocities. Every first run ends with too much jitter."""
    file = PACKAGE / "data" / "hd4747.csv"
    fit = fl.fit_system(file, (0.84, 0.04), (53.05, 0.03), n=4000, seed=0)
    assert fit.converged
    assert fit.to_pandas().ecc1.median() == pytest.approx(0.7353, abs=0.005)  # orvara's


def test_a_pilot_run_in_a_mode_of_no_mass_raises_no_doubt():
    """It has settled on orbits that fit far worse. With an equal evidence, they would count."""
    data, generator = fl.read_astrometry(GJ504), torch.Generator().manual_seed(0)
    prior = OrbitPrior((1.22, 0.08), (56.95, 0.26))
    search = Search(System({1: data}), prior, generator, Budget(), progress=False)
    answer = search.pursue([], Effort(1000, 10))
    elsewhere = replace(answer, u=answer.u + 500 * torch.eye(8)[1], doubts=[])
    for gap in 5, 80:  # a minor mode, and one of no mass at all
        stuck = replace(elsewhere, log_evidence=answer.log_evidence - gap)
        assert search._compare(answer, stuck) == ([], False)
    assert "missed a mode" in search._compare(answer, elsewhere)[0][0]


def test_the_stored_sample_opens_and_a_newer_one_is_refused(tmp_path):
    fit = fl.SystemFit.load(STORED)
    assert fit.converged and fit.names[-2:] == ("gamma_defrv", "sigma_defrv")
    rows = fit.residuals()
    assert rows.pmra.count() == 3 and rows.chi_square.sum() < 2 * len(rows)
    assert fit.predict(57_031.2)["sep"] == pytest.approx(606.6, abs=10)
    assert r"A\_1 \$" in fit.to_latex("A_1 $")
    with pytest.raises(ValueError, match="SystemFit.load"):
        fl.OrbitFit.load(STORED)
    summary = shutil.copytree(STORED, tmp_path / "new") / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"format_version": 3}))
    with pytest.raises(ValueError, match="Upgrade"):
        fl.SystemFit.load(summary.parent)


@pytest.mark.parametrize(
    "words, message",
    [
        ([], "parallax is unknown"),
        (["--parallax", "50", "1", "--rv", "absent.dat"], "no such file"),
        (["--parallax", "50", "1", "--fix", "ecc2", "0"], "no parameter of this system"),
        (["--hip", "3850"], "needs the catalogue"),
    ],
)
def test_bad_input_is_refused_before_the_fit(tmp_path, capsys, words, message):
    assert (
        main(["system", str(GJ504), "--star-mass", "1", "0.1", *words, "--out", str(tmp_path)]) == 2
    )
    assert message in capsys.readouterr().err


def test_the_orbit_command_points_here(tmp_path, capsys):
    main(["orbit", str(PACKAGE / "data" / "hd4747.csv"), "--check", "--out", str(tmp_path)])
    assert "use fuse-lit system" in capsys.readouterr().out
