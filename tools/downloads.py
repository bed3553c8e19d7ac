"""Write each chapter as Jupyter and Colab read it: python -m tools.downloads FOLDER

They know no MyST. So references become numbers, captions become text, solutions are folded, and
each entry of the API becomes a call of `help`.
"""

import json
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tools.export import ROOT, chapters

_DIRECTIVE = re.compile(r"#\s?\|\s*([\w-]+):?\s*(.*)")
_EQUATION = re.compile(r"\$\$((?:(?!\$\$).)*?)\$\$(?: \(([\w-]+)\))?", re.DOTALL)
_DROPDOWN = re.compile(r"^:::\{dropdown\} (.*?)\n(.*?)\n:::$", re.DOTALL | re.MULTILINE)
_FOR_SPHINX = re.compile(r"```\{(?:eval-rst|tableofcontents)\}\n.*?```", re.DOTALL)
Labels = dict[str, tuple[Path, str]]  # the chapter of each, and its number there


def split_directives(source: str) -> tuple[dict[str, str], str]:
    """A cell's `#|` lines, and the rest of it."""
    directives: dict[str, str] = {}
    for match in filter(None, map(_DIRECTIVE.fullmatch, source.splitlines())):
        directives[match[1]] = f"{directives.get(match[1], '')} {match[2]}".strip()
    rest = [line for line in source.splitlines() if not _DIRECTIVE.fullmatch(line)]
    return directives, "\n".join(rest)


def _cells(path: Path) -> list[tuple[str, str]]:
    cells = json.loads(path.read_text("utf-8"))["cells"]
    return [(cell["cell_type"], "".join(cell["source"])) for cell in cells]


def labels_of(path: Path) -> Labels:
    equations, figures = [], []
    for kind, source in _cells(path):
        directives = split_directives(source)[0]
        if kind == "markdown":
            equations += [match[2] for match in _EQUATION.finditer(source) if match[2]]
        elif "caption" in directives and "solution" not in directives:
            figures.append(directives.get("label", ""))
    found = {name: (path, f"({k})") for k, name in enumerate(equations, 1)}
    return found | {name: (path, f"Figure {k}") for k, name in enumerate(figures, 1) if name}


def plain_markdown(text: str, path: Path, labels: Labels) -> str:
    def tagged(match: re.Match[str]) -> str:
        return f"$${match[1]}\\tag{{{labels[match[2]][1][1:-1]}}} $$" if match[2] else match[0]

    def reference(match: re.Match[str]) -> str:
        home, number = labels[match[1]]
        if home == path:
            return number
        title = _cells(home)[0][1].splitlines()[0].lstrip("# ")
        return f"{number} of [{title}]({os.path.relpath(home, path.parent)})"

    text = _EQUATION.sub(tagged, text)
    text = re.sub(r"\{(?:eq|numref)\}`([\w-]+)`", reference, text)
    text = _DROPDOWN.sub(r"<details><summary>\1</summary>\n\n\2\n\n</details>", text)
    text = re.sub(
        r"^:::\{grid-item-card\} (.*)\n:link: (.*)", r"**[\1](\2.ipynb).**", text, flags=re.M
    )
    return re.sub(r"^(:::.*|:(gutter|link-type): .*)\n?", "", text, flags=re.MULTILINE)


def _plain_cells(path: Path, labels: Labels) -> Iterator[dict[str, Any]]:
    def prose(text: str) -> dict[str, Any]:
        source = plain_markdown(text, path, labels)
        return {"cell_type": "markdown", "metadata": {}, "source": source}

    def program(code: str, metadata: dict[str, Any]) -> dict[str, Any]:
        empty: dict[str, Any] = {"execution_count": None, "outputs": []}
        return {"cell_type": "code", "metadata": metadata, "source": code} | empty

    figures = 0
    for kind, source in _cells(path):
        directives, code = split_directives(source)
        if kind == "markdown":
            yield prose(_FOR_SPHINX.sub("", source))
            for name in re.findall(r"\.\. auto(?:function|class):: (\w+)", source):
                yield program(f"import fuse_lit as fl\n\nhelp(fl.{name})", {})
        elif code.strip():
            title = directives.get("fold", "Set up" if "hide" in directives else "")
            title = "Show a solution" if "solution" in directives else title
            folded = {"jupyter": {"source_hidden": True}, "cellView": "form"} if title else {}
            code = f"# @title {title}\n{code}" if title else code  # both show this line alone
            yield program(code, folded)
            if "caption" in directives and "solution" not in directives:
                figures += 1
                yield prose(f"**Figure {figures}.** {directives['caption']}")


def write_downloads(folder: Path) -> None:
    labels = {name: place for path in chapters() for name, place in labels_of(path).items()}
    for path in chapters():
        cells = [cell | {"id": str(k)} for k, cell in enumerate(_plain_cells(path, labels))]
        notebook = json.loads(path.read_text("utf-8")) | {"cells": cells, "nbformat_minor": 5}
        file = folder / path.relative_to(ROOT)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(notebook, indent=1, ensure_ascii=False), "utf-8")


if __name__ == "__main__":
    write_downloads(Path(sys.argv[1]))
