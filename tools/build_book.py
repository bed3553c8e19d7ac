"""Run the notebooks, two at a time, and build the book in `_build/html`.

Name parts of paths, as in `python -m tools.build_book orbits/`, to run only those notebooks again.
With --no-html it stops after running them, which tests every assertion that they hold.

Jupyter Book's own cache ignores changes in `fuse_lit`, and it runs one notebook at a time. So the
notebooks are run here, into a copy of the sources that Jupyter Book only renders. With no
names, a notebook's last run is kept if nothing that it can read has changed since.
"""

import functools
import hashlib
import importlib.metadata
import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import nbformat
import yaml
from nbformat.v4 import new_code_cell, new_output

from tools.downloads import split_directives, write_downloads
from tools.export import ROOT, chapters, repository_address
from tools.kernels import execute

SOURCE = ROOT / "_build" / "source"
_UNCAPTIONED = "uncaptioned"


def is_picture(output: Any) -> bool:
    data = output.get("data", {})
    return bool({"image/png", "image/svg+xml"} & data.keys()) or (
        'class="explorable"' in data.get("text/html", "")
    )


def apply_directives(cell: Any) -> list[Any]:
    """Turn a cell's `#|` lines into tags, alt text and a caption. Returns the cells to show."""
    directives, cell.source = split_directives(cell.source)
    alt = directives.get("alt", "")
    cell.metadata.mystnb = {"code_prompt_hide": "Hide", "image": {"alt": alt}}
    cell.metadata.tags = ["exported"] if "export" in directives else []
    for output in cell.outputs:
        if output.get("name") == "stderr":
            raise ValueError(f"A cell wrote to stderr, which would show on its page: {output.text}")
        if "text" in output:  # a message about a shipped file must not show where we built it
            output.text = output.text.replace(f"{ROOT}{os.sep}", "")
        if "image/png" in output.get("data", {}) and not alt:
            raise ValueError(f"A figure needs an `#| alt:` line: {cell.source[:200]}")
    if "hide" in directives or "default_exp" in directives:
        return []
    if "solution" in directives:
        cell.metadata.tags.append("hide-cell")
        cell.metadata.mystnb |= {"code_prompt_show": "Show a solution", "markdown_format": "myst"}
        if "caption" in directives:  # not numbered, since a folded figure would leave a gap
            cell.outputs.append(
                new_output("display_data", {"text/markdown": directives["caption"]})
            )
        return [cell]
    if "fold" in directives:
        cell.metadata.tags.append("hide-input")
        cell.metadata.mystnb["code_prompt_show"] = directives["fold"]
    if not any(map(is_picture, cell.outputs)):
        return [cell]
    if "caption" not in directives:
        cell.metadata.tags.append(_UNCAPTIONED)
        return [cell]
    return with_figure(cell, directives["caption"], directives.get("label", ""))


def with_figure(cell: Any, caption: str, label: str) -> list[Any]:
    """Give the last picture a cell of its own, because MyST-NB captions every output of a cell."""
    outputs = cell.outputs
    last = max(k for k, output in enumerate(outputs) if is_picture(output))
    cell.outputs = outputs[:last]
    options = cell.metadata.mystnb | {"figure": {"caption": caption, "name": label}}
    parts: list[Any] = [([outputs[last]], options), (outputs[last + 1 :], {})]
    return [cell] + [  # MyST-NB skips a cell that has no source
        new_code_cell("...", outputs=shown, metadata={"tags": ["remove-input"], "mystnb": settings})
        for shown, settings in parts
        if shown
    ]


def uncaptioned(source: Path) -> list[str]:
    """Every cell under `source` that shows a picture with no caption."""
    return [
        f"{path.relative_to(source)}: {cell.metadata.mystnb.image.alt[:60] or cell.source[:60]!r}"
        for path in sorted(source.rglob("*.ipynb"))
        for cell in nbformat.read(path, as_version=4).cells
        if _UNCAPTIONED in cell.metadata.get("tags", [])
    ]


def surroundings(root: Path = ROOT) -> str:
    """A digest of what a notebook can read from its empty folder: our files, and the packages."""
    packages = sorted(f"{p.name}=={p.version}" for p in importlib.metadata.distributions())
    digest = hashlib.sha256(repr([sys.version, *packages]).encode())
    for folder in "fuse_lit", "benchmarks", "tools":
        for file in sorted((root / folder).rglob("*")):
            if file.is_file() and "__pycache__" not in file.parts:
                digest.update(bytes(file.relative_to(root)) + file.read_bytes())
    return digest.hexdigest()


def stamp(path: Path, around: str) -> str:
    return hashlib.sha256(around.encode() + path.read_bytes()).hexdigest()


def is_current(path: Path, around: str) -> bool:
    run = SOURCE / path.relative_to(ROOT)
    return run.exists() and stamp(path, around) in run.read_text("utf-8")


def run_notebook(path: Path, around: str) -> str | None:
    """Run one notebook in an empty folder. Returns what went wrong, if anything did."""
    start, name = time.monotonic(), path.relative_to(ROOT)
    notebook = nbformat.read(path, as_version=4)
    notebook.metadata.stamp = stamp(path, around)
    (SOURCE / name).unlink(missing_ok=True)
    try:
        execute(notebook)
        notebook.cells = [
            shown
            for cell in notebook.cells
            for shown in (apply_directives(cell) if cell.cell_type == "code" else [cell])
        ]
    except Exception as error:
        return f"{name}: {str(error) or repr(error)}"
    (SOURCE / name).parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, SOURCE / name)
    print(f"{time.monotonic() - start:5.1f} s  {name}", flush=True)
    return None


def configuration(address: str) -> dict[str, Any]:
    """`_config.yml`, with Colab and repository buttons once the repository has an address."""
    config: dict[str, Any] = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))
    if address.startswith("https://github.com/"):
        config["repository"] = {"url": address, "branch": "notebooks"}
        config["launch_buttons"] = {"colab_url": "https://colab.research.google.com"}
        config["html"] |= {"use_repository_button": True, "announcement": ""}
    return config


def search_scorer() -> str:
    """A script that ranks the guides first, and the internals last."""
    bonus = {}
    for part in yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))["parts"]:
        for chapter in part["chapters"]:
            bonus[chapter["file"]] = {"How-to": 12, "Learn": 6}.get(part["caption"], 0)
            bonus |= {section["file"]: -100 for section in chapter.get("sections", ())}
    return f"const BONUS = {json.dumps(bonus)};\n" + (ROOT / "tools/scorer.js").read_text("utf-8")


def render(source: Path, output: Path, address: str) -> None:
    """Build the HTML from notebooks that have been run, with warnings as errors."""
    config = configuration(address)
    config["sphinx"]["config"]["html_search_scorer"] = str(source / "scorer.js")
    config["sphinx"]["config"]["html_favicon"] = str(ROOT / "_static/favicon.svg")
    (source / "scorer.js").write_text(search_scorer(), "utf-8")
    (source / "_config.yml").write_text(yaml.safe_dump(config), "utf-8")
    builder = Path(sys.executable).with_name("jupyter-book")
    options = ["--path-output", output, "--all", "--warningiserror", "--keep-going", "-q"]
    subprocess.run([str(word) for word in [builder, "build", source, *options]], check=True)


def main() -> None:
    wanted = [word for word in sys.argv[1:] if word != "--no-html"]
    # The kernel must be this environment's Python, whichever others the machine has.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ["FUSE_LIT_STATIC"] = "1"
    paths = [p for p in chapters() if not wanted or any(w in p.as_posix() for w in wanted)]
    if not paths:
        sys.exit(f"No notebook's path contains {' or '.join(wanted)}.")
    around = surroundings()
    if not wanted:
        paths = [path for path in paths if not is_current(path, around)]
    with ThreadPoolExecutor(2) as pool:
        outcomes = pool.map(functools.partial(run_notebook, around=around), paths)
        failures = [failure for failure in outcomes if failure]
    if failures:
        sys.exit("\n\n".join(failures))
    if "--no-html" in sys.argv:
        return
    for run in SOURCE.rglob("*.ipynb"):
        if not (ROOT / run.relative_to(SOURCE)).exists():
            run.unlink()
    if missing := uncaptioned(SOURCE):
        sys.exit("\n".join(["These figures need a `#| caption:` line:", *missing]))
    for folder in ROOT / "_build/html", ROOT / "_build/.doctrees", SOURCE / "_static":
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "_static", SOURCE / "_static", dirs_exist_ok=True)
    for file in [ROOT / "_toc.yml", *(ROOT / "nbs").rglob("*.md")]:
        (SOURCE / file.relative_to(ROOT)).parent.mkdir(exist_ok=True)
        shutil.copy(file, SOURCE / file.relative_to(ROOT))
    render(SOURCE, ROOT, repository_address())
    write_downloads(ROOT / "_build/html/_sources")


if __name__ == "__main__":
    main()
