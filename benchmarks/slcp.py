"""The flow and its correction against sbibm's SLCP references. About 20 minutes, mostly C2ST."""

from tqdm import trange

import fuse_lit as fl
from benchmarks.common import verdict, write
from fuse_lit.evaluation.metrics import c2st


def main() -> None:
    task, model, rows = fl.task("slcp"), fl.pretrained("slcp"), []
    for k in trange(1, 11):
        x, reference = task.observation(k), task.reference(k)
        exact = fl.correct(model, x, task.log_likelihood, 10_000, seed=k)
        row = {
            "observation": k,
            "corrected": verdict(exact) | {"c2st": c2st(reference, exact.samples)},
        }
        if k <= 3:
            paths = fl.correct(
                model, x, task.log_likelihood, 10_000, seed=k, method="paths", guard=False
            )
            flow = model.sample(x, 10_000, seed=k)
            row |= {"paths": verdict(paths), "flow": {"c2st": c2st(reference, flow)}}
        rows.append(row)
        print(row, flush=True)
    write("slcp", {"observations": rows})


if __name__ == "__main__":
    main()
