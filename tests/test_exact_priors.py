"""A prior means what it states: its edges, its zeros, its units, and its identity in a file."""

import json
import math
import pickle

import numpy as np
import pytest
import torch
from scipy import special, stats
from torch import distributions as D
from torch.testing import assert_close

import fuse_lit as fl
from fuse_lit.inference.checkpoints import prior_from_header, prior_to_header
from fuse_lit.priors import storage
from fuse_lit.priors.distributions import as_prior, bounds, log_prior, names_for
from tests.test_priors import Wrapping, draws_of, normal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PLAIN = {"seed": 0, "guard": False}
INF = math.inf


def stored(prior):
    """The prior after a trip through a checkpoint's header."""
    header = prior_to_header(as_prior(prior))
    return prior_from_header(json.loads(json.dumps(header)))


def untrained(prior, **options):
    theta, x = fl.simulate(lambda t: t + 0.3 * torch.randn_like(t), prior, 300, seed=0)
    training = fl.Training(guess_steps=0, likelihood=False)
    return fl.train(theta, x, prior, seed=0, estimator="mdn", training=training, **options)


def written_in_place(z):
    top = torch.ones_like(z)
    top[z > 5] = 10
    return D.Uniform(0.0, top)


@pytest.mark.parametrize(
    "entry, low, high",
    [
        (lambda z: D.Uniform(0.0, torch.where(z > 5, 10.0, 1.0)), 0, INF),
        (lambda z: D.Uniform(-1.0 * (z.abs() < 1e-9), torch.ones_like(z)), -INF, 1),
        (lambda z: D.Uniform(0 * z, torch.tensor([1.0, 9.0])[(z > 5).long()]), 0, INF),
        (lambda z: D.Uniform(0.0, torch.tensor(1.0 + (z.numpy() > 5))), -INF, INF),
        (written_in_place, -INF, INF),
        (lambda z: D.Pareto(1.0 - 0.5 * (z > 5), 2.0), -INF, INF),
        (lambda z: D.Binomial(3.0 + 7 * (z > 5), 0.5), -0.5, INF),
        (lambda z: D.Binomial(3, z.sigmoid()), -0.5, 3.5),
        (lambda z: D.Categorical(logits=z.expand(-1, 3)[:, None]), -0.5, 2.5),
        (lambda z: D.Gamma(2.0, torch.tensor(z.exp().numpy())), 0, INF),
        (lambda z: D.Uniform(0 * z - 1, torch.full_like(z, 2.0)), -1, 2),
        (lambda z: fl.markov(D.Uniform(0, 1), lambda y: D.Uniform(0, 1.0 + (y < 1e-9)), 2), 0, INF),
    ],
)
def test_an_edge_is_fixed_only_if_no_argument_reaches_it(entry, low, high):
    prior = as_prior({"z": D.Normal(0.0, 1.0), "y": entry})
    assert [edge[-1].item() for edge in bounds(prior)] == [low, high]


def test_a_rare_branch_keeps_its_range():
    prior = {"burst": D.Bernoulli(0.005), "y": lambda burst: D.Uniform(0 * burst, 1 + 9 * burst)}
    result = fl.temper(prior, [5.0], lambda t, x: normal(x, t[:, 1], 0.5), 1000, seed=0)
    assert result.converged and result.samples[:, 0].all()
    assert result.log_evidence == pytest.approx(math.log(0.005 / 10), abs=0.3)


def test_a_chain_of_shares_lies_on_its_simplexes():
    prior = fl.markov(D.Dirichlet(torch.ones(3)), lambda last: D.Dirichlet(2 + last), 2)
    result = fl.temper(prior, [0.0], lambda t, x: 0 * t[:, 0], 1000, **PLAIN)
    assert_close(result.samples.view(-1, 2, 3).sum(-1), torch.ones(1000, 2))


ZEROS = [
    (D.Categorical(torch.tensor([0.5, 0.0, 0.5])), [0.5, 0, 0.5]),
    (D.Categorical(torch.tensor([1.0, 1e-30, 0.0])), [1, 1e-30, 0]),
    (D.Categorical(logits=torch.tensor([0.0, -200, -INF])), [1, math.exp(-200), 0]),
    (D.Bernoulli(0.0), [1, 0, 0]),
    (D.Bernoulli(1.0), [0, 1, 0]),
    (D.Binomial(2, 1.0), [0, 0, 1]),
    (D.Binomial(2, 0.0), [1, 0, 0]),
    (D.NegativeBinomial(2, 0.0), [1, 0, 0]),
]


@pytest.mark.parametrize("prior, chances", ZEROS)
def test_a_probability_of_zero_is_zero(prior, chances):
    values, expected = torch.arange(3.0)[:, None], torch.tensor(chances, dtype=torch.float64).log()
    for form in as_prior(prior), stored(prior), as_prior({"k": lambda: prior}):
        assert_close(log_prior(form, values), expected, atol=1e-4, rtol=0)


def test_a_component_of_weight_zero_has_no_mass():
    edges = torch.tensor([0.0, 2.0])
    prior = D.MixtureSameFamily(D.Categorical(1 - edges / 2), D.Uniform(edges, edges + 1))
    assert log_prior(as_prior(prior), torch.tensor([[0.5], [2.5]])).tolist() == [0, -INF]


@pytest.mark.parametrize("centre, unit", [(0.0, 1e30), (0.0, 1e-30), (2_459_000.0, 1e-3)])
def test_a_chain_in_any_units_has_its_draws_and_its_density(centre, unit):
    prior = as_prior(fl.markov(D.Normal(centre, unit), lambda last: D.Normal(last, unit), 2))
    theta = draws_of(prior).double()
    steps = (theta - centre).diff(dim=1, prepend=torch.zeros(len(theta), 1)) / unit
    assert (steps.std(0) - 1).abs().max() < 0.1
    expected = normal(steps, 0, 1).sum(1) - 2 * math.log(unit)
    assert_close(log_prior(prior, theta), expected, atol=1e-4, rtol=0)


def hierarchy(spread=1.0, rare=9.0):
    return {
        "burst": D.Bernoulli(0.001),
        "y": lambda burst: D.Normal(rare * burst, spread),
    }


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "prior, same, edited",
    [
        (hierarchy(), hierarchy(), hierarchy(spread=1.1)),
        (hierarchy(), hierarchy(), hierarchy(rare=8.0)),
        (D.Normal(0.0, 1.0), stats.norm(), D.Normal(0.1, 1.0)),
        (Wrapping(D.Beta(2.0, 2.0)), D.Beta(2.0, 2.0), Wrapping(D.Beta(2.0, 3.0))),
    ],
)
def test_a_stored_model_knows_its_prior(tmp_path, prior, same, edited):
    untrained(prior).save(tmp_path / "model")
    fl.load(tmp_path / "model", prior=same)
    with pytest.raises(ValueError, match="another prior"):
        fl.load(tmp_path / "model", prior=edited)


def test_a_model_whose_edges_came_from_trial_draws_opens_and_says_so():
    prior = {"burst": D.Bernoulli(0.005), "y": lambda burst: D.Uniform(0 * burst, 1 + 9 * burst)}
    header = prior_to_header(as_prior(prior)) | {"probes": None}
    header["bounds"][1][1] = header["coordinates"][1][2] = "1.0"
    with pytest.warns(UserWarning, match="no draws beyond them"):
        prior_from_header(header, prior)


POINTS = torch.tensor([[1.0, 0.8, 0.2], [-0.5, -0.7, 1], [0.3, 0.6, 0], [-1.4, -1, 0.5]]).double()


def test_a_correlation_matrix_matches_importance_sampling():
    def log_likelihood(theta, x):
        factor = theta.double().view(-1, 1, 3, 3)
        return D.MultivariateNormal(0 * x[0], scale_tril=factor).log_prob(x).sum(1)

    # Under LKJ(1) the correlations are uniform over the positive definite matrices.
    r = 2 * torch.rand(100_000, 3, generator=torch.Generator().manual_seed(0)).double() - 1
    lower = r.new_zeros(len(r), 3, 3)
    lower[:, [1, 2, 2], [0, 0, 1]] = r
    factor, failed = torch.linalg.cholesky_ex(lower + lower.mT + torch.eye(3))
    values = log_likelihood(factor[failed == 0].flatten(1), POINTS)
    result = fl.temper(D.LKJCholesky(3, 1.0), POINTS, log_likelihood, 2000, **PLAIN)
    assert result.converged
    assert result.log_evidence == pytest.approx(math.log(values.exp().mean()), abs=0.15)
    mean = values.softmax(0) @ factor[failed == 0].flatten(1)
    assert (result.samples.mean(0) - mean).abs().max() < 0.05


@pytest.mark.parametrize("kind", ["torch", "scipy", "inverse"])
def test_a_covariance_matrix_has_its_conjugate_posterior(kind):
    scale = torch.eye(3).double() + 0.5
    prior = {
        "torch": D.Wishart(torch.tensor(6.0).double(), scale.inverse()),
        "scipy": stats.wishart(6, scale.inverse().numpy()),
        "inverse": stats.invwishart(6, scale.numpy()),
    }[kind]

    def precision_of(theta):
        return theta.view(-1, 3, 3).inverse() if kind == "inverse" else theta.view(-1, 3, 3)

    def log_likelihood(theta, x):
        precision = precision_of(theta)
        return 2 * precision.logdet() - (precision * (x.T @ x)).sum((1, 2)) / 2

    result = fl.temper(stored(prior), POINTS, log_likelihood, 2000, **PLAIN)
    after = scale + POINTS.T @ POINTS
    exact = special.multigammaln(5, 3) - special.multigammaln(3, 3) + 6 * math.log(2)
    exact += float(3 * scale.logdet() - 5 * after.logdet())
    assert result.converged and result.log_evidence == pytest.approx(exact, abs=0.15)
    assert (precision_of(result.samples).mean(0) - 10 * after.inverse()).abs().max() < 0.3
    assert log_prior(as_prior(prior), torch.ones(1, 9)) == -INF


def test_a_model_of_a_matrix_and_what_depends_on_it(tmp_path):
    prior = {
        "factor": D.LKJCholesky(2, 2.0),
        "y": lambda factor: D.MultivariateNormal(torch.zeros(2), scale_tril=factor.view(-1, 2, 2)),
    }

    def simulator(theta):
        return theta[:, [2, 4, 5]] + 0.1 * torch.randn(len(theta), 3)

    theta, x = fl.simulate(simulator, prior, 2000, seed=0, batched=True)
    training = fl.Training(guess_steps=100, likelihood_steps=100)
    fl.train(theta, x, prior, seed=0, estimator="mdn", training=training).save(tmp_path / "model")
    model, x_obs = fl.load(tmp_path / "model", prior=prior), [0.5, 1.0, 0.5]
    refined = fl.refine(model, x_obs, 500, seed=0)
    for draws in model.sample(x_obs, 500, seed=0), refined.samples:
        assert abs(draws[:, 2].mean() - 0.5) < 0.1
        assert_close(draws[:, 2:4].norm(dim=1), torch.ones(500))
    assert "factor[2]" in repr(refined)
    assert fl.diagnose(model, simulator, n=200, seed=0, batched=True).passed
    with pytest.raises(ValueError, match="an entry of its own"):
        as_prior({"eta": D.Uniform(1, 2), "factor": lambda eta: D.LKJCholesky(2, eta[:, 0])})


@pytest.mark.parametrize("unit", [1.0, 1e-20])
def test_a_kernel_estimate_keeps_scipys_density(unit):
    rng = np.random.default_rng(0)
    kde = stats.gaussian_kde(unit * rng.normal([1, 2], 0.3, (50, 2)).T, weights=rng.random(50))
    theta = draws_of(kde)
    assert log_prior(stored(kde), theta).numpy() == pytest.approx(kde.logpdf(theta.T))
    assert theta.mean(0).numpy() / unit == pytest.approx(kde.dataset @ kde.weights / unit, abs=0.04)


def test_an_earlier_result_serves_as_the_next_prior():
    def log_likelihood(theta, counts):
        return (
            (counts[:3] * theta[:, :3].log()).sum(1) + counts[3] * theta[:, 3].log() - theta[:, 3]
        )

    prior = {"shares": D.Dirichlet(torch.ones(3)), "rate": D.Exponential(1.0)}
    first, second = torch.tensor([[5.0, 1, 0, 0], [2, 4, 1, 1]])
    earlier = pickle.loads(pickle.dumps(fl.temper(prior, first, log_likelihood, 3000, **PLAIN)))
    later = fl.temper(earlier, second, log_likelihood, 2000, **PLAIN)
    assert later.converged and later.names == earlier.names == names_for(stored(earlier))
    assert later.samples.min() > 0
    assert later.samples.mean(0).tolist() == pytest.approx(
        [8 / 16, 6 / 16, 2 / 16, 2 / 3], abs=0.04
    )
    with pytest.raises(ValueError, match="integer"):
        as_prior(fl.Draws(draws_of(D.Poisson(3.0)), ["count"]))


def random_variables():
    """Each beside the frozen family with the same law."""
    if not hasattr(stats, "Binomial"):
        return []
    gamma, poisson = map(stats.make_distribution, [stats.gamma, stats.poisson])
    halves = [stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=2)]
    return [
        (stats.Normal(), stats.norm()),
        (stats.Normal(mu=[0, 1e6], sigma=2), stats.norm([0, 1e6], 2)),
        (stats.Binomial(n=5, p=0.3), stats.binom(5, 0.3)),
        (poisson(mu=3), stats.poisson(3)),
        (2 * gamma(a=3) + 1, stats.gamma(3, 1, 2)),
        (stats.truncate(stats.Normal(), lb=0), stats.halfnorm()),
        (stats.exp(stats.Normal(mu=0, sigma=2)), stats.lognorm(2)),
        (stats.Mixture(halves, weights=[0.5, 0.5]), stats.uniform(0, 2)),
    ]


@pytest.mark.parametrize("new, old", random_variables())
def test_scipys_random_variables_work_as_its_families_do(new, old):
    new, old = stored(new), as_prior(old)
    assert_close(bounds(new), bounds(old))
    assert new.integers == old.integers
    theta = draws_of(new).requires_grad_(not new.integers)
    assert stats.ks_2samp(theta.detach(), draws_of(old)).statistic.max() < 0.06
    densities = [log_prior(prior, theta) for prior in (new, old)]
    assert_close(*densities)
    if not new.integers:
        assert_close(
            *(torch.autograd.grad(d.sum(), theta)[0] for d in densities), atol=1e-3, rtol=1e-3
        )


@pytest.mark.parametrize(
    "family, args", [("describe", [[1, 2]]), ("make_distribution", ["describe"]), ("", [])]
)
def test_a_file_reaches_nothing_else_in_scipy(family, args):
    call = {"family": family, "args": args, "keywords": {}}
    with pytest.raises((TypeError, AttributeError), match="no distribution|make_distribution"):
        storage.prior_from_json({"prior": "FromScipy", "with": call})
