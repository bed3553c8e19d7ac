"""Names from DataFrames, Series and dicts are kept, stored and matched."""

import math

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fuse_lit as fl
from fuse_lit.core.data import observe, read
from fuse_lit.inference.model import read_observations
from tests.problems import quick

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PRIOR = {"a": stats.norm(0, 2), "b": stats.norm(0, 3)}


def simulator(theta, rng):
    return {"u": rng.normal(theta[:, 0], 0.1), "v": rng.normal(theta[:, 1], 0.1)}


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / "m"
    quick(*fl.simulate(simulator, PRIOR, 2000, seed=0), PRIOR, 1).save(path)
    return fl.load(path)


@pytest.mark.parametrize(
    "x_obs",
    [
        [2, -1],
        {"v": -1, "u": 2},
        [{"v": -1, "u": 2}],
        pd.Series({"v": -1, "u": 2}),
        pd.Series([2, -1]),
        pd.DataFrame({"v": [-1], "u": [2]}),
        pd.DataFrame({"v": [-1], "u": [2]}, dtype="Float64"),
        np.array([(-1, 2)], dtype=[("v", float), ("u", float)]),
        np.ma.array([2, -1]),
    ],
)
def test_an_observation_is_matched_by_label(labelled, x_obs):
    assert labelled.names == ("a", "b") and labelled.x_labels == ("u", "v")
    assert labelled.sample(x_obs, 200, seed=0).mean(0).tolist() == pytest.approx([2, -1], abs=0.05)


def test_labels_reach_densities_corrections_and_checks(labelled):
    x_obs, peak = {"v": -1, "u": 2}, -math.log(math.tau * 0.01)
    for theta in {"b": -1, "a": 2}, pd.Series({"b": -1, "a": 2}), pd.DataFrame({"b": [-1], "a": 2}):
        assert labelled.log_prob(theta, x_obs).item() == pytest.approx(peak, abs=0.2)
    log_likelihood = lambda t, x: -50 * (t - x).square().sum(1)  # noqa: E731
    exact = fl.correct(labelled, x_obs, log_likelihood, 500, seed=0, guard=False)
    assert exact.to_pandas().mean().to_dict() == pytest.approx({"a": 2, "b": -1}, abs=0.03)
    swapped = lambda t, rng: pd.DataFrame(simulator(t, rng))[["v", "u"]]  # noqa: E731
    assert fl.diagnose(labelled, swapped, x_obs, seed=0).passed


@pytest.mark.parametrize(
    ("x_obs", "words"),
    [
        ({"u": 1, "w": 2}, "lacks 'v', and has 'w'"),
        ({"u": [1, 2], "v": [1, 2, 3]}, "same number of rows"),
        ({"u": "one", "v": 2}, "'u' in x_obs"),
        (np.ma.array([1, 0], mask=[False, True]), "masked"),
        ({"u": 1, "v": np.ma.masked}, "masked"),
        (pd.Series({"u": 1, "v": pd.NA}), "NaN"),
        (pd.DataFrame([[1, 2, 3]], columns=["u", "v", "u"]), "repeat"),
    ],
)
def test_what_cannot_be_matched_is_refused(labelled, x_obs, words):
    with pytest.raises(ValueError, match=words):
        labelled.sample(x_obs, 5)


def test_extra_entries_are_reported_and_gaps_can_be_kept(labelled):
    with pytest.warns(UserWarning, match="Ignored 'id'"):
        assert read_observations(labelled, {"id": "star", "v": 1, "u": 2}).tolist() == [[2, 1]]
    for gappy in {"v": 1}, {"v": 1, "u": None}, np.ma.array([0, 1], mask=[True, False]):
        assert read_observations(labelled, gappy, missing=True).nan_to_num(9).tolist() == [[9, 1]]


def test_training_matches_parameters_by_label_and_leaves_masked_rows_out():
    theta, x = fl.simulate(simulator, PRIOR, 1000, seed=0)
    frame = pd.DataFrame(theta.numpy(), columns=["a", "b"])
    masked = np.ma.array(x.numpy(), mask=np.arange(2000).reshape(-1, 2) < 7)
    with pytest.warns(UserWarning, match="Left out 4 of 1000"):
        models = [
            quick(frame[["b", "a"]], masked, PRIOR, 1),
            quick(frame[["b", "a"]], masked, list(PRIOR.values()), 1, names=["a", "b"]),
            quick(frame.to_dict("list"), masked, list(PRIOR.values()), 1),
        ]
    for model in models:
        assert model.names == ("a", "b")
        assert model.sample([2, -1], 99, seed=0).mean(0).tolist() == pytest.approx(
            [2, -1], abs=0.06
        )
    with pytest.raises(ValueError, match="no labels"):
        models[0].sample({"u": 2, "v": -1}, 5)
    with pytest.raises(ValueError, match="prior's order"):
        quick(theta, x, PRIOR, 1, names=["b", "a"])


def test_labels_survive_resuming_and_rounds(tmp_path):
    def one_at_a_time(theta, rng):
        a, b = theta
        return pd.Series({"u": rng.normal(a, 0.1), "v": rng.normal(b, 0.1)})

    for _ in range(2):
        x = fl.simulate(one_at_a_time, PRIOR, 20, seed=0, folder=tmp_path, batch_size=10)[1]
        assert read(x, "x").labels == ("u", "v")
    options = {"network": fl.Architecture("mlp", 16, 1), "training": fl.Training(1), "seed": 0}
    model = fl.train_in_rounds(simulator, PRIOR, {"v": -1, "u": 2}, 800, rounds=2, **options)
    assert model.info["x_obs"] == [2, -1] and model.x_labels == ("u", "v")


@given(
    st.dictionaries(st.text("ab[]0", min_size=1, max_size=3), st.integers(1, 3), min_size=1),
    st.data(),
)
def test_any_order_of_entries_gives_the_same_columns(widths, data):
    entries = {f"{key}.": torch.rand(4, width) for key, width in widths.items()}
    data_read = read(entries, "x")
    x = data_read.values
    shuffled = dict(data.draw(st.permutations(list(entries.items()))))
    assert torch.equal(observe(shuffled, data_read).values, x)
    assert torch.equal(observe({k: v[0] for k, v in shuffled.items()}, data_read).values, x[:1])
