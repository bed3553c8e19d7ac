"""Integer and categorical parameters, against closed forms."""

import itertools
import math
import warnings

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from torch import distributions as D

import fuse_lit as fl
from fuse_lit.priors.distributions import as_prior, keep_inside, spread, whole

DAYS = torch.arange(12.0).double()
CURVES = torch.stack([torch.ones(12).double(), DAYS / 6, (DAYS / 2).sin()])


class Linear:
    """x = size * shapes[k] + noise, with a Gaussian size, so each k has a Gaussian evidence."""

    def __init__(self, prior, shapes, chances, truth):
        self.prior = dict(k=prior, size=D.Normal(0.0, 2.0))
        self.shapes, self.chances = shapes, torch.tensor(chances).double()
        noise = torch.randn(12, generator=torch.Generator().manual_seed(0))
        self.x_obs = truth[1] * shapes[truth[0]] + noise

    def given(self, theta):
        theta = torch.as_tensor(theta).double().reshape(-1, 2)
        assert (theta[:, 0] == theta[:, 0].round()).all(), "a fraction reached the user"
        return D.Normal(theta[:, 1:] * self.shapes[theta[:, 0].long()], 1.0)

    def simulate(self, theta):
        return self.given(theta).sample()

    def log_likelihood(self, theta, x):
        return self.given(theta).log_prob(x).sum(1)

    def exact(self, x):
        covariances = torch.eye(12) + 4 * self.shapes[:, :, None] * self.shapes[:, None]
        terms = D.MultivariateNormal(0 * DAYS, covariances).log_prob(x) + self.chances.log()
        return terms.softmax(0), float(terms.logsumexp(0))

    def distance(self, draws, x=None):
        assert (draws[:, 0] == draws[:, 0].round()).all()
        shares = draws[:, 0].long().bincount(minlength=len(self.shapes)) / len(draws)
        return float((shares - self.exact(self.x_obs if x is None else x)[0]).abs().sum() / 2)


CHANCES = [0.5, 0.3, 0.2]
PROBLEMS = {
    "change point": Linear(
        stats.randint(1, 12), (DAYS[:, None] <= DAYS).double(), [0] + 11 * [1 / 11], (7, 2.0)
    ),
    "three models": Linear(D.Categorical(torch.tensor(CHANCES)), CURVES, CHANCES, (1, 1.0)),
}


@pytest.fixture(
    scope="module", params=[pytest.param("change point", marks=pytest.mark.slow), "three models"]
)
def trained(request):
    problem = PROBLEMS[request.param]
    theta, x = fl.simulate(problem.simulate, problem.prior, 2400 * len(problem.shapes), seed=0)
    brief = fl.Training(guess_steps=500, likelihood_steps=300 * len(problem.shapes))
    with warnings.catch_warnings(action="error"):
        return problem, fl.train(theta, x, problem.prior, seed=0, estimator="mdn", training=brief)


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_temper_gives_the_probabilities_and_the_evidence(problem):
    result = fl.temper(problem.prior, problem.x_obs, problem.log_likelihood, 4000, seed=0)
    assert result.converged and not result.warnings
    assert problem.distance(result.samples) < 0.05
    assert result.log_evidence == pytest.approx(problem.exact(problem.x_obs)[1], abs=0.1)
    assert result.most_probable[0] % 1 == 0 and "P(" in repr(result)


def test_a_model_works_in_every_call(trained, tmp_path):
    problem, model = trained
    x, (chances, log_evidence) = problem.x_obs, problem.exact(problem.x_obs)
    model.save(tmp_path / "model.safetensors")
    model = fl.load(tmp_path / "model.safetensors")
    with warnings.catch_warnings(action="error"):
        refined = fl.refine(model, x, 4000, seed=0)
        corrected = fl.correct(model, x, problem.log_likelihood, 4000, seed=0)
        report = fl.diagnose(model, problem.simulate, x, seed=1)
        survey = fl.survey(model, x.expand(2, -1), problem.log_likelihood, 2000, seed=0, audits=0)
    assert problem.distance(refined.samples) < 0.1
    assert refined.log_evidence == pytest.approx(log_evidence, abs=0.3)
    assert problem.distance(corrected.samples) < 0.05 and corrected.converged
    assert corrected.log_evidence == pytest.approx(log_evidence, abs=0.1)
    assert report.passed, report
    best = int(chances.argmax())
    assert survey.to_pandas()[f"k={best}"][0] == pytest.approx(float(chances[best]), abs=0.05)
    steered = fl.best_of_n(model, x, problem.log_likelihood, 50, seed=0)
    assert not (steered.samples[:, 0] % 1).any()


def test_log_prob_sums_to_one_and_matches_the_draws(trained):
    problem, model = trained
    grid = torch.cartesian_prod(DAYS[: len(problem.shapes)], torch.linspace(-8, 8, 401).double())
    masses = 0.04 * model.log_prob(grid, problem.x_obs).exp().view(-1, 401).sum(1)
    draws = model.sample(problem.x_obs, 20_000, seed=0)[:, 0].long()
    assert (masses - draws.bincount(minlength=len(masses)) / 20_000).abs().max() < 0.02
    assert model.log_prob([1.3, 0.0], problem.x_obs) == -math.inf


def test_rounds_keep_integers_whole(trained, brief_rounds):
    problem, model = trained
    brief = fl.Training(guess_steps=50)
    options = {"model": model, "estimator": "mdn", "training": brief}
    arguments = problem.simulate, problem.prior, problem.x_obs, 12_000
    focused = fl.train_in_rounds(*arguments, rounds=1, seed=0, **options)
    draws = fl.refine(focused, problem.x_obs, 4000, seed=0).samples
    assert problem.distance(draws) < 0.1


@pytest.mark.parametrize(
    "prior",
    [
        D.Bernoulli(0.3),
        D.Binomial(10, torch.tensor(0.3)),
        D.Poisson(4.0),
        D.Geometric(0.3),
        D.NegativeBinomial(3.0, 0.5),
        D.Categorical(torch.tensor([0.5, 0.0, 0.5])),
        stats.poisson(4, loc=-3),
        stats.skellam(3, 2),
        stats.rv_discrete(values=([0, 1, 5], [0.2, 0.3, 0.5])),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_one_integer_alone(prior):
    values = torch.arange(-40.0, 80).double()[:, None]

    def log_likelihood(theta, x):
        return D.Normal(theta[:, 0], 1.5).log_prob(x)

    if isinstance(prior, D.Distribution):
        allowed = prior.support.check(values[:, 0])
        values = values[allowed]
        log_chances = prior.log_prob(values[:, 0].float()).double()
    else:
        log_chances = torch.as_tensor(prior.logpmf(values[:, 0].numpy()))
    terms = log_chances + log_likelihood(values, torch.tensor(2.2))
    result = fl.temper(prior, 2.2, log_likelihood, 3000, seed=0)
    shares = (result.samples[:, 0] == values).double().mean(1)
    assert (shares - terms.softmax(0)).abs().sum() / 2 < 0.05 and result.converged
    assert result.log_evidence == pytest.approx(float(terms.logsumexp(0)), abs=0.1)
    assert result.ess > 1500


def test_ordered_integers_count_their_ties():
    prior = fl.ordered(stats.randint(0, 4), 3)
    rows = torch.tensor(list(itertools.product(range(4), repeat=3))).double()
    draws = prior.sample((40_000,))
    shares = (draws[:, None] == rows).all(2).double().mean(0)
    assert (prior.log_prob(rows).exp() - shares).abs().max() < 0.01
    assert float(prior.log_prob(rows).exp().sum()) == pytest.approx(1)


def test_integers_in_a_dependent_prior():
    prior = dict(
        rate=D.Gamma(2.0, 0.5), n=lambda rate: D.Poisson(rate), k=lambda n: D.Binomial(n, 0.5)
    )
    result = fl.temper(prior, 3.0, lambda t, x: D.Normal(t[:, 2], 0.5).log_prob(x), 3000, seed=0)
    k = np.arange(60)
    evidence = (stats.nbinom(2, 0.5).pmf(k) * stats.norm(k, 0.5).pdf(3.0)).sum()
    assert result.log_evidence == pytest.approx(math.log(evidence), abs=0.1) and result.converged
    assert (result.samples[:, 2] <= result.samples[:, 1]).all()


def test_hidden_markov_states():
    stay = torch.tensor([0.15, 0.85]).double()
    prior = fl.markov(D.Bernoulli(0.5), lambda last: D.Bernoulli(stay[last.long()]), 6)
    _, (x,) = fl.simulate(lambda t: t + 0.6 * torch.randn_like(t), prior, 1, seed=0, batched=True)
    forward, log_evidence = torch.full((2,), 0.5).double(), 0.0
    for value in x:
        forward = forward * D.Normal(torch.arange(2.0), 0.6).log_prob(value).exp()
        log_evidence += math.log(forward.sum())
        forward = forward / forward.sum() @ torch.stack([1 - stay, stay], dim=1)
    result = fl.temper(prior, x, lambda t, x: D.Normal(t, 0.6).log_prob(x).sum(1), 1000, seed=0)
    assert result.converged and abs(result.log_evidence - log_evidence) < 0.15


@pytest.mark.parametrize("d, spread", [(10, 0.0), (24, 1.5), (64, 0.0)])
def test_a_choice_of_models_beside_many_parameters_is_right_or_flagged(d, spread):
    prior = dict(k=D.Categorical(torch.ones(3)), level=D.Normal(torch.zeros(d), 1.0))
    x = 0.2 + spread * torch.linspace(-1, 1, d).double()
    shifts = torch.tensor([-0.2, 0.1, 0.6]).double()

    def log_likelihood(theta, x):
        return D.Normal(theta[:, 1:] + shifts[theta[:, :1].long()], 0.1).log_prob(x).sum(1)

    if d > 60:  # beyond the probes' reach
        with pytest.warns(UserWarning):
            result = fl.temper(prior, x, lambda t, x: -t[:, 0], 1000, seed=0)
        assert not result.converged and "sum any integers out" in result.warnings[0]
        return
    terms = D.Normal(shifts[:, None], 1.01**0.5).log_prob(x).sum(1) - math.log(3)
    result = fl.temper(prior, x, log_likelihood, 2000, seed=0)
    shares = result.samples[:, 0].long().bincount(minlength=3) / 2000
    assert result.converged and (shares - terms.softmax(0)).abs().sum() / 2 < 0.05
    assert result.log_evidence == pytest.approx(float(terms.logsumexp(0)), abs=0.2)


@given(st.integers(-(10**5), 10**5), st.integers(2, 1000), st.floats(-1e6, 1e6))
def test_any_value_rounds_into_the_support(low, count, value):
    prior = as_prior(stats.randint(low, low + count))
    theta = keep_inside(torch.tensor([[value]], dtype=torch.float64), prior, torch.float32)
    assert low <= theta < low + count and theta % 1 == 0
    assert whole(spread(theta, prior, torch.Generator().manual_seed(0)), prior) == theta


def test_fractions_are_no_training_data():
    theta = 3 * torch.rand(100, 1)
    with pytest.raises(ValueError, match="outside the prior's support"):
        fl.train(theta, theta, stats.randint(0, 4))
