"""The learned likelihood and `refine`, against closed forms."""

import copy
import math
import warnings

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from torch.distributions import Gamma, MultivariateNormal, Normal

import fuse_lit as fl
from fuse_lit.inference.model import PosteriorWarning
from fuse_lit.likelihood.entries import Columns, ways_to_model

QUICK = fl.Training(steps=5, guess_steps=60, likelihood_steps=400)
SMALL = fl.Architecture("mlp", 16, 1)
DESIGN = torch.tensor([[1.0, 0.0], [1.0, 1.0], [0.5, -1.0]])
NOISE = 0.25 * torch.tensor([[1.0, 0.6, 0.0], [0.6, 1.0, -0.4], [0.0, -0.4, 1.0]])
X = torch.tensor([0.5, 1.0, -0.4])
PRIOR = Normal(torch.zeros(2), 1.0)


def simulate(theta):
    return MultivariateNormal(theta @ DESIGN.T, NOISE).sample()


def trained(simulator, prior, n=6000, training=QUICK):
    theta, x = fl.simulate(simulator, prior, n, seed=0, batched=True)
    return fl.train(theta, x, prior, seed=0, network=SMALL, training=training)


def closed_form(trials, mean=0.0, std=1.0):
    """The posterior's mean and deviations, and the log evidence. NaN marks a missing entry."""
    seen = ~trials.flatten().isnan()
    design, x = DESIGN.repeat(len(trials), 1)[seen], trials.flatten()[seen]
    noise, mean = torch.block_diag(*[NOISE] * len(trials))[seen][:, seen], torch.full((2,), mean)
    covariance = (torch.eye(2) / std**2 + design.T @ noise.inverse() @ design).inverse()
    centre = covariance @ (mean / std**2 + design.T @ noise.inverse() @ x)
    evidence = MultivariateNormal(design @ mean, noise + std**2 * design @ design.T).log_prob(x)
    return centre, covariance.diagonal().sqrt(), float(evidence)


def assert_matches(result, exact, shift=0.2, evidence=0.15):
    mean, std, log_evidence = exact
    assert ((result.samples.mean(0) - mean).abs() < shift * std).all()
    assert ((result.samples.std(0) / std - 1).abs() < 0.1).all()
    assert result.log_evidence == pytest.approx(log_evidence, abs=evidence)
    assert result.warnings == ()


@pytest.fixture(scope="module")
def linear():
    return trained(simulate, PRIOR, 10_000)


@pytest.fixture
def prefer(monkeypatch, linear):
    return lambda method: monkeypatch.setitem(linear.info, "refine", method)


def test_the_likelihood_is_normalized_in_the_users_units(linear):
    theta = torch.tensor([[0.5, 0.5], [0.2, 0.9], [1.0, 0.2]])
    exact = MultivariateNormal(theta @ DESIGN.T, NOISE).log_prob(X)
    assert (linear.likelihood(theta, X) - exact).abs().max() < 0.2


@pytest.mark.parametrize("method", ["flow", "likelihood"])
def test_either_method_gives_the_posterior_and_the_evidence(linear, prefer, method):
    prefer(method)
    result = fl.refine(linear, X, 2000, seed=0)
    assert result.method == method and result.samples.shape == (2000, 2)
    assert_matches(result, closed_form(X[None]))
    assert (result.most_probable - closed_form(X[None])[0]).abs().max() < 0.15


@pytest.mark.parametrize("method", ["flow", "likelihood"])
def test_another_prior(linear, prefer, method):
    prefer(method)
    result = fl.refine(linear, X, 2000, seed=0, prior=Normal(torch.full((2,), 0.2), 0.3))
    assert_matches(result, closed_form(X[None], 0.2, 0.3))


def test_a_missing_entry_is_integrated_out(linear):
    x = torch.tensor([0.5, math.nan, -0.4])
    result = fl.refine(linear, x, 2000, seed=0)
    assert_matches(result, closed_form(x[None]))
    masked = np.ma.array(np.float32([0.5, 99.0, -0.4]), mask=[False, True, False])
    assert torch.equal(fl.refine(linear, masked, 2000, seed=0).samples, result.samples)


def test_nine_trials(linear):
    torch.manual_seed(1)
    trials = simulate(torch.tensor([0.4, -0.3]).expand(9, 2))
    trials[2, 0] = math.nan
    result = fl.refine(linear, trials, 2000, seed=0, trials=True)
    assert_matches(result, closed_form(trials), shift=0.35, evidence=0.6)


def test_it_goes_wherever_a_likelihood_goes(linear):
    result = fl.temper(PRIOR, X, linear.likelihood, 1000, seed=0)
    assert result.log_evidence == pytest.approx(closed_form(X[None])[2], abs=0.25)
    steered = fl.steer(linear, X, linear.likelihood, 50, seed=0, steering=fl.Steering(steps=20))
    assert (steered.samples.mean(0) - closed_form(X[None])[0]).abs().max() < 0.2


def test_the_checkpoint_keeps_the_likelihood(linear, tmp_path):
    linear.save(tmp_path / "model.safetensors", half=True)
    again, theta = fl.load(tmp_path / "model.safetensors"), PRIOR.sample((5,))
    assert torch.equal(again.likelihood(theta, X), linear.likelihood(theta, X))


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        (torch.zeros(4, 3), {}, "trials=True"),
        ([math.nan] * 3, {}, "Every entry"),
        (X, {"prior": Normal(torch.zeros(2), 5.0)}, "outside the range"),
        (X, {"prior": Normal(torch.zeros(3), 0.5)}, "same parameters"),
    ],
)
def test_bad_questions_are_refused(linear, x, options, words):
    with pytest.raises(ValueError, match=words):
        fl.refine(linear, x, 10, **options)


def test_doubtful_answers_say_so(linear, monkeypatch):
    with pytest.warns(UserWarning, match="No θ explains"):
        fl.refine(
            linear, [[2.0, math.nan, 2.5], [-2.0, math.nan, -2.5]] * 2, 10, seed=0, trials=True
        )
    with pytest.warns(UserWarning, match="edge of the simulations"):
        fl.refine(
            linear,
            DESIGN @ torch.tensor([3.4, 0.0]),
            500,
            seed=0,
            prior=Normal(torch.zeros(2), 1.1),
        )


def test_many_trials_are_widened_by_the_likelihoods_own_error(linear, monkeypatch):
    monkeypatch.setitem(linear.info, "simulations", 300)
    trials = X.expand(31, 3)
    widths = fl.refine(linear, trials, 2000, seed=0, trials=True).samples.std(0)
    assert (widths / closed_form(trials)[1] - 2).abs().max() < 0.25  # √(1 + 30 · 30 / 300)


def test_a_trial_with_no_entry_was_never_run(linear):
    padded = torch.cat([X[None], torch.full((8, 3), math.nan)])
    alone, beside = (fl.refine(linear, x, 50, seed=0, trials=True) for x in (X[None], padded))
    assert torch.equal(alone.samples, beside.samples)


def test_a_narrow_prior_gets_distinct_draws_from_either_method(linear, prefer):
    prefer("flow")
    held = Normal(torch.tensor([0.0, 0.8]), torch.tensor([1.0, 1e-4]))
    free = fl.refine(linear, X, 1000, seed=0, prior=held).samples[:, 0]
    precision = 1 + DESIGN[:, 0] @ NOISE.inverse() @ DESIGN[:, 0]
    mean = DESIGN[:, 0] @ NOISE.inverse() @ (X - 0.8 * DESIGN[:, 1]) / precision
    z = (free - mean) * precision.sqrt()
    assert abs(z.mean()) < 0.2 and abs(z.std() - 1) < 0.1 and len(free.unique()) > 800


def test_a_likelihood_that_contradicts_the_flow_is_reported(linear):
    linear = copy.deepcopy(linear)
    linear.learned.fits[0].regression.means.mul_(-1)
    with pytest.warns(UserWarning, match="disagree"):
        assert any("disagree" in note for note in fl.refine(linear, X, 10, seed=0).warnings)


def test_sample_says_when_its_two_answers_are_far_apart(linear):
    linear = copy.deepcopy(linear)
    linear.info["sample"] = "likelihood"
    with warnings.catch_warnings(action="error"):
        linear.sample(X, 500, seed=0)
    linear.learned.fits[0].regression.means.mul_(-1)
    with pytest.warns(PosteriorWarning, match="disagree") as caught:
        linear.sample(X, 500, seed=0)
    assert caught[0].filename == __file__


@pytest.mark.slow
def test_diagnose_checks_the_refined_answer(linear):
    linear = copy.deepcopy(linear)
    linear.info["refine"] = "likelihood"
    assert fl.diagnose(linear, simulate, n=120, seed=0, method="refine").passed
    linear.info["power"] = 6.0  # too sure of itself
    assert not fl.diagnose(linear, simulate, n=120, seed=0, method="refine").checks["sbc"].passed
    assert fl.diagnose(linear, simulate, n=120, seed=0, method="flow").passed


def test_a_model_without_a_likelihood_gives_the_flow():
    model = trained(simulate, PRIOR, 2000, fl.Training(1, likelihood=False))
    result = fl.refine(model, X, 1000, seed=0)
    assert model.likelihood is None and (result.method, result.log_evidence) == ("flow", None)
    assert (result.samples.mean(0) - closed_form(X[None])[0]).abs().max() < 0.08
    with pytest.raises(ValueError, match="need a learned likelihood"):
        fl.refine(model, [0.5, math.nan, 1.0], 10)


def test_wide_data_have_a_likelihood_up_to_a_limit():
    def repeated(count):
        return lambda t: t + torch.randn(len(t), count)

    model = trained(repeated(300), Normal(0.0, 1.0), 500, fl.Training(1))
    assert model.likelihood(torch.zeros(1, 1), torch.randn(300)).isfinite()
    assert trained(repeated(5000), Normal(0.0, 1.0), 100, fl.Training(1)).likelihood is None


@pytest.mark.slow
def test_over_a_million_simulations_need_no_teacher(tmp_path):
    briefly = fl.Training(steps=5, guess_steps=60, likelihood_steps=60)
    trained(simulate, PRIOR, 1_010_000, briefly).save(tmp_path / "model")
    model = fl.load(tmp_path / "model")
    assert not model.info["synthetic"] and model.info["guess"]["step"] == 60
    (mean, std, _), draws = closed_form(X[None]), model.sample(X, 4000, seed=0)
    assert ((draws.mean(0) - mean).abs() < 0.2 * std).all()
    assert ((draws.std(0) / std - 1).abs() < 0.1).all()


@pytest.mark.slow
def test_counts_binary_positive_and_idle_columns():
    def mixed(rate):
        columns = [torch.poisson(rate), torch.bernoulli(1 - (-rate / 2).exp())]
        columns += [rate * (0.5 * torch.randn_like(rate)).exp(), torch.full_like(rate, 7.0)]
        return torch.cat([*columns, 3 * torch.randn(len(rate), 8)], dim=1)

    with pytest.warns(UserWarning, match="Left out 8"):
        model = trained(mixed, Gamma(2.0, 1.0), training=fl.Training(5, likelihood_steps=600))
    x, rate = torch.tensor([0.0, 1.0, 1.5, 7.0] + [2.0] * 8), np.array([0.7, 1.2, 2.0])
    exact = stats.poisson.logpmf(0, rate) + np.log(1 - np.exp(-rate / 2))
    exact += stats.lognorm.logpdf(1.5, 0.5, scale=rate) + 8 * stats.norm.logpdf(2, 0, 3)
    assert np.abs(model.likelihood(rate, x).numpy() - exact).max() < 0.25
    x[0] = 0.5
    with pytest.raises(ValueError, match="Entry 0 of x_obs is 0.5"):
        model.likelihood(rate, x)


def test_failed_simulations_count_against_their_parameters():
    def fragile(theta):
        x = theta + torch.randn_like(theta)
        return x.where(torch.rand_like(x) < torch.special.ndtr(2 * theta), math.nan)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = trained(fragile, Normal(0.0, 1.0))
    model.info["refine"], grid = "likelihood", torch.linspace(-5, 5, 1001)
    joint = (-(grid**2)).exp() / (2 * math.pi) * torch.special.ndtr(2 * grid)  # at x = 0
    result = fl.refine(model, [0.0], 2000, seed=0)
    assert result.samples.mean() == pytest.approx(float(joint @ grid / joint.sum()), abs=0.15)
    assert result.log_evidence == pytest.approx(math.log(0.01 * joint.sum()), abs=0.15)


@given(st.sampled_from([0, 0.1, 1, 3]), st.floats(-3, 3), st.floats(0.3, 30), st.booleans())
def test_every_way_to_model_a_column_gives_its_values_back(step, centre, width, clipped):
    values = centre + width * torch.randn(400, generator=torch.Generator().manual_seed(0)).double()
    values = values.clamp(min=0) if clipped else values
    values = (step * (values / step).round() if step else values)[:, None]
    for way in ways_to_model(values[:, 0]):
        columns = Columns([way])
        assert not columns.impossible(values).any()
        torch.testing.assert_close(columns.decode(columns.encode(values)), values)
