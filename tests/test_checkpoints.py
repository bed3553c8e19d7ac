"""Files, interrupts and resuming."""

import json
import pickle
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
import safetensors.torch
import torch
from torch import distributions as D

import fuse_lit as fl
from fuse_lit.core import files
from fuse_lit.core.data import read
from fuse_lit.nn.trainer import Trainer
from fuse_lit.priors import storage
from fuse_lit.priors.distributions import Joint
from tests.problems import quick

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("half", [False, True])
def test_a_saved_model_comes_back(gaussian, model, tmp_path, half):
    model.save(tmp_path / "new" / "m.safetensors", half=half)
    again = fl.load(tmp_path / "new" / "m.safetensors")
    pair = [m.sample(gaussian.x_obs, 50, seed=0) for m in (model, again)]
    torch.testing.assert_close(*pair, rtol=0, atol=0.01 * half)
    assert again.info == model.info and again.names == model.names


def test_every_storable_prior_comes_back():
    one = torch.ones(1)
    prior = Joint(
        [
            *(kind(2.0, 3.0) for kind in (D.Beta, D.Cauchy, D.Gamma, D.Laplace, D.LogNormal)),
            *(kind(2 * one) for kind in (D.Exponential, D.HalfCauchy, D.HalfNormal, D.StudentT)),
            fl.box(1e5, 1e5 + 1e-3),
            fl.task("betapic").prior,
        ]
    )
    again = storage.prior_from_json(json.loads(json.dumps(storage.prior_to_json(prior))))
    points = prior.sample((20,))
    assert torch.equal(again.log_prob(points), prior.log_prob(points))


def test_version_1_files_still_open():
    """These files were written once. Never rewrite them: add files for a new version."""
    model = fl.load(STORED / "checkpoint-v1.safetensors")
    expected = json.loads((STORED / "checkpoint-v1.json").read_text())
    found = model.log_prob(expected["theta"], expected["x_obs"])
    assert found.tolist() == pytest.approx(expected["log_prob"], abs=1e-3)
    fit = fl.OrbitFit.load(STORED / "results-v1")
    assert fit.samples.shape == (20, 8) and len(fit.data) == 7 and fit.prior.mass == (1.22, 0.08)
    assert fit.log_evidence == pytest.approx(-48.1, abs=0.2)


def test_bad_files_get_clear_errors(model, tmp_path):
    class Payload:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    path = tmp_path / "m"
    model.save(path)
    whole, (tensors, header) = path.read_bytes(), files.read_tensors(path, "checkpoint")
    for content, words in [
        (whole[: len(whole) // 2], "truncated"),
        (b"", "truncated"),
        (pickle.dumps(Payload()), "not a safetensors"),
        (safetensors.torch.save({"w": torch.ones(1)}), "not a fuse_lit checkpoint"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=words):
            fl.load(path)
    for change, words in [
        ({"format_version": 99}, "Upgrade"),
        ({"prior": {"prior": "os.system", "with": {}}}, "do not fit"),
        ({"architecture": header["architecture"] | {"depth": 10**9}}, "do not fit"),
        ({"x_shape": [3]}, "do not fit"),
    ]:
        files.write_tensors(path, "checkpoint", tensors, header | change)
        with pytest.raises(ValueError, match=words):
            fl.load(path)
    path.write_bytes(whole)
    with pytest.raises(ValueError, match="another support"):
        fl.load(path, prior=fl.box([0, 0], 1))
    with pytest.raises(ValueError, match="no file"):
        fl.load(tmp_path / "absent")
    assert not (tmp_path / "ran").exists()


def test_a_failed_save_leaves_the_old_file(model, tmp_path, monkeypatch):
    def full_disk(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "m").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(ValueError, match="No space"):
        model.save(tmp_path / "m")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def squares():
    prior = fl.box(-2, 2)
    return *fl.simulate(lambda t: t**2 + 0.1 * torch.randn_like(t), prior, 2000, seed=0), prior


@pytest.mark.parametrize("method", ["step", "check"])
def test_ctrl_c_keeps_the_best_model_so_far(monkeypatch, method):
    original, pressed = getattr(Trainer, method), []

    def interrupted(self, *arguments):
        if self.record.step >= 200 and not pressed:
            pressed.append(True)
            raise KeyboardInterrupt
        return original(self, *arguments)

    monkeypatch.setattr(Trainer, method, interrupted)
    training = fl.Training(5000, guess_steps=0, likelihood=False)
    with pytest.warns(UserWarning, match="interrupted"):
        model = fl.train(
            *squares(), seed=0, network=fl.Architecture("mlp", 32, 2), training=training
        )
    assert model.info["stopped_by"] == "interrupt" and 200 <= model.info["flow"]["step"] < 230
    assert (model.sample(1.0, 1000, seed=0).abs() < 0.5).float().mean() < 0.1  # 25% if untrained


def test_a_time_cap_ends_training():
    model = quick(*squares(), steps=10**8, likelihood=True, minutes=0.02)
    assert model.info["stopped_by"] == "time" and model.info["flow"]["step"] < 10**5


@pytest.mark.slow
def test_training_resumes_after_a_kill(tmp_path):
    script = f"""
import torch
from fuse_lit.nn import stages
from tests.test_checkpoints import quick, squares
torch.set_num_threads(1)
stages.SAVE_EVERY = 0.2
quick(*squares(), 120, True, folder={str(tmp_path)!r})"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=STORED.parent.parent) as child:
        while child.poll() is None and not (tmp_path / "flow.safetensors").exists():
            time.sleep(0.01)
        child.kill()
    record = files.read_tensors(tmp_path / "flow.safetensors", "training state")[1]["record"]
    assert 0 < record["step"] < 120
    resumed, whole = quick(*squares(), 120, True, folder=tmp_path), quick(*squares(), 120, True)
    assert torch.equal(resumed.sample(1.0, 50, seed=0), whole.sample(1.0, 50, seed=0))
    with pytest.raises(ValueError, match="another folder"):
        quick(*squares(), 121, True, folder=tmp_path)


def test_a_resumed_run_counts_the_time_of_earlier_calls(tmp_path):
    quick(*squares(), 30, folder=tmp_path)
    file = tmp_path / "mixture.safetensors"
    tensors, header = files.read_tensors(file, "training state")
    record = header["record"] | {"seconds": 10_000.0}
    files.write_tensors(file, "training state", tensors, {"record": record})
    info = quick(*squares(), 30, folder=tmp_path).info
    assert info["seconds"] == pytest.approx(10_000, rel=0.1)
    assert info["processor_seconds"] == pytest.approx(10_000, rel=0.1)


def test_ctrl_c_while_the_likelihood_trains_keeps_the_mixture(monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("fuse_lit.training.likelihood.Contest.likelihood", interrupted)
    with pytest.warns(UserWarning, match="interrupted"):
        model = quick(*squares(), 900, True)
    assert model.likelihood is None
    assert (model.sample(1.0, 1000, seed=0).abs() < 0.5).float().mean() < 0.1


def test_a_checkpoint_of_version_2_opens_whole():
    model = fl.load(STORED / "checkpoint-v2.safetensors")
    expected = json.loads((STORED / "checkpoint-v2.json").read_text())
    draws = model.sample({"count": 3, "level": 1.2}, 5, seed=0)
    torch.testing.assert_close(draws, torch.tensor(expected["draws"]), atol=1e-3, rtol=0)
    found = model.likelihood(expected["draws"], [3, 1.2]).tolist()
    assert found == pytest.approx(expected["log_likelihoods"], abs=1e-3)


def test_a_checkpoint_of_version_3_opens_with_its_spike():
    model = fl.load(STORED / "checkpoint-v3.safetensors")
    expected = json.loads((STORED / "checkpoint-v3.json").read_text())
    found = model.log_prob(expected["theta"], expected["x_obs"])
    assert found.tolist() == pytest.approx(expected["log_prob"], abs=0.01)


@pytest.mark.parametrize("kind", ["mdn", "flow"])
def test_a_checkpoint_of_version_4_opens(kind):
    model = fl.load(STORED / f"checkpoint-v4-{kind}.safetensors")
    expected = json.loads((STORED / "checkpoint-v4.json").read_text())
    found = model.log_prob(expected["theta"], expected["x_obs"])
    assert model.info["estimator"] == kind
    assert found.tolist() == pytest.approx(expected["log_prob"][kind], abs=0.01)


def test_an_old_flow_that_was_switched_off_opens_as_its_mixture(tmp_path):
    tensors, header = files.read_tensors(STORED / "checkpoint-v2.safetensors", "checkpoint")
    tensors |= {name: 0 * t for name, t in tensors.items() if "flow.network.read_out" in name}
    tensors |= {name: 0 * t for name, t in tensors.items() if "flow.network.body.read_out" in name}
    files.write_tensors(tmp_path / "off", "checkpoint", tensors, header)
    off, whole = fl.load(tmp_path / "off"), fl.load(STORED / "checkpoint-v2.safetensors")
    assert (off.info["estimator"], whole.info["estimator"]) == ("mdn", "mdn+flow")
    for name, weights in whole.estimator.flow.named_parameters():
        weights.mul_("read_out" not in name)
    draws = [model.sample([3, 1.2], 20, seed=0, solver=fl.Solver()) for model in (off, whole)]
    torch.testing.assert_close(*draws)
    assert off.likelihood is not None


def test_the_shipped_models_hold_no_dead_weights():
    for file in (files.PACKAGE / "checkpoints").iterdir():
        tensors, header = files.read_tensors(file, "checkpoint")
        has_flow = any(name.startswith("flow.") for name in tensors)
        prior = None if header["prior"] else fl.task(file.stem).prior
        assert has_flow == (fl.load(file, prior=prior).info["estimator"] != "mdn")


@pytest.mark.parametrize(("version", "labels"), [(1, None), (2, ("u", "v")), (3, ("u", "v"))])
def test_stored_simulations_of_each_version_are_used(tmp_path, version, labels):
    def simulator(theta):
        return theta * torch.tensor([1, 2]) + 1e-6  # near enough to pass for the stored run

    shutil.copytree(STORED / f"simulations-v{version}", tmp_path, dirs_exist_ok=True)
    options = {"seed": 0, "batched": True, "batch_size": 4, "folder": tmp_path}
    theta, x = fl.simulate(simulator, fl.box(0, 1), 4, **options)
    assert torch.equal(x, theta * torch.tensor([1, 2])) and read(x, "x").labels == (labels or ())


def test_a_model_of_an_orbit_loads_in_a_program_that_has_done_nothing_else():
    file = files.PACKAGE / "checkpoints" / "betapic.safetensors"
    code = "import sys, fuse_lit as fl; print(type(fl.load(sys.argv[1]).prior).__name__)"
    run = subprocess.run([sys.executable, "-c", code, file], capture_output=True, text=True)
    assert run.stdout.strip() == "OrbitPrior", run.stderr
