"""`distil`: a student learns what its teacher adds to the mixture, and behaves like any model."""

import pytest
import torch

import fuse_lit as fl
from fuse_lit.training.distillation import _told_apart
from tools.export import ROOT

X_OBS = torch.tensor([1.0])


@pytest.fixture(scope="module")
def teacher():
    """Two modes and a mixture with one, so the flow does all the work."""
    prior = fl.box([-2], [2])
    theta, x = fl.simulate(lambda t: t.abs() + 0.15 * torch.randn_like(t), prior, 5000, seed=0)
    training = fl.Training(400, guess_steps=0, likelihood=False)
    network = fl.Architecture("mlp", 48, 2)
    return fl.train(theta, x, prior, seed=0, network=network, training=training)


@pytest.fixture(scope="module")
def student(teacher):
    return fl.distil(teacher, seed=0, pairs=8000)


def test_the_student_has_its_teachers_two_modes(teacher, student):
    draws = student.sample(X_OBS, 4000, seed=0)
    assert abs((draws > 0).double().mean() - 0.5) < 0.05 and abs(draws.abs().median() - 1) < 0.05
    assert (draws.abs() < 0.5).double().mean() < 0.04
    assert _told_apart(draws, teacher.sample(X_OBS, 4000, seed=1)) < 0.53
    assert student.student.read_out.weight.abs().max() > 0
    assert student.info["distilled"]["pairs"] == 8000 and "distilled" not in teacher.info


def test_a_draw_makes_four_calls_and_none_of_the_teacher(student):
    calls, estimator = [], student.estimator
    parts = estimator.mdn, student.student.read_out, estimator.flow.network
    hooks = [p.register_forward_hook(lambda *_, k=k: calls.append(k)) for k, p in enumerate(parts)]
    student.sample(X_OBS, 1000, seed=0)
    for hook in hooks:
        hook.remove()
    assert calls == [0, 1, 1, 1]


@pytest.mark.parametrize("n", [3, 60])
def test_each_of_several_observations_gets_its_own_draws(student, n):
    xs = torch.linspace(0.6, 1.6, 40)[:, None]
    misses = student.sample(xs, n, seed=0)[..., 0].abs() - xs
    assert misses.shape == (40, n) and misses.abs().median() < 0.15


def test_it_is_saved_whole_and_its_density_is_the_teachers(teacher, student, tmp_path):
    student.save(tmp_path / "student.safetensors")
    loaded = fl.load(tmp_path / "student.safetensors")
    draws = loaded.sample(X_OBS, 50, seed=0)
    assert torch.equal(draws, student.sample(X_OBS, 50, seed=0)) and "distilled" in repr(loaded)
    assert torch.equal(loaded.log_prob(draws, X_OBS), teacher.log_prob(draws, X_OBS))
    by_solver = loaded.sample(X_OBS, 50, seed=0, solver=fl.Solver())
    assert torch.equal(by_solver, teacher.sample(X_OBS, 50, seed=0))


def test_a_student_with_no_time_to_learn_says_so():
    model = fl.load(ROOT / "tests/stored/two_moons-0.1.0.safetensors")
    with pytest.warns(UserWarning, match="can be told from its teacher"):
        fl.distil(model, seed=0, minutes=1e-4)


def test_a_mixture_needs_no_student_and_says_so():
    model, x = fl.pretrained("two_moons"), [0.0, 0.1]
    with pytest.warns(UserWarning, match="nothing to distil"):
        copy = fl.distil(model, seed=0)
    assert copy.info["distilled"]["pairs"] == 0 and "distilled" not in model.info
    assert torch.equal(copy.sample(x, 50, seed=0), model.sample(x, 50, seed=0))


def test_only_a_flow_needs_a_shipped_student():
    assert fl.pretrained("betapic", distilled=True).info["estimator"] == "mdn"
    with pytest.raises(ValueError, match="distil"):
        fl.pretrained("lotka_volterra", distilled=True)
