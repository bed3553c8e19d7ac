import os

import pytest
import torch
from hypothesis import settings

import fuse_lit as fl
from tests.problems import Gaussian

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
    return fl.train(theta, x, gaussian.prior, seed=0, network="tiny", training=fl.Training(60))
