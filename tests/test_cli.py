import json

import numpy as np
import pytest

import fuse_lit as fl
from fuse_lit.cli import main
from fuse_lit.core.files import PACKAGE
from fuse_lit.tasks import catalogue

FILES = {"samples.csv", "summary.json", "residuals.csv", "table.tex"}
FILES |= {f"{name}.{kind}" for name in ("corner", "orbit") for kind in ("png", "pdf")}
GJ504 = PACKAGE / "data" / "gj504.csv"
STAR = "--mass 1.22 0.08 --parallax 56.95 0.26".split()


def run(*words):
    return main([str(word) for word in words])


def outputs(folder):
    assert {file.name for file in folder.iterdir()} == FILES
    header, *rows = (folder / "samples.csv").read_text().splitlines()
    assert header == "sma,ecc,inc,aop,pan,tau,plx,mtot"
    return np.loadtxt(rows, delimiter=",", ndmin=2), json.loads(
        (folder / "summary.json").read_text()
    )


@pytest.mark.parametrize(("method", "n"), [("correct", 1000), ("flow", 200), ("steer", 8)])
def test_betapic(tmp_path, capsys, method, n):
    assert run("betapic", "--out", tmp_path, "--method", method, "--samples", n) == 0
    samples, summary = outputs(tmp_path)
    low, high = np.quantile(fl.task("betapic").reference(1), [0.025, 0.975], axis=0)
    assert (
        len(samples) == n and ((low < np.median(samples, 0)) & (np.median(samples, 0) < high)).all()
    )
    exact = method == "correct"
    assert summary["converged"] == exact and (summary["warnings"] == []) == exact
    assert summary["log_evidence"] == (pytest.approx(-162.43, abs=0.2) if exact else None)
    assert "sma (au)" in capsys.readouterr().out


def test_orbit_then_update_then_a_failure(tmp_path, capsys, monkeypatch):
    lines, file, out = GJ504.read_text().splitlines(), tmp_path / "b.csv", tmp_path / "out"
    command = ["orbit", file, *STAR, "--out", out, "--samples", 1000]
    file.write_text("\n".join([*lines[:-1], "56000,0,1,1,1,1"]))
    assert run(*command, "--pan", 0, 180) == 0
    samples, summary = outputs(out)
    printed = capsys.readouterr().out
    assert "Epochs are MJD" in printed and samples[:, 4].max() <= 180
    assert all(warning in printed for warning in summary["warnings"]) and "the star" in printed

    file.write_text("\n".join(lines))
    assert run(*command, "--pan", 0, 180, "--update", out, "--predict", "2012-05-25") == 0
    summary = outputs(out)[1]
    assert summary["method"] == "update" and summary["log_evidence"] == pytest.approx(
        -48.1, abs=0.2
    )
    assert summary["predictions"][0]["sep"] == pytest.approx(2487, abs=10)
    assert fl.OrbitFit.load(out).period.median() == pytest.approx(
        summary["period_years"]["median"], rel=0.01
    )

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    before = {file: file.read_bytes() for file in out.iterdir()}
    monkeypatch.setattr("fuse_lit.orbits.report.figures.corner_figure", interrupt)
    assert run(*command, "--pan", 0, 180, "--update", out, "--seed", 1) == 130
    assert {file: file.read_bytes() for file in out.iterdir()} == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.csv"], "no such file"),
        ([GJ504, "--object", "3"], "no companion '3'"),
        ([GJ504, "--predict", "soon"], "2030-01-31"),
        ([GJ504, "--update", "absent"], "no whole result"),
        ([GJ504, "--mass", "0", "1"], "mass"),
        ([GJ504, "--fix", "period", "3"], "--fix period: name each of sma"),
        ([GJ504, "--fix", "ecc", "round"], "pass numbers"),
        ([GJ504, "--fix", "ecc", "1.5"], "ecc cannot be 1.5"),
        ([GJ504, "--fix", "inc", "9", "--gaussian", "inc", "9", "1"], "Keep one"),
        ([GJ504, "--extra-error", "0", "5"], "limits of extra_error"),
        ([GJ504, "--out", GJ504], "Cannot write"),
    ],
)
def test_bad_input_gives_one_line(tmp_path, capsys, words, message):
    assert run("orbit", *STAR, "--out", tmp_path, *words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not list(tmp_path.iterdir())


def test_train_writes_a_checkpoint_that_loads(tmp_path, monkeypatch):
    entry = catalogue._Entry(catalogue.betapic_task, 2000, fl.Training(3, 32))
    monkeypatch.setitem(catalogue.CATALOGUE, "betapic", entry)
    assert run("train", "betapic", "--out", tmp_path / "m.safetensors") == 0
    (file,) = tmp_path.iterdir()
    draws = fl.load(file).sample(fl.task("betapic").observation(1), 100, seed=0)
    assert abs(draws[:, 2].median() - 88.9) < 0.5


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("stage", ["search.Search._compare", "system_fit.fit_warnings"])
@pytest.mark.parametrize("fit", [fl.fit_orbit, fl.fit_system])
def test_a_late_ctrl_c_keeps_the_orbits_that_were_found(monkeypatch, fit, stage):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(f"fuse_lit.orbits.{stage}", interrupt)
    stopped = fit(GJ504, (1.22, 0.08), (56.95, 0.26), n=200, seed=0)
    assert not stopped.converged and stopped.warnings[1].startswith("The run was interrupted")
    assert stopped.predict("2012-05-25")["sep_95"] == pytest.approx([2487, 2487], abs=30)


def test_ctrl_c_keeps_a_fits_draws_and_the_commands_earlier_results(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("fuse_lit.orbits.search.Search.run", interrupt)
    file = PACKAGE / "data" / "gj504.csv"
    with pytest.warns(UserWarning):
        orbit = fl.fit_orbit(file, (1.2, 0.1), (57, 0.3), 50, seed=0)
        system = fl.fit_system(file, star_mass=(1.2, 0.1), parallax=(57, 0.3), n=50, seed=0)
    assert not orbit.converged and not system.converged and len(system.samples) == 50
    assert run("orbit", file, "--mass", 1.2, 0.1, "--parallax", 57, 0.3, "--out", tmp_path) == 130
    assert not [*tmp_path.iterdir()]
