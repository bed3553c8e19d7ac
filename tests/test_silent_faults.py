"""Inputs on which an answer could be wrong with no warning. Each must be right, or say why not."""

import math
import shutil
import warnings

import pytest
import torch
from torch import distributions as dist

import fuse_lit as fl
from fuse_lit.core import files
from fuse_lit.core.runtime import seeded
from fuse_lit.diagnostics.diagnosis import strangeness
from fuse_lit.flow.mixture import normal_log_prob
from fuse_lit.inference.surveying import read_part, read_probes
from tools.export import ROOT

PRIOR = fl.box(-3, 3)
BRIEF = fl.Training(guess_steps=300, likelihood_steps=600)
STORED = ROOT / "tests/stored"
quiet = pytest.mark.filterwarnings("error::UserWarning")


def noisy(theta):
    return theta + 0.3 * torch.randn_like(theta)


def log_likelihood(theta, x):
    return normal_log_prob(theta, x, 0.3)


def trained(simulator, prior=PRIOR, training=BRIEF, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*NaN")
        pairs = fl.simulate(simulator, prior, 4000, seed=0)
        return fl.train(*pairs, prior, seed=0, estimator="mdn", training=training, **options)


@pytest.fixture(scope="module")
def plain():
    return trained(noisy)


def trials_at(*values):
    with seeded(1):
        return noisy(torch.tensor(values)[:, None])


@quiet
def test_plain_questions_raise_no_alarm(plain):
    for k, value in enumerate([-2.5, -1.0, 0.0, 0.7, 2.0]):
        plain.sample([value], 10, seed=k)
        fl.refine(plain, trials_at(*[value] * (4 + 3 * k)), 100, seed=k, trials=True)
        result = fl.refine(plain, [value], 100, seed=k, prior=fl.box(-2.9, 2.9))
        assert 0.02 < result.log_evidence_error < 0.5


def test_nan_that_the_simulator_wrote_is_not_taken_for_a_gap():
    def simulator(theta):
        faint = noisy(theta)
        return torch.cat([noisy(theta), faint.where(faint > 0, math.nan)], dim=1)

    model = trained(simulator, training=fl.Training(guess_steps=20, likelihood_steps=50))
    with pytest.raises(ValueError, match="Entry 1 .* non-detection"):
        fl.refine(model, [-0.5, math.nan], 100, seed=0)
    assert fl.refine(model, [math.nan, 1.0], 100, seed=0).samples.mean() > 0.5
    model.info["gap_columns"] = None  # as in an older checkpoint
    with pytest.warns(UserWarning, match="non-detection"):
        fl.refine(model, [-0.5, math.nan], 100, seed=0)


def test_a_new_prior_that_leads_where_no_simulation_fell():
    model = trained(lambda theta: noisy(theta.log()), fl.box(0, 10))
    ends = torch.tensor([1e-6, 10]).log()
    other = dist.TransformedDistribution(dist.Uniform(*ends), dist.ExpTransform())
    assert not fl.refine(model, [0.0], 500, seed=0, prior=other).warnings
    with pytest.warns(UserWarning, match="almost no simulations"):
        fl.refine(model, [-7.0], 500, seed=0, prior=other)


def test_an_observation_that_breaks_a_rule_of_the_simulations(tmp_path):
    def simulator(theta):
        return {"y": noisy(theta[:, 0]), "error": torch.full((len(theta),), 0.3)}

    trained(simulator, training=fl.Training(guess_steps=20, likelihood_steps=50)).save(
        tmp_path / "m"
    )
    model = fl.load(tmp_path / "m")
    x = {"y": 1.0, "error": 0.4}
    calls = [
        lambda: model.sample(x, 10),
        lambda: fl.refine(model, x, 10),
        lambda: fl.refine(model, [[1.0, 0.4], [math.nan, 0.4]], 10, trials=True),
        lambda: fl.survey(model, [[1.0, 0.4]], lambda t, x: log_likelihood(t, x[0]), 10, audits=0),
    ]
    for call in calls:
        with pytest.warns(UserWarning, match="had 0.3 in entry 'error'"):
            call()


def test_trials_that_cannot_share_one_theta(plain):
    with pytest.warns(UserWarning, match="may not share one θ"):
        fl.refine(plain, trials_at(*[0.8, -0.4] * 8), 500, seed=0, trials=True)


@pytest.mark.slow
def test_trials_at_a_hard_edge():
    model = trained(lambda theta: theta * torch.rand_like(theta), fl.box(0.5, 3))
    with pytest.warns(UserWarning, match="hard edge"):
        fl.refine(model, torch.linspace(0.1, 1.5, 15)[:, None], 500, seed=0, trials=True)


@quiet
@pytest.mark.slow
def test_trials_of_an_unknown_width_are_no_hard_edge():
    model = trained(lambda theta: theta * torch.randn_like(theta), fl.box(0.5, 3))
    with seeded(0):
        fl.refine(model, 1.5 * torch.randn(15, 1), 500, seed=0, trials=True)


@pytest.mark.slow
def test_a_pile_inside_a_column_has_its_own_probability(tmp_path):
    def simulator(theta):
        is_kept = torch.rand(len(theta), 1) > theta[:, :1]
        return (theta[:, 1:] + torch.randn(len(theta), 1)) * is_kept

    trained(simulator, fl.box([0.05, -2], [0.95, 2])).save(tmp_path / "m")
    model = fl.load(tmp_path / "m")
    theta = torch.tensor([[0.3, 0.5], [0.8, -1.0]])
    assert (model.likelihood(theta, [0.0]).exp() - theta[:, 0]).abs().max() < 0.06
    beside = (1 - theta[:, 0]).log() + dist.Normal(theta[:, 1], 1).log_prob(torch.tensor(0.01))
    assert (model.likelihood(theta, [0.01]) - beside).abs().max() < 0.3
    with pytest.warns(UserWarning, match="close to 0"):
        model.sample([0.01], 10, method="flow")
    assert abs(model.sample([0.01], 4000, seed=0)[:, 0].mean() - 0.365) < 0.03  # ∝ 1 − θ


@pytest.mark.parametrize(
    "finish", [lambda v: v, lambda v: v.double() - 1e8], ids=["as is", "shifted"]
)
def test_a_log_likelihood_that_float32_has_made_a_staircase(finish):
    def poisson(theta, counts):
        rates = 1e5 * theta.float().expand(-1, 100)
        return finish((counts.float() * rates.log() - rates).sum(1))

    with pytest.warns(UserWarning, match="float32"):
        assert not fl.temper(
            fl.box(0.9, 1.1), torch.full((100,), 1e5), poisson, 1000, seed=0
        ).converged


@quiet
def test_a_likelihood_with_true_steps_is_not_taken_for_rounding():
    assert fl.temper(PRIOR, [0.0], lambda t, x: -t[:, 0].round().abs(), 1000, seed=0).converged


@pytest.mark.parametrize("batched", [True, False])
def test_a_folder_of_simulations_notices_an_edited_simulator(tmp_path, batched):
    noise = 0.1

    def simulator(theta):
        return theta + noise * torch.randn_like(theta)

    def run():
        return fl.simulate(simulator, PRIOR, 300, seed=0, batched=batched, folder=tmp_path)[1]

    assert torch.equal(run(), run())
    noise = 0.11
    with pytest.raises(ValueError, match="has changed"):
        run()


def test_a_simulator_that_no_seed_fixes_resumes_with_a_warning(tmp_path):
    calls = [0]

    def simulator(theta):
        calls[0] += 1
        return theta + calls[0]

    first = fl.simulate(simulator, PRIOR, 100, seed=0, batched=True, folder=tmp_path)[1]
    with pytest.warns(UserWarning, match="could not be checked"):
        second = fl.simulate(simulator, PRIOR, 100, seed=0, batched=True, folder=tmp_path)[1]
    assert torch.equal(first, second)


def test_a_survey_notices_a_likelihood_that_changed_for_one_row(plain, tmp_path):
    def edited(theta, x):
        return log_likelihood(theta, x) * (1 if x[0] > -1 else 2)

    options = {"n": 100, "seed": 0, "folder": tmp_path, "audits": 0}
    fl.survey(plain, [[0.5], [-0.4], [-1.5]], log_likelihood, **options)
    with pytest.raises(ValueError, match="changed for observation 2"):
        fl.survey(plain, [[0.5], [-0.4], [-1.5]], edited, **options)


def test_a_survey_tries_its_failures_again(plain, tmp_path):
    def unmounted(theta, x):
        if x[0] < 0:
            raise OSError("the table is away")
        return log_likelihood(theta, x)

    options = {"n": 100, "seed": 0, "folder": tmp_path, "audits": 0}
    with pytest.warns(UserWarning, match="table is away"):
        first = fl.survey(plain, [[1.0], [-1.0]], unmounted, **options)[0]
    again = fl.survey(plain, [[1.0], [-1.0]], log_likelihood, **options)
    assert again[1].converged and torch.equal(again[0].samples, first.samples)


def test_a_surveys_placeholder_value_is_named(plain):
    with pytest.warns(UserWarning, match="index 1"):
        found = fl.survey(plain, [[1.0], [-999.0]], log_likelihood, 100, seed=0, audits=0)
    said = " ".join(found[1].warnings)
    assert "far outside the simulations" in said and "cholesky" not in said.lower()


@pytest.mark.parametrize(
    "kind, remedy",
    [("checkpoint", "Copy"), ("training state", "Delete it"), ("survey", "Delete it")],
)
def test_a_stretch_of_zeros_fails_the_checksum(tmp_path, kind, remedy):
    files.write_tensors(tmp_path / "f", kind, {"w": torch.ones(500)}, {})
    content = (tmp_path / "f").read_bytes()
    (tmp_path / "f").write_bytes(content[:-100] + bytes(4) + content[-96:])
    with pytest.raises(ValueError, match=f"checksum. {remedy}"):
        files.read_tensors(tmp_path / "f", kind)


def test_the_first_files_with_checksums_open(tmp_path):
    model = fl.load(STORED / "checkpoint-v5.safetensors")
    assert model.info["rules"]["piles"] and model.info["region"]
    assert 0.2 < model.likelihood([[0.5, 0.0]], [0.0]).exp() < 0.8
    part = STORED / "survey-v2/survey-000000000.safetensors"
    assert read_part(part)[0].converged and read_probes(part).isfinite().all()
    shutil.copytree(STORED / "job-v2", tmp_path, dirs_exist_ok=True)
    assert (
        files.claim_folder(
            tmp_path, files.read_tensors(tmp_path / "job.safetensors", "job")[1]["job"], 7
        )[1]
        == 0
    )
    assert (
        files.read_tensors(tmp_path / "guess.safetensors", "training state")[1]["record"]["step"]
        == 2
    )


def test_more_draws_than_memory_holds_are_refused(plain):
    n = 10**10
    calls = [
        lambda: fl.simulate(noisy, PRIOR, n),
        lambda: plain.sample([1.0], n),
        lambda: fl.refine(plain, [1.0], n),
        lambda: fl.temper(PRIOR, [1.0], log_likelihood, n),
        lambda: fl.diagnose(plain, noisy, n=n),
        lambda: fl.train_in_rounds(noisy, PRIOR, [1.0], n),
        lambda: fl.survey(plain, [[1.0]], log_likelihood, n),
        *(
            lambda f=f: f(plain, [1.0], log_likelihood, n)
            for f in (fl.correct, fl.steer, fl.best_of_n)
        ),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="n is 10,000,000,000, and the limit"):
            call()


def test_training_that_the_clock_cut_short_says_so():
    pairs = fl.simulate(lambda theta: noisy((5 * theta).sin()), PRIOR, 4000, seed=0)
    with pytest.warns(UserWarning, match="ended the training early"):
        fl.train(*pairs, PRIOR, seed=0, minutes=1e-3)


def test_the_mixture_trains_on_the_likelihoods_draws(monkeypatch):
    from fuse_lit.training.likelihood import SyntheticData

    made = []
    draw = SyntheticData.__call__
    monkeypatch.setattr(SyntheticData, "__call__", lambda s, n, g: made.append(n) or draw(s, n, g))
    model = trained(
        lambda theta: noisy(theta**2), training=fl.Training(guess_steps=60, likelihood_steps=400)
    )
    assert model.info["synthetic"] and sum(made) >= 1000 + 256 * model.info["guess"]["step"] / 2


def test_strangeness_holds_few_distances_at_once(monkeypatch):
    sizes = []
    cdist = torch.cdist
    monkeypatch.setattr(torch, "cdist", lambda a, b: sizes.append(len(a) * len(b)) or cdist(a, b))
    assert len(strangeness(torch.randn(6000, 2))) == 6000 and max(sizes) <= 10**7


@pytest.mark.skipif(not hasattr(dist, "GeneralizedPareto"), reason="it is new in torch")
def test_a_generalized_pareto_prior():
    prior = dist.GeneralizedPareto(0.0, 1.0, 0.2)
    grid = torch.linspace(1e-4, 5, 5000)
    exact = (prior.log_prob(grid) + log_likelihood(grid[:, None], 1.0)).logsumexp(0) + math.log(
        1e-3
    )
    assert abs(fl.temper(prior, [1.0], log_likelihood, 1000, seed=0).log_evidence - exact) < 0.15


def test_arviz_gets_no_slash_in_a_name():
    assert list(fl.Draws(torch.ones(5, 1), ["Rp/Rs"]).to_arviz()["posterior"]) == ["Rp∕Rs"]
