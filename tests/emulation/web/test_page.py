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
        self.browser, self._until = browser, until

    def until(self, condition):
        """Seldom, since each look costs three processes CPU time, and the page changes only four times a second."""
        return self._until(lambda: condition() or time.sleep(0.08))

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

    def choose(self, **values):
        for name, value in values.items():
            Select(self.find(f"#{name}")).select_by_visible_text(value)

    def names(self, selector):
        return self.all(selector, "e.dataset.name")

    def detours(self):
        return {tuple(json.loads(f"[{path}]")) for path in self.all("#detour-bands path", "e.dataset.path")}


@pytest.fixture(scope="module")
def lab(plan_of):
    plan = plan_of("A-B B-C C-A C-D C-D D-A D-E")
    topology = replace(plan.topology, routers=tuple(NAMES[name] for name in plan.topology.routers), roster=None)
    with Lab(replace(plan, topology=topology), interval_ms=50, epoch_s=1) as running:
        yield running


@pytest.fixture
def address(lab):
    with closing(View(lab)) as view, serving(view) as served:
        yield served
    lab.end_surges()
    for router in list(lab.faults.dead_routers):
        lab.restore_router(router)
    for fault in lab.faults.standing:
        lab.restore(*fault.arc)
    lab.settle(returns=False)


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
    page.shows("#cut-name", "(mended since)")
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
        page.shows('[data-phase="measured"]')
        page.choose(mode="take a link's carrier")
        page.click('[data-name="west b_x_b"]')
        page.shows("#cut-name", "loses its carrier")
        assert page.all("#cut-delay") == [""]
    finally:
        for link in delays:
            lab.set_delay(*link, 0)


def test_the_keyboard_alone_chooses_a_fault_and_cuts_a_bridge(page, lab):
    def focused():
        return page.browser.switch_to.active_element.get_attribute("data-name")

    page.press(Keys.TAB, "t")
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
    page.shows("#service", "Only 12 of 20 pairs can be served; cut off: Stub")
    page.press(Keys.ENTER)
    page.until(lambda: not lab.faults.links)


def test_a_parted_network_says_who_is_served_and_when_it_is_over(page, lab):
    lab.fail("East", "West", "one-way")
    page.shows("#faults", "drops all that East sends")
    page.until(page.detours)
    assert page.all("#service") == [""]
    page.choose(source="West", target="East")
    page.click('[data-name="east b_x_b"]')
    page.shows('[data-phase="measured"] #outage', "still out")
    assert page.all("#service") == ["Only 12 of 20 pairs can be served; cut off: East"]
    assert page.names(".router.parted") == ["east"]
    assert page.all("#tunnels") == ["Not served: no path is left from West to East."]

    page.click("#faults button")  # The earlier fault's: the measured one still stands.
    page.shows("#outage", "It is over")
    assert not page.all("#outage .bad")
    assert "mended" not in page.find("#cut-name").text
    page.click('[data-name="east b_x_b"]')
    page.lacks(".faulty, .router.parted")
    assert page.all("#service") == [""]
    page.shows("#outage", "It is over")


def test_a_router_is_killed_and_its_pairs_are_not_served(page, lab):
    page.choose(source="East", target="West", mode="kill a router")
    lab.agent("East").freeze()
    page.shows("#tunnels", "The agent of East is not running")
    lab.agent("East").start()
    lab.settle(returns=False)
    page.click('[data-name="east"]')
    page.shows('.dead[data-name="east"]')
    page.shows("#tunnels", "Not served: East is dead")
    page.shows("#daemons", "1 agent")
    assert (page.all("#service"), page.all(".router.parted")) == (["Only 12 of 20 pairs can be served"], [])
    page.click("#swap")
    page.shows("#tunnels", "Not served: East is dead")
    page.click("#faults button")
    page.until(lambda: lab.agent("East").running and not lab.faults.dead_routers)
    page.shows("#tunnels .tunnel", "West › East")


def test_a_drain_is_listed_is_no_repair_and_a_reload_keeps_the_choices(page, lab):
    page.choose(source="West", target="East", mode="drain a link or a router")
    page.click('[data-name="zurich_sud stub"]')
    page.shows("#alert", "would cut")
    page.click(LINK)
    page.shows("#faults .drain", "West - East is drained")
    page.shows("#tunnels .idle", "crosses a drain")
    assert "repaired" not in page.all("#tunnels em")

    page.browser.refresh()
    page.until(lambda: page.names(".drained") == ["west east"])
    assert page.all("#mode, #source, #target", "e.value") == ["drain", "0", "1"]
    page.click("#faults button")
    page.lacks(".drained, #faults .drain")
    assert lab.controller.status()["drained"] == []


def test_a_surge_colours_the_direction_that_carries_it(page, lab):
    assert page.all("#surge button", "e.disabled") == [True, True]
    page.choose(source="Stub", target="Zürich Süd")
    page.click("#surge-start")  # Its rate starts at half of a link's.
    page.shows("#surges", "Sending 5 Gbit/s")
    assert lab.surges.rates_bps == {lab.arc("Stub", "Zürich Süd"): lab.topology.capacity_bps.min() / 2}
    page.until(lambda: re.search(r"Stub › Zürich Süd, [45]\d%", page.find("#busiest").text))
    idle, loaded = page.all('[data-name="zurich_sud stub"] .half', "e.getAttribute('stroke')")
    assert idle != loaded
    page.find("#surge-rate").send_keys(" or so", Keys.ENTER)
    page.shows("#alert", "neither a number nor a rate")
    assert ["400" in entry["message"] for entry in page.browser.get_log("browser")] == [True]
    page.click("#surge-off")
    page.until(lambda: not lab.surges.rates_bps)


def test_the_page_says_where_the_ratios_come_from_and_what_a_change_gained(page, lab):
    tunnels = lab.plan.tunnels
    lab.surge("West", "East", 8e9)
    page.shows("#ratios", "Ratios: the plan's; it has no DNN.")
    page.until(lambda: lab.demand()[lab.arc("West", "East")] > 7e9)
    try:
        lab.set_ratios(tunnels.softmax(0.0 * tunnels.lengths))
        page.shows("#ratios b", "set by hand")
    finally:
        lab.set_ratios(None)
    told = page.shows("#timeline .ratios", "ratios set by hand move")[0]
    before, after = map(int, re.search(r"MLU from (\d+)%, on West > .*, to an expected (\d+)%", told).groups())
    assert 70 < before < 90 and after < before - 20
    page.shows("#ratios .note", "the plan's ratios return")


def test_a_circuit_shows_and_is_drained_and_failed_by_name(page, lab):
    def marks():
        return page.all("#circuits path", "e.getAttribute('class')")

    assert (page.all("#circuit-link"), marks()) == (["<b>x</b> - Zürich Süd"], ["", ""])
    lab.surge("<b>x</b>", "Zürich Süd", 4e9)
    page.click('[aria-label="Drain: circuit 1"]')
    page.shows("#faults .drain", "Zürich Süd circuit 1 is drained")
    page.shows('[data-circuit="1"] .state', "drained")
    page.until(lambda: re.match(r"0(\.\d)?% out", page.all('[data-circuit="1"] .note')[0]))
    load = page.until(lambda: re.match(r"(([234]\d)%) out", page.all('[data-circuit="2"] .note')[0]))
    assert marks() == ["down", ""]
    assert int(re.search(r"(\d+)%", page.find("#busiest").text)[1]) > 0.75 * int(load[2])  # Not the mean of the two.
    lab.end_surges()
    page.click("#faults button")
    page.until(lambda: marks() == ["", ""])

    page.click('[aria-label="Fail: circuit 2"]')
    page.shows('[data-phase="measured"] #outage', "longest outage")
    page.shows("#cut-name", "circuit 2 falls silent")
    page.shows('[data-circuit="2"] .state', "down")
    assert (marks(), page.all(".link.faulty"), lab.faults.cut_circuits) == (["", "failed"], [], {(2, 3, "2")})
    lab.fail("<b>x</b>", "Zürich Süd", circuit="1")
    page.until(lambda: page.names(".link.faulty") == ["b_x_b zurich_sud"])
    page.click(".link.faulty")
    page.shows("#cut-name", "(mended since)")
    assert not lab.faults.standing


def test_a_prefix_is_announced_and_withdrawn(page, lab):
    def answers():
        return lab.host("West").pexec("ping -c 1 -W 1 198.51.100.7")[2] == 0

    page.choose(source="West", target="Stub")
    page.click("#announce")
    page.shows("#exits", "198.51.100.0/24 at Stub, preference 100")
    page.until(answers)
    page.click("#exits button")
    page.lacks("#exits button")
    page.until(lambda: not answers())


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
        (briefly if brief or daemon is lab.controller else asked).append(daemon)
        return status(daemon, brief=brief)

    monkeypatch.setattr(Daemon, "status", counting)
    before, started = len(lab.events()), time.monotonic()
    with closing(View(lab)) as view:
        for _ in range(200):
            view.state("West", "East")
    assert set(asked) == {lab.agent("West")}
    assert len(asked) <= 1 + 2 * (len(lab.events()) - before)
    for daemon in (lab.agent("West"), lab.controller):
        assert 0 < briefly.count(daemon) <= 1 + (time.monotonic() - started) + len(lab.events()) - before


def test_a_drag_pans_and_cuts_nothing(page, lab):
    """The last with the lab, since it leaves a link degraded, which takes up to 45 s to return."""
    before = page.find(LINK).rect
    page.mouse(LINK).click_and_hold().move_by_offset(20, 15).move_by_offset(20, 15).release().perform()
    assert page.find(LINK).rect["x"] == pytest.approx(before["x"] + 40, abs=2)
    page.choose(mode="make a link lose")
    page.click(LINK)
    page.shows("#outage", "of packets lost")
    assert [(e.facts["mode"], e.facts["loss"]) for e in lab.events() if e.kind == "fault"][-1] == ("loss", 0.2)
    assert len(page.all("#timeline .fault")) == 1


class Still:
    """A network at rest, too large to run beside a browser."""

    def __init__(self, topology):
        self.topology = topology

    def network(self):
        topology = self.topology
        return {
            **{name: getattr(topology, name) for name in ("name", "routers", "handles")},
            **{name: getattr(topology, name).tolist() for name in ("links", "capacity_bps")},
            "parallel": [],
            "layouts": {name: places.tolist() for name, places in layouts(topology).items()},
        }

    def state(self, *_):
        lists = "faults", "dead", "drained", "surges", "stopped", "ratios", "circuits", "exits", "timeline"
        health = [{}] * len(self.topology.links)
        return {name: [] for name in lists} | {"health": health}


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
        page.choose(layout="schematic")
        page.click("#fit")
        places = page.all(".router .dot", "e.getAttribute('cx')")
        browser.refresh()
        page.until(lambda: page.all(".router .dot", "e.getAttribute('cx')") == places)
        assert page.all("#layout", "e.value") == ["schematic"]
        browser.get("about:blank")
