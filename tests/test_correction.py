import math

import numpy as np
import pytest
import torch
from torch.distributions import Normal

import fuse_lit as fl
from fuse_lit.diagnostics.metrics import largest_ks
from tests.problems import quick

SHORT = fl.Steering(steps=20, every=2)


@pytest.fixture(scope="module")
def poor(gaussian):
    """A model whose simulator was shifted and too noisy."""
    simulations = fl.simulate(lambda t: t + 0.5 + torch.randn_like(t), gaussian.prior, 2000, seed=0)
    return quick(*simulations, gaussian.prior, 20)


@pytest.mark.parametrize("method", ["bridge", "paths"])
def test_a_poor_flow_is_corrected(gaussian, poor, method):
    rows = []

    def counted(theta, x):
        rows.append(len(theta))
        return gaussian.log_likelihood(theta, x)

    exact = fl.correct(poor, gaussian.x_obs, counted, 8000, seed=0, method=method)
    assert gaussian.distance(poor.sample(gaussian.x_obs, 2000, seed=0)) > 0.25
    assert exact.converged and exact.warnings == () and exact.samples.shape == (8000, 2)
    assert gaussian.distance(exact.samples) < 0.035
    assert abs(exact.log_evidence - gaussian.log_evidence) < 3 * exact.log_evidence_error < 0.1
    assert exact.likelihood_calls == sum(rows) and 1000 < exact.ess <= 8000


@pytest.mark.parametrize("method", ["bridge", "paths"])
def test_the_stated_error_is_honest(gaussian, poor, method):
    options = {"method": method, "guard": False, "path_steps": 8}
    problem = poor, gaussian.x_obs, gaussian.log_likelihood, 1000
    runs = [fl.correct(*problem, seed=seed, **options) for seed in range(25)]
    misses = np.array([run.log_evidence - gaussian.log_evidence for run in runs])
    errors = np.array([run.log_evidence_error for run in runs])
    assert (abs(misses) < 2 * errors).mean() >= 0.85 and 0.5 < errors.mean() / misses.std() < 2


def test_steering_and_best_of_n_move_toward_the_likelihood(gaussian, poor):
    problem = poor, gaussian.x_obs, gaussian.log_likelihood, 1000
    before = gaussian.distance(poor.sample(gaussian.x_obs, 1000, seed=0))
    steered, best = fl.steer(*problem, seed=0, steering=SHORT), fl.best_of_n(*problem, seed=0)
    assert gaussian.distance(steered.samples) < before - 0.05
    assert gaussian.distance(best.samples) < before - 0.05
    assert len(steered.samples.unique(dim=0)) == 1000  # each from a beam of its own


def test_a_missed_mode_is_restored_or_flagged():
    prior = fl.box(-5, 5)
    theta, x = fl.simulate(lambda t: t.abs() + 0.02 * torch.randn_like(t), prior, 6000, seed=0)
    with pytest.warns(UserWarning, match="Left out"):
        model = quick(theta, x.where(theta > 0, math.nan), prior)
    problem = (
        model,
        3.0,
        lambda t, x: Normal(t.abs(), 0.02).log_prob(x)[:, 0],
    )
    for seed in range(3):
        exact = fl.correct(*problem, 2000, seed=seed)
        assert exact.converged and abs((exact.samples < 0).float().mean() - 0.5) < 0.05
        assert exact.log_evidence == pytest.approx(math.log(0.2), abs=0.1)
    with pytest.warns(UserWarning, match="search from the prior"):
        assert not fl.correct(*problem, 2000, seed=0, method="paths").converged


def test_a_flow_that_is_too_narrow_is_flagged(gaussian):
    simulations = fl.simulate(
        lambda t: t + 0.05 * torch.randn_like(t), gaussian.prior, 2000, seed=0
    )
    problem = quick(*simulations, gaussian.prior, 1), gaussian.x_obs, gaussian.log_likelihood, 4000
    with pytest.warns(UserWarning, match="heavy tail"):
        assert not fl.correct(*problem, seed=0, method="paths", guard=False).converged
    assert gaussian.distance(fl.correct(*problem, seed=0).samples) < 0.04


def test_a_needle_found_late_is_flagged_and_the_flow_finds_it():
    task = fl.task("slcp")
    x = fl.simulate(task.simulate, task.prior, 4, seed=7, batched=True)[1][1]  # θ3 is near zero
    with pytest.warns(UserWarning, match="equilibrium"):
        plain = fl.temper(task.prior, x, task.log_likelihood, 4000, seed=0, guard=False)
    helped = fl.correct(fl.pretrained("slcp"), x, task.log_likelihood, 4000, seed=0, guard=False)
    assert not plain.converged and helped.log_evidence > plain.log_evidence + 1


def test_betapic_matches_its_reference():
    task = fl.task("betapic")
    problem = fl.pretrained("betapic"), task.observation(1), task.log_likelihood
    exact = fl.correct(*problem, 10_000, seed=1, guard=False)
    assert exact.converged and largest_ks(task.reference(1), exact.samples) < 0.03
    assert exact.log_evidence == pytest.approx(-162.43, abs=0.1)


def test_a_numpy_likelihood_with_a_hard_edge(gaussian, model):
    def upper_half(theta, x):
        inside = theta[:, 0] > gaussian.posterior().mean[0].item()
        return np.where(inside, -2 * np.sum((theta.astype(float) - x) ** 2, axis=1), -np.inf)

    exact = fl.correct(model, gaussian.x_obs.numpy(), upper_half, 3000, seed=0)
    assert exact.converged and (exact.samples[:, 0] > gaussian.posterior().mean[0]).all()
    assert exact.log_evidence == pytest.approx(
        gaussian.log_evidence + math.log(math.pi / 4), abs=0.08
    )


SAMPLERS = {
    "bridge": lambda *problem: fl.correct(*problem, 200, seed=0),
    "paths": lambda *problem: fl.correct(*problem, 200, seed=0, method="paths", path_steps=4),
    "steer": lambda *problem: fl.steer(*problem, 20, seed=0, steering=SHORT),
    "best": lambda *problem: fl.best_of_n(*problem, 20, seed=0),
}


@pytest.mark.parametrize("sampler", SAMPLERS.values(), ids=SAMPLERS)
def test_misbehaving_likelihoods(gaussian, model, sampler):
    def run(function):
        return sampler(model, gaussian.x_obs, function)

    for function, words in [
        (lambda t, x: torch.zeros(len(t), 3), "returned shape"),
        (lambda t, x: None, "returned None"),
        (lambda t, x: torch.full((len(t),), math.inf), r"\+inf"),
        (lambda t, x: torch.full((len(t),), math.nan), "log_likelihood"),
        (lambda t, x: torch.full((len(t),), -math.inf), "log_likelihood"),
    ]:
        with pytest.raises(ValueError, match=words):
            run(function)
    with pytest.raises(ZeroDivisionError) as caught:
        run(lambda t, x: 1 / 0)
    assert "log_likelihood" in caught.value.__notes__[0]
    with pytest.warns(UserWarning, match="NaN"):
        result = run(lambda t, x: gaussian.log_likelihood(t, x).where(t[:, 0] < 1, math.nan))
    assert (result.samples[:, 0] < 1).all() and not getattr(result, "converged", False)


@pytest.mark.parametrize("noise", [0.5, 1.5])
def test_diagnose_passes_the_right_model_and_fails_a_narrow_one(gaussian, model, noise):
    report = fl.diagnose(model, lambda t: t + noise * torch.randn_like(t), n=120, seed=0)
    assert [check.passed for check in report.checks.values()] == [noise == 0.5] * 3
    assert ("too narrow" in repr(report)) == (noise != 0.5) and len(report.plot().axes) == 3
