"""SLCP's evidence by path weights alone, for three observations. About 2 minutes."""

import fuse_lit as fl
from benchmarks.common import verdict, write


def main() -> None:
    task, model = fl.task("slcp"), fl.pretrained("slcp")
    runs = [
        fl.correct(
            model, task.observation(k), task.log_likelihood, 10_000,
            seed=k, method="paths", guard=False,
        )
        for k in (1, 2, 3)
    ]  # fmt: skip
    write("slcp", {"paths": [verdict(run) for run in runs]})


if __name__ == "__main__":
    main()
