"""Run a short smoke test on the oldest versions that `pyproject.toml` allows, in `_work/floors`.

With --newest it runs on the newest versions instead, under Colab's Python, in `_work/newest`.

PyPI's torch for x86-64 Linux brings gigabytes of CUDA. So torch comes from the index in
TORCH_OPTIONS if that is set, or else from conda-forge if micromamba is there, or else from PyPI.
"""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import tomllib

from tools.export import ROOT

NEWEST_PYTHON = "3.13"
# The lock holds the other extras at their floors, so every other test covers those.
OPTIONAL = ("dask", "ipywidgets", "pot")
SMOKE = [f"tests/test_{name}.py" for name in ("dependencies", "programs", "reading_formats")]


def floors() -> dict[str, str]:
    """The least version of Python, and of each requirement to test."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    lines = [f"python{project['requires-python']}", *project["dependencies"]]
    lines += [line for line in extras if line.startswith(OPTIONAL)]
    return {name: version for name, version in (line.split(">=") for line in lines)}


def run(*words: object) -> None:
    subprocess.run([str(word) for word in words], check=True, cwd=ROOT)


def main() -> None:
    is_newest = "--newest" in sys.argv
    folder = ROOT / "_work" / ("newest" if is_newest else "floors")
    least, python = floors(), folder / "bin" / "python"
    version, options = least.pop("python"), shlex.split(os.environ.get("TORCH_OPTIONS", ""))
    version, sign = (NEWEST_PYTHON, ">=") if is_newest else (version, "==")
    install = [python, "-m", "pip", "install", "-q", "--no-compile"]
    if not python.exists():
        if not options and shutil.which("micromamba") and platform.machine() == "x86_64":
            wanted = [f"python={version}", f"pytorch{sign}{least['torch']}=cpu_generic*", "pip"]
            run("micromamba", "create", "-qy", "-p", folder, "-c", "conda-forge", *wanted)
        else:
            run(sys.executable, "-m", "venv", folder)
    run(*install, *options, f"torch{sign}{least['torch']}")
    run(*install, *(f"{n}{sign}{v}" for n, v in least.items()), "h5py", "hypothesis", "pytest")
    run(python, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--disable-warnings", *SMOKE)


if __name__ == "__main__":
    main()
