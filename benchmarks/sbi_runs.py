"""Train one of sbi's methods with its defaults, and draw from it. Needs a current `sbi`."""

import time
from functools import partial
from pathlib import Path
from typing import Any

import sbi
import torch
from sbi.inference import FMPE, NLE, NPE
from sbi.inference.posteriors import DirectPosteriorParameters, VectorFieldPosteriorParameters
from sbi.neural_nets import posterior_flow_nn, posterior_nn
from sbi.neural_nets.embedding_nets import CNNEmbedding, FCEmbedding

import fuse_lit as fl
from fuse_lit.core.runtime import seeded
from fuse_lit.feynman_kac.proposals import shuffled
from fuse_lit.feynman_kac.solver import solve
from fuse_lit.feynman_kac.target import Density
from fuse_lit.priors.coordinates import coordinates_for
from fuse_lit.priors.distributions import as_prior
from fuse_lit.tasks.catalogue import DRAWS, simulations

METHODS = {"npe": NPE, "fmpe": FMPE, "nle": NLE}
NLE_OBSERVATIONS = 3  # each needs a sampler's run
# The transform serves only sbi's search for the mode, and fails on half-bounded priors.
_POSTERIORS = {
    "npe": DirectPosteriorParameters(enable_transform=False),
    "fmpe": VectorFieldPosteriorParameters(enable_transform=False),
}
CAP = 3600.0  # seconds of training
SAMPLING_CAP = 600.0  # seconds for one observation
SETTINGS = {"sbi": sbi.__version__, "cap_seconds": CAP}


class _Silent:
    """A tracker that writes no log files."""

    log_dir = None

    def __getattr__(self, name: str) -> Any:
        return lambda *arguments, **options: None


def observations_for(method: str) -> int:
    return NLE_OBSERVATIONS if method == "nle" else 10


def _draw_by_likelihood(estimator: Any, task: fl.Task, x: torch.Tensor) -> torch.Tensor:
    """NLE's posterior by our tempering, which is quicker than sbi's MCMC and weighs modes."""

    @torch.no_grad()
    def log_likelihood(theta: torch.Tensor) -> torch.Tensor:
        data = x.expand(1, len(theta), -1)
        return torch.as_tensor(estimator.log_prob(data, condition=theta.float())[0])

    target, generator = Density(task.prior, log_likelihood), torch.Generator().manual_seed(0)
    rough = solve(target, 1500, generator, guard=False)
    run = solve(target, DRAWS, generator, pilots=[rough.u], guard=False)
    return shuffled(run.theta, generator).float()


def _train_within(trainer: Any, seconds: float) -> Any:
    """sbi has no time limit. Past the cap it gets no patience, and keeps its best weights."""
    start, converged = time.process_time(), trainer._converged

    def converged_or_late(*arguments: int) -> bool:
        *others, patience = arguments  # some versions of sbi pass the epoch first
        late = time.process_time() - start > seconds
        return bool(converged(*others, 0 if late else patience) or late)

    trainer._converged = converged_or_late
    return trainer.train()


def _embeddings(columns: int) -> dict[str, torch.nn.Module]:
    return {
        "none": torch.nn.Identity(),
        "dense": FCEmbedding(columns, output_dim=128, num_hiddens=128),
        "convolutional": CNNEmbedding((columns,), num_linear_units=128, output_dim=128),
    }


def with_best_embedding(
    method: str, prior: Any, theta: torch.Tensor, x: torch.Tensor, seconds: float
) -> tuple[Any, dict[str, Any]]:
    """Train on unbounded coordinates, with the embedding that validates best in a brief trial.

    The trials do not count against the time.
    """
    coordinates = coordinates_for(as_prior(prior))
    u = coordinates.encode(theta).float()
    build = posterior_nn if method == "npe" else posterior_flow_nn

    def trained(embedding: str, cap: float) -> tuple[Any, Any]:
        network = build("maf" if method == "npe" else "mlp", embedding_net=embeddings[embedding])
        anywhere = torch.distributions.Independent(torch.distributions.Normal(0 * u[0], 1.0), 1)
        trainer = METHODS[method](anywhere, network, tracker=_Silent(), show_progress_bars=False)
        trainer.append_simulations(u, x.float())
        return trainer, _train_within(trainer, cap)

    embeddings = _embeddings(x.shape[1])
    losses = {name: min(trained(name, 15.0)[0].summary["validation_loss"]) for name in embeddings}
    best = min(losses, key=losses.__getitem__)
    embeddings = _embeddings(x.shape[1])
    start = time.process_time()
    trainer, _ = trained(best, seconds)
    facts = {"seconds": time.process_time() - start, "holds": f"embedding: {best}"}
    posterior = trainer.build_posterior(posterior_parameters=_POSTERIORS[method])

    def draw(x_obs: torch.Tensor, n: int) -> torch.Tensor:
        draws = posterior.sample((n,), x=x_obs.float(), show_progress_bars=False)
        return coordinates.decode(draws.double())[0]

    return draw, facts | {"sbi": sbi.__version__}


def train_rival(method: str, task: fl.Task, budget: int) -> tuple[Any, dict[str, Any]]:
    theta, x = simulations(task, budget, seed=0)
    trainer = METHODS[method](task.prior, tracker=_Silent(), show_progress_bars=False)
    trainer.append_simulations(theta.float(), x.float())
    wall, cpu = time.perf_counter(), time.process_time()
    estimator = _train_within(trainer, CAP)
    facts = {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}
    stopped_by = "time" if facts["cpu_seconds"] > CAP else "convergence"
    if method == "nle":
        draw = partial(_draw_by_likelihood, estimator, task)
    else:
        posterior = trainer.build_posterior(posterior_parameters=_POSTERIORS[method])
        limit = {"max_sampling_time": SAMPLING_CAP, "return_partial_on_timeout": True}
        draw = partial(posterior.sample, (DRAWS,), show_progress_bars=False, **limit)
    return draw, facts | {"epochs": trainer.epoch, "stopped_by": stopped_by}


def draws_of(method: str, task: fl.Task, budget: int, folder: Path) -> dict[str, Any]:
    """10,000 draws for each observation, and what they cost. A finished run is read back."""
    file = folder / f"{task.name}-{budget}-{method}.pt"
    if not file.exists():
        with seeded(0):
            draw, training = train_rival(method, task, budget)
            draws, seconds = [], []
            for k in range(1, observations_for(method) + 1):
                start, x = time.process_time(), task.observation(k).float()
                draws.append(draw(x))
                seconds.append(time.process_time() - start)
        folder.mkdir(parents=True, exist_ok=True)
        run = {"draws": draws, "seconds": seconds, "training": training, "settings": SETTINGS}
        torch.save(run, file)
    found: dict[str, Any] = torch.load(file, weights_only=True)
    return found
