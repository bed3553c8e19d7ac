"""`fuse-lit bench`, and the results that the book shows."""

import json
from dataclasses import asdict, replace

import pytest

import fuse_lit as fl
from fuse_lit.book import results
from fuse_lit.nn.trainer import TRAINING_PRESETS
from fuse_lit.tasks import catalogue
from fuse_lit.tasks.catalogue import SBIBM
from tests.test_cli import run
from tools.export import ROOT


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(catalogue, "DRAWS", 1000)


@pytest.mark.slow
def test_it_trains_once_and_resumes_after_an_interrupt(tmp_path, monkeypatch, capsys, small):
    command = ["bench", "gaussian_linear", "--budget", 1000, "--out", tmp_path, "--observations", 2]
    scored, scores = [], catalogue.measure_draws

    def interrupted_once(task, k, draws):
        scored.append(k)
        if len(scored) == 2:
            raise KeyboardInterrupt
        return (
            scores(task, k, draws)
            if len(scored) == 1
            else {"c2st": 0.5, "mean": draws.mean().item()}
        )

    monkeypatch.setattr(catalogue, "measure_draws", interrupted_once)
    monkeypatch.setattr(catalogue, "MINUTES", 0.1)
    assert run(*command) == 130
    monkeypatch.setattr(catalogue, "train", None)
    assert run(*command) == 0 and scored == [1, 2, 2, 1, 2, 1, 2]
    flow, refined, exact = (
        json.loads((tmp_path / f"gaussian_linear-1000-{method}.json").read_text())
        for method in catalogue.METHODS
    )
    assert flow["observations"][0]["c2st"] < 0.65 and flow["observations"][0]["mean_error"] < 0.25
    assert (flow["format_version"], flow["seed"]) == (3, 0)
    assert refined["observations"][0]["used"] in ("flow", "likelihood")
    assert "cores" in flow["training"]["machine"]
    truth = fl.task("gaussian_linear").reference(2).mean().item()
    assert exact["observations"][1]["mean"] == pytest.approx(truth, abs=0.01)
    printed = capsys.readouterr().out
    assert "gaussian_linear, corrected: mean C2ST" in printed
    assert "gaussian_linear, mdn: mean C2ST" in printed and flow["training"]["estimator"] == "mdn"

    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert run(*command, "--seed", 1) == 2 and "another seed" in capsys.readouterr().err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_a_preset_trains_the_papers_flow_and_keeps_its_own_files(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(catalogue, "DRAWS", 20)
    monkeypatch.setattr(catalogue, "measure_draws", lambda *_: {"c2st": 0.5})
    monkeypatch.setitem(TRAINING_PRESETS, "authors", replace(TRAINING_PRESETS["authors"], epochs=1))
    command = ["bench", "two_moons", "--budget", 100, "--method", "flow", "--observations", 1]
    command += ["--out", tmp_path, "--preset", "authors"]
    assert run(*command, "--device", "nowhere") == 2 and "device" in capsys.readouterr().err
    assert run(*command, "--estimator", "mdn") == 2 and "flow alone" in capsys.readouterr().err
    assert run(*command, "--device", "cpu") == 0
    model = fl.load(tmp_path / "two_moons-100-flow-authors.safetensors")
    assert "flow, mmdit 128×6" in repr(model) and not model.estimator.architecture.individual
    stored = json.loads((tmp_path / "two_moons-100-flow-flow-authors.json").read_text())
    assert stored["settings"]["training"] == model.info["training"]
    assert model.info["training"]["repeats"] == 16


@pytest.mark.parametrize("content", ["", "[]", '{"task": 1}', "\xff"])
def test_a_foreign_file_is_not_overwritten(tmp_path, capsys, content):
    (file := tmp_path / "sir-100000-flow.json").write_text(content, "latin-1")
    assert run("bench", "sir", "--pretrained", "--out", tmp_path) == 2
    assert "not a benchmark's result" in capsys.readouterr().err
    assert file.read_text("latin-1") == content


def test_a_shipped_model_is_not_filed_under_another_budget(tmp_path, capsys):
    assert run("bench", "sir", "--pretrained", "--budget", 1000, "--out", tmp_path) == 2
    assert "100000 simulations" in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_finished_result_of_any_version_is_read_back(tmp_path, capsys, version):
    text = (ROOT / f"tests/stored/benchmark-v{version}.json").read_text()
    budget = json.loads(text)["budget"]
    (file := tmp_path / f"two_moons-{budget}-flow.json").write_text(text)
    assert run("bench", "two_moons", "--budget", budget, "--method", "flow", "--out", tmp_path) == 0
    mean = sum(row["c2st"] for row in json.loads(text)["observations"]) / 10
    assert f"mean C2ST {mean:.3f}" in capsys.readouterr().out and file.read_text() == text


@pytest.mark.parametrize("name", SBIBM)
def test_the_stored_scores_were_made_by_the_shipped_model(name):
    stored, model = results(f"sbibm/{name}-100000-flow"), fl.pretrained(name)
    assert fl.Training(**stored["settings"]["training"]) == fl.Training()
    assert stored["settings"]["network"] == asdict(fl.Architecture())
    assert stored["training"]["seconds"] == model.info["seconds"]


@pytest.mark.parametrize("name", ["two_moons", "slcp"])
def test_scoring_the_shipped_model_again_gives_the_stored_score(name):
    stored = results(f"sbibm/{name}-100000-flow")["observations"][0]
    again = catalogue.score_model(fl.pretrained(name), fl.task(name), "flow", 1, seed=0)
    assert again["c2st"] == pytest.approx(stored["c2st"], abs=0.03)
    assert again["variance_ratio"] == pytest.approx(stored["variance_ratio"], abs=0.01)


@pytest.mark.parametrize("name", SBIBM)
def test_each_shipped_model_is_near_the_reference(name):
    task = fl.task(name)
    draws, reference = (
        fl.pretrained(name).sample(task.observation(1), 1000, seed=0),
        task.reference(1),
    )
    assert ((draws.mean(0) - reference.mean(0)).abs() < 0.6 * reference.std(0)).all()
    assert ((draws.std(0) / reference.std(0)).log().abs() < 0.5).all()
