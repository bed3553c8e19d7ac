import os
import shutil

import pytest
import torch
from hypothesis import settings

import fuse_lit as fl
from fuse_lit.core.runtime import seeded
from fuse_lit.likelihood import choice
from tests.commands import run
from tests.problems import Gaussian
from tools.export import ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
os.environ["FUSE_LIT_PROGRESS"] = "0"
torch.set_num_threads(1)


@pytest.fixture(scope="session")
def gaussian():
    return Gaussian()


@pytest.fixture(scope="session")
def model(gaussian):
    """A small MM-DiT for the Gaussian problem."""
    theta, x = fl.simulate(gaussian.simulate, gaussian.prior, 4000, seed=0)
    return fl.train(
        theta, x, gaussian.prior, seed=0, network="tiny", training=fl.Training(60, likelihood=False)
    )


@pytest.fixture(scope="module")
def brief_rounds():
    """Small problems need fewer steps in the loop of `infer` than real data ask for."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "_TRIAL_STEPS", 25)
        patch.setattr(choice, "_STEPS_AT_8000", 500)
        yield


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A git repository of the working tree, so that uncommitted changes are tested too."""
    folder = tmp_path_factory.mktemp("clone")
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    who = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in ["init", "-q"], ["add", "."], [*who, "commit", "-qm", "Snapshot"]:
        run("git", *words, cwd=folder)
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_fixture_setup():
    """A fixture must not depend on which tests a worker ran before it."""
    with seeded(0):
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Nor must a test: even building a layer draws random numbers."""
    with seeded(0):
        return (yield)
