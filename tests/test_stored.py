"""Files that earlier releases wrote open with the values that those releases gave.

Each was written once. Never rewrite one: add files for a new version.
"""

import json

import pytest
import torch
from torch import distributions as D
from torch.testing import assert_close

import fuse_lit as fl
from fuse_lit.inference.posterior import likelihood_for, read_observations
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
    draws = model.sample(then["x_obs"], 4, seed=0)
    assert_close(draws, torch.tensor(then["draws"]), atol=1e-3, rtol=0)
    found = model.log_prob(then["draws"], then["x_obs"])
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
