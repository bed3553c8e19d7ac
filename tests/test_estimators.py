"""`estimator=`: each kind does all that a model does, and the default chooses between them."""

import functools
import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from torch.distributions import Categorical, MixtureSameFamily, MultivariateNormal, Normal

import fuse_lit as fl
from fuse_lit.estimators.interface import Flow
from fuse_lit.flow.mixture import GaussianMixture
from fuse_lit.flow.samplers import Solver
from fuse_lit.nn.trainer import TRAINING_PRESETS, Trainer
from fuse_lit.training import recipe
from tests.problems import Gaussian

PROBLEM = Gaussian()
X = PROBLEM.x_obs
SMALL = fl.Architecture("mlp", 48, 2)
KINDS = "mdn", "flow", "mdn+flow"


@functools.cache
def pairs():
    return *fl.simulate(PROBLEM.simulate, PROBLEM.prior, 5000, seed=0), PROBLEM.prior


@functools.cache
def trained(kind):
    steps = {"mdn": None, "flow": 500, "mdn+flow": 20}[kind]
    training = fl.Training(steps, guess_steps=45, likelihood_steps=80)
    network = None if kind == "mdn" else SMALL
    return fl.train(*pairs(), seed=0, estimator=kind, network=network, training=training)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_right_named_and_stored(kind, tmp_path):
    model = trained(kind)
    draws = model.sample(X, 3000, seed=0)
    assert model.info["estimator"] == kind and f"; {kind}, " in repr(model)
    assert PROBLEM.distance(draws) < 0.06
    errors = model.log_prob(draws[:200], X) - PROBLEM.posterior().log_prob(draws[:200])
    assert errors.abs().mean() < 0.15
    model.save(tmp_path / "model")
    again = fl.load(tmp_path / "model")
    assert again.info == model.info and torch.equal(again.sample(X, 3000, seed=0), draws)
    networks = {name.partition(".")[0] for name, _ in again.estimator.named_parameters()}
    assert networks == set(kind.split("+"))


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_serves_every_sampler(kind):
    model, likelihood = trained(kind), PROBLEM.log_likelihood
    for options in {}, {"method": "paths", "path_steps": 32}, {"budget": 3000}:
        exact = fl.correct(model, X, likelihood, 1000, seed=0, guard=False, **options)
        assert exact.converged and abs(exact.log_evidence - PROBLEM.log_evidence) < 0.1
    surveyed = fl.survey(model, torch.stack([-X, X]), likelihood, 1000, seed=0, audits=0)[1]
    assert surveyed.converged and PROBLEM.distance(surveyed.samples) < 0.06
    best = fl.refine(model, X, 2000, seed=0)
    assert not best.warnings and PROBLEM.distance(best.samples) < 0.07
    steered = fl.steer(model, X, likelihood, 100, seed=0, steering=fl.Steering(steps=20))
    assert (steered.samples.mean(0) - PROBLEM.posterior().mean).abs().max() < 0.2


def test_a_flow_alone_can_be_distilled():
    student = fl.distil(trained("flow"), seed=0, pairs=3000)
    assert PROBLEM.distance(student.sample(X, 2000, seed=0)) < 0.08


def test_a_mixture_needs_no_solver_but_follows_one(monkeypatch):
    model = trained("mdn")
    one_step = model.sample(X, 500, seed=0, solver=fl.Solver("euler", 1))
    assert one_step.std(0).max() < 1e-3  # one step from pure noise lands on the mean
    assert PROBLEM.distance(model.sample(X, 3000, seed=0, solver=fl.Solver())) < 0.06
    monkeypatch.setattr(Solver, "integrate", None)
    assert model.log_prob(model.sample(X, 10, seed=0), X).isfinite().all()


def test_the_default_keeps_no_transformer_where_a_mixture_is_enough():
    training = fl.Training(guess_steps=45, likelihood_steps=80)
    model = fl.train(*pairs(), seed=0, training=training)
    assert model.info["estimator"] == "mdn" and model.info["flow"]["step"] == 0
    assert torch.equal(model.sample(X, 50, seed=0), trained("mdn").sample(X, 50, seed=0))


@pytest.mark.slow
def test_the_default_trains_a_transformer_where_one_gaussian_cannot_do(monkeypatch):
    """Each of 16 parameters has an unknown sign, so the posterior has 65,536 modes."""
    prior = Normal(torch.zeros(16), 1.0)
    theta, x = fl.simulate(lambda t: t.abs() + 0.2 * torch.randn_like(t), prior, 4000, seed=0)
    monkeypatch.setattr(fl.Training, "steps_for", lambda self, n: 80)
    monkeypatch.setattr("fuse_lit.training.checks._learned_nothing", lambda *_: [])
    training = fl.Training(batch_size=64, guess_steps=150, likelihood=False)
    model = fl.train(theta, x, prior, seed=0, training=training)
    assert model.info["estimator"] == "mdn+flow" and model.info["flow"]["step"] == 80
    mixture_alone = model.info["flow"]["curve"][0][2]
    assert model.info["flow"]["best_loss"] < mixture_alone - 0.002


def test_one_gaussian_needs_no_pilot_run(monkeypatch):
    stages = []

    def gains(job, stage, estimator):
        stages.append((stage.name, stage.steps))
        return recipe.Record(stopped_by="steps", best_loss=1.0, curve=[[0, 1.1, 1.1]])

    prior = Normal(torch.zeros(16), 1.0)
    theta, x = fl.simulate(lambda t: t.abs() + 0.1 * torch.randn_like(t), prior, 2000, seed=0)
    monkeypatch.setattr(recipe, "_fit", gains)
    monkeypatch.setattr("fuse_lit.training.checks._learned_nothing", lambda *_: [])
    training = fl.Training(guess_steps=30, likelihood=False)
    model = fl.train(theta, x, prior, seed=0, training=training)
    assert model.info["estimator"] == "mdn+flow" and stages == [("flow", training.steps_for(2000))]


@pytest.mark.parametrize(
    "options", [{"network": "tiny"}, {"training": fl.Training(3, likelihood=False)}]
)
def test_a_program_that_sizes_a_flow_gets_one(monkeypatch, options):
    monkeypatch.setattr(fl.Training, "steps_for", lambda self, n: 3)
    options = {"training": fl.Training(guess_steps=3, likelihood=False)} | options
    assert fl.train(*pairs(), seed=0, **options).info["estimator"] == "mdn+flow"


def test_the_flows_steps_do_not_shrink_as_the_parameters_grow(monkeypatch):
    asked = []

    def note(job, stage, estimator):
        asked.append(stage.steps)
        return recipe.Record(stopped_by="steps")

    monkeypatch.setattr(recipe, "_fit", note)
    for dim in 2, 60:
        theta, training = torch.randn(150, dim), fl.Training(guess_steps=0, likelihood=False)
        prior = Normal(torch.zeros(dim), 1.0)
        fl.train(theta, theta + 0.1, prior, estimator="mdn+flow", training=training)
    assert asked == [fl.Training().steps_for(150)] * 2


def test_the_papers_recipe_is_one_call(monkeypatch, tmp_path):
    trainers, times = [], []

    def one_step(trainer, stage, data, *_):
        trainer.network.network.register_forward_pre_hook(lambda _, given: times.append(given[1]))
        trainer.step([rows[:200] for rows in data], done=0.5)
        trainers.append((trainer, stage.steps))
        return recipe.Record(stopped_by="steps")

    monkeypatch.setattr("fuse_lit.nn.stages.fit", one_step)
    monkeypatch.setattr("fuse_lit.training.checks._learned_nothing", lambda *_: [])
    solver = fl.Solver("euler", 200, power=1)
    model = fl.train(
        *pairs(), seed=0, estimator="flow", network="paper", training="paper", solver=solver
    )
    [(trainer, steps)] = trainers
    [adam] = trainer.optimizers
    assert steps == math.ceil(100 * 5000 / 512) and trainer.settings.batch_size == 512
    assert adam.param_groups[0]["lr"] == pytest.approx((2e-4 + 1e-6) / 2)
    assert adam.param_groups[0]["weight_decay"] == 0 and abs(times[0].mean() - 0.5) < 0.06
    assert "flow, mmdit 128×6" in repr(model) and model.likelihood is None
    assert fl.Training(**model.info["training"]) == TRAINING_PRESETS["paper"]
    model.save(tmp_path / "model")
    monkeypatch.setattr(Solver, "integrate", lambda self, velocity, z: times.append(self) or z)
    fl.load(tmp_path / "model").sample(X, 1)
    assert times[-1] == solver


def test_the_authors_repeat_each_pair_at_times_near_the_data():
    flow, seen = Flow(1, (1,), 100, fl.Architecture(), None), []
    flow.flow.network.register_forward_pre_hook(lambda _, given: seen.append(given))
    x = torch.arange(100.0)[:, None]
    flow.flow_loss(flow.flow, [x, x], torch.Generator(), TRAINING_PRESETS["authors"])
    [(_, t, told)] = seen
    assert (told.flatten().long().bincount() == 16).all()
    assert stats.kstest(t.flatten(), stats.beta(1, 5).cdf).pvalue > 0.001


def test_one_folder_trains_the_shared_stages_once(tmp_path, monkeypatch):
    options = {"seed": 0, "training": fl.Training(guess_steps=45, likelihood_steps=80)}
    monkeypatch.setattr(recipe, "_PILOT_STEPS", 2)
    first = fl.train(*pairs(), folder=tmp_path, **options)
    monkeypatch.setattr(Trainer, "step", None)
    second = fl.train(*pairs(), folder=tmp_path, estimator="mdn", **options)
    assert torch.equal(second.sample(X, 50, seed=0), first.sample(X, 50, seed=0))


def test_a_better_likelihood_supplies_the_data(monkeypatch):
    """The posterior has two modes, and the mixture one component."""
    prior, seen, step = fl.box(-2, 2), set(), Trainer.step

    def watched(trainer, batch, done):
        if hasattr(trainer.network, "summary"):
            seen.update(batch[0].flatten().tolist())
        return step(trainer, batch, done)

    theta, x = fl.simulate(lambda t: t.abs() + 0.1 * torch.randn_like(t), prior, 1000, seed=0)
    monkeypatch.setattr(Trainer, "step", watched)
    training = fl.Training(guess_steps=30, likelihood_steps=160)
    model = fl.train(theta, x, prior, seed=0, estimator="mdn", training=training)
    assert model.info["synthetic"] and len(seen) > 3 * len(theta)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"estimator": "transformer"}, "Choose from 'auto', 'mdn', 'flow'"),
        ({"estimator": "mdn", "network": "tiny"}, "trains no flow"),
        ({"training": "fast"}, "Choose from 'default', 'paper'"),
        ({"training": {"steps": 3}}, "Pass a Training"),
        ({"solver": "euler"}, "Pass a Solver"),
    ],
)
def test_a_bad_choice_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        fl.train(*pairs(), **options)


@given(st.integers(1, 4), st.integers(1, 3), st.integers(1, 4), st.integers(0, 99))
def test_a_batch_of_mixtures_agrees_with_torch(rows, components, dim, seed):
    generator = torch.Generator().manual_seed(seed)
    roots = torch.randn(rows, components, dim, dim + 1, generator=generator).double()
    weights = roots[..., 0, 0].softmax(1)
    ours = GaussianMixture(weights, 3 * roots[..., 0], roots @ roots.mT + 0.1 * torch.eye(dim))
    parts = MultivariateNormal(ours.means, ours.covariances)
    theirs = MixtureSameFamily(Categorical(weights), parts)
    draws = ours.sample(2000, generator)
    torch.testing.assert_close(ours.log_prob(draws[0]), theirs.log_prob(draws[0]))
    assert ((draws.mean(0) - theirs.mean).abs() < 0.12 * theirs.stddev).all()
