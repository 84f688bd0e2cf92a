"""Files in the forms of real ones that were once misread, and others of each one's kind."""

import json
import re
import shlex
from pathlib import Path

import pytest

CASES = Path(__file__).parents[2] / "cases"
YED_LIVE = (
    '<graphml xmlns:y="y" xmlns:x="x"><graph><node id="0"><data key="d"><x:List><y:Label><y:Label.Text>Porto'
    '</y:Label.Text></y:Label></x:List></data></node><node id="1"><data key="d"><y:Label Text="Faro"/></data></node>'
    '<edge source="0" target="1"><data key="e"><y:Label Text="Leased"/><y:Label Text="40G"/></data></edge>'
    "</graph></graphml>\n"
)
YED_GML = (
    'Creator "yFiles"\ngraph [ directed 1 node [ id 0 LabelGraphics [ text "Porto" ] ] node [ id 1 label "Faro" ]\n'
    'edge [ source 0 target 1 label "" LabelGraphics [ text "40G" ] ] ]\n'
)


@pytest.mark.parametrize(
    ("source", "links", "said"),
    [
        (CASES / "dual-stack-ted.json", "oak-elm 1, oak-ash 1, elm-ash 1", "IPv4 and IPv6 count once"),
        (CASES / "yed.graphml", "Porto-Braga 100, Porto-Faro 40, Braga-Faro 1", "from the labels"),
        (YED_LIVE, "Porto-Faro 40", "from the labels"),
        (YED_GML, "Porto-Faro 40", "from the labels"),
        (CASES / "disabled.netlab.yml", "r1-r2 10, r2-r3 10, r3-r4 10", "out: 'r1 - r3', 'r2 - r4', 'r1 - r4'"),
        ("nodes: [a, b, c]\nlinks:\n- a-b\n- {a: {shutdown: True}, c: {}}\n", "a-b 10", "out: 'a - c'"),
        ("nodes: [a, b, c]\nlinks:\n- a-b\n- {a: {}, c: {}, tunnel.mode: gre}\n", "a-b 10", "out: 'a - c'"),
        ("from,to,disabled,type\na,b,no,fibre\nb,c,TRUE,fibre\na,c,,Tunnel\n", "a-b 10", "out: 'b - c', 'a - c'"),
        ("from,to,enabled\na,b,1\nb,c,0\n", "a-b 10", "out: 'b - c'"),
        ("```csv\nfrom,to,capacity\na,b,1G\nb,c,2G\n```\n", "a-b 1, b-c 2", ""),
        (CASES / "te-bandwidth.csv", "A-B 100, A-C 40, B-C 100", ""),
    ],
    ids=range(11),
)
def test_links(network, source, links, said):
    found = network(source)
    assert (found.links, said in found.said, "warning" in found.said) == (links, True, False)


def test_links_that_are_out_of_service_can_be_kept_and_a_lan_goes_with_its_ports(network):
    assert len(network(CASES / "disabled.netlab.yml", columns="status=").topology.links) == 6
    lan = "nodes: [a, b, c]\nlinks:\n- a-b\n- {interfaces: [a, b, c], disable: True}\n"
    assert network(lan).topology.routers == ("a", "b", "c")


def test_a_default_capacity_beside_unused_rates_is_a_warning(network):
    assert re.search(
        "warning: links without a capacity.*'leased' holds rates", network("from,to,leased\na,b,8G\n").said
    )


def test_columns_of_one_name(network, refusal):
    for columns in (None, "length=3"):
        assert network(CASES / "two-distance-columns.csv", columns=columns).topology.delay_ms.tolist() == [
            0.275,
            2.75,
            3,
        ]
    assert "line 2: two columns are called 'metric'" in refusal(network, CASES / "two-metric-columns.csv")
    for column, metrics in ((4, [5, 9, 7]), (5, [50, 90, 70])):
        topology = network(CASES / "two-metric-columns.csv", columns=f"metric={column}").topology
        assert topology.metric[::2].tolist() == metrics


def test_risk_groups_keep_their_names(network):
    assert network(CASES / "odd-groups.json").topology.srlgs == (("@SUM(1)", "=2+2"), (), ("[/b]",))
    cells = {"[/b]": ("[/b]",), "['[/b]', 'a, b']": ("[/b]", "a, b"), "[7]": ("7",), "[a];[b]": ("[a]", "[b]")}
    for cell, names in cells.items():
        assert network(f'from,to,srlg\nx,y,"{cell}"\n').topology.srlgs == (names,)


def test_classes_are_summed_within_each_hour(network):
    found = network(CASES / "square.csv", CASES / "classes.demands.csv")
    assert (found.gbps, found.traffic.times) == ([130, 130], ("2026-03-02T12:00", "2026-03-02T13:00"))
    assert "classes are summed" in found.said and "warning" not in found.said and "time=" not in found.said
    said = network(CASES / "square.csv", CASES / "classes.demands.csv", traffic_columns="time=class").said
    assert "warning: rows of one pair are added up, though they have times of their own in 'time'" in said


def test_advice_on_a_further_column_of_time_keeps_the_first(network):
    rows = "Sample time,from,to,run,rate\n1,A,B,1,1G\n1,A,B,2,2G\n2,A,B,1,4G\n"
    advice = re.search("--traffic-columns (.*) says so, and (.*) that none", network(CASES / "square.csv", rows).said)
    for words, gbps in zip(advice.groups(), ([1, 2, 4], [3, 4]), strict=True):
        found = network(CASES / "square.csv", rows, traffic_columns=shlex.split(words)[0].replace("NAME", "run"))
        assert (found.gbps, "warning" in found.said) == (gbps, False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("   OSPF Router with ID (1.1.1.1) (Process ID 1)\n  Link connected to: a Stub Network\n", "an OSPF database"),
        ("    OSPF database, Area 0.0.0.0\n Type  ID  Adv Rtr\n", "an OSPF database"),
        ("IS-IS level 2 link-state database:\nr1.00-00 Sequence: 0x5\n", "an IS-IS database"),
        ("IS-IS core (Level-2) Link State Database\nr1.00-00 * 0x5\n", "an IS-IS database"),
        ("Device ID    Local Intf   Hold-time\nr2  Gi0/1  120\n", "a list of neighbours"),
        ("hostname r1\ninterface Gi0/0\n description from r1 to r2\n", "a configuration"),
        ("Notes\nthe link from here to there\nis down on\nMonday\n", "the lines around it are no table"),
    ],
    ids=range(7),
)
def test_text_that_is_not_read_is_refused_as_what_it_is(network, refusal, text, cause):
    assert cause in refusal(network, text)
    assert cause in refusal(network, CASES / "square.csv", text)


def test_netbox_pages_are_joined_and_must_all_be_there(network, refusal, inputs):
    whole = json.loads((inputs / "netbox-api.json").read_text())
    pages = [
        whole | {"results": whole["results"][start : start + 3], "previous": start or None, "next": start < 4 or None}
        for start in (0, 2, 4)
    ]
    for text in (json.dumps(pages), "".join(map(json.dumps, pages[::-1]))):
        found = network(f"{text}\n", default_capacity="5G")
        assert (found.links, found.topology.circuits[1].name) == ("ams-ber 100, ber-cph 5", "W1")
    assert "only a part of NetBox's cables, 5 of 6; follow" in refusal(network, json.dumps(pages[::2]) + "\n")
