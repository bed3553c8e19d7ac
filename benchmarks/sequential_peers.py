"""sbi's SNPE-C and SNLE, and pyABC, on five published problems. It needs a current sbi and pyabc.

Each gets the simulations that `infer` gets. sbi runs with its defaults, in unbounded
coordinates, and in five rounds of at most a minute's training. Its embedding is the one that
validates best on the first round, and that trial is not timed. SNLE has no embedding of x, so past
50 numbers it learns the likelihood of the first round's posterior means. The run resumes from
`_work/sequential_peers/`.
"""

import json
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyabc
import sbi
import torch
from sbi.inference import NLE, NPE
from sbi.inference.posteriors import DirectPosteriorParameters, MCMCPosteriorParameters
from sbi.neural_nets import posterior_nn
from sbi.neural_nets.embedding_nets import CNNEmbedding, FCEmbedding
from torch import Tensor, nn
from torch.distributions import Distribution, constraints

import fuse_lit as fl
from benchmarks.common import write
from benchmarks.published_problems import PUBLISHED, Problem
from benchmarks.sbi_runs import _Silent, _train_within
from fuse_lit.core.runtime import seeded
from fuse_lit.priors.coordinates import coordinates_for
from fuse_lit.priors.distributions import as_prior, log_prior

FOLDER = Path(__file__).parent.parent / "_work" / "sequential_peers"
ROUNDS = 5
CAP = 60.0  # seconds of training in one round
QUIET = {"tracker": _Silent(), "show_progress_bars": False}


class Unbounded(Distribution):
    """A problem's prior over unbounded coordinates, and its simulator, whose time is counted."""

    support: Any = constraints.real_vector

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.prior = as_prior(problem.prior)
        self.coordinates = coordinates_for(self.prior)
        self.dtype = self.prior.sample().dtype
        self.untimed = 0.0
        super().__init__(event_shape=self.prior.event_shape, validate_args=False)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return self.coordinates.encode(self.prior.sample(sample_shape)).float()

    def log_prob(self, value: Tensor) -> Tensor:
        theta, log_jacobian = self.coordinates.decode(value.double())
        return (log_prior(self.prior, theta) + log_jacobian).float()

    def allowed(self, posterior: Any, n: int) -> Tensor:
        """n draws of a direct posterior, which may leak past the edge of a dependent prior."""
        u: Tensor = posterior.sample((4 * n,), show_progress_bars=False)
        return u[self.log_prob(u).isfinite()][:n]

    def decode(self, u: Tensor) -> Tensor:
        return self.coordinates.decode(u.double())[0].to(self.dtype)

    def simulate(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """The rows of u whose simulations are finite, and those simulations, flattened."""
        start = time.process_time()
        x = self.problem.simulator(self.decode(u)).flatten(1).float()
        self.untimed += time.process_time() - start
        finite = x.isfinite().all(1)
        return u[finite], x[finite]


def _embedding(name: str, shape: torch.Size) -> nn.Module:
    size = shape.numel()
    if name == "set":
        channels = size // shape[0]
        return nn.Sequential(nn.Unflatten(1, (shape[0], channels)), fl.SetEmbedding(channels))
    if name == "convolutional":
        return CNNEmbedding((size,), output_dim=32)  # type: ignore[no-any-return]
    return FCEmbedding(size, output_dim=32) if name == "dense" else nn.Identity()


def _train(trainer: Any) -> Any:
    vars(trainer).pop("_converged", None)  # the last round's cap
    return _train_within(trainer, CAP)


def _npe(model: Unbounded, embedding: str) -> Any:
    network = _embedding(embedding, model.problem.x_obs.shape)
    return NPE(model, posterior_nn("maf", embedding_net=network), **QUIET)


def _best_embedding(model: Unbounded, u: Tensor, x: Tensor) -> str:
    start = time.process_time()
    losses = {}
    for name in ["none", "dense", "set"] + ["convolutional"] * (x.shape[1] > 20):
        trainer = _npe(model, name).append_simulations(u, x)
        trainer.train(max_num_epochs=60)
        losses[name] = min(trainer.summary["validation_loss"])
    model.untimed += time.process_time() - start
    return min(losses, key=losses.__getitem__)


def snpe(model: Unbounded) -> tuple[Tensor, str]:
    size = model.problem.simulations // ROUNDS
    u, x = model.simulate(model.sample((size,)))
    embedding = _best_embedding(model, u, x)
    trainer = _npe(model, embedding)
    proposal = None
    for _ in range(ROUNDS):
        if proposal is not None:
            u, x = model.simulate(model.allowed(proposal, size))
        _train(trainer.append_simulations(u, x, proposal))
        settings = DirectPosteriorParameters(enable_transform=False)
        proposal = trainer.build_posterior(posterior_parameters=settings)
        proposal.set_default_x(model.problem.x_obs.flatten().float())
    return model.allowed(proposal, 2000), embedding


def _posterior_means(estimator: Any, x: Tensor) -> Tensor:
    with torch.no_grad():
        return torch.cat([estimator.sample((50,), part).mean(0) for part in x.split(200)])


def snle(model: Unbounded) -> tuple[Tensor, str]:
    size = model.problem.simulations // ROUNDS
    u, x = model.simulate(model.sample((size,)))
    embedding = "none"
    summary: Callable[[Tensor], Tensor] = torch.clone
    if x.shape[1] > 50:
        embedding = _best_embedding(model, u, x)
        summary = partial(_posterior_means, _train(_npe(model, embedding).append_simulations(u, x)))
    observed = summary(model.problem.x_obs.flatten().float().expand(20, -1)).mean(0)
    trainer = NLE(model, **QUIET)
    for k in range(ROUNDS):
        if k:
            u, x = model.simulate(u)
        _train(trainer.append_simulations(u, summary(x)))
        settings = MCMCPosteriorParameters(num_chains=100, warmup_steps=50, thin=1)
        posterior = trainer.build_posterior(posterior_parameters=settings)
        count = size if k < ROUNDS - 1 else 2000
        u = posterior.sample((count,), x=observed, show_progress_bars=False)
    return u, embedding


def abc(model: Unbounded) -> tuple[Tensor, str]:
    """ABC-SMC, with pyABC's adaptive distance on summaries that it learns by regression."""
    keys = [f"u{k}" for k in range(model.event_shape[0])]

    def vector(parameter: Any) -> Tensor:
        return torch.tensor([[parameter[key] for key in keys]], dtype=torch.float32)

    class Prior(pyabc.DistributionBase):  # type: ignore[misc]
        def rvs(self) -> Any:
            return pyabc.Parameter(dict(zip(keys, model.sample((1,))[0].tolist(), strict=True)))

        def pdf(self, parameter: Any) -> float:
            return float(model.log_prob(vector(parameter)).exp())

    def simulate(parameter: Any) -> dict[str, Any]:
        x = model.simulate(vector(parameter))[1]
        return {"x": x[0].double().numpy() if len(x) else np.full(x.shape[1], 1e6)}

    budget = model.problem.simulations
    summary = pyabc.PredictorSumstat(
        pyabc.LinearPredictor(), fit_ixs=pyabc.EventIxs(sims=0.4 * budget)
    )
    distance = pyabc.AdaptivePNormDistance(p=1, scale_function=pyabc.distance.mad, sumstat=summary)
    sampler = pyabc.SingleCoreSampler()
    run = pyabc.ABCSMC(simulate, Prior(), distance, max(budget // 50, 50), sampler=sampler)
    with tempfile.TemporaryDirectory() as folder:
        run.new(f"sqlite:///{folder}/run.db", {"x": model.problem.x_obs.flatten().double().numpy()})
        table, weights = run.run(max_total_nr_simulations=budget).get_distribution()
    rows = torch.multinomial(torch.tensor(weights), 2000, replacement=True)
    return torch.tensor(table[keys].to_numpy())[rows], "regression"


def measure(name: str, method: Callable[[Unbounded], tuple[Tensor, str]]) -> dict[str, Any]:
    file = FOLDER / f"{name}-{method.__name__}.json"
    if not file.exists():
        model = Unbounded(PUBLISHED[name]())
        start = time.process_time()
        with seeded(0):
            u, embedding = method(model)
        seconds = time.process_time() - start - model.untimed
        row = model.problem.score(model.decode(u)) | {"seconds": seconds, "embedding": embedding}
        FOLDER.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(row))
        print(name, method.__name__, row, flush=True)
    result: dict[str, Any] = json.loads(file.read_text())
    return result


def main() -> None:
    methods = {"SNPE-C": snpe, "SNLE": snle, "pyABC": abc}
    rows = {
        name: {label: measure(name, method) for label, method in methods.items()}
        for name in ("hh", "flu", "garch", "ddm", "hare")
    }
    write("sequential_peers", {"sbi": sbi.__version__, "pyabc": pyabc.__version__, "rows": rows})


if __name__ == "__main__":
    main()
