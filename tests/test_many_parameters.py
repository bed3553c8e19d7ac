"""`temper` and `correct` with many parameters, against closed forms; and stopping them early."""

import math
import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from torch.distributions import Normal

import fuse_lit as fl
from benchmarks import exact_problems, large_problems
from benchmarks.exact_problems import errors_of
from benchmarks.gallery import score
from fuse_lit.core.runtime import seeded
from fuse_lit.feynman_kac import hamiltonian, smc, solver, verdict
from fuse_lit.feynman_kac.hamiltonian import Hamiltonian, ModeMixture, step
from fuse_lit.feynman_kac.modes import ModeSearch
from fuse_lit.feynman_kac.transforms import Objective
from fuse_lit.flow.mixture import normal_log_prob
from fuse_lit.inference import correction
from fuse_lit.priors.coordinates import coordinates_for
from fuse_lit.priors.distributions import as_prior, log_prior

PRIOR, X = Normal(torch.zeros(24), 1.0), torch.linspace(-1, 1, 24).double()
LOG_EVIDENCE = float(normal_log_prob(X, 0.0, 1.09**0.5))


def plain(theta, x):
    return normal_log_prob(theta, x, 0.3)


def assert_plain(result):
    assert result.converged and abs(result.log_evidence - LOG_EVIDENCE) < 0.1
    assert (result.samples.mean(0) - X / 1.09).abs().max() < 0.05


@pytest.mark.parametrize(
    "make",
    [
        exact_problems.eight_schools,
        lambda: exact_problems.funnel(30),
        lambda: exact_problems.gaussian(100),
        exact_problems.radon,
        lambda: exact_problems.hierarchy(150, spread=1.0),
    ],
    ids=["eight schools", "funnel", "Gaussian", "radon", "hierarchy"],
)
def test_moments_necks_and_evidence_match_quadrature(make):
    known = make()
    result = fl.temper(known.prior, known.x_obs, known.log_likelihood, 3000, seed=0)
    errors = errors_of(result, known)
    assert result.converged and result.ess > 1500 and not result.warnings
    assert errors["worst_error"] < 0.1 and errors["worst_width"] < 0.12
    assert abs(errors["evidence_miss"]) < 0.1
    if known.neck:
        assert abs(errors["neck"] / errors["true_neck"] - 1) < 0.3


def test_correct_makes_the_structured_volatility_model_exact():
    known = exact_problems.volatility()
    result = fl.correct(
        fl.pretrained("volatility"), known.x_obs, known.log_likelihood, 2000, seed=0
    )
    assert result.converged and errors_of(result, known)["rms_error"] < 0.06
    assert abs(result.log_evidence + 572.98) < 0.15  # by `volatility_on_a_grid`


@pytest.mark.parametrize("index", [2, 8, 9, 11, 16, 19, 26])
def test_scales_modes_tails_and_ridges(index):
    case = large_problems.problem(1, index, d=24)
    run = score(case, lambda: fl.temper(case.prior, case.x_obs, case.log_likelihood, 1000, seed=0))
    assert run["converged"] and run["right"]


@pytest.mark.parametrize("index", [9, 26])
def test_neither_the_answer_nor_its_cost_jumps_with_the_parameters(index):
    runs = []
    for d in 18, 20, 22, 24:
        case = large_problems.problem(1, index, d=d)
        problem = case.prior, case.x_obs, case.log_likelihood, 1000
        runs.append(score(case, partial(fl.temper, *problem, seed=0)))
    assert all(run["converged"] and run["right"] for run in runs)
    calls = torch.tensor([run["likelihood_calls"] for run in runs]).log()
    assert calls.diff().abs().max() < math.log(2.5)


def test_with_no_gradient_neither_jumps_either():
    calls = []
    for d in 18, 20, 22, 24:
        known = exact_problems.without_gradient(exact_problems.gaussian(d))
        result = fl.temper(known.prior, known.x_obs, known.log_likelihood, 1000, seed=0)
        assert result.converged and abs(result.log_evidence - known.log_evidence) < 0.1
        calls.append(result.likelihood_calls)
    assert max(calls) < 2 * min(calls)


def test_a_weakly_informed_hierarchy_keeps_the_depths_of_its_neck():
    known = exact_problems.hierarchy(100, spread=0.2)
    result = fl.temper(known.prior, known.x_obs, known.log_likelihood, 3000, seed=0)
    assert result.converged and abs(result.log_evidence - known.log_evidence) < 0.04
    assert (result.samples[:, 1] < math.exp(-5.5)).sum() >= 5  # about 0.7% of the mass


def test_a_narrow_mode_that_no_slope_leads_to_is_found():
    with seeded(0):
        centres = 6 * torch.rand(2, 40).double() - 3

    def log_likelihood(theta, x):
        wide = normal_log_prob(theta, centres[0], 0.5)
        return wide.logaddexp(normal_log_prob(theta, centres[1], 0.1))

    result = fl.temper(fl.box([-6] * 40, 6), [0.0], log_likelihood, 1000, seed=0)
    narrow = (result.samples - centres[1]).norm(dim=1) < 2
    assert result.converged and abs(narrow.double().mean() - 0.5) < 0.06


@pytest.mark.parametrize("may_split", [True, False])
def test_two_mirrored_funnels_are_both_kept_or_flagged(monkeypatch, may_split):
    known = exact_problems.funnel(22)
    prior = known.prior | {"sign": Normal(0.3, 1.0)}

    def log_likelihood(theta, x):
        return known.log_likelihood(theta[:, :-1], x) + normal_log_prob(theta[:, -1:] ** 2, 1, 0.05)

    if not may_split:
        monkeypatch.setattr(hamiltonian, "split_at_gap", lambda u: None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fl.temper(prior, known.x_obs, log_likelihood, 1000, seed=0)
    is_right = abs((result.samples[:, -1] > 0).double().mean() - 1 / (1 + math.exp(-0.6))) < 0.06
    assert (result.converged and is_right) or not (may_split or result.converged)


def test_more_modes_than_a_search_can_list_are_flagged():
    def log_likelihood(theta, x):
        return normal_log_prob(theta.square(), 1.0, 0.1)

    with pytest.warns(UserWarning, match="still finding more"):
        assert not fl.temper(PRIOR, X, log_likelihood, 1000, seed=0).converged


@pytest.mark.parametrize("paths_pass", [True, False])
def test_with_too_many_modes_correct_turns_to_the_flow(model, gaussian, monkeypatch, paths_pass):
    for module in solver, correction:
        monkeypatch.setattr(module, "suits_transforms", lambda prior: True)
    monkeypatch.setattr(ModeSearch, "restart", lambda self, _: setattr(self, "is_complete", False))
    monkeypatch.setattr(verdict, "FEWEST_EFFECTIVE_DRAWS", 100 if paths_pass else 10**6)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fl.correct(model, gaussian.x_obs, gaussian.log_likelihood, 1000, seed=0)
    assert result.converged == paths_pass and gaussian.distance(result.samples) < 0.06
    assert len(result.samples.unique(dim=0)) == 1000
    if paths_pass:
        assert abs(result.log_evidence - gaussian.log_evidence) < 0.1
    else:
        assert "its own draws" in result.warnings[0] and math.isnan(result.log_evidence)


def test_draws_that_stop_short_of_a_neck_are_flagged(monkeypatch):
    known = exact_problems.funnel(30)
    judge = smc.judge

    def without_neck(*arguments):
        answer = judge(*arguments)
        kept = answer.u[:, 0] > answer.u[:, 0].quantile(0.15)
        return replace(answer, u=answer.u[kept], log_target=answer.log_target[kept])

    monkeypatch.setattr(smc, "judge", without_neck)
    monkeypatch.setattr(ModeMixture, "refitted", lambda self, run, generator: self)
    with pytest.warns(UserWarning, match="lack the end of a funnel"):
        fl.temper(known.prior, known.x_obs, known.log_likelihood, 1000, seed=0)


def test_a_likelihood_in_numpy_is_right_and_vouches_as_far_as_its_probes_reach():
    def log_likelihood(theta, x):
        return stats.norm.logpdf(np.asarray(theta), np.asarray(x), 0.3).sum(1)

    assert_plain(fl.temper(PRIOR, X, log_likelihood, 1000, seed=0))
    centre = torch.zeros(40).double()
    with pytest.warns(UserWarning, match="cannot rule out a narrow one"):
        result = fl.temper(Normal(centre, 1.0), centre, log_likelihood, 1000, seed=0)
    assert not result.converged and len(result.warnings) == 1
    assert abs(result.log_evidence - normal_log_prob(centre, 0.0, 1.09**0.5)) < 0.1


def test_a_wrong_gradient_is_found_and_not_used():
    def log_likelihood(theta, x):
        return plain(torch.cat([theta[:, :-1], theta[:, -1:].detach()], dim=1), x)

    with pytest.warns(UserWarning, match="disagrees with finite differences"):
        assert_plain(fl.temper(PRIOR, X, log_likelihood, 1000, seed=0, guard=False))


def test_a_long_run_is_announced_at_its_start(monkeypatch):
    monkeypatch.setattr(solver, "_LONG_RUN", 0)
    calls = []

    def log_likelihood(theta, x):
        calls.append(len(theta))
        return plain(theta, x).numpy()

    with warnings.catch_warnings(), pytest.raises(UserWarning, match="written in torch"):
        warnings.simplefilter("error", UserWarning)
        fl.temper(PRIOR, X, log_likelihood, 1000, seed=0)
    assert sum(calls) < 1000


class OwnPrior:
    def sample(self, shape):
        return torch.randn(*shape, 24)

    def log_prob(self, theta):
        return normal_log_prob(theta)


@pytest.mark.parametrize(
    "prior, log_likelihood",
    [
        (stats.norm(np.zeros(24), 1), plain),
        (OwnPrior(), plain),
        (PRIOR, lambda theta, x: Normal(theta, 0.3).log_prob(x).sum()),
        (PRIOR, lambda theta, x: plain(theta @ torch.eye(24), x)),
    ],
    ids=["SciPy's prior", "a hand-written prior", "one θ at a time", "a float32 matrix"],
)
def test_gradients_reach_through_every_form(prior, log_likelihood):
    result = fl.temper(prior, X, log_likelihood, 1000, seed=0, guard=False)
    assert_plain(result)
    assert result.likelihood_calls < 30_000 and not result.warnings


def test_a_wall_inside_the_posterior_goes_to_the_usual_bridge():
    def log_likelihood(theta, x):
        return plain(theta, x).where((theta[:, :2] > x[:2] / 1.09).all(1), -math.inf)

    result = fl.temper(PRIOR, X, log_likelihood, 1000, seed=0, guard=False)
    assert abs(result.log_evidence - LOG_EVIDENCE - math.log(0.25)) < 0.5


@pytest.mark.slow
def test_a_funnel_that_no_frame_undoes_is_not_called_converged():
    """Its scale is a sum of many parameters, so no single one is its hub."""

    def log_likelihood(theta, x):
        v = 3 * theta[:, :12].sum(1, keepdim=True) / 12**0.5
        effects = theta[:, 12:]
        return (effects**2 / 2 - v - (effects / v.exp()) ** 2 / 2).sum(1)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fl.temper(PRIOR, X, log_likelihood, 1000, seed=0)
    assert not result.converged or abs(result.log_evidence) < 0.3


def test_refine_uses_the_learned_likelihoods_gradient(monkeypatch):
    theta, x = fl.simulate(lambda t: t + 0.3 * torch.randn_like(t), PRIOR, 4000, seed=0)
    training = fl.Training(guess_steps=20, likelihood_steps=200, screen=False)
    model = fl.train(theta, x, PRIOR, seed=0, estimator="mdn", training=training)
    kernels = []
    monkeypatch.setattr(
        solver, "Hamiltonian", lambda q: kernels.append(Hamiltonian(q)) or kernels[-1]
    )
    result = fl.refine(model, X.where(X < 0.9, math.nan), 1000, seed=0)
    assert kernels[0].objective.has_gradient
    assert (result.samples.mean(0) - X / 1.09)[:20].abs().max() < 0.15


@pytest.mark.parametrize("d", [2, 24])
def test_a_time_limit_returns_what_there_is(d):
    def slow(theta, x):
        time.sleep(1e-3 * len(theta))
        return plain(theta, x)

    with pytest.warns(UserWarning, match="limit of minutes"):
        result = fl.temper(Normal(torch.zeros(d), 1.0), X[:d], slow, 500, seed=0, minutes=0.01)
    assert not result.converged and result.samples.shape == (500, d)
    assert result.samples.isfinite().all() and result.likelihood_calls < 2000


@pytest.mark.parametrize("calls, words", [(0, "rough draws"), (60_000, "finished run")])
def test_ctrl_c_keeps_the_best_draws_so_far(model, gaussian, calls, words):
    seen = [0]

    def interrupted(theta, x):
        seen[0] += len(theta)
        if seen[0] > calls:
            raise KeyboardInterrupt
        return gaussian.log_likelihood(theta, x)

    with pytest.warns(UserWarning, match=f"interrupted.*{words}"):
        result = fl.correct(model, gaussian.x_obs, interrupted, 1000, seed=0)
    assert not result.converged and gaussian.distance(result.samples) < 0.15


def test_the_progress_of_a_bridge_rises_toward_one(monkeypatch):
    shown = []
    progress = smc.TemperedSMC.progress
    monkeypatch.setattr(smc.TemperedSMC, "progress", lambda s: shown.append(progress(s)) or 0.0)
    fl.temper(
        fl.box(-5, 5), [0.0], lambda t, x: normal_log_prob(t, x, 1e-4), 1000, seed=0, guard=False
    )
    assert shown[0] == 0 and 0.3 < shown[len(shown) // 2] < shown[-1] < 1


@given(st.integers(0, 1000), st.floats(0.01, 1.5))
def test_a_step_can_be_undone(seed, angle):
    with seeded(seed):
        w, p = torch.randn(2, 5, 3).double()
    evaluate = Objective(lambda u: -(u**4).sum(1), w, has_gradient=True).at
    there, q = step(evaluate(w), p, torch.tensor(angle).double(), evaluate)
    back, r = step(there, -q, torch.tensor(angle).double(), evaluate)
    assert torch.allclose(back.w, w, atol=1e-6) and torch.allclose(r, -p, atol=1e-4)


@given(st.floats(-8, 8))
def test_a_priors_gradient_in_its_coordinates_matches_a_difference(place):
    prior = as_prior([fl.box(0, 1), stats.gamma(3), Normal(1e3, 100.0)])
    coordinates = coordinates_for(prior)

    def height(u):
        theta, log_jacobian = coordinates.decode(u)
        return log_prior(prior, theta) + log_jacobian

    u = torch.tensor([[place / 2, place / 4, 1e3 + place]]).double()
    exact, rough = (Objective(height, u, h).at(u, reach=1e-6).gradient for h in (True, False))
    assert torch.allclose(exact, rough, atol=1e-3)
