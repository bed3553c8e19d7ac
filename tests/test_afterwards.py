"""What follows a posterior: replicates, plots, tables and populations."""

import math

import pytest
import torch
from matplotlib.text import Text
from torch import distributions as D

import fuse_lit as fl
from fuse_lit.priors.distributions import as_prior

NAMES = "<b>a</b>", "$b", "g[0]", "g[1]"


@pytest.fixture
def draws():
    return fl.Draws(torch.randn(400, 4, generator=torch.Generator().manual_seed(0)), NAMES)


def labelled(theta):
    return {"curve": theta[:, :1] + torch.randn(len(theta), 10), "level": theta[:, 1]}


def test_predict_gives_one_replicate_for_each_draw_in_order(draws):
    assert fl.predict(lambda t: 2 * t, draws, seed=0).equal(2 * draws.samples)
    first, second = (fl.predict(labelled, r, seed=0) for r in (draws, draws.samples.numpy()))
    assert first.equal(second) and first[:, 0].std() == pytest.approx(2**0.5, rel=0.1)


@pytest.mark.parametrize(
    "result, words",
    [(torch.zeros(2, 5, 3), "one observation"), (torch.full((5, 3), math.nan), "NaN")],
)
def test_predict_refuses(result, words):
    with pytest.raises(ValueError, match=words):
        fl.predict(lambda t: t, result)


def test_arviz_can_plot_the_replicates(draws):
    arviz = pytest.importorskip("arviz")
    x_obs = {"level": 0.5, "curve": torch.arange(10.0)}
    data = draws.to_arviz(fl.predict(labelled, draws, seed=0), x_obs)
    assert data["posterior_predictive"]["curve"].shape == (1, 400, 10)
    assert data["observed_data"]["curve"].values.tolist() == list(range(10))
    if hasattr(arviz, "plot_ppc"):
        arviz.plot_ppc(data, num_pp_samples=3, var_names="curve")
    with pytest.raises(ValueError, match="one replicate for each draw"):
        draws.to_arviz(torch.zeros(7, 3))


def test_the_predictive_plot_shows_the_data_and_their_band(draws):
    replicates, at = torch.randn(400, 10), torch.arange(10.0).flip(0)
    (axes,) = draws.plot_predictive(replicates, 3 * at, at).axes
    assert axes.lines[-1].get_xydata().tolist() == [[k, 3 * k] for k in range(10)]
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(2.1, abs=0.3)
    x_obs = {"level": 0.5, "curve": torch.arange(10.0)}
    assert len(draws.plot_predictive(fl.predict(labelled, draws, seed=0), x_obs).axes) == 2
    with pytest.raises(ValueError, match="x_obs has shape"):
        draws.plot_predictive(replicates, torch.zeros(9))


def test_corner_overlays_results_by_name(draws):
    other = fl.Draws(draws.samples.flip(1) + torch.tensor([50.0, 0, 0, 0]), NAMES[::-1])
    figure = draws.corner(names=["g", "$b"], others={"_$far": other, "plain": draws.samples})
    figure.canvas.draw()
    assert [text.get_text() for text in figure.legends[0].texts] == ["posterior", "_$far", "plain"]
    assert [figure.axes[k].get_title() for k in (0, 2, 5)] == ["g[0]", "g[1]", "$b"]
    assert figure.axes[2].get_xlim()[1] > 50 > figure.axes[0].get_xlim()[1]
    with pytest.raises(ValueError, match="Cannot find 'c'"):
        draws.corner(names=["c"])


@pytest.mark.parametrize("values", [[1.0], [0.0, 1.0], range(100), range(0, 5000, 50)])
def test_integers_are_drawn(values):
    column = torch.tensor(list(values)).float().repeat(300 // len(values))
    draws = fl.Draws(torch.stack([column, torch.randn(300)], dim=1), ["k", "y"])
    for figure in draws.corner([1, 0]), draws.plot():
        figure.canvas.draw()
        assert "k" in [text.get_text() for text in figure.findobj(Text)]


def test_names_stay_text_in_a_table(draws):
    page = draws._repr_html_()
    assert "<table" in page and "&lt;b&gt;a" in page and "<b>" not in page


def gaussian_survey(x, error, n=500):
    """Exact draws under the prior Normal(0, 3), which is not flat."""
    variance = 1 / (1 / 9 + 1 / error**2)
    noise = torch.randn(len(x), n, 1, generator=torch.Generator().manual_seed(0)).double()
    samples = (x * variance / error**2)[:, None, None] + variance**0.5 * noise
    results = [fl.Corrected(rows, ("y",), 0.0, 0.0, n, 0, True, ()) for rows in samples]
    parts = [results[k : k + 50] for k in range(0, len(x), 50)]
    return fl.Survey(parts, len(x), as_prior(D.Normal(0.0, 3.0)))


X = 2 + 1.25**0.5 * torch.randn(100, generator=torch.Generator().manual_seed(1)).double()
POPULATION = dict(mu=D.Normal(0.0, 2.0), y=lambda mu: D.Normal(mu, 1.0))


def test_a_population_matches_its_closed_form():
    result = gaussian_survey(X, 0.5, 2000).population(POPULATION, 2000, seed=0)
    variance = 1 / (1 / 4 + 100 / 1.25)
    assert result.converged and result.names == ("mu",)
    assert float(result.samples.mean()) == pytest.approx(variance * float(X.sum()) / 1.25, abs=0.03)
    assert float(result.samples.std()) == pytest.approx(variance**0.5, rel=0.1)
    together = D.MultivariateNormal(0 * X, 1.25 * torch.eye(100).double() + 4).log_prob(X)
    exact = together - D.Normal(0.0, 9.25**0.5).log_prob(X).sum()
    assert abs(result.log_evidence - exact) < 3 * result.log_evidence_error < 3


def test_a_population_too_narrow_for_the_draws_is_flagged():
    narrow = dict(mu=D.Normal(0.0, 2.0), y=lambda mu: D.Normal(mu, 0.02))
    with pytest.warns(UserWarning):
        result = gaussian_survey(X, 2.0, 200).population(narrow, 1000, seed=0)
    assert not result.converged and "ESS under 10" in " ".join(result.warnings)


def test_no_object_is_dropped_in_silence():
    survey = gaussian_survey(X, 0.5)
    survey._parts[0][7] = fl.Corrected(survey[7].samples, ("y",), 0.0, 0.0, 1, 0, False, ())
    with pytest.raises(ValueError, match="not converged: 7"):
        survey.population(POPULATION, 1000)
    result = survey.population(POPULATION, 1000, leave_out=[7], seed=0)
    assert (
        result.object_ess.isnan().nonzero().tolist() == [[7]] and "Left out 1" in result.warnings[0]
    )


def test_a_mask_leaves_out_the_objects_that_it_marks():
    survey, mask = gaussian_survey(X, 0.5), torch.arange(len(X)) % 3 == 2
    for form in mask, survey.to_pandas().index % 3 == 2:
        result = survey.population(POPULATION, 100, leave_out=form, seed=0)
        assert torch.equal(result.object_ess.isnan(), mask)
    for bad, words in ([True, False], "needs 100 entries"), ([0.5], "must name some"):
        with pytest.raises(ValueError, match=words):
            survey.population(POPULATION, 100, leave_out=bad)


def test_a_parameter_that_depends_on_others_is_not_reweighted():
    survey = gaussian_survey(X, 0.5)
    survey.prior = as_prior(D.MultivariateNormal(torch.zeros(2), torch.eye(2) + 1))
    with pytest.raises(ValueError, match="depends on other parameters"):
        survey.population(POPULATION, 1000)
