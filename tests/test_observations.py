"""One observation means the same in every form, and to every verb."""

import math
import os
import shutil
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from astropy import units as u
from astropy.table import QTable, Table
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from torch.distributions import Normal
from torch.testing import assert_close

import fuse_lit as fl
from fuse_lit.core import data, files
from fuse_lit.core.tables import Interval
from fuse_lit.inference.model import read_observations
from tools.export import ROOT

# These models are barely trained, and say so.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STORED = ROOT / "tests" / "stored"
LINE = {"level": Normal(0.0, 1.0), "slope": Normal(0.0, 1.0)}
GROUPS = {"mu": Normal(0.0, 1.0), "a": lambda mu: Normal(mu, 1.0).expand((len(mu), 3))}
BRIEF = {"seed": 0, "training": fl.Training(2, guess_steps=20, likelihood=False)}
MIXTURE = {"seed": 0, "estimator": "mdn", "training": fl.Training(guess_steps=0, likelihood=False)}


def flight(theta, rng):
    return {
        "range": rng.normal(theta[:, 0], 0.1) * u.km,
        "time": rng.normal(theta[:, 1], 0.1) * u.s,
    }


def curve(theta, rng):
    level, slope = map(float, theta)
    time = np.sort(rng.uniform(0, 1, rng.integers(3, 7)))
    return {"time": time * u.day, "flux": rng.normal(level + slope * time, 0.2)}


def groups(theta, rng):
    return [list(rng.normal(float(a), 0.5, rng.integers(1, 5))) for a in theta[1:]]


PROBLEMS = {
    "flight": (flight, LINE, MIXTURE),
    "curve": (curve, LINE, BRIEF | {"structure": fl.TimeSeries(shared=2)}),
    "groups": (groups, GROUPS, BRIEF | {"structure": fl.Groups(shared=1)}),
}


@cache
def trained(name):
    simulator, prior, options = PROBLEMS[name]
    return fl.train(*fl.simulate(simulator, prior, 200, seed=0), prior, **options)


def flights(a, b, *_):
    table = Table({"time": [1000 * b] * u.ms, "range": [1000 * a] * u.m})
    miles = (a * u.km).to(u.imperial.mile)
    forms = [{"range": a, "time": b}, pd.Series({"range": a, "time": b}), np.array([a, b])]
    others = [{"time": b * u.s, "range": miles}, table, table[0], QTable(table), QTable(table)[0]]
    return torch.tensor([a, b]), forms, others


def curves(*flux):
    plain = {"time": np.array([0.25, 0.5, 0.75]), "flux": np.array(flux)}
    array = np.column_stack(list(plain.values()))
    hours = {"flux": list(flux), "time": [6, 12, 18] * u.hour}
    forms = [plain, pd.DataFrame(plain), Table(plain), array, array.tolist()]
    records = pd.DataFrame(plain).to_dict("records")
    return torch.tensor(array), [*forms, records], [hours, Table(hours), QTable(hours)]


def grouped(a, b, c):
    padded = np.array([[a, b], [c, math.nan], [b, math.nan]])[..., None]
    lists = [[a, b], [c], [b]]
    forms = [lists, [np.array(group) for group in lists], padded, np.ma.masked_invalid(padded)]
    return torch.tensor(padded), forms, []


class Seen(BaseException):
    """Carries the data that a likelihood was handed."""


def handed(verb, shape):
    """What `verb` hands a likelihood that was written for data of this shape, in earnest."""

    def log_likelihood(theta, x):
        if x.shape != shape:
            raise IndexError(x.shape)
        if len(theta) > 5:
            raise Seen(torch.as_tensor(x))
        return x.nansum() - theta.sum(1) ** 2

    with pytest.raises(Seen) as seen:
        verb(log_likelihood)
    return seen.value.args[0]


def measured(values):
    values = np.ravel(values)
    return sorted(values[np.isfinite(values)])


def read_by(verb):
    """The numbers that the one reader hands to `verb`, which is stopped there."""
    observe, depth = data.observe, []

    def spy(*arguments, **options):
        depth.append(None)
        found = observe(*arguments, **options)
        depth.pop()
        if not depth:
            raise Seen(found.values)
        return found

    modules = [module for name, module in sys.modules.items() if name.startswith("fuse_lit.")]
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Seen) as seen:
        for module in modules:
            if vars(module).get("observe") is observe:
                patch.setattr(module, "observe", spy)
        verb()
    return seen.value.args[0]


@pytest.mark.parametrize(
    ("name", "make"), [("flight", flights), ("curve", curves), ("groups", grouped)]
)
@settings(max_examples=2, phases=[Phase.generate])
@given(st.lists(st.floats(0.125, 1, width=32), min_size=3, max_size=3, unique=True))
def test_every_form_of_an_observation_is_the_same_to_every_verb(name, make, numbers):
    model = trained(name)
    simulator, prior, _ = PROBLEMS[name]
    # With no model, `temper` knows no other order or unit than that of the `plain` forms.
    x, plain, others = make(*numbers)
    draws = model.sample(x, 20, seed=0)
    result = fl.Draws(draws, model.names)
    replicates = fl.predict(simulator, result, seed=0)
    steering = fl.Steering(particles=4, steps=10)
    verbs = [
        lambda f: fl.correct(model, form, f, 50, seed=0),
        lambda f: fl.steer(model, form, f, 5, seed=0, steering=steering),
        lambda f: fl.best_of_n(model, form, f, 5, seed=0),
        lambda f: fl.survey(model, [form, form], f, 50, seed=0),
        lambda f: fl.temper(prior, form, f, 50, seed=0),
    ]
    theta, simulated = fl.simulate(simulator, prior, 100, seed=0)
    earlier = theta.clone(), simulated
    readers = [
        lambda: fl.refine(model, form, 20),
        lambda: model.log_prob(draws, form),
        lambda: fl.diagnose(model, simulator, form),
        lambda: fl.infer(None, prior, form, 0, earlier=earlier),
        lambda: result.plot_predictive(replicates, form),
    ]
    for k, form in enumerate(plain + others):
        for verb in readers:
            assert measured(read_by(verb)) == pytest.approx(measured(x))
        assert_close(model.sample(form, 20, seed=0), draws, atol=1e-4, rtol=0)
        for verb in verbs if k < len(plain) else verbs[:-1]:
            assert_close(handed(verb, x.shape), x.double(), equal_nan=True)
        observed = result.to_arviz(replicates, form)["observed_data"]
        values = np.concatenate([np.ravel(observed[key]) for key in observed.data_vars])
        assert measured(values) == pytest.approx(measured(x))


@pytest.mark.parametrize(
    "misfit",
    [
        lambda t, x: x[..., 1] - t[:, :1] - t[:, 1:] * x[..., 0],  # which runs on either layout
        lambda t, x: x[4:] - t[:, :1] - t[:, 1:] * x[:4],
    ],
)
def test_temper_gives_a_dict_the_layout_that_the_likelihood_was_written_for(misfit):
    time, flux = np.array([0.0, 0.3, 0.6, 0.9]), np.array([1.0, 0.8, 0.3, 0.1])
    design = np.column_stack([np.ones(4), time])
    exact = np.linalg.solve(design.T @ design + 0.04 * np.eye(2), design.T @ flux)
    calls = []

    def log_likelihood(theta, x):
        calls.append(len(theta) if theta.ndim > 1 else 1)
        return -(misfit(theta, x) ** 2).sum(1) / 0.08

    result = fl.temper(LINE, {"time": time, "flux": flux}, log_likelihood, 500, seed=0, guard=False)
    assert result.samples.mean(0).tolist() == pytest.approx(exact, abs=0.06)
    assert result.likelihood_calls == sum(calls)


def test_dicts_of_different_lengths_are_padded_entry_by_entry(tmp_path):
    def counting(theta):
        return {"up": np.arange(int(theta[0])), "one": 7.0, "down": -np.arange(int(theta[0]))}

    for _ in range(2):
        theta, x = fl.simulate(counting, fl.box(0, 4), 40, seed=0, folder=tmp_path, batch_size=3)
        steps = torch.arange(3.0).where(torch.arange(3) < theta.int(), math.nan)
        whole = torch.cat([steps, torch.full((40, 1), 7), -steps], dim=1).double()
        assert_close(x, whole, equal_nan=True)
        assert data.read(x, "x").labels[2:5] == ("up[2]", "one", "down[0]")


def test_a_simulators_dicts_follow_its_first():
    def simulator(theta):
        if theta[0] > 2:
            return math.nan
        return {"b": 2.0, "a": 1.0, "note": 0.0} if theta[0] > 1.5 else {"a": 1.0, "b": 2.0}

    prior = fl.box(0, 3)
    with pytest.warns(UserWarning, match="Ignored 'note'"):
        theta, x = fl.simulate(simulator, prior, 40, seed=0, batched=False)
    assert theta[0] < 1.5 and data.read(x, "x").labels == ("a", "b")
    assert_close(x, torch.tensor([1.0, 2.0]).double().where(theta <= 2, math.nan), equal_nan=True)


def test_ragged_lists_are_measurements_however_they_come():
    theta, x = fl.simulate(groups, GROUPS, 60, seed=0)
    lists = [[group[group.isfinite()].tolist() for group in row] for row in x]
    in_dicts = fl.simulate(lambda t, rng: {"y": groups(t, rng)}, GROUPS, 60, seed=0)[1]
    for form in x, lists, in_dicts:
        model = fl.train(theta, form, GROUPS, **PROBLEMS["groups"][2])
        assert model.estimator.x_shape == (3, 4, 1)
    result = fl.Draws(theta, model.names)
    assert result.plot_predictive(x, [[0.1] * 5, [1.0], []]).axes


@pytest.mark.parametrize(
    ("simulator", "x_obs", "read"),
    [
        (lambda t: t * u.km, [500, 250] * u.m, [0.5, 0.25]),
        (lambda t: t * u.km, [500 * u.m, 0.25 * u.km], [0.5, 0.25]),
        (lambda t: t * u.km, [0.5, 0.25], [0.5, 0.25]),
        (lambda t: (t * u.km).to(u.m if t[0] > 0 else u.km), None, None),
        (
            lambda t: QTable({"a": t[:, 0] * u.deg, "b": t[:, 1]}),
            {"b": 2, "a": 30 * u.arcmin},
            [0.5, 2],
        ),
        (lambda t: t * u.imperial.mile, [1609.344, 0] * u.m, [1, 0]),
    ],
)
def test_units_are_recorded_stored_and_converted(simulator, x_obs, read, tmp_path):
    theta, x = fl.simulate(lambda t: simulator(np.asarray(t)), LINE, 60, seed=0)
    (unit,) = data.read(x, "x").units.values()
    assert_close(x.float() / (1000 if unit == "m" else 1), theta)
    fl.train(theta, x, LINE, **MIXTURE).save(tmp_path / "model")
    if x_obs is not None:
        assert read_observations(fl.load(tmp_path / "model"), x_obs)[0].tolist() == pytest.approx(
            read
        )


def test_units_that_cannot_be_converted_are_refused(model):
    for call, words in [
        (lambda: trained("flight").sample({"range": 1 * u.s, "time": 1}, 5), "not scale to km"),
        (lambda: trained("flight").sample([1, 1] * u.km, 5), "no unit is known"),
        (lambda: trained("curve").sample({"time": [1], "flux": [1] * u.Jy}, 5), "no unit is known"),
        (lambda: trained("groups").sample([[1] * u.m, [1, 2] * u.m, []], 5), "no unit is known"),
        (lambda: model.sample([1, 1] * u.km, 5), "no unit is known"),
        (lambda: model.log_prob([1, 1] * u.km, [1, 1]), "no unit is known"),
        (lambda: fl.box([1] * u.km, [5] * u.s), "not scale to km"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    assert fl.box([1] * u.km, [5000] * u.m).base_dist.high.item() == pytest.approx(5)


def test_labelled_simulations_still_pass_through_torchs_safe_loader(tmp_path):
    torch.save(fl.simulate(flight, LINE, 20, seed=0), tmp_path / "pairs")
    x = data.read(torch.load(tmp_path / "pairs", weights_only=True)[1], "x")
    assert x.labels == ("range", "time") and x.units == {"range": "km", "time": "s"}


def test_stored_units_are_read(tmp_path):
    def simulator(theta):
        return {"u": np.asarray(theta) * u.km}

    shutil.copytree(STORED / "simulations-v4", tmp_path, dirs_exist_ok=True)
    options = {"seed": 0, "batched": True, "batch_size": 4, "folder": tmp_path}
    assert data.read(fl.simulate(simulator, fl.box(0, 1), 4, **options)[1], "x").units == {
        "u": "km"
    }
    model = fl.load(STORED / "checkpoint-v7-units.safetensors")
    draws = model.sample({"range": 500 * u.m, "time": 0.01 * u.min}, 500, seed=0)
    assert draws.mean(0).tolist() == pytest.approx([0.5, 0.6], abs=0.05)


@pytest.mark.skipif(not hasattr(os, "sysconf"), reason="the memory's size is unknown")
def test_simulations_that_cannot_fit_are_refused_at_once():
    with pytest.raises(ValueError, match="need 8,000 GB"):
        fl.simulate(lambda t: t.expand(-1, 10**6), fl.box(0, 1), 10**6, batched=True, batch_size=10)


def test_arviz_gets_vectors_every_name_and_the_verdict():
    names = "g[0]", "draw", "g[1]", "draw_", "h[1]"
    samples = torch.arange(20.0).view(4, 5)
    posterior = fl.Corrected(samples, names, -3.5, 0.1, 4, 9, False, ("A doubt.",)).to_arviz()[
        "posterior"
    ]
    assert list(posterior.data_vars) == ["g", "draw__", "draw_", "h[1]"]
    assert posterior["g"].values[0].tolist() == samples[:, [0, 2]].tolist()
    facts = [posterior.attrs[key] for key in ("log_evidence", "converged", "warnings")]
    assert facts == [-3.5, 0, "A doubt."] and type(facts[1]) is int


def test_a_surveys_table_keeps_a_parameter_named_as_a_verdict():
    result = fl.Corrected(torch.ones(4, 1), ["ess"], -3.5, 0.1, 4, 9, True, ())
    assert fl.Survey([[result]], 1, fl.box(-9, 9)).to_pandas().loc[0, ["ess_", "ess"]].tolist() == [
        1,
        4,
    ]


def test_a_long_tail_rounds_no_number_to_zero():
    assert str(Interval(1.2, 0.4, 3000.0)) == "1 +3000 -0.4"


def test_a_tilde_is_the_home_folder(model, tmp_path, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    model.save("~/model")
    fl.simulate(flight, LINE, 4, folder="~/pairs")
    shutil.copy(files.PACKAGE / "data" / "gj504.csv", tmp_path)
    assert fl.load("~/model") and len(fl.read_astrometry("~/gj504.csv").epochs)
    assert sorted(os.listdir()) == ["gj504.csv", "model", "pairs"]


def test_a_program_with_no_console_runs(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    monkeypatch.delenv("FUSE_LIT_PROGRESS")
    assert len(fl.simulate(flight, LINE, 4)[1]) == 4


def test_minus_one_workers_is_one_for_each_core(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    assert len(fl.simulate(flight, LINE, 4, workers=-1)[1]) == 4


def test_of_two_processes_that_claim_a_folder_the_first_wins(tmp_path, monkeypatch):
    def overtaken(_):
        files.claim_folder(tmp_path, "job", 1)
        return 2

    monkeypatch.setattr(files, "draw_seed", overtaken)
    assert files.claim_folder(tmp_path, "job", None)[1] == 1


@pytest.mark.skipif(os.name != "posix", reason="it reads a folder's mode")
def test_files_are_staged_with_their_folders_rights(tmp_path):
    """On Windows a file inherits them, and those of `tempfile` are for the owner alone."""
    (tmp_path / "plain").mkdir()
    with files.staged(tmp_path) as scratch:
        assert scratch.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_file_that_another_program_holds_leaves_all_as_they_were(tmp_path, monkeypatch):
    def as_on_windows(old, new):
        if old.name == "b":
            raise PermissionError(13, "It is in use")

    for name in "ab":
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "rename", as_on_windows)
    with pytest.raises(ValueError, match="in use"), files.staged(tmp_path) as scratch:
        for name in "ab":
            (scratch / name).write_text("new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old", "old"]
