import numpy as np
import pytest

from reweave.emulation.console.arguments import Words
from reweave.emulation.console.commands import COMMANDS
from reweave.models.errors import InputError
from reweave.models.values.topology import Topology

NAMES = ("Kansas City", "Zürich Süd", "a; touch x", "h2", "St John's #2", "7")
LINE = Topology("line", NAMES, np.array([[n, n + 1] for n in range(5)]), np.ones(10))


@pytest.mark.parametrize(
    ("typed", "routers"),
    [
        ("Kansas City zürich süd", (0, 1)),
        ("kansas_city 'Zürich Süd'  # a comment", (0, 1)),
        ("h1 h_zurich_sud", (0, 1)),
        ("a; touch x h2", (2, 3)),
        ('"St John\'s #2" 7', (4, 5)),
        ("st_john_s_2 r7", (4, 5)),
    ],
)
def test_every_way_to_name_a_router(typed, routers):
    words = Words(LINE, typed)
    assert words.link() == routers
    words.end()


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("kansas_cty h2", "did you mean 'Kansas City'"),
        ("kansas_city h2", "the neighbours of Kansas City are: Zürich Süd"),
        ("kansas_city", "a router is missing"),
        ("St John's", "no closing quotation"),
    ],
)
def test_mistakes_name_their_cause(typed, cause):
    with pytest.raises(InputError, match=cause):
        Words(LINE, typed).link()


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("fail zurich_sud", {"kansas_city", "a_touch_x"}),
        ("fail zurich_sud a_touch_x", {"silent", "carrier", "one-way", "loss", "larger-than", "flap"}),
        ("fail router", set(LINE.handles)),
        ("fail nowhere", set()),
        ("agent h2", {"start", "stop", "freeze", "restart"}),
        ("delay zurich_sud", {"kansas_city", "a_touch_x"}),
        ("capture", {"stop", *LINE.handles}),
    ],
)
def test_completion_follows_the_forms(line, offered):
    name, *typed = line.split()
    assert COMMANDS[name].completions(LINE, typed) == offered


@pytest.mark.parametrize("typed", ["20 2", "20ms 2ms", "20 ms 2 ms", "0,02 s 2", "0.02s 2.0"])
def test_every_way_to_type_a_delay_and_its_jitter(typed):
    words = Words(LINE, typed)
    assert (words.milliseconds("a delay"), words.milliseconds("jitter"), len(words)) == (20, 2, 0)
