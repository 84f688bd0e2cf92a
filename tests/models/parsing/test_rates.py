import pytest

from reweave.models.errors import InputError
from reweave.models.formats.column_names import heading
from reweave.models.parsing.rates import option_rate, parse_rate, rate_in_prose


@pytest.mark.parametrize(
    ("text", "bps"),
    [
        ("10 Gbps", 10e9),
        ("10GBPS", 10e9),
        ("10gbe", 10e9),
        ("2 x 100G", 200e9),
        ("100Gx2", 200e9),
        ("155 Mb/s", 155e6),
        ("1 MB/s", 8e6),
        ("1.5e3 kbit/s", 1.5e6),
        ("1,000,000", 1e6),
        ("１０Ｇ", 10e9),
        ("OC-192c", 9953.28e6),
        ("STM-16", 2488.32e6),
        ("DS3", 44.736e6),
        ("E1", 2.048e6),
        ("100B/5min", 8 / 3),
        ("100 bytes per 5 minutes", 8 / 3),
    ],
)
def test_rates(text, bps):
    value, unit_bps = parse_rate(text)
    assert value * (unit_bps or 1) == pytest.approx(bps)


@pytest.mark.parametrize("text", ["", "10 GB", "10 km", "1,5", "1.2.3", "10²", "1_000", "0x10", "-1G", True, [1]])
def test_what_is_no_rate(text):
    with pytest.raises(ValueError, match=r"number|negative"):
        parse_rate(text)


@pytest.mark.parametrize(
    ("text", "bps"),
    [("Peering, 10 Gbps", 10e9), ("1Gb/s Ethernet", 1e9), ("Red", None), ("1-10 Gbps", None), ("<155 Mbps", None)],
)
def test_rates_in_labels(text, bps):
    assert rate_in_prose(text) == bps


@pytest.mark.parametrize("text", ["fast", "0", "-1G", "", "GB"])
def test_a_bad_option_is_named(text):
    with pytest.raises(InputError, match="--traffic-unit"):
        option_rate("--traffic-unit", text)


@pytest.mark.parametrize(
    ("name", "meaning", "unit_bps"),
    [
        ("Capacity(kbps)", "capacity", 1e3),
        ("capacity_gbit_s", "capacity", 1e9),
        ("Kapazität in Mbit/s", "capacity", 1e6),
        ("rate_bps", "rate", 1),
        ("Traffic [MB/s]", "demand", 8e6),
        ("A-End", "source", None),
        ("Time (UTC)", "time", None),
        ("weight", "", None),
    ],
)
def test_headings(name, meaning, unit_bps):
    assert heading(name)[:2] == (meaning, unit_bps)
