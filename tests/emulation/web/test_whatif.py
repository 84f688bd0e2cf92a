"""The page of `reweave whatif`, from two spreadsheets to a real browser."""

import csv
import json
import re
from contextlib import chdir
from urllib.parse import urlencode

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from typer.testing import CliRunner

from reweave.emulation.web.whatif_data import _loads
from reweave.models.parsing.quantities import format_share
from reweave.scripts.app import build_app

MARKUP = "</script><img src=x onerror=document.title=1>$x"
PEAK = "2026-03-02 07:00"
LINKS = """from,to,capacity,from site,to site
CZ,SK,100G,Prague,
CZ,SK,100G,Prague,
CZ,SK,100G,Prague,
CZ,CZ2,2x100G,Prague,Prague
CZ2,AT,100G,Prague,
CZ2,PL,100G,Prague,
CZ,DE,100G,Prague,
DE,AT,100G,,
DE,PL,100G,,
PL,SK,100G,,
PL,HU,100G,,
AT,SK,100G,,
AT,HU,100G,,
SK,HU,100G,,
"""


class Page:
    def __init__(self, browser, until, path):
        self.browser, self.until, self.path = browser, until, path

    def visit(self, **choice):
        self.browser.get("about:blank")
        self.browser.get(f"{self.path.as_uri()}#{urlencode(choice)}")
        self.until(lambda: self.all("#chosen h3") and self.all("#labels [visibility=visible]"))

    def all(self, selector, expression="1"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
        return self.browser.execute_script(script, selector)

    def text(self, selector):
        return " ".join(self.all(selector, "e.textContent"))

    def names(self, selector):
        return self.all(selector, "e.dataset.name")

    def click(self, selector):
        self.browser.find_element(By.CSS_SELECTOR, selector).click()


def whatif(folder, arguments):
    """The command's output. It runs in this process, since starting it takes longer than these small sweeps."""
    words = f"whatif links.csv --jobs 1 --html page.html {arguments}".split()
    with chdir(folder):
        done = CliRunner().invoke(build_app("whatif"), words, catch_exceptions=False)
    assert done.exit_code == 0 or "--max-mlu" in words, done.output
    return done.stdout


def run_day(folder, arguments):
    """The page and the JSON of one run on a day of demand."""
    (folder / "links.csv").write_text(LINKS)
    rows = [
        f"2026-03-02 {hour:02}:00,{pair},{90 if hour == 7 else 20 + hour}G"
        for hour in range(24)
        for pair in ("CZ,SK", "DE,PL")
    ]
    (folder / "demands.csv").write_text("\n".join(["time,from,to,demand", *rows]))
    return folder / "page.html", json.loads(whatif(folder, f"{arguments} --traffic demands.csv --schemes ecmp --json"))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return run_day(tmp_path_factory.mktemp("day"), "--down AT-HU --max-mlu 80% --upgrades")


@pytest.fixture
def day(browser, until, written):
    yield Page(browser, until, written[0]), written[1]
    assert browser.get_log("browser") == []


def test_the_page_says_what_breaks_and_shows_it(browser, until, tmp_path):
    ring = [("Oslo", "Bergen", "10G"), ("Bergen", MARKUP, "10G"), (MARKUP, "Narvik", "10G"), ("Narvik", "Oslo", "5G")]
    sheets = {
        "links.csv": [("from", "to", "capacity"), *ring, ("Narvik", "Bodø", "10G")],
        "demands.csv": [("from", "to", "demand"), ("Oslo", "Bergen", "8G"), ("Narvik", "Bodø", "2G")],
    }
    for name, rows in sheets.items():
        with (tmp_path / name).open("w", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    whatif(tmp_path, "--traffic demands.csv --no-train")
    browser.get((tmp_path / "page.html").as_uri())

    def found(selector):
        return browser.find_elements(By.CSS_SELECTOR, selector)

    def text(selector):
        return " ".join(element.text for element in found(selector))

    def marked(selector):
        return [element.get_attribute("data-name") for element in found(selector)]

    until(lambda: found("#list [aria-current=true]"))
    assert "With reweave, 1 of 10 failures overloads a link" in text("#sentences")
    assert "8 Gbit/s must cross Oslo > Narvik, which has 5 Gbit/s" in text("#sentences")
    assert text("#chosen h3") == "When link Oslo - Bergen fails"
    assert (marked(".link.faulty"), marked(".link.over")) == (["oslo bergen"], ["oslo narvik"])
    assert text("#chosen").count("160.0%") == 7  # Under six states, and under any routing.

    found("#sentences button")[-1].click()
    assert "Cut off: Bodø" in text("#chosen")
    assert (marked(".link.over"), marked(".router.stopped")) == ([], ["bod"])

    Select(found("#outcome")[0]).select_by_visible_text("ti-lfa")
    found("#list [data-row='0']")[0].send_keys(Keys.ENTER)
    assert (text("#chosen h3"), marked(".link.faulty")) == ("With no failure", [])
    assert "80.0% Oslo > Bergen" in text("#chosen [aria-current=true]")
    ActionChains(browser).send_keys(Keys.ARROW_DOWN).perform()
    assert text("#chosen h3") == "When link Oslo - Bergen fails"

    found(".router")[2].click()
    assert text("#chosen h3") == f"When router {MARKUP} fails"
    found("#by-link")[0].click()
    found("#filter")[0].send_keys("oslo > narvik")
    [row] = found("#list [data-row]")
    assert "worst when link Oslo - Bergen fails" in row.text

    assert (found("img"), browser.title) == ([], "links: what breaks it? - ReWeave")
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []


def test_the_day_is_plotted_with_the_worst_hour_marked(day):
    page, report = day
    page.visit()
    worst = max(report["schemes"]["ecmp"]["failures"], key=lambda failure: failure["mlu"])
    assert (worst["time"], page.text("#plot text.peak")) == (PEAK, f"worst: {worst['mlu']:.1%} at {PEAK}")
    assert f"{worst['mlu']:.1%}" in page.text("#sentences")
    points = {
        kind: [point.split() for point in page.all(f"#plot path.{kind}", "e.getAttribute('d')")[0][1:].split("L")]
        for kind in ("intact", "failed", "any", "upgraded")
    }
    heights = {kind: -np.array(each, float)[:, 1] for kind, each in points.items()}
    assert [(len(each), each.argmax()) for each in heights.values()] == [(24, 7)] * 4
    assert (heights["any"] >= heights["failed"]).all()
    assert heights["failed"][7] > max(heights["intact"][7], heights["upgraded"][7])
    marker = page.browser.find_element(By.CSS_SELECTOR, "#plot circle.peak")
    assert [float(marker.get_attribute(axis)) for axis in ("cx", "cy")] == pytest.approx(
        list(map(float, points["failed"][7])), abs=0.1
    )
    ActionChains(page.browser).move_to_element(marker).perform()
    assert f"{PEAK}: {worst['mlu']:.1%} at worst" in page.text("#plot text")


def test_failures_have_the_figures_of_the_json_and_only_the_worst_pairs_are_kept(browser, until, tmp_path):
    path, report = run_day(tmp_path, "--failures 2 --scale-demand 0.25")
    page = Page(browser, until, path)
    page.visit()
    rows = page.all("#list [data-row]", "[...e.cells].map(cell => cell.firstChild.textContent)")
    times = page.all("#list [data-row] td:first-child small", "e.textContent")
    shown = {title: (mlu, time) for (title, mlu), time in zip(rows[1:], times[1:], strict=True)}
    prefixes = {"pair": "", "srlg": "shared-risk group "}
    expected = {
        prefixes.get(each["kind"], f"{each['kind']} ") + each["name"]: (f"{each['mlu']:.1%}", each["time"])
        for each in report["schemes"]["ecmp"]["failures"]
    }
    assert shown.items() <= expected.items()
    assert {title for title in expected if " and " not in title} <= shown.keys()
    pairs = sum(" and " in title for title in expected)
    kept = sum(" and " in title for title in shown)
    assert kept < pairs
    assert f"Of {pairs} pairs of failures, this list holds {kept}:" in page.text("#list")
    page.visit(failure="no failure")
    page.click("#sentences button")
    assert page.text("#chosen h3") == f"When {rows[1][0]} fail"
    assert f"when {rows[1][0]} fail" in page.text("#sentences")
    assert rows[1][1] == f"{max(each['mlu'] for each in report['schemes']['ecmp']['failures']):.1%}"


def test_circuits_sites_and_maintenance_are_drawn_apart(day):
    page, _ = day
    page.visit(failure="circuit CZ - SK (2)")
    assert (page.names(".link.faulty"), page.names(".link.down")) == ([], ["at hu"])
    assert page.all("#counts .reduced", "e.textContent") == ["\N{MINUS SIGN}1"]
    assert page.all("#circuits [data-link='0'] path", "e.getAttribute('class')") == ["", "failed", ""]
    assert len(page.all("#circuits rect")) == 1  # The one bundle.
    assert "CZ - SK has 2 of 3 circuits left" in page.text("#chosen")
    assert "Maintenance: link AT - HU down" in page.text("#chosen")
    page.click("#chosen p button")
    assert page.text("#chosen h3") == "When circuit CZ - SK (1) fails"

    page.visit(failure="link CZ - SK")
    assert (page.names(".link.faulty"), page.all("#counts .reduced")) == (["cz sk"], [])

    assert page.all("#site-names text", "e.textContent") == ["Prague"]
    page.all("#sites path", "e.dispatchEvent(new MouseEvent('click', {bubbles: true, detail: 1}))")
    assert (page.text("#chosen h3"), page.names(".router.dead")) == ("When site Prague fails", ["cz", "cz2"])
    assert len(page.all("#sites .dead")) == 1


def test_upgrades_are_listed_and_on_the_map(day):
    page, report = day
    page.visit()
    page.click("#by-upgrade")
    rows = page.all("#list [data-row]", "[...e.cells].map(cell => cell.firstChild.textContent)")
    added = [(f"{each['source']} - {each['target']}", each["count"]) for each in report["upgrades"]]
    assert added
    assert [(link, int(words.split()[0])) for link, words, _, _ in rows] == added
    assert max(float(row[3][:-1]) for row in rows) <= 80 < max(float(row[2][:-1]) for row in rows)
    assert sum(map(int, page.all("#counts .upgrade", "e.textContent"))) == sum(count for _, count in added)


def test_each_figure_of_loss_is_named_and_explained(day):
    page, report = day
    page.visit(failure="router SK")
    [failure] = (each for each in report["schemes"]["ecmp"]["failures"] if each["name"] == "SK")
    cells = dict(zip(page.all("#chosen th", "e.textContent"), page.all("#chosen td", "e.textContent"), strict=True))
    assert (cells["all loss"], cells["avoidable loss"]) == (format_share(failure["lost_share"]), "0%")
    assert "All loss includes the demand of failed or cut-off routers" in page.text("#chosen")


@pytest.mark.parametrize("query", ["CZ-SK", "sk \N{EN DASH} cz"])
def test_a_link_is_found_however_it_is_typed(day, query):
    page, _ = day
    page.visit(find=query)
    assert "link CZ - SK" in page.all("#list [data-row] td:first-child", "e.firstChild.textContent")
    page.click("#by-link")
    assert set(page.all("#list [data-row] td:first-child", "e.firstChild.textContent")) == {"CZ > SK", "SK > CZ"}


def test_a_reload_keeps_the_choice(day, until):
    page, _ = day
    page.visit()
    page.click(".router[data-name=pl]")
    page.click("#by-link")
    page.browser.find_element(By.ID, "filter").send_keys("hu")
    before = page.text("aside")
    page.browser.refresh()
    until(lambda: page.all("#chosen h3"))
    assert (page.text("#chosen h3"), page.text("aside")) == ("When router PL fails", before)
    assert page.all("#filter", "e.value") == ["hu"]


def test_on_a_crowded_map_the_routers_that_the_verdict_names_have_labels(browser, until, tmp_path):
    ring = [(f"core-router-{n}", f"core-router-{(n + 1) % 12}") for n in range(12)]
    links = ring + [(f"core-router-{n % 12}", f"customer-edge-{n}") for n in range(72)]
    (tmp_path / "links.csv").write_text("\n".join(["from,to", *map(",".join, links)]))
    whatif(tmp_path, "--schemes ecmp")
    page = Page(browser, until, tmp_path / "page.html")
    page.visit(failure="no failure")
    assert "Take this with care: the demand is invented" in page.text("#sentences")
    named = set(re.findall(r"(?:core-router|customer-edge)-\d+", page.text("#sentences")))
    labelled = set(page.all("#labels [visibility=visible]", "e.textContent"))
    assert len(named) > 3
    assert named <= labelled
    assert len(labelled) < 84


def test_loads_are_rounded_as_the_text_rounds_them():
    loads = np.concatenate([np.arange(0, 2, 0.00005), np.random.default_rng(0).random(1000)])
    codes = _loads(loads, 0.8)
    assert [f"{(code >> 1) / 10:.1f}%" for code in codes.tolist()] == [f"{load:.1%}" for load in loads]
    assert (_loads(np.array([0.8, 0.80001]), 0.8) & 1).tolist() == [0, 1]
