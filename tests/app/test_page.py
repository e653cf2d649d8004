"""The blocks of a report: text stays text, and figures keep their colours."""

import base64
import io
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from PIL import Image

from tests.helpers.browser import chromium, opened
from vepkernels.app.report import page, pictures
from vepkernels.viz.style import subplots

ODD = "</title></script><img src=x onerror=alert(1)> &lt; \"a\" 'b' {{1}} Größe 刺激"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


def test_text_stays_text_in_every_block(browser, tmp_path):
    report = page.Page(ODD)
    blocks = [block(ODD) for block in (page.heading, page.paragraph, page.notice, page.code)]
    blocks += [page.bullets([ODD]), page.folded(ODD, page.facts({ODD: ODD}), is_open=True)]
    blocks += [page.table(pd.DataFrame({ODD: [ODD]})), page.figure(plt.figure(figsize=(1, 1)), ODD)]
    report.add(ODD, *blocks, page.links({ODD: Path(ODD)}))
    report.add("Empty", "")
    report.save(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as shown:
        assert shown.title() == shown.get_attribute("figure img", "alt") == ODD
        texts = shown.locator(".accordion-body :is(h5, p, pre, li, summary, th, td, figcaption)")
        assert texts.all_text_contents() == [ODD] * 12
        titles = shown.locator(".navbar-brand span, #toc a, .accordion-header a")
        assert titles.all_text_contents() == [ODD] * 3
        assert shown.locator("img[src=x]").count() == 0


@pytest.mark.parametrize(
    "markup", ["<script>missing()</script>", "<script>alert(1)</script>", "<img src='absent.png'>"]
)
def test_the_browser_notices_errors_dialogs_and_requests(browser, tmp_path, markup):
    (tmp_path / "page.html").write_text(markup)
    with pytest.raises(AssertionError), opened(browser, tmp_path / "page.html"):
        pass


def test_a_figure_is_smaller_and_keeps_its_colours():
    drawing, (left, right) = plt.subplots(1, 2, figsize=(7, 3))
    x = np.linspace(-3, 3, 60)
    drawing.colorbar(left.imshow(np.outer(np.sin(x), x), "RdBu_r", interpolation="bilinear"))
    right.plot(x, np.sin(np.outer(x, [1, 2, 3])))
    plain = io.BytesIO()
    drawing.savefig(plain, format="png", dpi=pictures.DPI)
    report = page.Page("A title")
    report.add("A section", page.figure(drawing, "A caption"))
    embedded = base64.b64decode(re.search('base64,([^"]+)', report.report.html[0])[1])
    assert not plt.get_fignums()
    assert len(embedded) < 0.6 * plain.tell()
    before, after = (
        np.asarray(Image.open(file).convert("RGB"), int) for file in (plain, io.BytesIO(embedded))
    )
    assert np.abs(after - before).max() <= 16
    assert (after[0, 0] == 255).all()


def test_a_failing_figure_costs_no_other():
    def failing(show):
        raise ZeroDivisionError("no scale")

    working = page.figure(lambda show: plt.figure(figsize=(1, 1)), "It works")
    report = page.Page("A title")
    with pytest.warns(RuntimeWarning, match="“A section, B” is missing. ZeroDivisionError"):
        report.add(
            "A section",
            page.selector("Which", {"A": working, "B": page.figure(failing, "")}),
            working,
        )
    assert report.report.html[0].count("<figure>") == 2
    assert "no scale" in report.report.html[0]


@pytest.mark.parametrize("is_full", [False, True])
def test_further_blocks_are_for_a_full_page(is_full):
    report = page.Page("A title", is_full=is_full)
    report.add("A section", page.selector("Which", {"A": "first", "B": page.further("second")}))
    assert ("second" in report.report.html[0]) == ("<select" in report.report.html[0]) == is_full


def test_text_that_no_font_can_draw_is_left_to_the_browser():
    def draw(show):
        with subplots(None, (1, 1), (3, 2), show) as sheet:
            sheet.grid[0, 0].set_xticks([0], ["图形"])
        return sheet.figure

    with pytest.warns(RuntimeWarning, match="No installed font") as caught:
        draw(False)
    assert len(caught) == 1
    report = page.Page("A title")
    report.add("A section", page.figure(draw, ""))
    embedded = re.search(r'svg\+xml;base64,([^"]+)', report.report.html[0])[1]
    assert "图形" in base64.b64decode(embedded).decode()


def test_another_installed_font_draws_what_the_usual_one_lacks():
    with subplots(None, (1, 1), (3, 2), False) as sheet:
        title = sheet.grid[0, 0].set_title("\N{MATHEMATICAL BOLD FRAKTUR CAPITAL A}")
    assert title.get_fontfamily()[-1] != plt.rcParams["font.family"][-1]
    assert pictures.png(sheet.figure)  # a missing glyph would warn


def test_a_figure_that_fails_as_it_is_drawn_costs_no_other():
    report = page.Page("A title")
    drawings = [plt.figure(figsize=(1, 1)) for _ in range(2)]
    drawings[0].suptitle(r"$\unknown$")
    with pytest.warns(RuntimeWarning, match="“Two” is missing"):
        report.add("Two", [page.figure(one, "") for one in drawings])
    assert report.report.html[0].count("<figure>") == 1


def test_typing_t_hides_nothing(browser, tmp_path):
    report = page.Page("A title")
    report.add("A section", page.selector("Which", {"one": "first", "two": "second"}))
    report.save(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as shown:
        shown.focus(".vk-choice select")
        shown.keyboard.press("t")
        assert shown.is_checked("#selectAllTagsCheckboxLabel input")
        assert shown.inner_text(".vk-choice > :visible >> nth=1") == "second"


def test_printing_loses_nothing(browser, tmp_path):
    cells = np.arange(1000, 1600).reshape(60, 10)
    table = pd.DataFrame(cells, columns=[f"column {n}" for n in range(10)])
    report = page.Page("A title")
    report.add(
        "A section", page.selector("Which", {"A": "a", "B": page.folded("More", page.table(table))})
    )
    report.save(tmp_path / "report.html")
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not installed")
    with opened(browser, tmp_path / "report.html") as shown:
        shown.pdf(path=tmp_path / "report.pdf", format="A4")
        assert shown.locator("details[open]").count() == 0
    words = subprocess.check_output(["pdftotext", tmp_path / "report.pdf", "-"], text=True)
    assert set(map(str, cells.flat)) <= set(words.split())
    assert words.count("A title") == 1  # as a fixed header, it would cover the top of each sheet
