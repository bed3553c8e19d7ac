"""The README, the outline and the book's sources."""

import json
import re
from statistics import fmean, median

import pytest
import yaml

import fuse_lit as fl
from benchmarks.published_problems import PUBLISHED
from fuse_lit.book import results
from fuse_lit.tasks.catalogue import SBIBM
from tests.outline import pages
from tests.test_course import cells
from tools.build_book import configuration
from tools.export import ROOT, chapters, cleaned


def readme_example():
    return re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]


def test_the_three_doors_are_the_same_everywhere():
    """The tour runs them, and checks each against a grid."""
    assert readme_example() in "".join(cells("nbs/index", "markdown"))
    in_tour = "\n".join(cells("nbs/guides/tour", "code")).splitlines()
    lines = [line for line in readme_example().splitlines() if not line.startswith("#")]
    assert [line for line in lines if line not in in_tour] == []
    assert all(f"{door}(" in readme_example() for door in ("fl.infer", "model.sample", "fl.temper"))


@pytest.mark.parametrize("name", ["flu", "ddm", "theoph"])
def test_the_benchmarks_can_load_a_case_study(name):
    problem = PUBLISHED[name]()
    theta, x = fl.simulate(problem.simulator, problem.prior, 3, seed=0)
    assert theta.shape[1:] == problem.mean.shape and x.shape[1:] == problem.x_obs.shape


def test_the_readmes_figures_are_those_of_the_results():
    def c2st(budget, method):
        runs = [results(f"sbibm/{task}-{budget}-{method}")["observations"] for task in SBIBM]
        return fmean(row["c2st"] for run in runs for row in run[: min(map(len, runs))])

    shared = {(run["problem"], run["method"]): run for run in results("structure")["runs"]}
    exact = {(row["problem"], row["method"]): row for row in results("many_parameters")["rows"]}
    corrected = max(run["rms_error"] for run in exact["volatility", "correct"]["runs"])
    inferred, peers = results("infer"), results("sequential_peers")["rows"]

    def error_of_infer(problem):
        return median(run["error"] for run in inferred["published"] if run["problem"] == problem)

    sampled = fmean(score for row in results("amortized")["sbibm"] for score in row["c2st"])
    of_peers = [median(row[m]["error"] for row in peers.values()) for m in peers["flu"]]
    rows = [
        [median(map(error_of_infer, peers)), *of_peers],
        [fmean(r["c2st"] for r in inferred["sbibm"] if r["budget"] == n) for n in (1000, 10_000)],
        [sampled, *(c2st(10_000, method) for method in ("flow", "flow-flow", "fmpe"))],
        [c2st(100_000, method) for method in ("refined", "flow", "corrected")],
        [shared["chain of 30", method]["c2st"] for method in ("structured", "mixture")],
        [shared["volatility", "structured"]["rms_error"], corrected],
    ]
    cells = ["; ".join(f"{value:.2f}" for value in row) for row in rows]
    totals = [results(name)["totals"]["temper"] for name in ("gallery", "large_gallery")]
    outcomes = "right and converged", "not converged", "wrong yet converged"
    cells.append("; ".join(str(sum(t.get(k, 0) for t in totals)) for k in outcomes))
    cells.append(f"{results('speed')['commands']['fuse-lit betapic']:.0f} s")
    for cell in cells:
        assert f"| {cell} " in (ROOT / "README.md").read_text("utf-8")


def test_every_notebook_is_in_the_book_and_can_install_itself():
    for notebook in chapters():
        assert str(notebook.relative_to(ROOT).with_suffix("")) in pages()
        published = json.loads(cleaned(notebook.read_text(), "https://example.org/book"))
        first = next(cell for cell in published["cells"] if cell["cell_type"] == "code")
        assert '"https://example.org/book"' in "".join(first["source"]), notebook


def test_every_public_name_is_in_the_reference():
    listed = re.findall(
        r"auto(?:function|class):: (\w+)", (ROOT / "nbs/reference/api.ipynb").read_text()
    )
    assert sorted(listed) == sorted(fl.__all__)


def test_no_address_is_invented():
    assert "repository" not in configuration("")
    assert configuration("https://github.com/OWNER/NAME")["launch_buttons"]["colab_url"]


def test_the_checkpoints_stay_small():
    assert sum(file.stat().st_size for file in (ROOT / "fuse_lit/checkpoints").iterdir()) < 25e6


def test_the_links_in_the_readme_and_the_guide_lead_somewhere():
    for name in "README.md", "CONTRIBUTING.md":
        for link in re.findall(r"\]\((?!http)([^)#]+)", (ROOT / name).read_text()):
            assert (ROOT / link).exists(), (name, link)


def test_publishing_waits_for_the_tests():
    jobs = yaml.safe_load((ROOT / ".github/workflows/publish.yml").read_text())["jobs"]
    assert jobs[jobs["publish"]["needs"]]["uses"].endswith("test.yml")
