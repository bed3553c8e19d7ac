"""The built book, in a real browser that may reach nothing but the book."""

import functools
import re
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from tests.outline import pages
from tools.build_book import apply_directives, render
from tools.export import ROOT

pytestmark = pytest.mark.slow
SITE = ROOT / "_build" / "html"
FORBIDDEN = r"#\s?\|\s*\w|\w+Warning:|\d%\||/tmp/|site-packages"
UNSET_MATHEMATICS = r"\$\$|\{eq\}|\\(frac|theta)"
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]

# With every box unfolded: what reaches past its box or the column, and whether it says so.
CUT_OFF = """async () => {
  const article = document.querySelector(".bd-article");
  article.querySelectorAll("details").forEach((box) => (box.open = true));
  await document.fonts.ready;
  for (let k = 0; k < 3; k++) await new Promise(requestAnimationFrame);
  const edge = article.getBoundingClientRect().right;
  return [...article.querySelectorAll("pre, div.math, mjx-container, table, .results")]
    .filter((box) => box.checkVisibility())
    .filter((box) => box.getBoundingClientRect().right > edge + 2
      || (box.clientWidth && box.matches(":not(span *)") && box.scrollWidth > box.clientWidth + 2))
    .map((box) => ({
      tag: box.tagName,
      text: (box.closest("div.math") || box).textContent.trim().slice(0, 60),
      marked: Boolean(box.closest(".scrolls")),
    }));
}"""

# Code may hold TeX, for a label or a table.
PROSE = """() => {
  const article = document.querySelector("article").cloneNode(true);
  article.querySelectorAll("pre, code").forEach((code) => code.remove());
  return article.textContent;
}"""


SLIDERS_PLACE = """(explorable) => {
  const outer = explorable.getBoundingClientRect();
  const slider = explorable.querySelector("input").getBoundingClientRect();
  return [slider.x - outer.x, slider.y - outer.y, slider.width].map(Math.round);
}"""

# Each page's title as a reader would type it, and the title of the first result for it.
FIRST_FOR_EACH_TITLE = """() => Search._index.titles.map((html) => {
  const text = (html) => new DOMParser().parseFromString(html, "text/html").body.textContent;
  const typed = (html) => text(html).replace(/^[\\d.]+ /, "");
  history.replaceState(null, "", `?q=${encodeURIComponent(typed(html))}`);
  const [, title, anchor] = Search._performSearch(...Search._parseQuery(typed(html))).at(-1);
  return [typed(html), typed(title.split(" > ").at(-1)) + anchor];
})"""


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def site():
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Quiet, directory=SITE)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = next(
        filter(None, map(shutil.which, ["chromium", "google-chrome", "chromium-browser"])), None
    )
    assert found, "Install Chromium, and put it on the PATH."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=FLAGS)


@pytest.fixture
def tab(browser, site):
    tab, problems = browser.new_page(viewport={"width": 390, "height": 800}), []
    tab.route(lambda url: not url.startswith(site), lambda route: route.abort())
    tab.on("console", lambda message: message.type == "error" and problems.append(message.text))
    tab.on("pageerror", lambda error: problems.append(str(error)))
    tab.on("requestfailed", lambda request: problems.append(request.url))
    tab.on("response", lambda response: response.ok or problems.append(response.url))
    yield tab
    found = list(problems)
    tab.close()
    assert found == []


@functools.cache
def anchors(file):
    return set(re.findall(r'id="([^"]+)"', file.read_text()))


@pytest.mark.parametrize("page", pages())
def test_page(tab, site, page):
    tab.goto(f"{site}/{page}.html")
    if formulas := tab.locator("article .math").count():
        tab.wait_for_function(
            f"document.querySelectorAll('.math mjx-container').length >= {formulas}"
        )
        tab.evaluate("document.fonts.ready")
        assert tab.locator("mjx-merror").count() == 0
    assert tab.evaluate("document.documentElement.scrollWidth") <= 390
    assert [box for box in tab.evaluate(CUT_OFF) if not box["marked"]] == []
    assert not re.search(f"{FORBIDDEN}|{re.escape(str(ROOT))}/", tab.inner_text("article"))
    assert not re.search(UNSET_MATHEMATICS, tab.evaluate(PROSE))
    for alt in tab.eval_on_selector_all("article img", "images => images.map(i => i.alt)"):
        assert len(alt.split()) > 4
    for link in set(tab.eval_on_selector_all("a[href]", "links => links.map(a => a.href)")):
        if link.startswith(site):
            file = SITE / unquote(urlsplit(link).path[1:])
            assert file.is_file() and urlsplit(link).fragment in {
                "",
                *(anchors(file) if file.suffix == ".html" else ()),
            }, link
    sizes = "performance.getEntries().reduce((sum, entry) => sum + (entry.encodedBodySize || 0), 0)"
    assert tab.evaluate(sizes) < 5e6
    for explorable in tab.locator(".explorable").all():
        before = explorable.locator("img:visible").screenshot()
        place = explorable.evaluate(SLIDERS_PLACE)
        explorable.locator("input").press("End")
        assert explorable.locator("img:visible").screenshot() != before
        assert explorable.evaluate(SLIDERS_PLACE) == place
    tab.set_viewport_size({"width": 1300, "height": 800})
    tables = {"TABLE", "DIV"}  # a wide table may scroll, but no equation or code
    wide = tab.evaluate(CUT_OFF)
    assert [box for box in wide if not (box["marked"] and box["tag"] in tables)] == []


def test_the_reference_shows_no_private_name():
    text = re.sub("<[^>]+>", "", (SITE / "nbs/reference/api.html").read_text().split("<article")[1])
    assert "log_likelihood" in text and not re.findall(r"\b_[A-Z_]{4,}|object at 0x", text)


def test_the_book_has_its_figures():
    text = "".join((SITE / f"{page}.html").read_text() for page in pages())
    explorables = text.count('class="explorable"')
    assert (
        explorables >= 8
        and len(re.findall(r'<img [^>]*src="[./]*_images', text)) + explorables >= 60
    )


def test_a_downloaded_chapter_can_install_the_package():
    assert "FUSE_LIT_REPOSITORY" in (SITE / "_sources/nbs/flow/path.ipynb").read_text()


def test_search_finds_a_chapter(tab, site):
    tab.goto(f"{site}/search.html?q=telescope")
    tab.wait_for_selector("#search-results a[href*='path_weights']")


@pytest.mark.parametrize(
    "query, page",
    [
        ("fl.train", "reference/api.html#fuse_lit.train"),
        ("hierarchical", "guides/"),
        ("multilevel", "guides/structure"),
        ("csv", "orbits/reading/positions"),
        ("change point", "guides/integers"),
        ("model comparison", "guides/integers"),
        ("posterior predictive", "guides/predictions"),
        ("corner plot", "guides/predictions"),
        ("images", "nn/embeddings"),
        ("populations", "guides/surveys"),
        ("MDN", "estimators/"),
        ("mixture density network", "estimators/mdn"),
        ("no likelihood", "sequential/infer"),
    ],
)
def test_search_finds_the_guide_first(tab, site, query, page):
    tab.goto(f"{site}/search.html?q={query}")
    assert page in tab.wait_for_selector("#search-results li a").get_attribute("href")


def test_search_for_a_title_finds_its_page_first(tab, site):
    tab.goto(f"{site}/search.html")
    tab.wait_for_function("Search.hasIndex()")
    found = tab.evaluate(FIRST_FOR_EACH_TITLE)
    assert len(found) == len(pages())
    assert [(title, first) for title, first in found if title != first] == []


def test_a_phone_shows_the_front_pages_tables_whole(tab, site):
    tab.goto(f"{site}/nbs/index.html")
    assert tab.locator("article .results").count() == 2
    assert [box for box in tab.evaluate(CUT_OFF) if box["tag"] in ("TABLE", "DIV")] == []
    assert tab.request.get(tab.eval_on_selector("link[rel~=icon]", "link => link.href")).ok


def test_a_snippet_is_prose(tab, site):
    tab.goto(f"{site}/search.html?q=posterior")
    tab.wait_for_function("document.querySelectorAll('#search-results .context').length > 20")
    snippets = tab.locator("#search-results .context").all_inner_texts()
    furniture = r"Contents|\.ipynb|\.pdf|Show the|plt\.|\bax\.|import \w|\\\("
    assert [text for text in snippets if re.search(furniture, text)] == []


def test_a_phone_scrolls_a_figure_of_several_panels(tab, site):
    tab.goto(f"{site}/nbs/guides/tour.html")
    picture = tab.locator("#fig-misses .wide.scrolls img")
    assert picture.bounding_box()["width"] > 600
    picture.click(position={"x": 100, "y": 50})
    assert picture.count() == 0
    assert tab.locator("#fig-misses img").bounding_box()["width"] < 390


def test_captions_are_numbered_and_an_address_brings_colab_buttons(tmp_path):
    picture = new_output("display_data", {"image/png": "AAAA"})
    slider = new_output("display_data", {"text/html": '<div class="explorable"></div>'})
    cells = [new_markdown_cell("# A page\n\nSee {numref}`fig-slider`.")]
    for name, output in ("plot", picture), ("slider", slider):
        directives = f"#| alt: A line.\n#| caption: The {name}.\n#| label: fig-{name}\ndraw()"
        cells += apply_directives(new_code_cell(directives, outputs=[output]))
    (source := tmp_path / "source").mkdir()
    metadata = {"language_info": {"name": "python"}}
    nbformat.write(new_notebook(cells=cells, metadata=metadata), source / "page.ipynb")
    (source / "_toc.yml").write_text("format: jb-book\nroot: page\n")
    render(source, tmp_path, "https://github.com/OWNER/NAME")
    page = (tmp_path / "_build/html/page.html").read_text()
    assert "https://colab.research.google.com/github/OWNER/NAME/blob/notebooks/page.ipynb" in page
    text = " ".join(re.sub("<[^>]+>", "", page).split())
    assert all(s in text for s in ("Figure 1 The plot.", "Figure 2 The slider.", "See Figure 2."))
