"""A few pages of the site, in a real browser. Skipped without Chromium or Chrome and its driver."""

import re
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import urlopen

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from tools import contents, nb, pages

DRIVER = shutil.which("chromedriver")
BROWSER = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(not (DRIVER and BROWSER), reason="needs chromium and chromedriver")

STEPPER, PORTFOLIO = "nbs/paper/2_method/01_two_dimensions", "nbs/examples/06_portfolio"
INTERNAL, METHOD = "nbs/library/core/14_constraints", "nbs/paper/2_method/00_ac_acg"
TABLES, LEMMAS = "nbs/paper/5_experiments/03_svm_tables", "nbs/paper/4_proof/01_one_step"
TOUR, CONSTRAINTS = "nbs/guide/00_tour", "nbs/guide/03_constraints"
PENALTIES = "nbs/library/prox/00_penalties"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The address of a few pages and the API, built as the whole site is. The book has stubs."""
    source, built = (tmp_path_factory.mktemp(name) for name in ("source", "site"))
    real = (STEPPER, PORTFOLIO, INTERNAL, METHOD, TABLES, LEMMAS, TOUR, CONSTRAINTS, PENALTIES)
    for name in real:
        pages.stage_notebook(nb.ROOT / f"{name}.ipynb", source, None)
    shutil.copytree(nb.ROOT / "docs" / "api", source / "docs" / "api")
    texts = {contents.name(path): "# A stub" for path in contents.order("2-book")}
    texts["docs/contents/2-book"] = contents.sections()[contents.SECTIONS / "2-book.md"]
    texts["index"] = f"# The front\n\n{pages.CONTENTS}"
    for name in texts.keys() - real:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / f"{name}.md").write_text(texts[name], encoding="utf-8")
    nb.python("-m", "sphinx", "-Q", "-c", "docs", source, built)
    handler = partial(SimpleHTTPRequestHandler, directory=built)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def phone():
    """A narrow screen in dark mode, whose Back loads the page again and restores its forms."""
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    for flag in ("headless", "no-sandbox", "disable-dev-shm-usage", "disable-back-forward-cache"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.add_experimental_option(
        "mobileEmulation", {"deviceMetrics": {"width": 375, "height": 800}}
    )
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as browser:
        dark = {"name": "prefers-color-scheme", "value": "dark"}
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [dark]})
        yield browser


def find(browser, selector, count=1):
    """The elements that match, once there are at least `count`."""

    def enough(_):
        found = browser.find_elements("css selector", selector)
        return len(found) >= count and found

    return WebDriverWait(browser, 60, poll_frequency=0.05).until(enough)


def click(browser, selector):
    browser.execute_script("arguments[0].click()", find(browser, selector)[0])


def test_the_stepper_keeps_its_styles_when_reached_from_a_search(site, phone):
    phone.get(f"{site}/search.html?q=step")
    click(phone, f".search a[href^='{STEPPER}']")
    find(phone, "article .highlighted")
    (stepper,) = find(phone, ".acacg-stepper")
    assert stepper.value_of_css_property("background-color") == "rgba(255, 255, 255, 1)"


def test_the_sliders_and_the_picture_agree_after_back(site, phone):
    def state():
        k = find(phone, "input.k")[0].get_property("value")
        assert find(phone, ".k-name")[0].text == f"k = {k}"
        return int(k), find(phone, "svg.plane")[0].get_property("innerHTML")

    phone.get(f"{site}/{STEPPER}.html")
    first = state()
    click(phone, ".acacg-stepper .forward")
    second = state()
    assert second[0] == first[0] + 1 and second[1] != first[1]
    phone.get(f"{site}/search.html")
    phone.back()
    assert state() in (first, second)


def test_the_stepper_can_be_read_and_pressed_on_a_phone(site, phone):
    phone.get(f"{site}/{STEPPER}.html")
    assert min(label.size["height"] for label in find(phone, ".acacg-stepper text")) >= 12
    assert min(b.size["height"] for b in find(phone, ".acacg-stepper :is(button, input)")) >= 44


def test_a_phone_shows_every_constraint_of_the_portfolio(site, phone):
    phone.get(f"{site}/{PORTFOLIO}.html")
    find(phone, "div.math mjx-container")
    formula = find(phone, "div.math")[0]
    assert formula.get_property("scrollWidth") <= formula.get_property("clientWidth")


def test_a_search_shows_no_tex_and_does_not_lead_with_the_insides(site, phone):
    phone.get(f"{site}/search.html?q=portfolio")
    excerpts = " ".join(p.text for p in find(phone, ".search .context"))
    assert "μ for the expected returns" in excerpts and "\\" not in excerpts
    phone.get(f"{site}/search.html?q=constraints")
    find(phone, f".search a[href^='{PORTFOLIO}']")
    scores = find(phone, f".search a[href^='{INTERNAL}']")
    assert max(float(link.get_attribute("data-score")) for link in scores) < 15  # a title's score


@pytest.mark.parametrize(
    ("query", "first"),
    [
        ("AC-ACG", f"{METHOD}.html"),
        ("Section 2", f"{METHOD}.html"),
        ("Table 8", f"{TABLES}.html#table-8-the-curvatures"),
        ("Lemma 4.1(b)", f"{LEMMAS}.html#lemma-4-1b"),
        ("STALLED", "docs/api/solver.html#acacg_nb.Status.STALLED"),
    ],
)
def test_a_search_leads_with_what_has_that_name(site, phone, query, first):
    phone.get(f"{site}/search.html?q={query}")
    assert find(phone, ".search a")[0].get_attribute("href") == f"{site}/{first}"


def test_a_word_in_the_title_of_an_icon_does_not_stop_the_highlights(site, phone):
    phone.get(f"{site}/search.html?q=auto")  # as in "Auto light/dark"
    click(phone, ".search a")
    find(phone, "article .highlighted")


def test_a_wide_table_says_so_and_keeps_its_row_labels(site, phone):
    phone.get(f"{site}/{TABLES}.html")
    box = find(phone, ".wide:has(tbody th[rowspan] + th)")[0]
    labels = box.find_elements("css selector", "tbody tr:first-child th")
    before = [label.rect for label in labels]
    cue = "arguments[0].scrollLeft = 999; return getComputedStyle(arguments[0], '::before').content"
    assert "more columns" in phone.execute_script(cue, box) and box.get_property("scrollLeft") > 0
    assert [label.rect["x"] for label in labels] == pytest.approx([r["x"] for r in before], abs=1)
    assert labels[0].value_of_css_property("background-color") == "rgba(19, 20, 22, 1)"

    phone.execute_script("arguments[0].textContent = 'n'.repeat(40)", labels[0])  # too wide to stay
    phone.execute_async_script("requestAnimationFrame(() => setTimeout(arguments[0]))")
    phone.execute_script(cue, box)
    assert labels[-1].rect["x"] == pytest.approx(box.rect["x"], abs=1)


@pytest.mark.parametrize(
    ("page", "name", "guide"),
    [
        ("solver", "Status.STALLED", f"{TOUR}.html#when-it-does-not-converge"),
        ("solver", "Result.multipliers", f"{CONSTRAINTS}.html#multipliers"),
        ("solver", "minimize", f"{CONSTRAINTS}.html"),
        ("prox", "prox.L1", f"{PENALTIES}.html"),
    ],
)
def test_the_reference_leads_to_the_guides(site, phone, page, name, guide):
    phone.get(f"{site}/docs/api/{page}.html")
    assert phone.find_elements("css selector", f"[id='acacg_nb.{name}'] + dd a[href$='{guide}']")


def test_the_reference_shows_no_backticks(site):
    for path in (nb.ROOT / "docs" / "api").glob("*.md"):
        with urlopen(f"{site}/docs/api/{path.stem}.html") as page:
            assert not re.findall(".{0,30}`.{0,30}", page.read().decode())


def test_the_stepper_writes_its_numbers_out(site, phone):
    phone.get(f"{site}/{STEPPER}.html")
    stories = phone.execute_script("""
        const [k, alpha, story] = document.querySelectorAll(".acacg-stepper :is(input, .story)");
        return Array.from({ length: +alpha.max + 1 }, (_, run) => run).flatMap((run) =>
          [0, 1, 2, 3, k.max].map((step) => {
            [alpha.value, k.value] = [run, step];
            k.oninput();
            return story.textContent;
          }));""")
    assert not re.findall(r"\S+\de[+-]\d", " ".join(stories))


def test_the_sidebar_has_captions_and_opens_at_the_current_page(site, phone):
    phone.get(f"{site}/{TABLES}.html")
    groups = [group.get_property("textContent") for group in find(phone, ".sidebar-tree .group")]
    assert groups[:2] == ["The problem (§1)", "The method (§2)"]
    assert 0 < find(phone, ".current-page")[0].rect["y"] < 800
