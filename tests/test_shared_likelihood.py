"""A structured model's likelihood, against a grid, and where its entries are not independent."""

import json
import math
from functools import partial

import pytest
import torch
from torch import distributions as D
from torch.testing import assert_close

import fuse_lit as fl
from fuse_lit.inference import learned
from fuse_lit.training import likelihood
from tools.export import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:The model's own draws and its learned likelihood")
PRIOR = D.Normal(0.0, 2.0)
NOISE = D.StudentT(1.5)
# So brief a training leaves the flow poor, and a wrong likelihood could beat it.
BRIEF = fl.Training(2, guess_steps=2, likelihood_steps=200)
LONGER = fl.Training(2, guess_steps=2, likelihood_steps=800)
X_OBS = torch.linspace(-0.5, 2.5, 25)


def some_trials(theta):
    x = theta + NOISE.sample((len(theta), 30))
    return x.where(torch.arange(30) < torch.randint(1, 31, (len(theta), 1)), math.nan)


def trained(simulator, prior=PRIOR, structure=None, training=BRIEF, **options):
    theta, x = fl.simulate(simulator, prior, 6000, seed=0, batched=True)
    structure = structure or fl.Groups()
    return fl.train(theta, x, prior, structure=structure, seed=0, training=training, **options)


def assert_is_the_posterior(draws, x, prior=PRIOR):
    assert_follows(draws, lambda t: prior.log_prob(t) + NOISE.log_prob(x[:, None] - t).sum(0))


def errors_of(draws, log_density):
    """Of the mean and the width, in the posterior's standard deviations."""
    grid = torch.linspace(-10, 10, 4001)
    weights = log_density(grid).softmax(0)
    mean = weights @ grid
    z = (draws - mean) / (weights @ (grid - mean) ** 2).sqrt()
    return torch.stack([z.mean(), z.std() - 1]).abs()


def assert_follows(draws, log_density):
    shift, width = errors_of(draws, log_density)
    assert shift < 0.3 and width < 0.15


@pytest.fixture(scope="module")
def model():
    return trained(some_trials)


def test_refine_matches_a_grid_under_any_prior(model):
    for x in X_OBS, X_OBS[:3]:
        refined = fl.refine(model, x, 4000, seed=0)
        assert refined.method == "likelihood" and refined.log_evidence is None
        assert_is_the_posterior(refined.samples, x)
        assert_is_the_posterior(model.sample(x, 2000, seed=0), x)
    narrow = D.Normal(0.0, 0.3)
    refined = fl.refine(model, X_OBS, 4000, seed=0, prior=narrow)
    assert_is_the_posterior(refined.samples, X_OBS, narrow)


def test_a_series_reads_its_own_past():
    def simulator(theta):
        x = theta + NOISE.sample((len(theta), 20))
        for t in range(1, 20):
            x[:, t] += 0.5 * x[:, t - 1]
        return x

    def log_density(x, t):
        shocks = torch.cat([x[:1], x[1:] - 0.5 * x[:-1]])
        return PRIOR.log_prob(t) + NOISE.log_prob(shocks[:, None] - t).sum(0)

    series = fl.simulate(simulator, PRIOR, 20, seed=1, batched=True)[1]
    model = trained(simulator, structure=fl.TimeSeries(shared=1), training=LONGER)
    pairs = zip(model.sample(series, 1000, seed=0), series, strict=True)
    errors = torch.stack([errors_of(draws, partial(log_density, x)) for draws, x in pairs])
    shift, width = errors.square().mean(0).sqrt()
    assert model.info["sample"] == "likelihood" and shift < 0.3 and width < 0.15


def test_a_hidden_offset_widens_the_answer():
    model = trained(lambda t: t + 0.5 * torch.randn_like(t) + torch.randn(len(t), 30))
    x = 1 + torch.special.ndtri((torch.randperm(30) + 0.5) / 30)
    noise = math.sqrt(0.25 + 1 / 30)
    draws = model.sample(x, 2000, seed=0)
    assert_follows(draws, lambda t: PRIOR.log_prob(t) + D.Normal(t, noise).log_prob(x.mean()))


def test_gaps_that_depend_on_theta_are_evidence():
    def with_a_threshold(theta):
        x = theta + torch.randn(len(theta), 30)
        return x.where((x > 0) | (torch.arange(30) == 0), math.nan)

    x = fl.simulate(with_a_threshold, D.Uniform(-0.6, -0.5), 20, seed=1, batched=True)[1][0]

    def log_density(t):
        seen = D.Normal(t, 1.0).log_prob(x[x.isfinite(), None]).sum(0)
        return PRIOR.log_prob(t) + seen + x.isnan().sum() * torch.special.log_ndtr(-t)

    assert_follows(trained(with_a_threshold, training=LONGER).sample(x, 2000, seed=0), log_density)


@pytest.mark.filterwarnings("ignore:.*simulations")
def test_failures_that_depend_on_theta_are_evidence():
    model = trained(lambda t: some_trials(t).where(t + torch.randn_like(t) < 1, math.inf))
    x = X_OBS[12:14]

    def log_density(t):
        success = torch.special.log_ndtr(1 - t)
        return PRIOR.log_prob(t) + NOISE.log_prob(x[:, None] - t).sum(0) + success

    assert_follows(model.sample(x, 2000, seed=0), log_density)


def test_a_sampler_that_would_take_minutes_gives_way_to_the_flow(model, monkeypatch):
    monkeypatch.setattr(learned, "ration", lambda cost, n: 1)
    with pytest.warns(UserWarning, match="network's draws. Its posterior would take minutes"):
        assert fl.refine(model, X_OBS, 100, seed=0).method == "flow"


def test_diagnosis_asks_its_opinion(model):
    assert "agreement" in fl.diagnose(model, some_trials, X_OBS, n=120, seed=0, batched=True).checks


def test_an_interrupted_likelihood_resumes_to_the_same_model(model, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="interrupted"):
        patch.setattr(likelihood, "calibrated_power", interrupt)
        assert trained(some_trials, folder=tmp_path).learned is None
    assert trained(some_trials, folder=tmp_path).info["advantage"] == model.info["advantage"]


def test_it_is_saved_whole(model, tmp_path):
    model.save(tmp_path / "model")
    first, again = (fl.refine(m, X_OBS, 50, seed=0) for m in (model, fl.load(tmp_path / "model")))
    assert torch.equal(first.samples, again.samples)


def test_the_stored_sample_still_opens():
    stored = ROOT / "tests" / "stored" / "checkpoint-v6"
    model = fl.load(stored.with_suffix(".safetensors"))
    then = json.loads(stored.with_suffix(".json").read_text())
    assert_close(
        model.sample(X_OBS, 3, seed=0, method="flow"),
        torch.tensor(then["draws"]),
        atol=1e-3,
        rtol=0,
    )
    refined = fl.refine(model, X_OBS, 4000, seed=0)
    assert refined.method == "likelihood"
    assert_is_the_posterior(refined.samples, X_OBS)
