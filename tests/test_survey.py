"""`survey`: every answer against a closed form, bad observations, workers and resuming."""

import math

import pytest
import torch
from torch.distributions import MultivariateNormal, Normal

import fuse_lit as fl
from fuse_lit.inference.surveying import read_part
from tests.problems import quick
from tools.export import ROOT


@pytest.fixture(scope="module")
def xs(gaussian):
    return fl.simulate(gaussian.simulate, gaussian.prior, 110, seed=1)[1]


@pytest.fixture(scope="module")
def results(model, gaussian, xs):
    return fl.survey(model, xs, gaussian.log_likelihood, 500, seed=0, audits=1)


def same(first, second):
    return all(
        torch.equal(a.samples, b.samples) and repr(a) == repr(b)
        for a, b in zip(first, second, strict=True)
    )


def test_every_posterior_and_evidence_matches_the_closed_form(results, gaussian, xs):
    table = results.to_pandas()
    assert len(table) == len(results) == 110 and table.converged.all()
    assert table.likelihood_calls.median() < 2000
    marginal = MultivariateNormal(torch.zeros(2), gaussian.covariance + 0.25 * torch.eye(2))
    misses = (table.log_evidence - marginal.log_prob(xs).numpy()) / table.log_evidence_error
    assert abs(misses.mean()) < 0.35 and 0.75 < misses.std() < 1.3
    truth = gaussian.posterior(xs)
    scores = (torch.stack([r.samples for r in results], dim=1) - truth.mean) / truth.stddev
    assert scores.mean(0).abs().max() < 0.2 and abs(scores.std() - 1) < 0.01


def test_bad_observations_are_reported_and_leave_the_rest_alone(model, gaussian, xs, results):
    spoiled = xs[:8].clone()
    spoiled[0, 1], spoiled[2, 0], spoiled[4, 0], spoiled[6, 0] = math.nan, 1.25, 1.5, 12.0

    def touchy(theta, x):
        if x[0] == 1.25:
            raise RuntimeError("no such star")
        return gaussian.log_likelihood(theta, x) - (math.inf if x[0] == 1.5 else 0)

    with pytest.warns(UserWarning, match="4 of 8 observations"):
        found = fl.survey(model, spoiled, touchy, 500, seed=0, audits=0)
    for k, words in (0, "NaN"), (2, "no such star"), (4, "-inf"):
        assert not found[k].converged and words in found[k].warnings[0]
        assert found[k].samples.isnan().all()
    assert found[6].converged and gaussian.distance(found[6].samples, spoiled[6]) < 0.08
    for k in 1, 3, 5, 7:
        assert abs(found[k].log_evidence - results[k].log_evidence) < 1e-3


def test_a_likelihood_that_never_runs_raises_its_own_error(model, xs):
    with pytest.raises(ZeroDivisionError):
        fl.survey(model, xs, lambda theta, x: 1 / 0, 10)


def test_an_audit_notices_a_model_that_lacks_a_mode():
    prior = fl.box([-3, -3], [3, 3])
    theta, x = fl.simulate(lambda t: t + 0.003 * torch.randn_like(t), prior, 3000, seed=0)

    def with_twin(theta, x):
        return Normal(torch.stack([theta, -theta]), 0.003).log_prob(x).sum(-1).logsumexp(0)

    with pytest.warns(UserWarning, match="lacks part of the posterior"):
        found = fl.survey(quick(theta, x, prior, 30), x[:2], with_twin, 1000, seed=0, audits=1)
    for result, one in zip(found, x, strict=False):
        assert result.converged and abs((result.samples @ one < 0).double().mean() - 0.5) < 0.08


def test_a_killed_survey_resumes_with_the_same_results(model, gaussian, xs, results, tmp_path):
    seen, killing = [], [True]

    def mortal(theta, x):
        seen.append(int((xs == x).all(1).nonzero()))
        if killing and seen[-1] == 70:
            raise KeyboardInterrupt
        return gaussian.log_likelihood(theta, x)

    options = {"seed": 0, "audits": 1, "folder": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        fl.survey(model, xs, mortal, 500, **options)
    killing.clear(), seen.clear()
    assert same(fl.survey(model, xs, mortal, 500, **options), results)
    assert all(seen.count(k) == 1 for k in range(1, 50))  # only to recognise the likelihood
    with pytest.raises(ValueError, match="other data"):
        fl.survey(model, xs, lambda theta, x: 2 * mortal(theta, x), 500, **options)
    (tmp_path / "survey-000000050.safetensors").write_bytes(b"cut")
    with pytest.raises(ValueError, match="survey-000000050"):
        fl.survey(model, xs, mortal, 500, **options)


@pytest.mark.slow
def test_processes_and_a_cluster_give_the_same_results(model, gaussian, xs, results):
    from distributed import Client

    arguments = model, xs, gaussian.log_likelihood, 500
    assert same(fl.survey(*arguments, seed=0, audits=0, workers=2), results)
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=1, threads_per_worker=1, **local) as client:
        assert same(fl.survey(*arguments, seed=0, audits=0, workers=client), results)


def test_a_checkpoint_of_the_first_design_surveys_too():
    model, task = fl.load(ROOT / "tests/stored/two_moons-0.1.0.safetensors"), fl.task("two_moons")
    xs = fl.simulate(task.simulate, task.prior, 2, seed=0, batched=True)[1]
    for result, x in zip(
        fl.survey(model, xs, task.log_likelihood, 500, seed=0, audits=0), xs, strict=True
    ):
        bridged = fl.temper(task.prior, x, task.log_likelihood, 2000, seed=0)
        assert result.converged and abs(result.log_evidence - bridged.log_evidence) < 0.25


def test_a_stored_part_opens():
    good, bad = read_part(ROOT / "tests/stored/survey-v1/survey-000000000.safetensors")
    assert good.converged and good.samples.shape == (20, 5) and good.samples.isfinite().all()
    assert good.most_probable.shape == (5,) and not bad.converged and "NaN" in bad.warnings[0]
