"""The tasks against sbibm's priors and simulators, and their likelihoods against their data."""

import pickle

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import fuse_lit as fl
from fuse_lit.diagnostics.metrics import largest_ks
from fuse_lit.orbits.kepler import sky_offsets
from fuse_lit.tasks.betapic import betapic_data
from fuse_lit.tasks.catalogue import CATALOGUE, SBIBM
from fuse_lit.tasks.sbibm import _design, _haystack

NEEDS_JULIA = "sir", "lotka_volterra"


@pytest.fixture
def sbibm():
    """sbibm turns off torch's checks of arguments for everyone, so turn them on again."""
    import pyro.distributions as pyro
    import sbibm

    pickled = [pyro.MixtureSameFamily, pyro.Categorical, pyro.Independent, pyro.Chi2]
    with torch.serialization.safe_globals([*pickled, pyro.MultivariateStudentT]):
        yield sbibm
    torch.distributions.Distribution.set_default_validate_args(True)


@pytest.mark.parametrize("name", SBIBM)
def test_a_task_is_sbibms(name, sbibm):
    torch.manual_seed(0)
    ours, theirs = fl.task(name), sbibm.get_task(name)
    theta = theirs.get_prior()(100)
    assert torch.allclose(ours.prior.log_prob(theta), theirs.prior_dist.log_prob(theta), atol=1e-3)
    assert torch.equal(ours.observation(10), theirs.get_observation(10)[0])
    assert torch.equal(ours.reference(10), theirs.get_reference_posterior_samples(10))
    if name not in NEEDS_JULIA:
        theta = theirs.get_true_parameters(1).expand(3000, -1)
        assert largest_ks(theirs.get_simulator()(theta), ours.simulate(theta)) < 0.06


def test_what_is_drawn_again_from_seeds_is_what_sbibm_stores(sbibm):
    glm, slcp = (sbibm.get_task(name).path / "files" for name in ("bernoulli_glm", "slcp"))
    assert torch.allclose(_design(), torch.load(glm / "design_matrix.pt"))
    students = torch.load(slcp / "gmm.torch").component_distribution.base_dist
    centres, roots, order = _haystack()
    assert torch.allclose(centres, students.loc) and torch.allclose(roots, students.scale_tril)
    assert torch.equal(order, torch.load(slcp / "permutation_idx.torch"))


@pytest.mark.parametrize("name", SBIBM)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000))
def test_data_are_likelier_under_their_own_parameters(name, seed):
    task = fl.task(name)
    theta, x = fl.simulate(task.simulate, task.prior, 12, seed=seed, batched=True, batch_size=12)
    table = torch.stack([task.log_likelihood(theta.numpy(), row.numpy()) for row in x])
    assert table.diagonal().isfinite().all() and not table.isnan().any()
    assert (table.diagonal() > table.median(1).values).float().mean() > 0.7


@pytest.mark.parametrize("name", CATALOGUE)
def test_a_likelihood_explains_every_simulation(name):
    """By Markov's inequality, another θ beats the true one by t nats with a chance below e⁻ᵗ."""
    task = fl.task(name)
    theta, x = fl.simulate(task.simulate, task.prior, 200, seed=0, batched=True, batch_size=200)
    shares = torch.tensor([0, 1e-4, 1e-3, 1e-2, 0.1])[:, None]
    for truth, other, one in zip(theta, theta.roll(1, 0), x, strict=True):
        heights = task.log_likelihood(truth + shares * (other - truth), one)
        assert heights.max() - heights[0] < 15


def test_a_planet_that_noise_puts_across_its_star_is_found_where_it_is():
    task = fl.task("betapic")
    theta, x = fl.simulate(task.simulate, task.prior, 200, seed=0, batched=True, batch_size=200)
    true = torch.stack(sky_offsets(theta, betapic_data().epochs), dim=-1)
    across = ((true * x.reshape(true.shape)).sum(-1) < 0).any(1).nonzero()[:, 0].tolist()
    assert across
    for k in across:
        exact = fl.correct(fl.pretrained("betapic"), x[k], task.log_likelihood, 1000, seed=0)
        heights = task.log_likelihood(torch.cat([theta[[k]], exact.samples]), x[k])
        assert exact.converged and abs(heights[0] - heights[1:].median()) < 10


@pytest.mark.parametrize("name", SBIBM)
def test_a_tasks_functions_refuse_wrong_shapes_and_travel_to_workers(name):
    task = fl.task(name)
    simulate, log_likelihood = pickle.loads(pickle.dumps((task.simulate, task.log_likelihood)))
    with pytest.raises(ValueError, match="theta has shape"):
        simulate(torch.ones(4, 17))
    with pytest.raises(ValueError, match="x_obs has shape"):
        log_likelihood(task.prior.sample((4,)), torch.ones(17))
