"""Run every notebook, two at a time, and build the book in `_build/html`.

Name parts of paths, as in `python -m tools.build_book orbits/`, to run only those notebooks again.
With --no-html it stops after running them, which tests every assertion that they hold.

Jupyter Book's own cache ignores changes in `fuse_lit`, and it runs one notebook at a time. So the
notebooks are run here, into a copy of the sources that Jupyter Book only renders.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import nbformat
import yaml
from nbclient import NotebookClient
from traitlets.config import Config

from tools.export import ROOT, notebooks, repository_address

SOURCE = ROOT / "_build" / "source"
_DIRECTIVE = re.compile(r"#\s?\|\s*([\w-]+):?\s*(.*)")


def apply_directives(cell: Any) -> None:
    """Turn a cell's `#|` lines into the tags and alt text that the page needs."""
    lines = cell.source.splitlines()
    found = [(match[1], match[2]) for line in lines if (match := _DIRECTIVE.fullmatch(line))]
    cell.source = "\n".join(line for line in lines if not _DIRECTIVE.fullmatch(line))
    directives, options = dict(found), {}
    if "hide" in directives or "default_exp" in directives:
        cell.metadata.tags = ["remove-cell"]
    elif "solution" in directives:
        cell.metadata.tags, options = ["hide-cell"], {"code_prompt_show": "Show a solution"}
    elif "fold" in directives:
        cell.metadata.tags, options = ["hide-input"], {"code_prompt_show": directives["fold"]}
    if "export" in directives:
        cell.metadata.setdefault("tags", []).append("exported")
    alt = " ".join(text for name, text in found if name == "alt")
    cell.metadata.mystnb = options | {"code_prompt_hide": "Hide", "image": {"alt": alt}}
    for output in cell.outputs:
        if output.get("name") == "stderr":
            raise ValueError(f"A cell wrote to stderr, which would show on its page: {output.text}")
        if "image/png" in output.get("data", {}) and not alt:
            raise ValueError(f"A figure needs an `#| alt:` line: {cell.source[:200]}")


def run_notebook(path: Path) -> str | None:
    """Run one notebook in an empty folder. Returns what went wrong, if anything did."""
    start, name = time.monotonic(), path.relative_to(ROOT)
    notebook = nbformat.read(path, as_version=4)
    try:
        with tempfile.TemporaryDirectory() as folder:
            local = Config(KernelManager={"transport": "ipc", "ip": f"{folder}/.kernel"})
            client = NotebookClient(notebook, timeout=600, record_timing=False, config=local)
            client.execute(cwd=folder)
        for cell in notebook.cells:
            if cell.cell_type == "code":
                apply_directives(cell)
    except Exception as error:
        return f"{name}: {error}"
    (SOURCE / name).parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, SOURCE / name)
    print(f"{time.monotonic() - start:5.1f} s  {name}", flush=True)
    return None


def configuration(address: str) -> dict[str, Any]:
    """`_config.yml`, with Colab and repository buttons once the repository has an address."""
    config: dict[str, Any] = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))
    if address.startswith("https://github.com/"):
        config["repository"] = {"url": address, "branch": "main"}
        config["launch_buttons"] = {"colab_url": "https://colab.research.google.com"}
        config["html"] |= {"use_repository_button": True, "announcement": ""}
    return config


def render(source: Path, output: Path, address: str) -> None:
    """Build the HTML from notebooks that have been run, with warnings as errors."""
    (source / "_config.yml").write_text(yaml.safe_dump(configuration(address)), "utf-8")
    builder = Path(sys.executable).with_name("jupyter-book")
    options = ["--path-output", output, "--all", "--warningiserror", "--keep-going", "-q"]
    subprocess.run([str(word) for word in [builder, "build", source, *options]], check=True)


def main() -> None:
    wanted = [word for word in sys.argv[1:] if word != "--no-html"]
    if not sys.argv[1:]:
        shutil.rmtree(ROOT / "_build", ignore_errors=True)
    # The kernel must be this environment's Python, whichever others the machine has.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ["FUSE_LIT_STATIC"] = "1"
    paths = [p for p in notebooks() if not wanted or any(w in p.as_posix() for w in wanted)]
    with ProcessPoolExecutor(2) as pool:
        failures = [failure for failure in pool.map(run_notebook, paths) if failure]
    if failures:
        sys.exit("\n\n".join(failures))
    if "--no-html" in sys.argv:
        return
    shutil.copytree(ROOT / "_static", SOURCE / "_static", dirs_exist_ok=True)
    for file in [ROOT / "_toc.yml", *(ROOT / "nbs").rglob("*.md")]:
        shutil.copy(file, SOURCE / file.relative_to(ROOT))
    render(SOURCE, ROOT, os.environ.get("FUSE_LIT_REPOSITORY") or repository_address())


if __name__ == "__main__":
    main()
