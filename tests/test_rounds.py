"""Rounds that learn a likelihood, and the diagnosis that points to them."""

import copy
import math

import pytest
import torch

import fuse_lit as fl
from fuse_lit.core.runtime import seeded

pytestmark = pytest.mark.usefixtures("brief_rounds")
TIMES = torch.linspace(-1, 1, 24)
PRIOR = {"level": fl.box(-10, 10), "slope": fl.box(-10, 10)}
BRIEF = {"estimator": "mdn", "training": fl.Training(guess_steps=150, likelihood_steps=250)}
NOISE = 0.2


def line(theta):
    return theta[:, :1] + theta[:, 1:] * TIMES + NOISE * torch.randn(len(theta), len(TIMES))


with seeded(0):
    X = line(torch.tensor([[1.0, -2.0]]))[0]


@pytest.fixture(scope="module")
def simulations():
    return fl.simulate(line, PRIOR, 2000, seed=0)


@pytest.fixture(scope="module")
def amortized(simulations):
    return fl.train(*simulations, PRIOR, seed=0, **BRIEF)


@pytest.fixture(scope="module")
def focused(amortized, simulations):
    start = {"model": amortized, "simulations": simulations}
    return fl.train_in_rounds(line, PRIOR, X, 4000, rounds=2, seed=0, **start, **BRIEF)


def test_refine_after_rounds_matches_least_squares(focused, tmp_path):
    design = torch.stack([TIMES**0, TIMES], dim=1)
    mean = torch.linalg.lstsq(design, X[:, None]).solution[:, 0]
    sd = NOISE / design.norm(dim=0)
    fit = torch.distributions.Normal(design @ mean, NOISE).log_prob(X).sum()
    log_evidence = fit + (math.tau**0.5 * sd / 20).log().sum()
    focused.save(tmp_path / "m")
    loaded = fl.load(tmp_path / "m")
    result = fl.refine(loaded, X, 2000, seed=0)
    assert result.method == "likelihood" and not result.warnings
    assert ((result.samples.mean(0) - mean) / sd).abs().max() < 0.3
    assert (result.samples.std(0) / sd - 1).abs().max() < 0.15
    assert abs(result.log_evidence - log_evidence) < 2 * result.log_evidence_error < 2
    assert loaded.names == ("level", "slope") and loaded.info["simulations"] == 6000


def test_the_likelihood_is_zero_outside_its_region_and_other_questions_are_refused(amortized):
    focused = fl.train_in_rounds(line, PRIOR, X, 1500, rounds=1, seed=0, model=amortized, **BRIEF)
    assert focused.likelihood([[5.0, 5.0]], X) == -math.inf
    with pytest.raises(ValueError, match="beyond the simulations"):
        fl.refine(focused, X.where(TIMES > 0.9, math.nan), 500, seed=0)
    for ask in fl.refine, fl.Posterior.sample:
        with pytest.raises(ValueError, match="another x_obs"):
            ask(focused, X + 2, 500)


@pytest.mark.parametrize(
    "options, words", [({"model": "m"}, "Pass a Posterior"), ({"simulations": X}, "no pair")]
)
def test_a_bad_start_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        fl.train_in_rounds(line, PRIOR, X, 100, **options)


def test_a_gap_is_refused_before_any_simulation():
    with pytest.raises(ValueError, match="Call infer"):
        fl.train_in_rounds(pytest.fail, PRIOR, X.where(TIMES > 0, math.nan), 100)


def test_a_pass_says_what_it_does_not_cover(amortized, focused):
    report = fl.diagnose(amortized, line, X, seed=0)
    assert report.passed and {"local", "residuals", "agreement"} <= set(report.checks)
    assert "does not cover" in repr(report) and len(report.plot().axes) == len(report.checks)
    assert "not your data" in repr(fl.diagnose(amortized, line, seed=0))
    assert fl.diagnose(focused, line, seed=0).passed


def test_noise_that_comes_in_runs_is_named(amortized):
    x = 1 - 2 * TIMES + 1.4 * NOISE * (9 * TIMES).cos()
    report = fl.diagnose(amortized, line, x, seed=0)
    assert "come in runs" in repr(report) and "Mend it" in repr(report)


def test_when_the_two_answers_differ_the_diagnosis_fails(amortized):
    model = copy.deepcopy(amortized)
    model.estimator.scaler.centre[0] += 0.03
    check = fl.diagnose(model, line, X, seed=0).checks["agreement"]
    assert not check.passed and "in level" in check.finding
