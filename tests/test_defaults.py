"""`train` and `sample` with no hint, against closed forms and grids."""

import math
import time
import warnings

import pytest
import torch
from torch import distributions as D

import fuse_lit as fl
from fuse_lit.core.runtime import seeded
from fuse_lit.nn.trainer import Trainer

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]
BRIEF = fl.Training(guess_steps=90, likelihood_steps=600)
MEMORY = D.Uniform(-0.9, 0.9)
GRID = torch.linspace(-0.899, 0.899, 1001)
NOISE = D.StudentT(2.0)


def trained(simulator, prior, n=3000, training=BRIEF, **options):
    pairs = fl.simulate(simulator, prior, n, seed=0, batched=True)
    return fl.train(*pairs, prior, seed=0, training=training, **options)


def observed(simulator, theta):
    with seeded(1):
        return simulator(torch.tensor([[theta]]))[0]


def assert_follows(draws, log_density, shift=0.4, width=0.2):
    weights = log_density.softmax(0)
    mean = weights @ GRID
    z = (draws - mean) / (weights @ (GRID - mean) ** 2).sqrt()
    assert abs(z.mean()) < shift and abs(z.std() - 1) < width


def series(theta, shape=(80,)):
    """Its variance is 1 whatever θ is, so only the order tells."""
    x = torch.randn(len(theta), *shape)
    memory = theta.view(-1, *[1] * (len(shape) - 1))
    for t in range(1, shape[-1]):
        x[..., t] = memory * x[..., t - 1] + (1 - memory**2).sqrt() * x[..., t]
    return x


def of_series(x):
    steps = D.Normal(GRID * x[..., :-1, None], (1 - GRID**2).sqrt())
    return steps.log_prob(x[..., 1:, None]).flatten(0, -2).sum(0)


X = observed(series, 0.5)


@pytest.fixture(scope="module")
def model():
    return trained(series, MEMORY)


def test_a_series_is_found_and_answered(model, tmp_path):
    assert model.info["likelihood"]["form"] == "series" and model.info["ignored_columns"] == []
    assert_follows(model.sample(X, 2000, seed=0), of_series(X))
    assert_follows(model.sample(X, 2000, seed=0, method="flow"), of_series(X), 1.0, 0.6)
    model.save(tmp_path / "model")
    assert fl.load(tmp_path / "model").sample(X, 9, seed=0).equal(model.sample(X, 9, seed=0))


def test_log_prob_is_the_density_of_the_draws(model):
    assert model.info["sample"] == "likelihood"
    log_q = model.log_prob(GRID[:, None], X)
    assert abs(log_q.logsumexp(0) + math.log(GRID[1] - GRID[0])) < 0.05
    assert_follows(model.sample(X, 4000, seed=0), log_q, 0.06, 0.05)


def test_a_series_with_gaps_integrates_them_out(model):
    draws = fl.refine(model, X.where(torch.arange(80) < 40, math.nan), 2000, seed=0).samples
    assert_follows(draws, of_series(X[:40]))


def test_trials_are_found_and_answered():
    def trials(theta):
        return theta + NOISE.sample((len(theta), 60))

    model, x = trained(trials, MEMORY), observed(trials, 0.2)
    assert model.info["likelihood"]["form"] == "trials"
    assert_follows(model.sample(x, 2000, seed=0), NOISE.log_prob(x[:, None] - GRID).sum(0))


def test_ragged_trials_need_no_structure():
    with seeded(0):
        theta = MEMORY.sample((3000, 1))
        x = [t + torch.randn(int(torch.randint(5, 40, ()))) for t in theta]
    brief = fl.Training(guess_steps=100, likelihood_steps=300)
    draws = fl.train(theta[1:], x[1:], MEMORY, seed=0, training=brief).sample(x[0], 2000, seed=0)
    assert_follows(draws, D.Normal(GRID, 1.0).log_prob(x[0][:, None]).sum(0))


def test_a_long_curve_is_as_sharp_as_the_truth():
    def curve(theta):
        return 3 * (-(1 + theta) * torch.linspace(0, 5, 400)).exp()

    def simulator(theta):
        return curve(theta) + 0.2 * torch.randn(len(theta), 400)

    x = observed(simulator, -0.3)
    draws = trained(simulator, MEMORY, 2000).sample(x, 2000, seed=0)
    assert_follows(draws, D.Normal(curve(GRID[:, None]), 0.2).log_prob(x).sum(1))


def test_the_order_within_a_group_counts():
    def groups(theta):
        return series(theta, (6, 20))[..., None]

    training = fl.Training(10, guess_steps=400, likelihood=False)
    model, x = (
        trained(groups, MEMORY, 3000, training, structure=fl.Groups()),
        observed(groups, -0.5),
    )
    assert_follows(model.sample(x, 2000, seed=0), of_series(x[..., 0]), 1.0, 0.5)


def test_repeated_parameters_do_not_leak():
    prior = fl.box([-2] * 3, [2] * 3)
    with seeded(0):
        theta = prior.sample((60,)).repeat_interleave(50, 0)
        x = theta + 0.2 * torch.randn_like(theta)
        inner = 2 * torch.rand(20, 3) - 1
    training = fl.Training(guess_steps=600, likelihood=False)
    draws = fl.train(theta, x, prior, seed=0, estimator="mdn", training=training).sample(inner, 500)
    assert 0.8 < draws.std(1).median() / 0.2 < 1.5


def test_parameters_from_elsewhere_give_the_priors_posterior():
    with seeded(0):
        theta = 0.3 + 0.2 * torch.randn(6000, 1).clamp(-5, 2.9)
        x = theta + 0.1 * torch.randn_like(theta)
    with pytest.warns(UserWarning, match="does not follow the prior"):
        model = fl.train(theta, x, MEMORY, seed=0, training=BRIEF)
    assert_follows(model.sample(0.15, 4000, seed=0), -((GRID - 0.15) ** 2) / 0.02, 0.15, 0.08)
    with pytest.raises(ValueError, match="beyond the simulations"), pytest.warns(UserWarning):
        model.sample(-0.85, 100, seed=0)


def noisy(theta):
    return theta + 0.5 * torch.randn_like(theta)


def test_a_pause_within_the_cap_changes_nothing(monkeypatch):
    brief = fl.Training(guess_steps=60, likelihood_steps=60)
    plain = trained(noisy, MEMORY, 1000, brief)
    step, clock, steps = Trainer.step, time.monotonic, []
    monkeypatch.setattr(Trainer, "step", lambda *given: steps.append(1) or step(*given))
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 3000 * (len(steps) > 10))
    paused = trained(noisy, MEMORY, 1000, brief, minutes=60)
    assert plain.sample(0.3, 9, seed=0).equal(paused.sample(0.3, 9, seed=0))


def test_a_calibrated_but_vague_answer_fails_its_diagnosis():
    def halves(theta):
        return theta + torch.randn(len(theta), 40)

    class FirstFour(torch.nn.Linear):
        def forward(self, x):
            return super().forward(x[:, :4])

    training = fl.Training(guess_steps=200, likelihood=False)
    x = observed(halves, 0.0)
    vague = trained(halves, MEMORY, 4000, training, estimator="mdn", embedding=FirstFour(4, 4))
    report = fl.diagnose(vague, halves, x, seed=0)
    assert report.checks["sbc"].passed and not report.checks["sharpness"].passed
    assert "infer(" in repr(report) and "Mend" not in repr(report)
    assert fl.diagnose(trained(halves, MEMORY), halves, x, seed=0).checks["sharpness"].passed


def test_a_diagnosis_does_not_repeat_the_training_simulations():
    seen = []
    model = trained(noisy, MEMORY, 200, fl.Training(guess_steps=5, likelihood=False))
    fl.diagnose(model, lambda t: seen.append(t) or noisy(t), seed=0, batched=True)
    theta = fl.simulate(noisy, MEMORY, 200, seed=0, batched=True)[0]
    assert torch.isin(torch.cat(seen), theta).sum() == 0


def test_diagnose_takes_trials():
    model = trained(noisy, MEMORY)
    with seeded(0):
        trials = noisy(torch.full((8, 1), 0.2))
    assert fl.diagnose(model, noisy, trials, n=120, seed=0, trials=True).passed
    apart = trials + torch.tensor([[1.0], [-1.0]]).repeat(4, 1)
    report = fl.diagnose(model, noisy, apart, n=120, seed=0, trials=True)
    assert not report.checks["predictive"].passed


@pytest.mark.usefixtures("brief_rounds")
def test_rounds_take_trials():
    trials = torch.tensor([[0.1], [0.5], [-0.2], [0.4]])
    options = {"rounds": 2, "seed": 0, "training": BRIEF, "estimator": "mdn", "trials": True}
    model = fl.train_in_rounds(noisy, MEMORY, trials, 2000, **options)
    exact = D.Normal(GRID, 0.5).log_prob(trials).sum(0)
    assert_follows(model.sample(trials, 2000, seed=0), exact)
    assert_follows(fl.refine(model, trials, 2000, seed=0, trials=True).samples, exact)


@pytest.mark.usefixtures("brief_rounds")
def test_rounds_with_no_seed_resume_after_ctrl_c_in_the_first(tmp_path):
    rows = []

    def simulator(theta):
        rows.append(len(theta))
        if 100 < sum(rows) <= 100 + len(theta):
            raise KeyboardInterrupt
        return noisy(theta)

    options = {"rounds": 2, "batched": True, "estimator": "mdn", "training": BRIEF}
    with pytest.warns(UserWarning, match="interrupted"), pytest.raises(KeyboardInterrupt):
        fl.train_in_rounds(simulator, MEMORY, [0.1], 400, folder=tmp_path, **options)
    with warnings.catch_warnings(action="ignore"):  # so few simulations may not converge
        model = fl.train_in_rounds(simulator, MEMORY, [0.1], 400, folder=tmp_path, **options)
    assert model.info["simulations"] == 400 and sum(rows) < 490
