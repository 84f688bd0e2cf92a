"""What a file says is used or named, and a guess that could change a figure is safe, or is refused."""

import json
import re

import pytest

from reweave.models.formats.options import TOPOLOGY_FORMATS, TRAFFIC_FORMATS
from reweave.models.inputs.network import load_topology
from reweave.models.parsing.text import is_warning

GML = "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 {} ] ]"


@pytest.mark.parametrize(
    ("name", "links", "said"),
    [
        ("label-multiples.gml", "Ams-Ber 7.46496, Ams-Dub 40, Ber-Cph 60, Cph-Dub 40", "from the labels"),
        ("label-range.gml", "0-1 0.02, 1-2 0.1", "warning: .*lowest, or their bound: '20-40Mbps', '< 100 Mbps'"),
        ("dropped-keys.json", "A-B 40, A-C 10", "status 'down' are left out(?s:.*)multiplied by the count"),
        ("weights.graph", "A-B 1, A-C 1, B-C 1", "delays come from the file"),
        ("multigraph.gml", "Ams-Ber 110", "are parallel circuits"),
        ("circuits.csv", "Ams-Ber 110, Ams-Cph 100, Ber-Cph 100", "different 'circuit' are different links"),
        (
            "netbox-export.csv",
            "ams-ber 10, ams-cph 10, ber-cph 10",
            r"\A.*not used: 'Label'\n.*without a cap.*\Z",
        ),
        ("netbox-import.csv", "ams-ber 10, ber-cph 10", "without a capacity"),
        ("pyntm-short.csv", "X-Y 40, Y-Z 40", "taken as Gbit/s"),
        ("tabs-and-spaces.txt", "1-2 1, 1-3 1, 2-3 1", "taken as Mbit/s"),
        ("uv-weight.csv", "0-1 10, 0-2 10, 1-2 10", "not used: 'weight'"),
        ("lab.clab.yml", "r1-r2 10", "every node is taken as a router"),
        ("netlab.yml", "r1-r2 10, r1-r3 10, r2-r3 10", "not used: 'module'"),
        ("frr-ted.json", "a-b 1", "only one end advertises"),
    ],
)
def test_topologies(network, name, links, said):
    found = network(name)
    assert found.links == links
    assert re.search(said, found.said)


def test_keys_of_json_are_read(network):
    found = network("dropped-keys.json")
    assert (found.topology.delay_ms[0], found.topology.metric[0], found.topology.srlgs) == (5, 10, (("1",), ()))
    assert found.gbps == [5]
    assert "not used" not in found.said
    assert network("dropped-keys.json", columns="status=").topology.failure_probability[2] == 0.01


def test_weights_and_delays_of_repetita(network):
    topology = network("weights.graph").topology
    assert (topology.metric[::2].tolist(), topology.delay_ms.tolist()) == ([1000, 1, 1], [90, 0.01, 0.01])


@pytest.mark.parametrize(
    ("name", "gbps", "said"),
    [
        ("volume.csv", [70], "warning: 'volume_gb' names no unit of rate.*a volume is no rate"),
        ("blank-cell.csv", [11], r"blank cells off the diagonal are taken as 0 \(1 of 6\)"),
        ("flow-id.csv", [100], "not used: 'flow'"),
        ("start-end.csv", [20, 20, 20], "'start' is the time"),
        ("flexile.tab", [12], "demands state no unit"),
        ("wide.csv", [6, 6], "demands state no unit"),
    ],
)
def test_traffic(network, name, gbps, said):
    found = network("net.csv", name)
    assert found.gbps == gbps
    assert re.search(said, found.said)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ifspeed.csv", "line 2: the capacity 4294967295 is SNMP's way to say"),
        ("header-as-link.csv", "line 1: the column '100G' is named after a speed"),
        ("small.brite", f"no known format; these are read: {', '.join(TOPOLOGY_FORMATS)}"),
    ],
)
def test_refusals(network, refusal, name, message):
    assert message in refusal(network, name)


def test_the_cures_that_refusals_name_work(network):
    found = network("header-as-link.csv", columns="capacity=100G", capacity_unit="100G")
    assert found.links == "Ams-Ber 100, Ams-Cph 400, Ber-Cph 200"
    assert network("source,target,ifSpeed,ifHighSpeed\na,b,4294967295,100000\n").links == "a-b 100"
    found = network("net.csv", "volume.csv", traffic_unit="GB/min")
    assert (found.gbps, "warning" in found.said) == (pytest.approx([70 * 8 / 60]), False)


@pytest.mark.parametrize(
    "content",
    [
        '{"name": "x",\n"version": 1}',
        '<?xml version="1.0"?>\n<svg/>',
        "---\ntitle: x\n---\n* a: [\n",
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    ],
)
def test_a_file_in_no_known_format_is_told_so(read, demand, refusal, content):
    assert refusal(read, content).endswith(f"no known format; these are read: {', '.join(TOPOLOGY_FORMATS)}")
    assert refusal(demand, content).endswith(f"no known format; these are read: {', '.join(TRAFFIC_FORMATS)}")


@pytest.mark.parametrize(
    ("label", "gbps", "warned"),
    [
        ("10GEx12", 120, False),
        ("3 x 622Mbps", 1.866, False),
        ("8*GbE", 8, False),
        ("4x1 Gbps + 2x STM-1", 4.31104, False),
        ("45 Mbps DS-3", 0.044736, False),
        ("OC48/STM16", 2.48832, False),
        ("2,5 Gbit/s", 2.5, False),
        ("300M-1Gb/s", 0.3, True),
        ("155Mbs/1Gbps", 0.155, True),
        (">40Gbps", 40, True),
        ("N*1Gbit/s", 1, True),
        ("5G backhaul", 5, True),
        ("QSFP+ 40G (4x10G)", 40, False),
        ("40G (x2)", 40, True),
        *((text, 10, False) for text in ("5M patch", "3m", "e1-1", "E1/1", "e3", "GE0/1", "TAT-14", "40 km")),
    ],
)
def test_labels(read, label, gbps, warned):
    found = read(GML.format(f'LinkLabel "{label}"'))
    assert (found.gbps["0", "1"], "warning" in found.said) == (gbps, warned)
    assert ("not used: 'linklabel'" in found.said) == (gbps == 10)


def test_a_label_that_contradicts_the_capacity_is_quoted(read):
    text = GML.format('LinkLabel "10GEx4" LinkSpeed "10" LinkSpeedUnits "G" LinkSpeedRaw 1e10')
    found = read(text)
    assert found.gbps["0", "1"] == 10
    assert re.fullmatch("input: warning: labels contradict .*'10GEx4'.*--columns capacity= .*", found.said)
    assert read(text, columns="capacity=").gbps["0", "1"] == 40


def test_every_label_of_the_zoo_agrees_or_is_warned_of(data):
    """Against a reading of its own, which knows only a number before a unit."""
    checked = 0
    for file in sorted(data.glob("zoo/*.gml")):
        topology, said = load_topology(file)
        ids, stated = topology.roster.ids, {}
        for edge in re.findall(r"edge \[(.*?)\n  \]", file.read_text(), re.DOTALL):
            keys = dict(re.findall(r'(\w+) "?([^"\n]*)', edge))
            speed = re.search(r"([\d.]+) ?([MG])(?:b|E\b)", keys.get("LinkLabel", ""))
            warned = any(is_warning(line) and repr(keys.get("LinkLabel")) in line for line in said)
            bps = float(speed[1]) * {"M": 1e6, "G": 1e9}[speed[2]] if speed and not warned else None
            stated.setdefault(tuple(sorted(ids.index(keys[end]) for end in ("source", "target"))), []).append(bps)
        for link, ends in enumerate(topology.links.tolist()):
            if all(speeds := stated[tuple(ends)]):
                assert topology.capacity_bps[2 * link] == pytest.approx(sum(speeds), rel=0.05), file.name
                checked += 1
    assert checked > 100


@pytest.mark.parametrize(
    ("text", "options", "links", "warned"),
    [
        ("from,to,speed,members\na,b,10G,4\n", {}, "a-b 40", True),
        ("from,to,speed,n\na,b,10G,4\n", {"columns": "count=n"}, "a-b 40", False),
        ("from,to,speed,count\na,b,10G,4\n", {"columns": "count="}, "a-b 10", False),
        ("from,to,total BW,count\na,b,40G,4\n", {}, "a-b 40", False),
        ("from,to,speed,count\na,b,4x10G,4\n", {}, "a-b 40", False),
        ("from,to,speed,admin status,oper status\na,b,1G,up,up\na,b,2G,up,down\n", {}, "a-b 1", False),
        ("from,to,speed,status\na,b,1G,up\nb,a,1G,down\nb,c,2G,\nc,b,2G,\n", {}, "b-c 2", False),
        ("from,to,speed,status\na,b,1G,amber\n", {}, "a-b 1", True),
        ("from,to,speed,LinkStatus\na,b,1G,Planned\n", {}, "a-b 1", True),
        ("from,to,speed\na,b,8G\nb,a,8G\n", {}, "a-b 8", False),
        ("from,to,speed\na,b,8G\nb,a,8G\nb,c,1G\n", {}, "a-b 8, b-c 1", True),
        ("from,to,speed\na,b,8G\nb,a,1G\n", {}, "a-b 8/1", True),
        ("from,to,speed\na,b,8G\nb,a,1G\n", {"repeated_links": "directions"}, "a-b 8/1", False),
        ("from,to,speed\na,b,8G\nb,a,1G\n", {"repeated_links": "parallel"}, "a-b 9", False),
        ("from,to,speed\na,b,8G\na,b,8G\nb,a,8G\n", {}, "a-b 24", True),
        ("from,to,speed\na,b,8G\na,b,8G\nb,a,8G\n", {"repeated_links": "same"}, "a-b 8", False),
        (
            "Here,There,speed,Leased_Mbps\na,b,9,500\n",
            {"columns": "source=here,target=there,capacity=Leased_Mbps"},
            "a-b 0.5",
            False,
        ),
        ("from,to,leased\n,,Mbit/s\na,b,500\n", {"columns": "capacity=leased"}, "a-b 0.5", False),
        ("x,y,5\nfrom,to,speed\na,b,1G\n", {}, "a-b 1", True),
        ("7 a b 4 2G\n8 b c 4 3G\n", {"columns": "source=2,target=3,capacity=5"}, "a-b 2, b-c 3", False),
        ('[{"x": "a", "y": "b", "weight": "3G"}]\n', {"columns": "source=x,target=y,capacity=weight"}, "a-b 3", False),
    ],
)
def test_counts_states_repeats_and_named_columns(network, text, options, links, warned):
    found = network(text, **options)
    assert (found.links, "warning" in found.said) == (links, warned)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "capacity=sped"}, "no column or key 'sped' to take as the capacity; it has 'source', 'target'"),
        ({"columns": "capcity=x"}, "did you mean 'capacity'?"),
        ({"columns": "capacity"}, "is not like source=Head"),
        ({"columns": "capacity=9"}, "no column or key 'column 9'"),
        ({"repeated_links": "sum"}, "is not one of parallel, directions, same"),
        ({"sheet": "Links"}, "this is no workbook"),
    ],
)
def test_a_bad_option_is_refused(network, refusal, options, message):
    assert message in refusal(network, "net.csv", **options)


def test_unused_keys_of_every_kind_are_named(network):
    links = [{"source": "a", "target": "b", "capacity": "1G", "owner": "us"}]
    text = json.dumps({"nodes": [{"id": "a", "role": "P"}, {"id": "b"}], "links": links, "lsps": [], "demands": 7})
    said = network(text + "\n").said
    assert re.findall("these (.*) are not used: (.*)", said) == [
        ("keys of links", "'owner'"),
        ("keys of nodes", "'role'"),
        ("parts", "'lsps'"),
    ]
    assert "warning: the demands are not used" in said


@pytest.mark.parametrize(
    ("text", "columns", "gbps", "warned"),
    [
        ("demand,src,dst,rate\nD1,Ams,Ber,5\n", None, [5], False),
        ("src,dst,volume,rate\nAms,Ber,900,5\n", None, [5], False),
        ("src,dst,demand,rate\nAms,Ber,9,5\n", "rate=demand", [9], False),
        ("src,dst,rate,collected_at\nAms,Ber,5,1772359500\nAms,Ber,7,1772359200\n", None, [7, 5], False),
        ("from,to,src,dst,rate\n10:00,10:05,Ams,Ber,5\n10:05,10:10,Ams,Ber,7\n", None, [5, 7], False),
        ("src,dst,rate,updated\nAms,Ber,5,2026-03-01\nBer,Ams,7,2026-03-02\n", None, [12], False),
        ("src,dst,rate,run\nAms,Ber,5,1\nAms,Ber,7,2\n", None, [12], True),
        ("src,dst,rate,run\nAms,Ber,5,1\nAms,Ber,7,2\n", "time=run", [5, 7], False),
        ("src,dst,rate,run\nAms,Ber,5,1\nAms,Ber,7,2\n", "time=", [12], False),
        ("src,dst,out\n,,Mbit/s\nAms,Ber,5000\n", "rate=out", [5], False),
        ("time,Ams->Ber\n,Mbit/s\n1,5000\n", None, [5], False),
        ("src,dst,traffic_gb\nAms,Ber,5\n", None, [5], True),
        ("t,Ams-Ber (Mbps),ber_to\n2,5000,1\n1,,1\n", None, [0, 5], True),
        ("Ams_Ber;Ber to Cph\n1,5;2\n3;4\n", None, [3.5, 7], False),
        ("n,polled,Ams → Ber\n1,9,1G\n2,8,500 Mb/s\n3,8,2G\n", "time=polled", [0.5, 2, 1], True),
    ],
)
def test_which_column_is_the_rate_and_which_the_time(network, text, columns, gbps, warned):
    found = network("net.csv", text, traffic_columns=columns)
    assert (found.gbps, "warning" in found.said) == (gbps, warned)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("src,dst,demand,rate\nAms,Ber,9,5\n", "both 'demand' and 'rate' could be the rate; --traffic-columns"),
        ("demand,src,dst,bandwidth\n1,Ams,Ber,9\n2,Ber,Ams,9\n", "'demand' counts the rows; --traffic-columns"),
        ("time,Ams->Ber,Ber->Ams\n1,2,3\n2,2\n", "line 3: 2 cells, but the header has 3"),
    ],
)
def test_doubtful_traffic_is_refused(network, refusal, text, message):
    assert message in refusal(network, "net.csv", text)
