"""The public calls on a GPU, or on a stand-in where the machine has none."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
import torch
from torch import distributions as D
from torch.testing import assert_close

import fuse_lit as fl
from fuse_lit.feynman_kac.target import Target
from fuse_lit.nn.trainer import Replay, Trainer
from fuse_lit.priors.distributions import as_prior, log_prior
from tests import stand_in, test_shared_likelihood
from tests.problems import Gaussian

# These models are barely trained, and say so.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HAS_GPU = torch.cuda.is_available()
CPU = torch.device("cpu")
DEVICE = torch.device("cuda", 0) if HAS_GPU else stand_in.DEVICE
needs_gpu = pytest.mark.skipif(not HAS_GPU, reason="there is no GPU")
needs_stand_in = pytest.mark.skipif(HAS_GPU, reason="a GPU has taken the stand-in's place")
GAUSSIAN = Gaussian()
PROBLEM = GAUSSIAN.x_obs, GAUSSIAN.log_likelihood
SMALL = fl.Architecture("mmdit", 16, 1)
BRIEF = {"guess_steps": 3, "likelihood_steps": 3}
COARSE = fl.Solver("euler", 2)
WALK = fl.markov(D.Normal(0.0, 1.0), lambda last: D.Normal(last, 1.0), 6)
LEVELS = {"mu": D.Normal(0.0, 1.0), "level": D.Normal(torch.zeros(3), 1.0)}
FREE = D.Normal(0.0, 1.0)


def with_gaps(x):
    absent = torch.rand_like(x) < 0.2
    absent[..., 0] = False
    return x.where(~absent, math.nan)


def watch_walk(theta):
    return with_gaps(theta + torch.randn_like(theta))


def watch_groups(theta):
    return with_gaps(theta[:, 1:, None] + torch.randn(len(theta), 3, 4))


def watch_five(theta):
    return theta + torch.randn(len(theta), 5)


def watch_trials(theta):
    return with_gaps(watch_five(theta))


def watch_image(theta):
    return theta[..., None] + torch.randn(len(theta), 1, 8).expand(-1, 8, -1)


FLAT = GAUSSIAN.simulate, GAUSSIAN.prior
FLOW = {"network": SMALL, "training": fl.Training(2, **BRIEF), "solver": COARSE}
ALONE = {"network": SMALL, "training": fl.Training(2, likelihood=False), "solver": COARSE}
DESIGNS = {
    "mdn": (*FLAT, {"estimator": "mdn", "training": fl.Training(**BRIEF)}),
    "flow": (*FLAT, FLOW | {"estimator": "flow"}),
    "mdn+flow": (*FLAT, FLOW),
    "mlp": (*FLAT, ALONE | {"network": fl.Architecture("mlp", 16, 1)}),
    "set": (watch_five, FREE, ALONE | {"embedding": fl.SetEmbedding()}),
    "sequence": (*FLAT, ALONE | {"embedding": fl.SequenceEmbedding()}),
    "image": (watch_image, FREE, ALONE | {"embedding": fl.ImageEmbedding()}),
    "series": (watch_walk, WALK, ALONE | {"structure": fl.TimeSeries()}),
    "groups": (watch_groups, LEVELS, ALONE | {"structure": fl.Groups(shared=1)}),
    "trials": (watch_trials, FREE, ALONE | {"structure": fl.Groups()}),
}


@pytest.fixture(autouse=True)
def plugged_in():
    with nullcontext() if HAS_GPU else stand_in.plugged_in():
        yield


@pytest.fixture(scope="module")
def trained():
    """A design's model on the device, and its simulations. Each is trained once."""
    made = {}

    def train(design):
        if design not in made:
            simulator, prior, options = DESIGNS[design]
            theta, x = fl.simulate(simulator, prior, 150, seed=0, batched=True)
            made[design] = fl.train(theta, x, prior, seed=0, device=DEVICE, **options), theta, x
        return made[design]

    return train


def is_on_device(model):
    weights = [weight for network in model.estimator.networks for weight in network.parameters()]
    return {weight.device for weight in weights} == {DEVICE}


@needs_stand_in
def test_the_stand_in_refuses_mixed_devices():
    there = torch.ones(3, device=DEVICE)
    here = torch.ones(3)
    for mix in (
        lambda: there + here,
        lambda: here * there,
        lambda: torch.cat([there, here]),
        lambda: here[there > 0],
        lambda: torch.nn.Linear(3, 1).to(DEVICE)(here),
    ):
        with pytest.raises(RuntimeError, match="same device"):
            mix()
    allowed = there[here > 0] * torch.tensor(2.0) + here.to(there)
    assert allowed.device == DEVICE
    assert (allowed.cpu() + here).tolist() == [4, 4, 4]


@needs_stand_in
def test_the_stand_in_refuses_a_generator_of_the_cpu():
    generator = torch.Generator()
    with pytest.raises(RuntimeError, match="generator"):
        torch.randn(3, device=DEVICE, generator=generator)
    with pytest.raises(RuntimeError, match="generator"):
        torch.multinomial(torch.ones(3, device=DEVICE), 1, generator=generator)


@needs_stand_in
def test_the_stand_in_refuses_numpy():
    there = torch.ones(3, device=DEVICE)
    for convert in there.numpy, lambda: np.asarray(there):
        with pytest.raises(TypeError, match="numpy"):
            convert()
    assert there.cpu().numpy().sum() == 3


@pytest.mark.parametrize("design", DESIGNS)
def test_a_model_trains_and_loads_there_and_agrees_with_the_cpu(design, trained, tmp_path):
    model, theta, x = trained(design)
    prior = DESIGNS[design][1]
    model.save(tmp_path / "model")
    there = fl.load(tmp_path / "model", prior=prior, device=DEVICE)
    here = fl.load(tmp_path / "model", prior=prior)
    assert is_on_device(model) and is_on_device(there) and not is_on_device(here)
    for call in (
        lambda model: model.sample(x[0], 5, seed=0),
        lambda model: model.sample(x[:2], 5, seed=0, solver=fl.Solver("euler", 1)),
        lambda model: model.log_prob(theta[:3], x[0], solver=fl.Solver("euler", 1)),
    ):
        result = call(there)
        assert result.device == CPU
        assert_close(result, call(here), atol=1e-4, rtol=1e-4)


def test_training_resumes_there(tmp_path, monkeypatch):
    theta, x = fl.simulate(*FLAT, 150, seed=0)
    options = {"seed": 0, "device": DEVICE, "folder": tmp_path, **ALONE}
    step = Trainer.step

    def step_once(trainer, *arguments):
        if trainer.record.step:
            raise KeyboardInterrupt
        return step(trainer, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "step", step_once)
        assert fl.train(theta, x, GAUSSIAN.prior, **options).info["stopped_by"] == "interrupt"
    assert fl.train(theta, x, GAUSSIAN.prior, **options).info["flow"]["step"] == 2


@pytest.mark.parametrize("design", ["mdn", "flow", "mdn+flow"])
def test_steering(design, trained):
    model = trained(design)[0]
    steering = fl.Steering(particles=4, steps=10)
    for result in (
        fl.steer(model, *PROBLEM, 5, seed=0, steering=steering),
        fl.best_of_n(model, *PROBLEM, 5, seed=0),
    ):
        assert result.samples.device == CPU


@pytest.mark.parametrize("design", ["mdn", "flow", "mdn+flow"])
def test_correction_is_still_exact(design, trained):
    exact = fl.correct(trained(design)[0], *PROBLEM, 300, seed=0)
    assert exact.log_evidence == pytest.approx(GAUSSIAN.log_evidence, abs=0.3)
    assert GAUSSIAN.distance(exact.samples) < 0.15


def test_correction_by_paths(trained):
    options = {"seed": 0, "method": "paths", "guard": False, "path_steps": 4}
    result = fl.correct(trained("mdn+flow")[0], *PROBLEM, 50, **options)
    assert result.samples.device == CPU


def test_a_structured_model_is_corrected(trained):
    model, _, x = trained("series")

    def log_likelihood(theta, x):
        return -(theta - x.nan_to_num()).square().where(x.isfinite(), 0).sum(-1) / 2

    result = fl.correct(model, x[0], log_likelihood, 100, seed=0, guard=False)
    assert result.samples.device == CPU


@pytest.mark.parametrize("design", ["mdn", "mdn+flow"])
def test_refinement(design, trained):
    refined = fl.refine(trained(design)[0], GAUSSIAN.x_obs, 100, seed=0)
    assert refined.samples.device == CPU


@pytest.mark.parametrize("design", ["flow", "mdn+flow"])
def test_a_survey(design, trained, tmp_path):
    model, _, x = trained(design)
    found = fl.survey(model, x[:2], GAUSSIAN.log_likelihood, 100, seed=0, audits=0, folder=tmp_path)
    assert len(found.to_pandas()) == 2


@pytest.mark.parametrize("design", ["mdn", "trials"])
def test_diagnosis(design, trained):
    model, _, x = trained(design)
    assert fl.diagnose(model, DESIGNS[design][0], x[0], n=120, seed=0, batched=True).checks


def test_distillation(trained):
    student = fl.distil(trained("mdn+flow")[0], seed=0, pairs=200, minutes=0.02)
    assert is_on_device(student)
    assert student.sample(GAUSSIAN.x_obs, 5, seed=0).device == CPU


@pytest.mark.parametrize("task", ["betapic", "volatility"])
def test_a_shipped_model_draws_there_as_on_the_cpu(task):
    x = fl.task(task).observation(1)
    there, here = (fl.pretrained(task, device=device) for device in (DEVICE, "cpu"))
    assert is_on_device(there)
    assert_close(there.sample(x, 3, seed=0), here.sample(x, 3, seed=0), atol=1e-3, rtol=1e-3)


def test_a_prior_on_the_device_is_copied_to_the_cpu():
    ones = torch.ones(2, device=DEVICE)
    prior = D.Normal(ones, ones)
    theta, _ = fl.simulate(lambda theta: theta + torch.ones(2), prior, 500, seed=0)
    assert theta.device == CPU
    assert theta.mean().item() == pytest.approx(1, abs=0.15)
    assert log_prior(as_prior(prior), torch.ones(1, 2)).item() == pytest.approx(-math.log(math.tau))


def test_a_structure_learns_its_likelihood_and_refines():
    model = test_shared_likelihood.trained(
        test_shared_likelihood.some_trials, device=DEVICE, network=SMALL
    )
    refined = fl.refine(model, test_shared_likelihood.X_OBS, 1000, seed=0)
    assert is_on_device(model) and refined.method == "likelihood"
    test_shared_likelihood.assert_is_the_posterior(refined.samples, test_shared_likelihood.X_OBS)


@needs_stand_in
@pytest.mark.parametrize("design", ["mdn", "flow", "mdn+flow", "set", "sequence", "image"])
def test_a_training_step_never_waits(design, monkeypatch):
    step, waits = Trainer.step, []

    def counted(trainer, batch, done):
        before = stand_in.OnDevice.waits
        loss = step(trainer, batch, done)
        waits.append(stand_in.OnDevice.waits - before)
        return loss

    monkeypatch.setattr(Trainer, "step", counted)
    simulator, prior, options = DESIGNS[design]
    theta, x = fl.simulate(simulator, prior, 150, seed=0, batched=True)
    fl.train(theta, x, prior, seed=0, device=DEVICE, **options)
    assert set(waits) == {0}


class Waiting(torch.nn.Linear):
    def forward(self, x):
        return super().forward(x) if x.isfinite().all() else x


WAITING = watch_five, FREE, ALONE | {"embedding": Waiting(5, 5)}


@needs_gpu
@pytest.mark.parametrize("design", [*DESIGNS, "waiting"])
def test_replayed_steps_learn_what_ordinary_ones_do(design, monkeypatch):
    simulator, prior, options = DESIGNS.get(design, WAITING)
    steps = None if design == "mdn" else 20
    options = options | {"training": fl.Training(steps, guess_steps=20, likelihood=False)}
    theta, x = fl.simulate(simulator, prior, 500, seed=0, batched=True)
    call, replayed = Replay.__call__, {}

    def watched(replay, update, batch):
        loss = call(replay, update, batch)
        replayed[replay] = bool(replay.batch)
        return loss

    def losses(how):
        monkeypatch.setattr(Replay, "__call__", how)
        info = fl.train(theta, x, prior, seed=0, device=DEVICE, **options).info
        return torch.tensor(info["guess"]["curve"] + info["flow"]["curve"])

    assert_close(losses(watched), losses(lambda _, update, batch: update(batch)), atol=0.01, rtol=0)
    assert all(replayed.values()) == (design != "waiting" and "structure" not in options)


@needs_gpu
def test_compiled_blocks_learn_what_ordinary_ones_do(monkeypatch):
    theta, x = fl.simulate(*FLAT, 500, seed=0)
    options = FLOW | {"estimator": "flow", "training": fl.Training(20, likelihood=False)}
    plain = fl.train(theta, x, GAUSSIAN.prior, seed=0, device=DEVICE, **options)
    monkeypatch.setattr("fuse_lit.nn.stages.STEPS_TO_COMPILE", 1)
    fused = fl.train(theta, x, GAUSSIAN.prior, seed=0, device=DEVICE, **options)
    assert_close(fused.sample(x[0], 5, seed=0), plain.sample(x[0], 5, seed=0), atol=0.05, rtol=0)
    assert not any("forward" in vars(module) for module in fused.estimator.modules())


class Shifted:
    """θ ~ N(0, I) and x ~ N(θ + 1, I / 4), written with tensors on the device."""

    x_obs = torch.tensor([2.0, 0.0])
    mean = torch.tensor([0.8, -0.8])
    log_evidence = -math.log(math.tau * 1.25) - 0.8

    def __init__(self):
        self.ones = torch.ones(2, device=DEVICE)
        self.weights = torch.eye(2, device=DEVICE)  # float32, so float64 θ fails on them too
        self.prior = D.Normal(0 * self.ones, self.ones)

    def simulate(self, theta):
        return theta @ self.weights + self.ones + torch.randn_like(theta) / 2

    def log_likelihood(self, theta, x):
        errors = x - theta @ self.weights - self.ones
        return -2 * errors.square().sum(-1) - math.log(math.tau / 4)


def test_a_simulator_on_the_device_gets_its_input_there():
    def simulator(theta):
        theta += torch.randn_like(theta)  # a failed attempt must leave no trace
        return theta + torch.ones(2, device=DEVICE)

    runs = [fl.simulate(simulator, GAUSSIAN.prior, 500, seed=0, batched=b) for b in (None, True)]
    theta, x = runs[0]
    assert x.device == CPU and x.equal(runs[1][1])
    assert_close(torch.stack(torch.std_mean(x - theta)), torch.ones(2), atol=0.1, rtol=0)


@needs_gpu
def test_a_simulator_on_the_device_gets_its_generator_there():
    def simulator(theta, rng):
        return theta + torch.randn(theta.shape, generator=rng, device=DEVICE)

    first, second = (fl.simulate(simulator, FREE, 200, seed=0)[1] for _ in range(2))
    assert first.equal(second) and len(first.unique()) == 200


def test_every_verb_takes_functions_on_the_device():
    there = Shifted()
    problem = there.x_obs, there.log_likelihood
    theta, x = fl.simulate(there.simulate, there.prior, 500, seed=0)
    options = {"seed": 0, "device": DEVICE, "estimator": "mdn", "training": fl.Training(**BRIEF)}
    model = fl.train(theta, x, there.prior, **options)
    for exact in (
        fl.correct(model, *problem, 500, seed=0),
        fl.temper(there.prior, *problem, 500, seed=0),
    ):
        assert exact.log_evidence == pytest.approx(there.log_evidence, abs=0.2)
        assert_close(exact.samples.mean(0), there.mean, atol=0.1, rtol=0)
    replicates = fl.predict(there.simulate, exact, seed=0)
    assert_close(replicates.mean(0), there.mean + 1, atol=0.15, rtol=0)
    steering = fl.Steering(particles=4, steps=10)
    assert fl.steer(model, *problem, 5, seed=0, steering=steering).samples.device == CPU
    assert fl.best_of_n(model, *problem, 5, seed=0).samples.device == CPU
    assert (
        len(fl.survey(model, x[:2], there.log_likelihood, 100, seed=0, audits=0).to_pandas()) == 2
    )
    assert fl.diagnose(model, there.simulate, x[0], n=120, seed=0).checks
    assert is_on_device(
        fl.train_in_rounds(there.simulate, there.prior, there.x_obs, 600, **options)
    )


def test_a_likelihood_on_the_device_gives_its_gradient():
    there = Shifted()
    target = Target(as_prior(there.prior), there.x_obs, there.log_likelihood)
    theta = torch.randn(5, 2, generator=torch.Generator().manual_seed(0)).double()
    target.log_prob(theta)
    (slopes,) = torch.autograd.grad(target.values(theta.requires_grad_()).sum(), theta)
    assert_close(slopes, 4 * (there.x_obs - theta.detach() - 1))


def test_a_dependent_prior_may_hold_tensors_on_the_device():
    def prior_on(device):
        one = torch.ones(1, device=device)
        return {
            "mu": D.Normal(0 * one, one),
            "free": lambda: D.Normal(one, one),
            "a": lambda mu: D.Normal(mu + one, one),
            "walk": lambda a: fl.markov(D.Normal(a, one), lambda last: D.Normal(last, 2 * one), 3),
        }

    there, here = (as_prior(prior_on(device)) for device in (DEVICE, CPU))
    theta, _ = fl.simulate(lambda theta: theta, there, 50, seed=0)
    assert_close(theta, fl.simulate(lambda theta: theta, here, 50, seed=0)[0])
    assert_close(log_prior(there, theta), log_prior(here, theta))
