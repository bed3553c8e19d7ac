"""Files that earlier releases wrote open with the values that those releases gave.

Each was written once. Never rewrite one: add files for a new version.
"""

import json
import shutil

import pytest
import torch
from torch import distributions as D
from torch.testing import assert_close

import fuse_lit as fl
from fuse_lit.core.files import claim_folder, read_tensors
from fuse_lit.inference.learned import likelihood_for
from fuse_lit.inference.model import read_observations
from fuse_lit.upgrades import FORMAT_VERSIONS
from tests.problems import quick
from tools.export import ROOT

STORED = ROOT / "tests" / "stored"
DEPENDENT = {
    "scale": D.Uniform(0.5, 2.0),
    "limit": lambda scale: D.Uniform(0 * scale, scale),
    "walk": lambda scale: fl.markov(D.Normal(0.0, 1.0), lambda last: D.Normal(last, scale), 3),
}
# The first two have a likelihood of a whole simulation, and the others one of each step.
WITH_LIKELIHOOD = ["integers", "rounds", "series", "groups"]


def version_6(kind):
    """A stored model, and what it gave when it was written."""
    prior = DEPENDENT if kind == "dependent" else None
    model = fl.load(STORED / f"checkpoint-v6-{kind}.safetensors", prior=prior)
    return model, json.loads((STORED / f"checkpoint-v6-{kind}.json").read_text())


@pytest.mark.parametrize("kind", [*WITH_LIKELIHOOD, "dependent"])
def test_a_model_of_version_6_gives_its_draws_and_densities(kind):
    model, then = version_6(kind)
    assert list(model.names) == then["names"]
    draws = model.sample(then["x_obs"], 4, seed=0, method="flow")
    assert_close(draws, torch.tensor(then["draws"]), atol=1e-3, rtol=0)
    found = model.log_prob(then["draws"], then["x_obs"], method="flow")
    assert found.tolist() == pytest.approx(then["log_prob"], abs=0.01)


@pytest.mark.filterwarnings("ignore:The model's own draws and its learned likelihood")
@pytest.mark.parametrize("kind", WITH_LIKELIHOOD)
def test_a_model_of_version_6_keeps_its_likelihood(kind):
    model, then = version_6(kind)
    log_likelihood = likelihood_for(model, read_observations(model, then["x_obs"]))
    found = log_likelihood(torch.tensor(then["draws"]))
    assert found.tolist() == pytest.approx(then["log_likelihoods"], abs=0.01)
    refined = fl.refine(model, then["x_obs"], 4000, seed=0)
    assert refined.method == then["refined"]["method"]
    z = refined.samples - torch.tensor(then["refined"]["mean"])
    z = z / torch.tensor(then["refined"]["std"])
    assert z.mean(0).abs().max() < 0.15 and (z.std(0) - 1).abs().max() < 0.15


def test_a_released_checkpoint_gives_the_draws_that_the_release_gave():
    then = json.loads((STORED / "two_moons-0.1.0.json").read_text())
    model = fl.load(STORED / "two_moons-0.1.0.safetensors")
    draws = model.sample(then["x_obs"], len(then["draws"]), seed=then["seed"])
    torch.testing.assert_close(draws, torch.tensor(then["draws"]), atol=1e-4, rtol=0)
    points = then["draws"], then["x_obs"]
    fixed, fine = (model.log_prob(*points, solver=fl.Solver("rk4", steps)) for steps in (8, 32))
    assert fixed.tolist() == pytest.approx(then["log_prob"], abs=0.01)
    # The default adds steps where eight are too few, which only ever corrects a value.
    assert ((model.log_prob(*points) - fine).abs() <= (fixed - fine).abs() + 0.01).all()


def train_in(folder):
    theta = (torch.arange(1000)[:, None] * 389 % 1000 - 499.5) / 250
    x = theta + (torch.arange(1000)[:, None] * 37 % 101 - 50) / 200
    return quick(theta, x, fl.box(-2, 2), 20, folder=folder).sample(1.0, 5, seed=0)


@pytest.mark.parametrize("job", ["v1", "c329450", "v2"])
def test_a_training_of_an_earlier_release_starts_over_once(tmp_path, recwarn, job):
    shutil.copytree(STORED / f"job-{job}", tmp_path, dirs_exist_ok=True)
    shutil.copy(STORED / "checkpoint-v5.safetensors", tmp_path / "mine.safetensors")
    draws = [train_in(folder) for folder in (tmp_path, tmp_path, None)]
    assert sum("starts over" in str(warning.message) for warning in recwarn) == 1
    assert torch.equal(draws[0], draws[1]) and torch.equal(draws[0], draws[2])
    assert fl.load(tmp_path / "mine.safetensors")


@pytest.mark.parametrize("other", ["simulations-v1", "survey-v2"])
def test_a_training_leaves_another_jobs_old_folder_alone(tmp_path, other):
    shutil.copytree(STORED / other, tmp_path, dirs_exist_ok=True)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="another folder"):
        train_in(tmp_path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_job_of_version_3_keeps_its_seed(tmp_path):
    shutil.copytree(STORED / "job-v3", tmp_path, dirs_exist_ok=True)
    assert claim_folder(tmp_path, "a sample", None)[1] == 7


def test_a_checkpoint_of_version_7_knows_its_prior():
    def prior(spread):
        return {"L": D.LKJCholesky(2, 2.0), "y": lambda L: D.Normal(L[:, 2:3], spread)}

    then = json.loads((STORED / "checkpoint-v7.json").read_text())
    model = fl.load(STORED / "checkpoint-v7.safetensors", prior=prior(1.0))
    found = model.log_prob(then["draws"], then["x_obs"])
    assert found.tolist() == pytest.approx(then["log_prob"], abs=0.01)
    with pytest.raises(ValueError, match="another prior"):
        fl.load(STORED / "checkpoint-v7.safetensors", prior=prior(2.0))


def test_a_model_from_rounds_of_version_7_gives_its_draws_and_its_likelihood():
    model = fl.load(STORED / "checkpoint-v7-rounds.safetensors")
    then = json.loads((STORED / "checkpoint-v7-rounds.json").read_text())
    draws = model.sample(then["x_obs"], 4, seed=0)
    assert_close(draws, torch.tensor(then["draws"]), atol=1e-3, rtol=0)
    found = model.likelihood(then["theta"], then["x_obs"])
    assert found.tolist() == pytest.approx(then["log_likelihood"], abs=0.01)


def test_a_series_of_version_8_gives_its_draws_and_its_likelihood():
    model = fl.load(STORED / "checkpoint-v8.safetensors")
    then = json.loads((STORED / "checkpoint-v8.json").read_text())
    draws = model.sample(then["x_obs"], 4, seed=0, method="flow")
    assert_close(draws, torch.tensor(then["draws"]), atol=1e-3, rtol=0)
    found = model.likelihood(then["theta"], then["x_obs"])
    assert found.tolist() == pytest.approx(then["log_likelihood"], abs=0.01)


def test_the_shipped_models_are_stored_in_todays_format_with_their_rules():
    for file in (ROOT / "fuse_lit" / "checkpoints").glob("*.safetensors"):
        header = read_tensors(file, "checkpoint")[1]
        assert header["format_version"] == FORMAT_VERSIONS["checkpoint"] and header["info"]["rules"]
    with pytest.warns(UserWarning, match="whole number"):
        fl.pretrained("sir").sample(fl.task("sir").observation(1) + 0.5, 1, method="flow")
