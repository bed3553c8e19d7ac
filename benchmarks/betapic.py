"""Every method on β Pictoris b, against the reference. About a minute."""

from typing import Any

from torch import Tensor

import fuse_lit as fl
from benchmarks.common import verdict, write
from fuse_lit.diagnostics import metrics

DRAWS = 4000
COSTLY_DRAWS = 400  # for steering, which takes 1,600 passes through the network for each
MANY_DRAWS = 20_000  # for the 95% intervals, whose ends rest on one draw in forty


def scores(reference: Tensor, samples: Tensor) -> dict[str, Any]:
    return {
        "draws": len(samples),
        "c2st": metrics.quick_c2st(reference, samples),
        "ks": metrics.largest_ks(reference, samples),
        "sinkhorn": metrics.marginal_sinkhorn(reference, samples),
        "iou": metrics.interval_iou(reference, samples),
        "mode_distance": metrics.mode_distance(reference, samples),
    }


def width(samples: Tensor) -> Tensor:
    return samples.double().quantile(0.975, dim=0) - samples.double().quantile(0.025, dim=0)


def main() -> None:
    task, model = fl.task("betapic"), fl.pretrained("betapic")
    x, reference = task.observation(1), task.reference(1)
    problem = x, task.log_likelihood
    exact = {
        "with the guard": fl.correct(model, *problem, DRAWS, seed=0),
        "without the guard": fl.correct(model, *problem, DRAWS, seed=0, guard=False),
        "SMC from the prior": fl.temper(task.prior, *problem, DRAWS, seed=0),
    }
    costs = {
        name: [verdict(run) | {"ks": metrics.largest_ks(reference, run.samples)}]
        for name, run in exact.items()
    }
    with_likelihood: dict[str, Any] = {
        "best-of-N": fl.best_of_n(model, *problem, COSTLY_DRAWS, seed=0),
        "steering": fl.steer(model, *problem, COSTLY_DRAWS, seed=0),
        "corrected": exact["with the guard"],
        "SMC from the prior": exact["SMC from the prior"],
    }
    methods = {
        name: scores(reference, run.samples) | {"likelihood_calls": run.likelihood_calls}
        for name, run in with_likelihood.items()
    }
    free = {"likelihood_calls": 0}
    flow = model.sample(x, DRAWS, seed=0, method="flow")
    methods["flow"] = scores(reference, flow) | free
    # The scores depend on the number of draws, so steering needs a rival of its own size.
    methods["flow, fewer draws"] = scores(reference, flow[:COSTLY_DRAWS]) | free
    many = {
        "flow": model.sample(x, MANY_DRAWS, seed=0, method="flow"),
        "corrected": fl.correct(model, *problem, MANY_DRAWS, seed=0).samples,
    }
    widths = {name: width(samples) / width(reference) for name, samples in many.items()}
    intervals = {"draws": MANY_DRAWS, "widths": widths}
    write("betapic", {"methods": methods, "costs": costs, "intervals": intervals})


if __name__ == "__main__":
    main()
