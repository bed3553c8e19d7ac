"""The speed of a mixture, a flow and its student, beside that of sbi's NPE. About 6 minutes.

It needs `sbi`.
"""

import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import torch

import fuse_lit as fl
from benchmarks.common import write
from benchmarks.sbi_runs import train_rival
from fuse_lit.core.runtime import seeded
from fuse_lit.diagnostics.metrics import quick_c2st
from fuse_lit.estimators.mdn import MDN

SEED, OBSERVATIONS, DRAWS = 2028, 3, 10_000


def mixture_of(model: fl.Posterior) -> fl.Posterior:
    """The model without its flow."""
    whole: Any = model.estimator
    mdn = whole.sibling(MDN, None, **whole.sizes)
    mdn.mdn = whole.mdn
    return fl.Posterior(mdn, model.prior, model.names, model.dtype, model.info)


def with_density(model: fl.Posterior, x: torch.Tensor) -> torch.Tensor:
    draws = model.sample(x, DRAWS, seed=1, method="flow")
    model.log_prob(draws, x, method="flow")
    return draws


def measure(name: str) -> list[dict[str, Any]]:
    task, whole = fl.task(name), fl.pretrained(name)
    xs = fl.simulate(task.simulate, task.prior, OBSERVATIONS, seed=SEED, batched=True)[1]
    truths = [fl.correct(whole, x, task.log_likelihood, DRAWS, seed=0).samples for x in xs]
    models = {"MDN": mixture_of(whole)}
    if not whole.estimator.closed_form:
        models |= {"MDN + flow": whole, "student": fl.distil(whole, seed=0)}
    samplers: dict[str, Callable[[torch.Tensor], torch.Tensor]] = {
        label: partial(model.sample, n=DRAWS, seed=1, method="flow")
        for label, model in models.items()
    }
    samplers["MDN, with log_prob"] = partial(with_density, models["MDN"])
    with seeded(0):  # a briefly trained NPE, since only its speed is compared
        samplers["sbi's NPE"] = train_rival("npe", task, 1000)[0]
    rows = []
    for label, sample in samplers.items():
        seconds, scores = [], []
        for x, truth in zip(xs, truths, strict=True):
            start = time.process_time()
            draws = sample(x.float() if label == "sbi's NPE" else x)
            seconds.append(time.process_time() - start)
            scores += [quick_c2st(truth, draws)] if label in models else []
        row = {"problem": name, "sampler": label, "seconds": statistics.median(seconds)}
        rows.append(row | ({"c2st": statistics.fmean(scores)} if scores else {}))
    return rows


def main() -> None:
    warnings.simplefilter("ignore")
    rows = [row for name in ("slcp", "lotka_volterra") for row in measure(name)]
    write("distillation", {"seed": SEED, "observations": OBSERVATIONS, "rows": rows})


if __name__ == "__main__":
    main()
