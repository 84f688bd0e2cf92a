"""The page in Chromium, against a real lab."""

import itertools
import json
import re
import time
from contextlib import closing
from dataclasses import replace
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from reweave.emulation import Lab
from reweave.emulation.instruments.replay import Replay
from reweave.emulation.processes.daemons import Daemon
from reweave.emulation.web.layout import layouts
from reweave.emulation.web.server import serving
from reweave.emulation.web.view import View
from reweave.models.inputs.network import load_network

pytestmark = pytest.mark.root
NAMES = {"A": "West", "B": "East", "C": "<b>x</b>", "D": "Zürich Süd", "E": "Stub"}
LINK = '[data-name="west east"]'
open_url = build_opener(ProxyHandler({})).open


class Page:
    def __init__(self, browser, until):
        self.browser, self.until = browser, until

    def open(self, address):
        self.browser.get("about:blank")
        self.browser.get_log("browser")
        self.browser.get(address)
        self.until(lambda: self.all(".link[aria-label]"))

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def all(self, selector, value="e.textContent"):
        """Read in one go, since the page may rebuild its rows at any time."""
        script = f"return [...document.querySelectorAll(arguments[0])].map((e) => {value})"
        return self.browser.execute_script(script, selector)

    def shows(self, selector, text=""):
        return self.until(lambda: [each for each in self.all(selector) if text in each])

    def lacks(self, selector):
        self.until(lambda: not self.all(selector))

    def mouse(self, selector):
        return ActionChains(self.browser, duration=0).move_to_element(self.find(selector))

    def click(self, selector):
        self.mouse(selector).click().perform()

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def detours(self):
        return {tuple(json.loads(f"[{path}]")) for path in self.all("#detour-bands path", "e.dataset.path")}


@pytest.fixture(scope="module")
def lab(plan_of):
    plan = plan_of("A-B B-C C-A C-D D-A D-E")
    topology = replace(plan.topology, routers=tuple(NAMES[name] for name in plan.topology.routers), roster=None)
    with Lab(replace(plan, topology=topology), interval_ms=50) as running:
        yield running


@pytest.fixture
def address(lab):
    with closing(View(lab)) as view, serving(view) as served:
        yield served
    for link in lab.faults.links:
        lab.restore(*link)
    lab.settle()


@pytest.fixture
def page(browser, until, address):
    page = Page(browser, until)
    page.open(address)
    yield page
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    browser.get("about:blank")


def test_cut_a_link_see_the_detour_and_restore_it(page, lab):
    page.click('[data-name="west"]')
    page.click('[data-name="east"]')
    page.shows("#tunnels .tunnel", "West › East")

    page.click(LINK)
    page.shows('[data-phase="measured"]')
    assert lab.faults.cut == {lab.arc("West", "East")}
    installed = {route.path for ends in (("West", "East"), ("East", "West")) for route in lab.detours(*ends)}
    assert installed
    page.until(lambda: page.detours() == installed)
    page.shows("#faults .detour", "West › <b>x</b> › East")
    page.until(lambda: all("West › East" not in row for row in page.all("#tunnels .tunnel span:not(.more)")))
    page.shows("#tunnels .tunnel", "<b>x</b> › East")
    for stage in ("fault", "weave", "splice"):
        page.shows(f"#timeline .{stage}")

    assert float(re.fullmatch(r"([\d.]+) m?s longest outage", page.find("#outage").text)[1]) > 0
    assert page.all("#curve .edge")
    flows = page.all("#flows .more")
    assert flows
    for before, after, lost in map(str.splitlines, flows):
        assert re.search("West › East|East › West", before)
        assert after.startswith("after: ")
        assert not re.search("West › East|East › West", after)
        assert int(lost.split()[1]) > 0

    page.click(LINK)
    page.shows("#timeline .revert", "uses its link")
    page.lacks("#detour-bands path, .faulty")
    assert not lab.faults.links
    assert "<b>x</b>" in page.all("#labels text")
    assert "x" not in page.all("b")


def test_delays_latencies_and_what_a_repair_adds(page, lab):
    assert not page.all("#delays text, .latency")
    delays = {("West", "East"): 20, ("West", "<b>x</b>"): 15, ("<b>x</b>", "East"): 16}
    try:
        for link, ms in delays.items():
            lab.set_delay(*link, ms)
        page.until(lambda: sorted(page.all("#delays text")) == ["15 ms", "16 ms", "20 ms"])
        lab.settle()
        page.click('[data-name="west"]')
        page.click('[data-name="east"]')
        page.shows("#tunnels .latency", "20.0 ms")
        page.click(LINK)
        page.shows("#tip", "Delay: 20.0 ms")
        page.shows("#cut-delay", "20.0 ms")
        page.shows("#cut-latency", "the repair ")
        page.shows("#faults .latency", "31.0 ms (+11.0 ms)")
        page.shows("#latency", "the repair ")
    finally:
        for link in delays:
            lab.set_delay(*link, 0)


def test_the_keyboard_alone_chooses_a_fault_and_cuts_a_bridge(page, lab):
    def focused():
        return page.browser.switch_to.active_element.get_attribute("data-name")

    page.press(Keys.TAB, "c")
    page.until(lambda: page.press(Keys.TAB) or focused())
    goal = '[data-name="zurich_sud stub"]'
    for _ in range(20):
        if focused() == "zurich_sud stub":
            break
        here, there = (page.find(selector).rect for selector in (":focus", goal))
        dx, dy = (
            there[at] + there[side] / 2 - here[at] - here[side] / 2 for at, side in (("x", "width"), ("y", "height"))
        )
        page.press((Keys.RIGHT if dx > 0 else Keys.LEFT) if abs(dx) > abs(dy) else Keys.DOWN if dy > 0 else Keys.UP)
    page.shows("#tip", "Zürich Süd - Stub")
    page.press(Keys.ENTER)
    page.shows("#faults", "No detour is left")
    page.shows("#outage", "still out")
    assert [fault.mode for fault in lab.faults.links.values()] == ["carrier"]
    page.press(Keys.ENTER)
    page.until(lambda: not lab.faults.links)


def test_faults_made_elsewhere_show_and_can_be_restored(page, lab):
    lab.fail("East", "West", "one-way")
    page.shows("#faults", "drops all that East sends")
    page.until(page.detours)
    page.click("#faults button")
    page.lacks(".faulty")
    lab.fail_router("Stub")
    page.shows('.dead[data-name="stub"]')
    page.shows("#daemons", "1 agent")
    page.click("#faults button")
    page.until(lambda: lab.agent("Stub").running and not lab.faults.dead_routers)


def test_load_colours_the_direction_that_carries_it(page, lab):
    stub, hub = lab.arc("Stub", "Zürich Süd")
    matrix = 0 * lab.plan.traffic.matrices[0]
    matrix[stub, hub] = 0.5 * lab.topology.capacity_bps[lab.topology.arc_index[stub, hub]]
    with Replay(lab, matrix):
        page.until(lambda: re.search(r"Stub › Zürich Süd, [45]\d%", page.find("#busiest").text))
        idle, loaded = page.all('[data-name="zurich_sud stub"] .half', "e.getAttribute('stroke')")
    assert idle != loaded


def test_a_drag_pans_and_cuts_nothing(page, lab):
    before = page.find(LINK).rect
    page.mouse(LINK).click_and_hold().move_by_offset(20, 15).move_by_offset(20, 15).release().perform()
    assert page.find(LINK).rect["x"] == pytest.approx(before["x"] + 40, abs=2)
    Select(page.find("#mode")).select_by_value("loss")
    page.click(LINK)
    page.shows("#outage", "of packets lost")
    assert [(e.facts["mode"], e.facts["loss"]) for e in lab.events() if e.kind == "fault"][-1] == ("loss", 0.2)
    assert len(page.all("#timeline .fault")) == 1


def test_an_order_without_the_token_or_from_another_origin_changes_nothing(lab, address, until):
    def order(url, link, **headers):
        body = json.dumps({"action": "fail", "link": link}).encode()
        open_url(Request(url, body, {"Content-Type": "application/json", **headers})).close()

    url = address.replace("/?", "/orders?")
    for target, headers in ((url.partition("?")[0], {}), (url, {"Origin": "http://example.test"})):
        with pytest.raises(HTTPError, match="403"):
            order(target, ["West", "East"], **headers)
    order(url, ["West", "Zürich Süd"])  # Orders are carried out in turn, so the others would have come first.
    assert until(lambda: lab.faults.cut) == {lab.arc("West", "Zürich Süd")}


def test_polling_asks_no_agent_for_its_tables_twice_without_news(lab, monkeypatch):
    asked, status = [], Daemon.status
    briefly = []

    def counting(daemon, brief=False):
        (briefly if brief else asked).append(daemon)
        return status(daemon, brief=brief)

    monkeypatch.setattr(Daemon, "status", counting)
    before, started = len(lab.events()), time.monotonic()
    with closing(View(lab)) as view:
        for _ in range(200):
            view.state("West", "East")
    assert set(asked) == {lab.agent("West")}
    assert len(asked) <= 1 + 2 * (len(lab.events()) - before)
    assert 0 < briefly.count(lab.agent("West")) <= 1 + (time.monotonic() - started) + len(lab.events()) - before


class Still:
    """A network at rest, too large to run beside a browser."""

    def __init__(self, topology):
        self.topology = topology

    def network(self):
        topology = self.topology
        return {
            **{name: getattr(topology, name) for name in ("name", "routers", "handles")},
            **{name: getattr(topology, name).tolist() for name in ("links", "capacity_bps")},
            "layouts": {name: places.tolist() for name, places in layouts(topology).items()},
        }

    def state(self, *_):
        health = [{}] * len(self.topology.links)
        return {name: [] for name in ("faults", "dead", "stopped", "timeline")} | {"health": health}


def test_names_never_collide_on_viatel_and_zoom_reveals_them(browser, until):
    def visible():
        boxes = page.all('#labels [visibility="visible"]', "[e.textContent, e.getBoundingClientRect()]")
        for (_, a), (_, b) in itertools.combinations(boxes, 2):
            assert a["right"] <= b["left"] or b["right"] <= a["left"] or abs(a["top"] - b["top"]) >= 12
        return {name for name, _ in boxes}

    page = Page(browser, until)
    with serving(Still(load_network("topozoo/VtlWavenet2008", core=True).topology)) as address:
        page.open(address)
        names, shown = page.all("#labels text"), visible()
        assert len(shown) > len(names) / 2
        hidden = next(place for place, name in enumerate(names) if name not in shown)
        browser.execute_script("document.querySelectorAll('.router')[arguments[0]].focus()", hidden)
        page.press("++++")
        assert names[hidden] in visible()
        browser.get("about:blank")
