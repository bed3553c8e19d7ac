"""The package's layers, what importing it costs, and the ordinary nbdev commands."""

import importlib
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import fuse_lit as fl
from tests.commands import run
from tests.test_course import cells
from tools.export import ROOT

BIN = Path(sys.executable).parent
HEAVY = {"sklearn", "scipy.stats", "matplotlib", "pandas", "astropy", "fuse_lit.tasks.catalogue"}


@pytest.mark.parametrize(
    "module, line, contract",
    [
        ("core/inputs", "import fuse_lit.flow.path", "Imports point down"),
        ("flow/path", "def late(): import fuse_lit", "Imports point down"),
        ("flow/path", "from . import samplers", "No cycles"),
        ("feynman_kac/engine", "from ..nn import tokens", "know no network"),
        ("nn/tokens", "from ..priors import distributions", "know no prior"),
    ],
)
def test_a_wrong_import_fails_the_lint(tmp_path, module, line, contract):
    data = shutil.ignore_patterns("checkpoints", "*.csv*", "__pycache__")
    shutil.copytree(ROOT / "fuse_lit", tmp_path / "fuse_lit", ignore=data)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (tmp_path / f"fuse_lit/{module}.py").open("a") as file:
        print(line, file=file)
    done = subprocess.run([BIN / "lint-imports"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and f"{contract} BROKEN" in done.stdout


def test_the_book_shows_the_layers_that_the_lint_checks():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    prose = "\n".join(cells("nbs/reference/architecture", "markdown"))
    shown = re.findall(r"^\| `(.+?)` \|", prose, re.MULTILINE)
    assert [row.replace("`, `", " | ") for row in shown] == layers[::-1]


def test_no_folder_is_crowded():
    for folder in (ROOT / "fuse_lit").glob("**/"):
        assert len([*folder.glob("[!_]*.py")]) <= 14, folder


def test_every_package_says_what_it_holds():
    packages = [p.name for p in pkgutil.iter_modules(fl.__path__, "fuse_lit.") if p.ispkg]
    assert len(packages) >= 10
    for name in "fuse_lit", *packages:
        assert len(importlib.import_module(name).__doc__.split()) > 5, name


def test_importing_loads_nothing_heavy():
    script = "import sys, fuse_lit; print(*sys.modules)"
    loaded = set(run(sys.executable, "-c", script, cwd=ROOT).split())
    assert "fuse_lit.inference.posterior" in loaded and not HEAVY & loaded


def test_the_command_starts_with_no_heavy_library():
    script = "import sys, fuse_lit.cli; print(*sys.modules)"
    loaded = set(run(sys.executable, "-c", script, cwd=ROOT).split())
    assert (HEAVY | {"scipy"}) & loaded == {"fuse_lit.tasks.catalogue"}


def test_late_names_look_like_any_other():
    assert set(fl.__all__) <= set(dir(fl)) and not hasattr(fl, "no_such_name")
    assert all(getattr(fl, name).__name__ == name for name in fl.__all__)


@pytest.mark.slow
def test_the_nbdev_commands_leave_a_clone_clean(clone):
    variables = os.environ | {"PYTHONPATH": str(clone)}
    # `make test` runs every notebook, so here nbdev skips all but those of one small package.
    (clone / ".git/info/exclude").write_text(".notest\n")
    for folder in {*(clone / "nbs").glob("**/")} - {clone / "nbs/priors"}:
        (folder / ".notest").touch()
    printed = run(BIN / "nbdev_prepare", cwd=clone, env=variables)
    assert "Success." in printed and run("git", "status", "--porcelain", cwd=clone) == ""
