"""The form of the Learn part and the guides. Whether they teach is for readers to say."""

import json
import re
import subprocess
import sys

import pytest

from tests.outline import pages
from tools.export import ROOT

CLOSING = ["Where it breaks", "Summary", "Exercises", "Further reading"]


def cells(page, kind):
    found = json.loads((ROOT / f"{page}.ipynb").read_text("utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in found if cell["cell_type"] == kind]


def test_a_student_can_finish_in_a_day():
    assert 10 <= len(pages("Learn")) <= 16


@pytest.mark.parametrize("page", pages("Learn"))
def test_a_chapter_has_captioned_figures_and_exercises(page):
    prose, code = "\n".join(cells(page, "markdown")), cells(page, "code")
    assert re.findall(r"^## (.+)", prose, re.MULTILINE)[-4:] == CLOSING
    shown = [cell for cell in code if "#| solution" not in cell]
    figures = [cell for cell in shown if "#| alt:" in cell or "explore(" in cell]
    assert len(figures) >= 3 and all("#| caption:" in cell for cell in figures)
    exercises = prose.partition("## Exercises")[2].partition("## Further reading")[0]
    numbers = re.findall(r"^(?:\*\*|### )(?:Exercise )?(\d+)", exercises, re.MULTILINE)
    assert len(set(numbers)) >= 3
    assert any("NotImplementedError" in cell for cell in shown), "a stub to fill in"
    assert any("required=True" in cell for cell in code), "a solution that passes its check"


@pytest.mark.parametrize("page", ["nbs/orbits/orbit_fit", "nbs/orbits/system_fit"])
def test_the_visible_cells_of_an_astronomers_guide_can_be_copied(page):
    unseen = re.compile(r"^#\| (fold|hide|export|solution)", re.MULTILINE)
    visible = "\n".join(cell for cell in cells(page, "code") if not unseen.search(cell))
    undefined_names = [sys.executable, "-m", "ruff", "check", "--isolated", "--select", "F821", "-"]
    check = subprocess.run(undefined_names, input=visible, capture_output=True, encoding="utf-8")
    assert check.returncode == 0, check.stdout


def test_the_loop_of_infer_is_built_in_under_a_hundred_lines():
    code = cells("nbs/guides/spending", "code")
    parts = "def whitening", "def learn(", "def metropolis", "class Handover", "def in_rounds"
    loop = [cell for cell in code if any(part in cell for part in parts)]
    assert len(loop) == len(parts) and sum(len(cell.splitlines()) for cell in loop) < 100
