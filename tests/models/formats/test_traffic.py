import gzip
import re

import numpy as np
import pytest


def test_every_format_gives_the_same_matrix(demand, samples, traffic_format):
    content = samples.traffic[traffic_format]
    named = traffic_format.removesuffix("-xml").removesuffix("-bare")
    saved = [content, gzip.compress(content if traffic_format == "npy" else content.encode())]
    if traffic_format != "npy":
        saved += [content.encode(codec) for codec in ("utf-8-sig", "utf-16", "cp1252")]
        saved += [content.replace("\n", "\r\n\r\n")]
    for found in [*map(demand, saved), demand(content, traffic_format=named)]:
        assert found.bps == pytest.approx(samples.bps[None])
        assert found.total == pytest.approx(samples.bps.sum())


def test_traffic_keeps_its_routers_in_the_core(demand, samples, traffic_format):
    # With the leaf in the middle of the order, every router after it moves up.
    network = samples.topologies["graphml"].replace('source="0" target="1"', 'source="0" target="3"')
    found = demand(samples.traffic[traffic_format], network, core=True)
    assert found.bps[0] == pytest.approx(samples.bps[np.ix_([0, 2, 3], [0, 2, 3])])
    assert "outside the core is left out (45.0%)" in found.said


def test_rows_follow_ids_and_not_the_order_of_the_list(demand, samples):
    found = demand(samples.traffic["matrix"], samples.topologies["node-link"], traffic_unit="bit/s")
    assert found.bps[0] == pytest.approx(samples.bps)


@pytest.mark.parametrize("name", ["matrix", "square", "square-bare", "rows"])
@pytest.mark.parametrize("separator", [";", "\t"])
def test_as_a_european_spreadsheet_saves_it(demand, samples, name, separator):
    text = re.sub("," if name != "matrix" else " ", separator, samples.traffic[name]).replace(".", ",")
    found = demand(f"Verkehr im Mai{separator * 3}\r\n{separator * 3}\r\n{text.upper()}")
    assert found.bps[0] == pytest.approx(samples.bps)


@pytest.mark.parametrize(
    "text",
    [
        "from,to,Mbps\nzurich,BERN,2.5\n",
        "src,dst,demand\n0,1.0,2.5e6\n",
        "Zürich,Bern,2.5 Mbit/s\nBern,Chur,0\n",
        "source,target,value,unit\nZürich,Bern,1.5,Mbps\nZürich,Bern,125,kB/s\n",
        "from,Bern,Zürich\nZürich,2.5e6,-\nBern,,\n",
        "to\\from (Mbps),Bern,Zürich\nBern,0,2.5\nZürich,0,0\n",
        "Traffic in Mbit/s\n,Bern,Zürich,Total\nZürich,2.5,0,2.5\nBern,0,0,0\nTotal,2.5,0,2.5\n",
        "Sample time,Source Node Name,Destination Node Name,p95_mbps\n1,Zürich,Bern,2.5\n,Total,,2.5\n",
        "from,to,Volume (GB/day)\nZürich,Bern,27\n",
        "Zürich,Bern\n0,2.5e6\n0,0\n",
        "Zürich Bern\nZürich 0 2.5e6\nBern 0 0\n",
        ",0,1\n0,7,2.5e6\n1,0,0\n",
        "Matrices of 4 routers\n0 2500000,0" + " 0" * 14 + "\n",
        ",".join(map(str, range(16))) + "\n0,2.5e6" + ",0" * 14 + "\n",
    ],
)
def test_tables_as_people_write_them(demand, text):
    expected = np.zeros((1, 4, 4))
    expected[0, 0, 1] = 2.5e6
    assert demand(text).bps == pytest.approx(expected)


@pytest.mark.parametrize(
    ("times", "order"),
    [
        (["10", "9", "100"], [2, 1, 3]),
        (["2026-01-01T12:00+02:00", "2026-01-01T11:00Z", "2025-12-31T23:00Z"], [3, 1, 2]),
        (["01.02.2026 10:00", "31.01.2026 10:00", "01.02.2026 09:00"], [2, 3, 1]),
        (["02/01/2026", "01/02/2026", "01/01/2026"], [1, 2, 3]),
        (["23:55", "00:00", "00:05"], [1, 2, 3]),
    ],
)
def test_matrices_are_sorted_by_time_where_that_is_certain(demand, times, order):
    found = demand("time,source,target,rate\n" + "".join(f"{t},Bern,Chur,{n}G\n" for n, t in enumerate(times, 1)))
    assert (found.bps[:, 1, 3] / 1e9).tolist() == order
    assert ("no certain order" in found.said) == (order == [1, 2, 3])


def test_times_that_split_one_interval_are_warned_of(demand):
    pairs = ["Bern,Chur", "Chur,Bern"] * 2
    found = demand("time,source,target,rate\n" + "".join(f"{t},{pair},1G\n" for t, pair in enumerate(pairs)))
    assert "a time has demand for only 1 of the 2 pairs" in found.said


def test_half_a_matrix_is_not_mirrored(demand):
    found = demand("Gbps,Bern,Basel,Chur\nBern,,1,1\nBasel,,,1\nChur,,,\n")
    assert found.bps.sum() == 3e9
    assert "each is taken as listed, one way" in found.said


def test_a_folder_is_a_series_in_time(demand, samples, save):
    for name, time, first in (("a", "0010", "3"), ("b", "0000", "1"), ("c", "0005", None)):
        text = samples.traffic["sndlib-xml"].replace("<meta>", f"<meta><time>20260101-{time}</time>")
        path = save(text.replace("12.5", first) if first else re.sub("<demand>.*", "", text), f"series/{name}.xml")
    save("Some words", "series/README")
    found = demand(path.parent)
    assert found.bps[:, 0, 1].tolist() == [1e6, 0, 3e6]
    assert found.said == "series: matrices with no traffic are kept (1 of 3)"


def test_a_hosts_file_orders_the_rows(demand, samples, save):
    network = samples.topologies["yates"]
    assert demand(samples.traffic["matrix"], network).bps[0] == pytest.approx(samples.bps)
    save("h3\nh2\nh1\nh0\n", "input.hosts")
    assert demand(samples.traffic["matrix"], network).bps[0] == pytest.approx(samples.bps[::-1, ::-1])
    found = demand("0 1e8 2e8 0\n", network, hosts=save("h2\nh1\n", "two"))
    assert (found.bps[0, 2, 1], found.bps[0, 1, 2], found.bps.sum()) == (1e8, 2e8, 3e8)


def test_hosts_of_one_switch_add_up(demand):
    network = "graph { node [type=host]; h1; h2; h10; node [type=switch]; h1 -- a; h2 -- b; h10 -- a; a -- b }"
    assert demand("0 1e8 5e8 2e8 0 3e8 6e8 4e8 0\n", network).bps.tolist() == [[[0, 5e8], [5e8, 0]]]


def test_a_list_of_links_gives_a_matrix_no_order(demand, refusal, samples, save):
    arguments = samples.traffic["matrix"], samples.topologies["csv"]
    assert "name that with --hosts" in refusal(demand, *arguments)
    found = demand(*arguments, hosts=save("\n".join(samples.names), "order"), traffic_unit="bit/s")
    assert found.bps[0] == pytest.approx(samples.bps)


def test_names_win_over_ids(demand):
    network = 'graph [ node [ id 0 label "1" ] node [ id 1 label "0" ] edge [ source 0 target 1 ] ]'
    found = demand("source,target,rate\n0,1,1G\n", network)
    assert found.bps.tolist() == [[[0, 0], [1e9, 0]]]
    assert "taken as names" in found.said


def test_what_cannot_be_routed_is_left_out_and_said(demand):
    found = demand("source,target,rate\na,a,5G\na,b,4G\na,c,1G\n", "source,target\na,b\nc,d\n")
    assert (found.bps.sum(), found.total) == (4e9, 5e9)
    assert "to itself crosses no link and is left out (50.0%" in found.said
    assert "no path joins is left out (20.0%)" in found.said


def test_an_absurd_load_names_the_options(demand, samples):
    text, network = samples.traffic["matrix"], samples.topologies["node-link"]
    assert re.search("absurd.*--traffic-unit and --capacity-unit", demand(text, network).said)
    assert "absurd" not in demand(text, network, traffic_unit="bit/s").said
    assert "absurd" in demand("source,target,rate\nBern,Chur,5\n").said


def test_unitless_traffic_on_assumed_capacities_is_brought_to_a_sensible_load(demand):
    found = demand("source,target,rate\na,b,42\n", "source,target\na,b\n")
    assert (found.bps[0, 0, 1], found.total) == (4.2e9, 42)
    assert "--traffic-unit" in found.said


@pytest.mark.parametrize(
    "arrange", [np.ravel, np.asfortranarray, lambda m: m.astype(">i8")[None], lambda m: m.reshape(1, -1)]
)
def test_npy_layouts(demand, samples, arrange):
    assert np.array_equal(demand(samples.npy(arrange(samples.bps))).bps[0], samples.bps)


def test_bad_npy(demand, refusal, samples):
    negative = np.stack([samples.bps, samples.bps * [1, 1, -1, 1]])
    assert "input, matrix 2, row 1, column 3: the demand -2" in refusal(demand, samples.npy(negative))
    assert "not a finite number" in refusal(demand, samples.npy(samples.bps * np.nan))
    assert "the shape is (3, 3)" in refusal(demand, samples.npy(np.ones((3, 3))))
    assert "the shape is ()" in refusal(demand, samples.npy(np.float64(1)))
    assert "never loaded" in refusal(demand, samples.npy(np.array([print], dtype=object), allow_pickle=True))


@pytest.mark.parametrize("bad", ["-5", "nan", "inf", "1e999", "five"])
def test_a_bad_demand_is_refused_with_its_place(demand, refusal, samples, bad):
    for name in samples.traffic.keys() - {"npy"}:
        text, count = re.subn(r"\b(12\.5|12500000\.0|12500|4687500\.0)\b", bad, samples.traffic[name])
        assert count == 1
        assert re.match(rf"input, line \d+[^:]*: the demand '{bad}'", refusal(demand, text)), name


def test_a_truncated_file_is_refused(demand, refusal, samples, traffic_format):
    content = samples.traffic[traffic_format]
    cut = -10 if traffic_format == "rows" else len(content) * 4 // 5
    assert re.match(r"input, (line|byte) \d+", refusal(demand, content[:cut]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 " * 9, "input, line 1: 9 numbers, which suits 3 routers, but a matrix for the 4 routers needs 16"),
        ("1 " * 16 + "\n" + "1 " * 15, "input, line 2: 15 numbers"),
        ("1,2,3\n4,5,6\n7,8,9\n", "a matrix of 3 rows, but network needs 4"),
        ("0 " * 16, "no demand between routers of network that reach each other is above 0"),
        ("source,target,rate\nBern,Basle,1\n", "line 2: network has no router 'Basle'; did you mean 'Basel'?"),
        (",Bern,Basle\nBern,0,1\nBasle,1,0\n", "line 1: network has no router 'Basle'; did you mean 'Basel'?"),
        (",Bern,Chur\nBern,0,1\nBern,1,0\n", "line 3: a second row is called 'Bern'"),
        ("source,target,rate\nBern,Chur,1G\nChur,Bern,5\n", "line 3: the demand '5' has no unit, though others do"),
        ("source,target,colour\nBern,Chur,red\n", "line 1: no column holds the demand"),
        ("source,target,in_mbps,out_mbps\nBern,Chur,1,2\n", "both 'in_mbps' and 'out_mbps' could be the rate"),
        ("source;target;rate\nBern;Chur;1,250\n", "--decimal"),
        ("DEMANDS 1\nlabel src dest bw\nd 0 4 5\n", "line 3: no router '4'; they count from 0 to 3"),
        ("graph [ node [ id 0 ] ]", "this is a topology, and holds no traffic"),
    ],
)
def test_refusals(demand, refusal, text, message):
    assert message in refusal(demand, text)
