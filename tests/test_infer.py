"""`infer`, against closed forms and grids, with data as people hold them."""

import json
import math
import re

import numpy as np
import pytest
import torch
from astropy import units as u
from scipy import stats
from torch import distributions as D

import fuse_lit as fl
from fuse_lit.core.runtime import seeded
from fuse_lit.likelihood import choice
from fuse_lit.sequential import job as module
from fuse_lit.sequential.job import Record
from tools.export import ROOT

pytestmark = pytest.mark.usefixtures("brief_rounds")
TIMES = torch.linspace(-1, 1, 24)
LINE = {"level": fl.box(-10, 10), "slope": fl.box(-10, 10)}
NOISE = 0.2


def line(theta):
    return theta[:, :1] + theta[:, 1:] * TIMES + NOISE * torch.randn(len(theta), len(TIMES))


with seeded(0):
    X = line(torch.tensor([[1.0, -2.0]]))[0]


def least_squares(x):
    design = torch.stack([TIMES**0, TIMES], dim=1)[x.isfinite()]
    covariance = NOISE**2 * (design.T @ design).inverse()
    mean = covariance @ design.T @ x[x.isfinite()] / NOISE**2
    fit = D.Normal(design @ mean, NOISE).log_prob(x[x.isfinite()]).sum()
    return (
        mean,
        covariance.diag().sqrt(),
        fit + (math.tau * covariance).logdet() / 2 - math.log(400),
    )


def assert_near(result, mean, sd, error=0.3, width=0.2):
    assert result.converged, result.warnings
    assert ((result.samples.mean(0) - mean) / sd).abs().max() < error
    assert (result.samples.std(0) / sd).log().abs().max() < width


def moments(grid, log_density):
    weights = log_density.softmax(0)
    mean = weights @ grid
    return mean, (weights @ (grid - mean) ** 2).sqrt()


@pytest.fixture(scope="module")
def result():
    return fl.infer(line, LINE, X, 1500, seed=0)


def test_a_line_has_the_posterior_and_the_evidence_of_least_squares(result):
    mean, sd, log_evidence = least_squares(X)
    assert_near(result, mean, sd)
    assert abs(result.log_evidence - log_evidence) < 3 * result.log_evidence_error < 1.5
    assert result.names == ("level", "slope") and result.form == "regression"
    assert result.simulations <= 1500 and result.error.shape == (2,) and result.error.max() < 0.3


def test_the_result_saves_predicts_plots_and_serves_as_a_prior(result, tmp_path):
    result.save(tmp_path / "result")
    loaded = fl.Inferred.load(tmp_path / "result")
    assert repr(loaded) == repr(result) and loaded.samples.equal(result.samples)
    replicates = fl.predict(line, loaded, seed=0)
    assert (replicates.mean(0) - X).std() < 1.5 * NOISE
    assert loaded.plot_predictive(replicates, X).axes and loaded.corner().axes
    assert loaded.to_arviz()["posterior"].attrs["converged"] == 1
    assert fl.simulate(line, loaded, 200, seed=0)[0].std(0).max() < 0.2


def test_the_stored_result_still_opens():
    stored = ROOT / "tests" / "stored" / "result-v1"
    loaded = fl.Inferred.load(stored.with_suffix(".safetensors"))
    then = json.loads(stored.with_suffix(".json").read_text())
    assert loaded.samples[:3].tolist() == then["samples"] and loaded.error.tolist() == then["error"]
    assert loaded.log_evidence == then["log_evidence"] and loaded.names == ("level", "slope")


def test_it_stops_once_the_answer_has_settled():
    noisy = lambda theta: theta[:, 0] + torch.randn(len(theta))  # noqa: E731
    result = fl.infer(noisy, D.Normal(0.0, 2.0), 1.0, 100_000, seed=0)
    assert_near(result, 0.8, 0.8**0.5, error=0.12, width=0.06)
    assert result.simulations <= 20_000 and result.more_simulations == 0


def test_labelled_data_with_an_unmeasured_entry():
    def simulator(theta, rng):
        signal = theta[0] + theta[1] * TIMES.numpy()
        return {"time": TIMES.numpy(), "height": rng.normal(signal, NOISE)}

    x = X.where(TIMES < 0.3, math.nan)
    result = fl.infer(simulator, LINE, {"height": x.numpy(), "time": TIMES.numpy()}, 1000, seed=0)
    assert_near(result, *least_squares(x)[:2])


def test_the_data_are_converted_to_the_simulators_units():
    record = Record({"time": 2 * u.min, "range": 500 * u.m}, trials=False)
    flight = lambda t: {"range": float(t[0]) * u.km, "time": 9.5 * float(t[0]) * u.s}  # noqa: E731
    record.add_earlier(fl.simulate(flight, fl.box(0, 1), 50, seed=0), fl.box(0, 1), None)
    assert record.read(torch.Generator())[2].values.tolist() == [[0.5, 120.0]]


def test_trials_of_a_simulator_that_makes_one():
    with seeded(1):
        x = 1 + torch.randn(30)
    noisy = lambda theta: theta + torch.randn_like(theta)  # noqa: E731
    result = fl.infer(noisy, fl.box(-5, 5), x, 4000, trials=True, seed=0)
    assert_near(result, x.mean(), 30**-0.5)


def test_it_finds_that_the_data_are_trials():
    noise = D.StudentT(1.5)
    x = torch.linspace(-0.5, 2.5, 25)
    result = fl.infer(lambda t: t + noise.sample((len(t), 25)), D.Normal(0.0, 2.0), x, 1500, seed=0)
    grid = torch.linspace(-5, 5, 2001)
    assert_near(result, *moments(grid, noise.log_prob(x[:, None] - grid).sum(0) - grid**2 / 8))
    assert result.form == "trials"


@pytest.mark.slow
def test_it_finds_that_the_data_are_a_series(monkeypatch):
    monkeypatch.setattr(choice, "_STEPS_AT_8000", 1600)

    def simulator(theta):
        x = torch.randn(len(theta), 60)
        for t in range(1, 60):
            x[:, t] += theta[:, 0] * 2 * x[:, t - 1].tanh()
        return x

    with seeded(2):
        x = simulator(torch.tensor([[0.5]]))[0]
    result = fl.infer(simulator, fl.box(-1, 1), x, 3000, seed=0)
    grid = torch.linspace(-1, 1, 2001)
    residuals = x[1:, None] - grid * 2 * x[:-1, None].tanh()
    assert_near(result, *moments(grid, -residuals.square().sum(0) / 2), error=0.4)
    assert result.form == "series"


def test_it_keeps_two_modes():
    squared = lambda theta: theta**2 + 0.1 * torch.randn_like(theta)  # noqa: E731
    draws = fl.infer(squared, fl.box(-3, 3), [1.0], 1500, seed=0).samples
    assert abs((draws > 0).float().mean() - 0.5) < 0.1 and abs(draws.abs().std() - 0.05) < 0.012


def test_an_integer_from_counts_under_a_dependent_prior():
    prior = {"k": stats.randint(1, 9), "rate": lambda k: D.Gamma(20 * k, 20.0)}
    x = torch.tensor([3.0, 5, 2, 4, 6, 3])
    result = fl.infer(lambda t: torch.poisson(t[:, 1:].expand(-1, 6)), prior, x, 2000, seed=0)
    k = torch.arange(1.0, 9)
    log_evidences = (20 * k + 23).lgamma() - (20 * k).lgamma() + 20 * k * math.log(20 / 26)
    shares = (result.samples[:, :1] == k).float().mean(0)
    assert result.converged and (shares - log_evidences.softmax(0)).abs().max() < 0.07


def test_runs_that_fail_count_against_their_parameters():
    def simulator(theta):
        if np.random.rand() < stats.norm.cdf(2 * theta[0]):
            raise ArithmeticError("it blew up")
        return theta + np.random.randn(1)

    with pytest.warns(UserWarning, match="simulations failed, the first with ArithmeticError"):
        result = fl.infer(simulator, D.Normal(0.0, 2.0), [0.5], 2000, seed=0, batched=False)
    grid = torch.linspace(-6, 6, 2001)
    log_density = torch.special.log_ndtr(-2 * grid) - (grid - 0.5) ** 2 / 2 - grid**2 / 8
    assert_near(result, *moments(grid, log_density))


def test_the_length_of_ragged_data_is_data_too():
    def events(theta, rng):
        return rng.normal(size=1 + rng.poisson(float(theta[0])))

    result = fl.infer(
        events, D.Gamma(2.0, 0.5), [0.3, -1.0, 0.5, 0.1, 1.2, -0.4, 0.0], 3000, seed=0
    )
    assert_near(result, 8 / 1.5, 8**0.5 / 1.5)


@pytest.mark.parametrize("embedding", [None, fl.SetEmbedding(width=4)], ids=["wide", "embedding"])
def test_summaries(embedding):
    size = 40 if embedding else 1200
    noisy = lambda theta: theta + torch.randn(len(theta), size)  # noqa: E731
    with seeded(3):
        x = noisy(torch.ones(1, 1))[0]
    result = fl.infer(noisy, fl.box(-5, 5), x, 2500, embedding=embedding, seed=0)
    assert_near(result, x.mean(), size**-0.5, error=0.5)
    assert result.form == "summaries" and math.isnan(result.log_evidence)


def test_earlier_simulations_need_not_come_from_the_prior():
    with seeded(4):
        theta = torch.tensor([1.2, -2.2]) + 0.3 * torch.randn(1500, 2)
        earlier = theta, line(theta)
    result = fl.infer(None, LINE, X, 0, earlier=earlier, seed=0)
    assert_near(result, *least_squares(X)[:2])
    assert result.simulations == 0


def test_a_prior_that_the_data_contradict_is_named_and_not_left_far_behind():
    prior = {"level": D.Normal(0.0, 10.0), "slope": D.Normal(0.0, 0.3)}
    with pytest.warns(UserWarning) as caught:
        result = fl.infer(line, prior, X + 1000 * TIMES, 600, seed=0)
    assert not result.converged and result.samples[:, 1].abs().max() < 3
    assert any(re.search("contradict the prior of .*slope.:", str(each.message)) for each in caught)


def test_data_that_the_simulator_cannot_make_are_not_converged():
    with pytest.warns(UserWarning, match="far less probable"):
        assert not fl.infer(line, LINE, X + 0.5 * (-1) ** torch.arange(24), 600, seed=0).converged


def test_a_likelihood_that_is_too_confident_is_caught(monkeypatch):
    """The trials share an offset, and the only form on offer takes them for independent."""
    monkeypatch.setattr(choice, "candidates", lambda *_: [choice.Form("trials", 1)])
    offset = lambda t: t + 0.5 * torch.randn_like(t) + torch.randn(len(t), 20)  # noqa: E731
    with pytest.warns(UserWarning, match="too confident"):
        assert not fl.infer(
            offset, fl.box(-5, 5), torch.linspace(-1, 2, 20), 1500, seed=0
        ).converged


def test_a_killed_run_resumes_and_a_larger_budget_goes_on(tmp_path, monkeypatch):
    calls = []

    def counted(theta):
        calls.append(len(theta))
        return line(theta)

    whole = fl.infer(counted, LINE, X, 600, seed=0, batched=True)
    advance = module.advance

    def interrupt(k, *others):
        if k == 4:
            raise KeyboardInterrupt
        return advance(k, *others)

    options = {"seed": 0, "batched": True, "folder": tmp_path}
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="was interrupted"):
        patch.setattr(module, "advance", interrupt)
        stopped = fl.infer(counted, LINE, X, 600, **options)
    assert not stopped.converged and stopped.simulations == 300 and stopped.samples.std(0).max() < 1
    assert fl.infer(counted, LINE, X, 600, **options).samples.equal(whole.samples)
    calls.clear()
    assert fl.infer(counted, LINE, X, 900, **options).simulations == 900
    assert 300 <= sum(calls) < 400  # a few stored ones run again, as a check


def test_the_stored_plan_of_a_round_still_opens():
    theta, cloud, _ = module._read_plan(ROOT / "tests" / "stored" / "round-v1.safetensors")
    assert theta.shape == (50, 2) and cloud.forms and cloud.posterior.shape[1] == 2


def test_a_limit_of_minutes_returns_what_there_is():
    with pytest.warns(UserWarning, match="limit of minutes"):
        result = fl.infer(line, LINE, X, minutes=1e-4, seed=0)
    assert not result.converged and result.samples.shape == (2000, 2)


@pytest.mark.slow
def test_workers_do_not_change_the_result():
    first, second = (fl.infer(line, LINE, X, 400, seed=0, workers=k) for k in (None, 2))
    assert first.samples.equal(second.samples)


@pytest.mark.parametrize(
    "simulator, x_obs, options, words",
    [
        (line, X[:20], {}, "one simulation has shape"),
        (line, torch.stack([X, X]), {}, "trials=True"),
        (line, X * math.nan, {}, "nothing but NaN"),
        (lambda t: line(t).round(), X, {"batched": True}, "gives whole numbers"),
        (lambda t: 0 * line(t), X, {}, "uses its argument"),
        (line, X, {"simulations": 20}, "100 or more"),
        (line, X, {"earlier": X}, "no pair"),
        (None, X, {}, "simulator"),
    ],
)
def test_bad_input_is_refused(simulator, x_obs, options, words):
    with pytest.raises(ValueError, match=words):
        fl.infer(simulator, LINE, x_obs, **{"simulations": 500, "seed": 0} | options)
