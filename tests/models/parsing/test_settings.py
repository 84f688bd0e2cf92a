import subprocess
import sys
from typing import Literal

import pytest
from pydantic import StrictInt, field_validator

from reweave.models.parsing.settings import Settings, read_settings


class Event(Settings):
    at_s: float
    routers: list[str] = []  # noqa: RUF012
    mode: Literal["silent", "carrier"] = "silent"

    @field_validator("at_s")
    @classmethod
    def not_after_the_end(cls, at_s, info):
        if info.context and at_s > info.context:
            raise ValueError("is after the end")
        return at_s


class Scenario(Settings):
    events: list[Event]
    seed: StrictInt = 0


CLEAN = "events:\n  - at_s: 1.5\n    routers: [Zürich, NO, '1.10']\n    mode: carrier\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN + 'seed: "0"\n',
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("cp1252"),
        "# Title\r\n---\r\n" + CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace(": ", ":\xa0"),
        "EVENTS:\n  - At-S: 1,5\n    Routers: [Zürich, NO, 1.10]\n    MODE: Carrier\n",
        "events:\n  - <<: {at_s: 9, mode: carrier}\n    at_s: 15e-1\n    routers: [Zürich, NO, '1.10']\n",
    ],
)
def test_one_meaning_in_many_spellings(save, content):
    event = Event(at_s=1.5, routers=["Zürich", "NO", "1.10"], mode="carrier")
    assert read_settings(save(content), Scenario) == Scenario(events=[event])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("at_s", "at"), "line 2: events[0]: unknown key 'at'; did you mean 'at_s'?"),
        (CLEAN + "    xyz: 1\n", "line 5: events[0]: unknown key 'xyz'; the keys are: at_s, routers, mode"),
        (CLEAN + "    mode: silent\n", "line 5: the key 'mode' is repeated; line 4 has it too"),
        (CLEAN + "    Mode: silent\n", "line 5: events[0]: unknown key 'Mode'"),
        (CLEAN.replace("carrier", "loud"), "line 4: events[0].mode: should be 'silent' or 'carrier', not 'loud'"),
        (CLEAN.replace("1.5", "nan"), "line 2: events[0].at_s: should be a finite number"),
        (CLEAN.replace("1.5", "1,500"), "line 2: events[0].at_s: should be a valid number"),
        (CLEAN.replace("1.5", "99"), "line 2: events[0].at_s: is after the end"),
        ("events:\n  - mode: silent\n", "line 2: events[0]: the key 'at_s' is missing"),
        ("events:\n\t- at_s: 1\n", "indent with spaces"),
        ("My scenario\n" + CLEAN, "line 2: not valid YAML"),
        (CLEAN + "---\n" + CLEAN, "line 5: a second YAML document"),
        ("events: !!python/object/apply:os.getcwd []\n", "line 1: the tag"),
        ("events: &a [*a]\n", "line 1: the alias *a names nothing"),
        ("# nothing\n", "the file is empty"),
        ("- 1\n", "line 1: expected `key: value` lines"),
    ],
)
def test_refusals_name_the_line_and_the_key(save, refusal, text, message):
    found = refusal(read_settings, save(text), Scenario, context=10)
    assert found.startswith("input")
    assert message in found


def test_a_code_page_is_named_without_an_option_that_does_not_apply(save, caplog):
    read_settings(save(CLEAN.encode("cp1252")), Scenario)
    assert "read as cp1252" in caplog.text and caplog.messages[-1].endswith("save it as UTF-8")


def test_reading_settings_needs_no_numpy():
    code = "import sys, reweave.models.parsing.settings; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
