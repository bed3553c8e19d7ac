"""The book's build: captions, and when a notebook's last run may be kept."""

import re
import time

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output

from tools import build_book, kernels
from tools.downloads import write_downloads

PICTURE = new_output("display_data", {"image/png": "AAAA"})
SLIDER = new_output("execute_result", {"text/html": '<div class="explorable"></div>'})
TABLE = new_output("display_data", {"text/html": "<table></table>"})


def shown(directives, *outputs):
    return build_book.apply_directives(new_code_cell(f"{directives}\ndraw()", outputs=[*outputs]))


@pytest.mark.parametrize("picture", [PICTURE, SLIDER])
def test_only_the_picture_gets_the_caption(picture):
    directives = "#| alt: A line.\n#| caption: It\n#| caption: rises.\n#| label: fig-line"
    code, figure, rest = shown(directives, TABLE, picture, TABLE)
    assert (code.source, code.outputs, rest.outputs) == ("draw()", [TABLE], [TABLE])
    assert figure.outputs == [picture] and "figure" not in code.metadata.mystnb
    assert figure.metadata.mystnb.figure == {"caption": "It rises.", "name": "fig-line"}


def test_every_missing_caption_is_reported(tmp_path):
    cells = shown("#| alt: First.", PICTURE) + shown("#| alt: Second.", SLIDER)
    cells += shown("#| solution\n#| alt: Folded.", PICTURE) + shown("", TABLE)
    nbformat.write(new_notebook(cells=cells), tmp_path / "page.ipynb")
    assert build_book.uncaptioned(tmp_path) == ["page.ipynb: 'First.'", "page.ipynb: 'Second.'"]


def test_a_run_is_kept_only_while_nothing_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(build_book, "ROOT", tmp_path)
    monkeypatch.setattr(build_book, "SOURCE", tmp_path / "source")
    page, weights = tmp_path / "page.ipynb", tmp_path / "fuse_lit" / "weights"
    weights.parent.mkdir()
    weights.write_text("old")
    nbformat.write(new_notebook(cells=[new_code_cell("assert True")]), page)
    around = build_book.surroundings(tmp_path)
    assert build_book.run_notebook(page, around) is None and build_book.is_current(page, around)
    weights.write_text("new")
    assert not build_book.is_current(page, build_book.surroundings(tmp_path))
    nbformat.write(new_notebook(cells=[new_code_cell("assert False")]), page)
    assert not build_book.is_current(page, around)
    assert "AssertionError" in build_book.run_notebook(page, around)
    assert not build_book.is_current(page, around)


def test_a_downloaded_chapter_holds_no_myst(tmp_path):
    write_downloads(tmp_path)
    for file in tmp_path.rglob("*.ipynb"):
        notebook = nbformat.read(file, as_version=4)
        nbformat.validate(notebook)
        text = "\n".join(cell.source for cell in notebook.cells)
        myst = r"\{eq\}`|\{numref\}`|^:::|^#\||\$\$ \(eq|```\{"
        assert not re.search(myst, text, re.MULTILINE), file
    assert "help(fl.infer)" in (tmp_path / "nbs/reference/api.ipynb").read_text("utf-8")
    cells = nbformat.read(tmp_path / "nbs/structure/sharing.ipynb", as_version=4).cells
    text = "\n".join(cell.source for cell in cells)
    assert all(words in text for words in (r"\tag{2}", "Apply (2)", "**Figure 3.**", "In Figure 3"))
    solution = next(cell for cell in cells if "def solved_block" in cell.source)
    assert solution.metadata.jupyter.source_hidden and solution.metadata.cellView == "form"


def serve_late(*arguments):
    time.sleep(1.5)  # the client asks after a second whether its kernel is alive
    kernels._serve(*arguments)


def test_a_kernel_may_be_slow_to_start(monkeypatch):
    monkeypatch.setattr(kernels, "_serve", serve_late)
    notebook = new_notebook(cells=[new_code_cell("print(6 * 7)")])
    kernels.execute(notebook)
    assert notebook.cells[0].outputs[0].text == "42\n"
