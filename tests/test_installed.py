"""The package as a user gets it: with no extras, and far from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
import zipfile
from importlib.metadata import distribution
from pathlib import Path

import pytest

from tests.commands import run
from tests.outline import pages
from tests.test_repository import readme_example
from tools.export import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    """A new environment with a kernel and torch, as Colab has. torch is linked, to save 1 GB."""
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", folder)
    (packages,), torch = folder.glob("lib/*/site-packages"), distribution("torch")
    for name in {file.parts[0] for file in torch.files} - {".."}:
        (packages / name).symlink_to(torch.locate_file(name))
    run(folder / "bin/pip", "install", "-q", "torch", "ipykernel", "nbclient")
    return folder / "bin"


def check_the_basics(fresh: Path, folder: Path):
    printed = run(fresh / "fuse-lit", "betapic", "--out", "results", cwd=folder)
    summary = json.loads((folder / "results/summary.json").read_text())
    assert summary["converged"] and summary["samples"] == 10_000 and "sma (au)" in printed
    assert summary["log_evidence"] == pytest.approx(-162.43, abs=0.2)
    assert "converged=True" in run(fresh / "python", "-c", readme_example(), cwd=folder)


def run_alone(page, clone, fresh, folder):
    """Run a chapter as Colab would, with nothing that an earlier chapter installed for itself."""
    run(fresh / "pip", "uninstall", "-qy", "fuse-lit", "sbibm", "pot", "ipywidgets")
    variables = {"FUSE_LIT_REPOSITORY": f"file://localhost{clone}"}
    variables["PATH"] = f"{fresh}{os.pathsep}{os.environ['PATH']}"
    chapter = shutil.copy(ROOT / f"{page}.ipynb", folder)
    run(fresh / "jupyter", "execute", chapter, cwd=folder, env=os.environ | variables)


@pytest.fixture(scope="module")
def stocked(clone, fresh):
    """The same, with the scientific libraries that Colab also has."""
    run(fresh / "pip", "install", "-q", clone)
    return fresh


@pytest.mark.alone
@pytest.mark.parametrize("page", pages("Learn"))
def test_a_learn_chapter_runs_alone_in_two_minutes(page, clone, stocked, tmp_path):
    start = time.monotonic()
    run_alone(page, clone, stocked, tmp_path)
    assert time.monotonic() - start < 120


def test_a_chapter_installs_the_package_from_git_and_runs_alone(clone, fresh, tmp_path):
    run_alone("nbs/tasks/slcp", clone, fresh, tmp_path)
    installed = run(fresh / "pip", "freeze").lower()
    assert "fuse-lit @ git+file" in installed.replace("_", "-") and "sbibm==" in installed
    assert not any(name in installed for name in ("sbi==", "nbdev", "orbitize", "dask"))
    run(fresh / "pip", "uninstall", "-qy", "sbibm")
    check_the_basics(fresh, tmp_path)
    script = "import fuse_lit as fl; fl.task('slcp').observation(1)"
    assert (
        b"[bench]"
        in subprocess.run(
            [fresh / "python", "-c", script], capture_output=True, cwd=tmp_path
        ).stderr
    )


def test_the_wheel_and_the_source_archive(clone, fresh, tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", clone)
    (wheel,), (archive,) = tmp_path.glob("dist/*.whl"), tmp_path.glob("dist/*.tar.gz")
    with zipfile.ZipFile(wheel) as built, tarfile.open(archive) as source:
        for name in "py.typed", "data/betapic.csv", "checkpoints/slcp.safetensors":
            assert f"fuse_lit/{name}" in built.namelist()
        assert any(name.endswith("nbs/guides/tour.ipynb") for name in source.getnames())
    subprocess.run([fresh / "pip", "uninstall", "-qy", "fuse-lit"], capture_output=True)
    run(fresh / "pip", "install", "-q", wheel)
    check_the_basics(fresh, tmp_path)
