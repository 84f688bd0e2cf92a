"""The page of `reweave whatif`, from two spreadsheets to a real browser."""

import csv

from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

MARKUP = "</script><img src=x onerror=document.title=1>$x"


def test_the_page_says_what_breaks_and_shows_it(browser, reweave, until, tmp_path):
    ring = [("Oslo", "Bergen", "10G"), ("Bergen", MARKUP, "10G"), (MARKUP, "Narvik", "10G"), ("Narvik", "Oslo", "5G")]
    sheets = {
        "links.csv": [("from", "to", "capacity"), *ring, ("Narvik", "Bodø", "10G")],
        "demands.csv": [("from", "to", "demand"), ("Oslo", "Bergen", "8G"), ("Narvik", "Bodø", "2G")],
    }
    for name, rows in sheets.items():
        with (tmp_path / name).open("w", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    arguments = "links.csv", "--traffic", "demands.csv", "--no-train", "--jobs", 1, "--html", "page.html"
    done = reweave("whatif", *arguments, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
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
