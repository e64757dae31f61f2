"""The draft site, as a reader's browser shows it with no network. `make test` builds it first."""

import json
import os
import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest
import yaml

from openmix.book.scorecard import judged
from openmix.book.statements import Row

ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build" / "draft" / "_build" / "html"
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))
CHAPTERS = [chapter for part in TOC["parts"] for chapter in part["chapters"]]
PAGES = [TOC["root"], *(page["file"] for chapter in CHAPTERS for page in (chapter, *chapter.get("sections", [])))]
WINDOW = {"width": 1280, "height": 800}

# A block of code that may not wrap is wider than its box just if it would have wrapped.
TOO_WIDE = """() => {
    document.querySelectorAll("details").forEach(folded => folded.open = true);
    const blocks = [...document.querySelectorAll("article pre")];
    blocks.forEach(block => block.style.whiteSpace = "pre");
    const longest = block => block.innerText.split("\\n").reduce((a, b) => a.length < b.length ? b : a);
    return blocks.filter(block => block.scrollWidth > block.clientWidth).map(longest);
}"""

# What reaches past the screen's edge, and lies in no box that has the cue for scrolling before it.
OFF_SCREEN = """() => {
    const hasCue = part => part && (part.previousElementSibling?.matches(".scroll-cue") || hasCue(part.parentElement));
    return [...document.querySelectorAll("article :is(p, td, th, img, dt, pre, mjx-math, code)")]
        .filter(part => part.getBoundingClientRect().right > innerWidth + 3 && !hasCue(part))
        .map(part => part.outerHTML.slice(0, 80));
}"""


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not found:
        pytest.skip("Chromium is not on PATH")
    if not SITE.is_dir():
        pytest.skip("the draft is not built; run make draft")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found).new_context(offline=True, viewport=WINDOW)


@pytest.mark.parametrize("name", PAGES)
def test_page(browser, name):
    page, faults, source = browser.new_page(), [], (ROOT / f"{name}.md").read_text("utf-8")
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("requestfailed", lambda request: faults.append(request.url))
    page.goto((SITE / f"{name}.html").as_uri())
    page.wait_for_function("[...document.querySelectorAll('.math')].every(m => m.querySelector('mjx-container'))")
    assert page.locator("mjx-merror").count() == 0 and (page.locator("mjx-container").count() or "$$" not in source)
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.locator("figure img").count() == source.count("caption:")
    links = [urlparse(link) for link in page.evaluate("[...document.links].map(link => link.href)")]
    for link in {link for link in links if link.scheme == "file"}:
        target = Path(unquote(link.path))
        assert target.exists() and (
            not link.fragment or f'id="{unquote(link.fragment)}"' in target.read_text("utf-8")
        ), link
    if "{code-cell}" in source:
        (notebook,) = {unquote(link.path) for link in links if link.path.endswith(".ipynb")}
        download = Path(notebook).read_text("utf-8")
        assert json.loads(download)["cells"] and not re.search(r"\{(cite:.|doc|ref|term|numref|dropdown)\}", download)
    text = page.inner_text("body")
    assert "DRAFT" in text and str(ROOT) + os.sep not in text and "Warning: " not in text.replace("MixingWarning", "")
    for slider in page.locator(".openmix-slider").all():
        pictures = set()
        for key in ("Home", "End"):
            slider.locator("input").press(key)
            pictures.add(slider.locator("img").get_attribute("src"))
        assert len(pictures) == 2 and slider.locator(".colour-bar").is_visible()
    assert page.locator(".openmix-slider").count() == source.count("slider(") + source.count("animation(")
    assert faults == []
    assert page.evaluate(TOO_WIDE) == [], "code or output wraps"
    page.evaluate("document.querySelectorAll('article pre').forEach(block => block.style.whiteSpace = '')")
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        page.evaluate("markScrolling()")
        assert page.evaluate(OFF_SCREEN) == [], f"at {width} pixels"
    page.close()


@pytest.fixture
def page(browser):
    page = browser.new_page()
    yield page
    page.close()


@pytest.mark.parametrize("name", ["book/flux", "book/api-chains"])
def test_79_columns_fit_and_a_long_line_is_caught(page, name):
    page.goto((SITE / f"{name}.html").as_uri())
    fill = "text => document.querySelectorAll('article pre').forEach(block => block.textContent = text)"

    page.evaluate(fill, "x" * 79)
    assert page.evaluate(TOO_WIDE) == []
    page.evaluate(fill, "x" * 120)
    assert page.evaluate(TOO_WIDE)


@pytest.mark.parametrize("name", [PAGES[0], "book/api"])
def test_there_is_one_search_box(page, name):
    page.goto((SITE / f"{name}.html").as_uri())
    boxes = page.locator(".search-button__button:visible, input[type=search]:visible")
    assert boxes.count() == 1

    boxes.click()
    assert page.locator("input[type=search]:visible").count() == 1


def test_what_is_off_the_screen_is_caught(page):
    page.goto((SITE / "book" / "flux.html").as_uri())
    page.evaluate("document.querySelector('article p').style.width = '3000px'")
    assert page.evaluate(OFF_SCREEN)


def test_a_slider_agrees_with_its_picture_after_going_back(page):
    page.goto((SITE / "book" / "index.html").as_uri())
    page.locator(".openmix-slider input").press("End")
    page.goto((SITE / "book" / "flux.html").as_uri())
    page.go_back()
    position = int(page.locator(".openmix-slider input").input_value())
    assert page.locator(".openmix-slider output").inner_text() == f"after {position + 1} periods"


def test_the_reference_reads_numpy_docstrings(page):
    page.goto((SITE / "book" / "api-plots.html").as_uri())
    entry = page.locator("dl.function", has=page.locator("[id='openmix.plot.field']"))
    assert entry.locator("dl.field-list").inner_text().startswith("Parameters")


def test_each_chapter_ran_once():
    if not SITE.is_dir():
        pytest.skip("the draft is not built; run make draft")
    cached = [json.loads(path.read_text("utf-8")) for path in SITE.parent.glob(".jupyter_cache/executed/*/base.ipynb")]
    assert cached and not any("source_map" in notebook["metadata"] for notebook in cached)  # Sphinx's own runs have one


def test_the_scorecard_fails_when_a_statement_stops_reproducing():
    broken, known = Row("A", "1", "2", "digits", False), Row("B", "1", "2", "digits", False, expected=False)
    with pytest.raises(AssertionError, match="No longer reproduced: A"):
        judged([broken, known], draft=False)
    assert judged([known], draft=False).verdict.tolist() == ["NOT reproduced"]
    assert judged([broken], draft=True).verdict.tolist() == ["no verdict (draft)"]
