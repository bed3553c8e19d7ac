"""Models with a structure, against closed forms, and with data as users really hold them."""

import json
import math
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import distributions as D
from torch.testing import assert_close

import fuse_lit as fl
from benchmarks.structured_problems import chain_posterior
from fuse_lit.core.runtime import seeded
from fuse_lit.inference.model import flow_for
from fuse_lit.nn.trainer import Trainer
from fuse_lit.structure.layout import Layout, pack
from fuse_lit.tasks.volatility import sp500
from tools.export import ROOT

STEPS, GROUPS = 8, 5
WALK = fl.markov(D.Normal(0.0, 1.0), lambda last: D.Normal(last, 1.0), STEPS)
LINES = {
    "mu": D.Normal(0.0, 1.0),
    "level": lambda mu: D.Normal(mu, 1.0).expand((len(mu), GROUPS)),
    "slope": D.Normal(torch.zeros(GROUPS), 1.0),
}
INSTANT = {"seed": 0, "training": fl.Training(2)}


def watch_walk(theta):
    """A third of the steps are absent at random, and the last is always a forecast."""
    present = (torch.rand_like(theta) > 0.3) & (torch.arange(STEPS) < STEPS - 1)
    present[:, 0] = True
    return (theta + torch.randn_like(theta)).where(present, math.nan)


def walk_posterior(x):
    steps = torch.arange(1.0, STEPS + 1)
    covariance = (steps.minimum(steps[:, None]).inverse() + x.isfinite().float().diag()).inverse()
    return D.MultivariateNormal(covariance @ x.nan_to_num(), (covariance + covariance.T) / 2)


def watch_lines(theta):
    """Up to six points on each group's line, as a covariate and a value."""
    level, slope = theta[:, 1:, None].split(GROUPS, dim=1)
    at = torch.randn(len(theta), GROUPS, 6)
    x = torch.stack([at, level + slope * at + torch.randn_like(at)], dim=-1)
    present = torch.arange(6) < torch.randint(0, 7, (len(theta), GROUPS, 1))
    present[:, :, 0] |= ~present.any((1, 2))[:, None]
    return x.where(present[..., None], math.nan)


def lines_posterior(x):
    at, value = x.nan_to_num().unbind(-1)
    design = torch.zeros(GROUPS, x.shape[1], 1 + 2 * GROUPS)
    for j in range(GROUPS):
        design[j, :, 1 + j] = x[j, :, 0].isfinite()
        design[j, :, 1 + GROUPS + j] = at[j]
    design = design.flatten(0, 1)
    prior = torch.eye(1 + 2 * GROUPS)
    prior[1 : 1 + GROUPS, 0] = -1
    covariance = (prior.T @ prior + design.T @ design).inverse()
    return covariance @ design.T @ value.flatten(), covariance.diag().sqrt()


@pytest.fixture(scope="module")
def walk():
    theta, x = fl.simulate(watch_walk, WALK, 10_000, seed=0, batched=True)
    training = fl.Training(200, guess_steps=200, likelihood=False)
    return fl.train(theta, x, WALK, structure=fl.TimeSeries(), seed=0, training=training)


@pytest.fixture(scope="module")
def lines():
    theta, x = fl.simulate(watch_lines, LINES, 10_000, seed=0, batched=True)
    training = fl.Training(10, guess_steps=300, likelihood=False)
    return fl.train(theta, x, LINES, structure=fl.Groups(shared=1), seed=0, training=training)


@pytest.fixture(scope="module")
def trials():
    def simulator(theta, rng):
        return rng.normal(theta[0], 1.0, size=rng.integers(1, 41))

    prior = D.Normal(0.0, 2.0)
    theta, x = fl.simulate(simulator, prior, 6000, seed=0)
    training = fl.Training(5, guess_steps=250, likelihood=False)
    return fl.train(theta, x, prior, structure=fl.Groups(), seed=0, training=training)


X_WALK = torch.tensor([0.5, 1.5, math.nan, math.nan, 3.0, 2.0, 1.0, math.nan])
X_LINES = fl.simulate(watch_lines, LINES, 20, seed=5, batched=True)[1]


def test_a_series_with_gaps_and_a_forecast_has_the_exact_joint(walk):
    exact, draws = walk_posterior(X_WALK), walk.sample(X_WALK, 4000, seed=0)
    assert ((draws.mean(0) - exact.mean) / exact.stddev).abs().max() < 0.2
    assert (draws.std(0) / exact.stddev).log().abs().max() < 0.12
    correlations = exact.covariance_matrix / exact.stddev / exact.stddev[:, None]
    assert correlations.diag(1).min() > 0.3  # which the frames alone would miss
    assert (draws.T.corrcoef() - correlations).abs().max() < 0.12
    log_q = walk.log_prob(draws[:40], X_WALK, solver=fl.Solver("rk4", 3))
    assert abs((log_q - exact.log_prob(draws[:40])).mean()) < 0.3


def test_a_short_series_is_padded_and_a_long_one_refused(walk):
    assert_close(walk.sample(X_WALK[:7].tolist(), 5, seed=0), walk.sample(X_WALK, 5, seed=0))
    ragged = [X_WALK[:7].tolist(), [0.5, None, 1.0, 2.0, 2.0, 1.0]]
    assert walk.sample(ragged, 3).shape == (2, 3, STEPS)
    for x, words in (
        (torch.ones(9), "has parameters for 8"),
        (X_WALK * math.nan, "nothing but NaN"),
        (X_WALK / 0, "infinity"),
        (X_WALK[:, None], "has shape"),
    ):
        with pytest.raises(ValueError, match=words):
            walk.sample(x, 1)


@pytest.mark.parametrize(
    "x, words",
    [
        (torch.ones(STEPS), "unlike every simulation's"),
        (X_WALK.roll(1), "empty steps at the start is 1"),
        (1000 * X_WALK, "far outside"),
    ],
)
def test_an_unfamiliar_observation_is_flagged(walk, x, words):
    with pytest.warns(UserWarning, match=words):
        walk.sample(x, 1)


def test_familiar_observations_are_not_flagged(walk):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        walk.sample(fl.simulate(watch_walk, WALK, 100, seed=1, batched=True)[1], 1)


@pytest.mark.filterwarnings("ignore:1 of 2")
def test_it_steers_refines_corrects_and_surveys(walk):
    def log_likelihood(theta, x):
        return D.Normal(theta, 1.0).log_prob(x.nan_to_num())[:, x.isfinite()].sum(1)

    exact = walk_posterior(X_WALK)
    refined = fl.refine(walk, X_WALK, 200, seed=0)
    assert refined.method == "flow" and refined.log_evidence is None
    steered = fl.steer(walk, X_WALK, log_likelihood, 16, seed=0, steering=fl.Steering(steps=20))
    fits = [log_likelihood(r.samples, X_WALK).mean() for r in (steered, refined)]
    assert fits[0] > fits[1]
    corrected = fl.correct(walk, X_WALK, log_likelihood, 1000, seed=0, guard=False)
    surveyed = fl.survey(walk, [X_WALK, X_WALK * math.nan], log_likelihood, 1000, seed=0, audits=0)
    assert not surveyed[1].converged
    for result in corrected, surveyed[0]:
        assert ((result.samples.mean(0) - exact.mean) / exact.stddev).abs().max() < 0.15
    with pytest.raises(ValueError, match="cannot be distilled"):
        fl.distil(walk)


def test_diagnosis_tests_the_joint(walk, tmp_path):
    assert fl.diagnose(walk, watch_walk, X_WALK, n=120, seed=0, batched=True).passed
    walk.save(tmp_path / "model")
    marginals = fl.load(tmp_path / "model", prior=WALK)
    for weight in marginals.estimator.flow.local_read_out.parameters():
        weight.zero_()
    checks = fl.diagnose(marginals, watch_walk, n=120, seed=0, batched=True).checks
    assert checks["sbc"].passed and not checks["joint"].passed


def test_groups_of_unequal_size_have_the_exact_marginals(lines):
    assert lines.names[1:3] == ("level[0]", "level[1]")
    assert X_LINES.isnan().all((2, 3)).any()  # a new group
    means, sds = map(torch.stack, zip(*map(lines_posterior, X_LINES), strict=True))
    draws = lines.sample(X_LINES, 300, seed=0)
    assert ((draws.mean(1) - means) / sds).square().mean().sqrt() < 0.25
    assert (draws.std(1) / sds).log().square().mean().sqrt() < 0.15


@settings(max_examples=8)
@given(groups=st.permutations(range(GROUPS)), members=st.permutations(range(6)))
def test_shuffling_the_groups_shuffles_the_draws(lines, groups, members):
    x = next(x for x in X_LINES if x.isnan().all((1, 2)).sum() == 1)
    columns = [0, *(1 + j for j in groups), *(1 + GROUPS + j for j in groups)]
    draws = lines.sample(x, 4, seed=0)
    assert_close(
        lines.sample(x[groups][:, members], 4, seed=0), draws[:, columns], atol=1e-3, rtol=0
    )


def test_the_chart_is_one_to_one_with_the_jacobian_that_it_states(lines):
    flow = flow_for(lines, X_LINES[:1])
    with seeded(0):
        z = torch.randn(1, flow.dim, dtype=torch.float64)
    theta, log_jacobian = flow.decode(z)
    assert_close(flow.encode(theta), z, atol=1e-5, rtol=0)
    jacobian = torch.autograd.functional.jacobian(lambda z: flow.decode(z)[0], z)[0, :, 0]
    assert jacobian.slogdet()[1] == pytest.approx(float(log_jacobian), abs=1e-5)


def test_ragged_lists_are_the_same_observation(lines):
    x = X_LINES[0]
    lists = [group[group[:, 0].isfinite()].tolist() for group in x]
    masked = np.ma.masked_invalid(x.numpy())
    for form in lists, masked:
        assert_close(lines.sample(form, 5, seed=0), lines.sample(x, 5, seed=0), atol=1e-4, rtol=0)


@pytest.mark.parametrize("count", [1, 4, 35])
def test_one_model_serves_any_number_of_trials(trials, count):
    with seeded(count):
        x = 1 + torch.randn(count)
    sd = (count + 1 / 4) ** -0.5
    draws = trials.sample(x, 2000, seed=0)
    assert abs(draws.mean() - x.sum() * sd**2) < 0.25 * sd and abs(draws.std() / sd - 1) < 0.2


def test_padding_and_company_change_nothing(trials):
    x = torch.tensor([0.3, 1.0, -0.5])
    padded = torch.full((2, 5000), math.nan)
    padded[0, [7, 300, 4000]], padded[1, :30] = x, torch.linspace(-2, 2, 30)
    points, solver = torch.tensor([[0.0], [0.5]]), fl.Solver(steps=2)
    alone = trials.log_prob(points, x, solver=solver)
    assert_close(trials.log_prob(points, padded, solver=solver)[0], alone, atol=1e-4, rtol=0)
    z, t = torch.ones(2, 1), torch.full((1, 1), 0.5)
    together = flow_for(trials, padded).velocity(z, t)[0]
    assert_close(together, flow_for(trials, x[None]).velocity(z, t)[0], atol=1e-5, rtol=0)
    with pytest.warns(UserWarning, match="number of measurements is 90"):
        trials.sample(torch.randn(90), 1)


@given(seed=st.integers(0, 1000), ordered=st.booleans(), k=st.integers(0, 1))
def test_packing_keeps_every_measurement_and_no_padding(seed, ordered, k):
    with seeded(seed):
        x = torch.randn(4, 9, 2).where(torch.rand(4, 9, 2) > 0.6, math.nan)
    packed = pack(x, Layout(ordered, 1, k, (9, 2), ()))
    present = ~x.isnan().all(-1)
    assert packed.shape[-1] == present.sum(1).max()
    assert_close(packed[:, 1:3].mT[packed[:, 0].isfinite()], x[present], equal_nan=True)


def test_labelled_channels_in_any_form():
    def simulator(theta):
        time = torch.rand(len(theta), 6).sort(1).values
        return {"time": time, "flux": theta * time + torch.randn_like(time)}

    prior = D.Normal(0.0, 3.0)
    theta, x = fl.simulate(simulator, prior, 400, seed=0, batched=True)
    model = fl.train(theta, x, prior, structure=fl.TimeSeries(shared=1), **INSTANT)
    assert model.x_labels == ("time", "flux") and model.estimator.x_shape == (6, 2)
    time, flux = x[0].view(2, 6).numpy()
    expected = model.sample(np.column_stack([time, flux]), 3, seed=0)
    table = pd.DataFrame({"flux": flux, "time": time})
    for form in table, [table], {"flux": flux, "time": time}, table.to_records(index=False):
        assert_close(model.sample(form, 3, seed=0), expected)
    with pytest.raises(ValueError, match="lacks 'flux'"):
        model.sample({"time": time, "mag": flux}, 3)
    assert "joint" in fl.diagnose(model, simulator, table, seed=0, batched=True).checks


@pytest.mark.parametrize(
    "simulator",
    [
        lambda theta: np.random.normal(theta[0], 1, np.random.randint(1, 9)),
        lambda theta: [t + torch.randn(int(torch.randint(1, 9, ()))) for t in theta[:, 0]],
        lambda theta: theta[:, :1] + torch.randn(len(theta), int(torch.randint(1, 9, ()))),
    ],
)
def test_simulate_pads_results_of_different_lengths(simulator):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        theta, x = fl.simulate(simulator, D.Normal(0.0, 10.0), 200, seed=0)
    assert x.shape == (200, 8) and (x - theta).nan_to_num().abs().max() < 5
    assert (x.isfinite().sum(1).diff() != 0).sum() > 150  # each row has a length of its own


def test_which_rows_count_as_failed():
    theta, x = fl.simulate(watch_walk, WALK, 100, seed=0, batched=True)
    x[0], x[1, 0] = math.nan, math.inf
    with pytest.warns(UserWarning, match="Left out 2 of 100"):
        model = fl.train(theta, x, WALK, structure=fl.TimeSeries(), **INSTANT)
    assert model.info["left_out"] == 2 and model.names[0] == "step[0]"
    with pytest.raises(ValueError, match="structure=fl.TimeSeries"):
        fl.train(theta, x, WALK, estimator="mdn")
    with pytest.raises(ValueError, match="structure=fl.TimeSeries"):
        fl.train(theta, [row[row.isfinite()] for row in x], WALK, estimator="mdn")
    found = fl.train(theta[2:], x[2:], WALK, training=INSTANT["training"])
    assert found.structure == fl.TimeSeries() and found.info["left_out"] == 0


def test_groups_that_differ_in_secret_are_told_apart():
    errors, prior = torch.tensor([1.0, 1.0, 3.0, 1.0]), D.Normal(torch.zeros(4), 1.0)
    theta, x = fl.simulate(lambda t: t + errors * torch.randn_like(t), prior, 2000, seed=0)
    training = fl.Training(5, guess_steps=200, likelihood=False)
    model = fl.train(theta, x, prior, structure=fl.Groups(shared=0), seed=0, training=training)
    widths = model.sample(torch.tensor([0.5, -0.5, 1.0, 0.0]), 2000, seed=0).std(0)
    assert_close(widths, (1 + errors**-2).rsqrt(), atol=0.1, rtol=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        told = torch.stack([x, errors.expand_as(x)], dim=-1)
        model = fl.train(theta, told, prior, structure=fl.Groups(shared=0), **INSTANT)
        model.sample(told[0], 1)
    with pytest.warns(
        UserWarning, match="far outside|Every simulation had"
    ):  # errors that no simulation had
        model.sample(told[0] * torch.tensor([1.0, 1.3]), 1)


def test_scales_that_span_decades_need_no_help():
    prior = {"log_scale": D.Normal(0.0, 7.0)}
    theta, x = fl.simulate(lambda t: t.exp() * torch.randn(len(t), 50), prior, 3000, seed=0)
    training = fl.Training(2, guess_steps=60, likelihood=False)
    model = fl.train(theta, x, prior, structure=fl.Groups(), seed=0, training=training)
    for row in x[theta[:, 0].abs() < 14][:5]:
        draws = model.sample(row, 500, seed=0)
        assert abs(draws.mean() - row.double().square().mean().log() / 2) < 0.1
        assert 0.07 < draws.std() < 0.16  # exactly, 0.1


def test_an_interrupted_run_resumes_to_the_same_model(tmp_path, monkeypatch):
    theta, x = fl.simulate(watch_lines, LINES, 300, seed=0, batched=True)
    options = {"structure": fl.Groups(1), "seed": 0, "training": fl.Training(18, guess_steps=3)}
    whole = fl.train(theta, x, LINES, **options)
    step = Trainer.step

    def stops(trainer, batch, done):
        if trainer.record.step == 16:
            trainer.generator.set_state(states[-1])
            raise KeyboardInterrupt
        loss = step(trainer, batch, done)
        states.append(trainer.generator.get_state())
        return loss

    states = []
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="interrupted"):
        patch.setattr(Trainer, "step", stops)
        fl.train(theta, x, LINES, folder=tmp_path, **options)
    resumed = fl.train(theta, x, LINES, folder=tmp_path, **options)
    assert resumed.info["flow"]["curve"][-1][2] == whole.info["flow"]["curve"][-1][2]
    with pytest.raises(ValueError, match="other data, settings or seed"):
        fl.train(theta, x, LINES, folder=tmp_path, **options | {"structure": fl.Groups(6)})


def test_it_is_saved_whole_and_takes_its_prior_again(lines, tmp_path):
    lines.save(tmp_path / "model")
    with pytest.raises(ValueError, match="prior="):
        fl.load(tmp_path / "model")
    again = fl.load(tmp_path / "model", prior=LINES)
    assert again.structure == fl.Groups(shared=1) and again.info == lines.info
    assert torch.equal(again.sample(X_LINES, 2, seed=0), lines.sample(X_LINES, 2, seed=0))


def test_the_stored_sample_still_opens():
    stored = ROOT / "tests" / "stored" / "checkpoint-v4-structured"
    then = json.loads(stored.with_suffix(".json").read_text())
    draws = fl.load(stored.with_suffix(".safetensors")).sample(then["x_obs"], 3, seed=0)
    assert_close(draws, torch.tensor(then["draws"]), atol=1e-3, rtol=0)


def test_rounds_take_a_structure(brief_rounds):
    options = {"structure": fl.TimeSeries(), "rounds": 2, "batched": True} | INSTANT
    model = fl.train_in_rounds(watch_walk, WALK, X_WALK, 1000, **options)
    draws = model.sample(X_WALK, 200, seed=0)
    assert (draws.mean(0) - walk_posterior(X_WALK).mean).abs().max() < 1.5
    with pytest.raises(ValueError, match="another x_obs"):
        model.sample(X_WALK + 1, 1)


def test_the_shipped_volatility_model_matches_the_published_posterior():
    model, published = fl.pretrained("volatility"), sp500()
    draws = model.sample(published["returns"], 400, seed=0)
    errors = (draws.mean(0) - published["mean"]) / published["sd"]
    assert errors.square().mean().sqrt() < 0.15 and errors[:3].abs().max() < 0.45
    result = fl.Draws(draws, model.names, structure=model.structure)
    assert len(repr(result).splitlines()) < 12 and len(repr(model)) < 150
    assert len(result.plot().axes) == 4 and len(result.corner().axes) == 6


@pytest.mark.slow
def test_a_chain_with_no_structure_is_answered_by_its_likelihood():
    prior = fl.markov(D.Normal(0.0, 0.5), lambda last: D.Normal(last, 0.5), 20)
    theta, x = fl.simulate(lambda t: t**2 + 0.5 * torch.randn_like(t), prior, 5001, seed=0)
    brief = fl.Training(guess_steps=100, likelihood_steps=1000)
    model = fl.train(theta[1:], x[1:], prior, seed=0, training=brief)
    with seeded(0):
        exact = chain_posterior(x[0], 4000).abs()
    z = (model.sample(x[0], 2000, seed=0).abs() - exact.mean(0)) / exact.std(0)
    assert z.mean(0).abs().max() < 0.5 and (z.std(0) - 1).abs().max() < 0.25


def test_the_chains_exact_draws_agree_with_importance_sampling():
    x = torch.tensor([0.3, 1.5, 0.8])
    with seeded(0):
        draws, theta = chain_posterior(x, 20_000), 0.5 * torch.randn(400_000, 3).cumsum(1)
    weights = D.Normal(theta**2, 0.5).log_prob(x).sum(1).softmax(0)
    assert_close(draws.T.cov().float(), theta.T.cov(aweights=weights), atol=0.02, rtol=0)
