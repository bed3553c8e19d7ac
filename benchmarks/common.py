"""Timing, and the writing of result files."""

import json
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import torch

from fuse_lit.core.runtime import machine

RESULTS = Path(__file__).parent / "results"
T = TypeVar("T")


def timed(function: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    """The function's result, and the seconds that it took."""
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


def _rounded(value: Any) -> Any:
    if isinstance(value, torch.Tensor):
        return _rounded(value.tolist())
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return float(f"{value:.6g}") if isinstance(value, float) else value


def write(name: str, results: dict[str, Any]) -> None:
    """Rewrite `results/NAME.json`, with the command and the machine that made it."""
    header = {"command": f"python -m benchmarks.{name}", "machine": machine()}
    fields = _rounded(header | {"torch": str(torch.__version__)} | results)
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in fields.items()]
    (RESULTS / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(f"Wrote benchmarks/results/{name}.json")


def read(name: str) -> dict[str, Any]:
    results: dict[str, Any] = json.loads((RESULTS / f"{name}.json").read_text())
    return results


def verdict(result: Any) -> dict[str, Any]:
    """The numbers of a `Corrected`."""
    names = "log_evidence", "log_evidence_error", "ess", "likelihood_calls", "converged"
    return {name: getattr(result, name) for name in names}


def resumable(
    name: str, runs: Mapping[Any, Callable[[], dict[str, Any]]], chosen: Sequence[str]
) -> dict[str, list[dict[str, Any]]]:
    """The rows of each part. A run's key starts with its part and problem, which `chosen` may name.

    Each row is kept in `_work/`, where several processes can share the work.
    """
    folder = Path(__file__).parent.parent / "_work" / name
    folder.mkdir(parents=True, exist_ok=True)
    files = {key: folder / f"{'-'.join(map(str, key))}.json" for key in runs}
    for key, run in runs.items():
        claim = files[key].with_suffix(".running")
        if {*key[:2]} & {*(chosen or key)} and not (files[key].exists() or claim.exists()):
            claim.touch()
            try:
                files[key].write_text(json.dumps({"problem": key[1]} | run()))
            finally:
                claim.unlink()
            print(key, files[key].read_text(), flush=True)
    if missing := [file.stem for file in files.values() if not file.exists()]:
        sys.exit(f"{len(missing)} runs are left, such as {missing[0]}. Delete any stale .running.")
    parts: dict[str, list[dict[str, Any]]] = {}
    for key, file in files.items():
        parts.setdefault(key[0], []).append(json.loads(file.read_text()))
    return parts
