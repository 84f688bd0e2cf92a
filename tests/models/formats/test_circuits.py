"""Circuits and bundles, and what else a planner's files say: sites, transit, counters and times."""

import json
import random
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from numpy import nan

from reweave.models.formats import records

CASES = Path(__file__).parents[2] / "cases"
FRR = Path(__file__).with_name("frr")

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def circuits(found):
    """Each as "name Gbit/s", with its bundle in brackets."""
    return ", ".join(
        f"{each.name} {'/'.join(dict.fromkeys(f'{bps / 1e9:g}' for bps in each.capacity_bps))}".strip()
        + f" [{each.bundle}]" * bool(each.bundle)
        for each in found.topology.circuits
    )


@pytest.mark.parametrize(
    ("rows", "expected", "said"),
    [
        ("capacity\nx,y,10G", "10", ""),
        ("capacity\nx,y,10G\nx,y,40G", "1 10, 2 40", "are parallel circuits"),
        ("capacity\nx,y,2x10G", "1/1 10 [1], 1/2 10 [1]", ""),
        ("capacity,circuit\nx,y,10G x 2,ae0\nx,y,1G,", "ae0/1 10 [ae0], ae0/2 10 [ae0], 1 1", ""),
        ("capacity,count\nx,y,10G,2", "1/1 10 [1], 1/2 10 [1]", "warning: capacities are taken as each member's"),
        ("total capacity,members\nx,y,10G,2", "1/1 5 [1], 1/2 5 [1]", ""),
        ("label\nx,y,Leased 2 x 10 Gbps", "1/1 10 [1], 1/2 10 [1]", "from the labels"),
        ("label\nx,y,2x10G + 1G", "21", "from the labels"),
        ("capacity,LAG,ckt id\nx,y,1G,ae0,\nx,y,5G,,\nx,y,1G,ae0,e", "ae0/1 1 [ae0], e 1 [ae0], 1 5", ""),
        ("capacity,LAG\nx,y,1G,yes\nx,y,1G,yes", "1 1, 2 1", ""),
        ("capacity,circuit\nx,y,1G,\nx,y,2G,1", "2 1, 1 2", ""),
        ("capacity,circuit\nx,y,1G,e\nx,y,2G,E", "e 1, E (2) 2", "warning: a link lists the same circuit again"),
        ("capacity\nx,y,1G\nx,y,4G\ny,x,4G\ny,x,1G", "1 1, 2 4", "once in each direction"),
        ("capacity,circuit\nx,y,1G,e\nx,y,4G,w\ny,x,2G,w\nx,y,3G,n", "e 1, w 4/2, n 3", ""),
        ("capacity,circuit,status\nx,y,1G,e,down\nx,y,1G,w,up\ny,x,1G,w,up\ny,x,1G,e,up", "w 1", "out: 'x - y e'"),
    ],
)
def test_rows_become_circuits(network, rows, expected, said):
    found = network(f"from,to,{rows}\n")
    assert circuits(found) == expected
    assert said in found.said and ("warning" in found.said) == ("warning" in said)


def test_an_end_that_lists_fewer_circuits_keeps_its_capacity(network):
    found = network("x,y,100G\nx,y,100G\ny,x,10G\n", repeated_links="directions")
    assert circuits(found) == "1 100/5, 2 100/5" and "warning: where one end" in found.said


def test_each_circuit_has_its_own_risks_and_the_link_needs_all_to_fail(network):
    topology = network(CASES / "two-ducts.csv").topology
    assert [(each.name, each.srlgs) for each in topology.circuits] == [
        ("c1", ("north",)),
        ("c2", ("south",)),
        ("c3", ()),
    ]
    assert topology.failure_probability.tolist() == pytest.approx([1e-4, 1e-2])
    found = network("from,to,capacity,p_fail,min links\nx,y,2x1G,0.1,\ny,z,2x1G,0.1,2\n")
    assert found.topology.failure_probability.tolist() == pytest.approx([0.01, 0.19])
    assert "taken as each member's" in found.said


def test_a_bundle_has_one_metric_and_one_min_links(network):
    topology = network("from,to,bundle,metric,min links\nx,y,ae0,,2\nx,y,ae0,7,\nx,y,,9,\n").topology
    assert [(each.metric[0], each.min_links) for each in topology.circuits] == [(7, 2), (7, 2), (9, 1)]


@pytest.mark.parametrize("seed", range(10))
def test_circuits_keep_the_capacity_have_unique_names_and_ignore_the_order_of_the_way_back(network, seed):
    chance = random.Random(seed)
    rows = [
        (*sorted(chance.sample("abc", 2)), chance.randint(1, 3), chance.randint(1, 2), chance.randint(1, 12))
        for _ in range(12)
    ]
    names = [chance.choice(["", "", "1", "1/1", "e"]) for _ in rows]

    def table(rows, names):
        lines = (
            f"{a},{b},{n}x{gbps}G,{metric},{name}\n" for (a, b, n, gbps, metric), name in zip(rows, names, strict=False)
        )
        return "from,to,capacity,metric,circuit\n" + "".join(lines)

    topology = network(table(rows, names)).topology
    assert topology.capacity_bps.sum() == 2e9 * sum(row[2] * row[3] for row in rows)
    assert len({(each.link, each.name) for each in topology.circuits}) == sum(row[2] for row in rows)
    both = rows + [(b, a, *rest) for a, b, *rest in chance.sample(rows, len(rows))]
    assert repr(network(table(both, [""] * 24)).topology.circuits) == repr(
        network(table(rows, [""] * 12)).topology.circuits
    )


def multigraph():
    graph = nx.MultiGraph()
    graph.add_edges_from([("x", "y", "east", {"capacity": "1G"}), ("x", "y", "west", {"capacity": "2G"})])
    return graph


def ted(*edges):
    vertices = [{"vertex-id": 1, "name": "x"}, {"vertex-id": 2, "name": "y"}]
    listed = [
        {"local-vertex-id": end, "remote-vertex-id": 3 - end, "metric": 1}
        | {
            "edge-attributes": {
                f"local-address{family}": f"{subnet}{end}",
                f"remote-address{family}": f"{subnet}{3 - end}",
                "max-link-bandwidth": gbps * 125e6,
            }
        }
        for end in (1, 2)
        for family, subnet, gbps in edges
    ]
    return json.dumps({"ted": {"vertices": vertices, "edges": listed}}) + "\n"


def ospf(*areas):
    def lsa(router, subnets):
        links = []
        for subnet in subnets if router == 1 else subnets[::-1]:
            port = {"neighborRouterId": f"r{3 - router}", "routerInterfaceAddress": f"10.0.{subnet}.{router}"}
            links += [port | {"tos0Metric": 5}, {"networkAddress": f"10.0.{subnet}.0", "networkMask": "255.255.255.0"}]
        return {"advertisingRouter": f"r{router}", "routerLinks": dict(enumerate(links))}

    return json.dumps({"routerLinkStates": [lsa(router, area) for area in areas for router in (1, 2)]}) + "\n"


def isis():
    def lsp(name, router, subnets):
        reach = [
            {
                "mtId": "Extended",
                "id": f"0000.0000.000{3 - router}.00",
                "metric": 5,
                "maxBandwithBytesSec": gbps * 125e6,
            }
            | {"localIfaceIp": f"10.0.{subnet}.{router}", "remoteIfaceIp": f"10.0.{subnet}.{3 - router}"}
            for subnet, gbps in subnets
        ]
        return {"lsp": {"id": f"{name}.00-00"}, "attPOl": f"0/0/{router - 1}", "extReach": reach}

    lsps = [lsp("x", 1, [(1, 1), (2, 2)]), lsp("y", 2, [(2, 1), (1, 2)])]
    return json.dumps({"areas": [{"levels": [{"lsps": lsps}]}]}) + "\n"


NATIVE = {
    "frr-isis": (isis(), "10.0.1.1 1/2, 10.0.2.1 2/1"),
    "graphml": ("\n".join(nx.generate_graphml(multigraph())), "east 1, west 2"),
    "gml": ("\n".join(nx.generate_gml(multigraph())), "east 1, west 2"),
    "node-link": (json.dumps(nx.node_link_data(multigraph(), edges="links")) + "\n", "east 1, west 2"),
    "yaml": (
        "links:\n- {source: x, target: y, circuits: [{name: east, capacity: 1G}, {capacity: 2G}]}\n",
        "east 1, 1 2",
    ),
    "sndlib": ("NODES (\nx\ny\n)\nLINKS (\nL1 ( x y ) 1 0 0 0 ( )\nL2 ( x y ) 2 0 0 0 ( )\n)\n", "L1 1, L2 2"),
    "pyntm": (
        "INTERFACES_TABLE\nnode\tremote\tname\tcost\tcapacity\tcircuit_id\n"
        "x\ty\txy1\t1\t1\te\nx\ty\txy2\t1\t2\tw\ny\tx\tyx1\t1\t1\tw\ny\tx\tyx2\t1\t2\te\n",
        "e 1/2, w 2/1",
    ),
    "containerlab": (Path("vars.clab.yml"), "r1:eth1 10, r2:eth2 40, 1"),
    "netlab": (
        "nodes: [x, y]\nmodule: [lag]\nlinks:\n- {lag.members: [x-y, y-x], bandwidth: 1000000}\n"
        "- {x: {}, y: {}, name: spare, bandwidth: 2000000}\n",
        "link1 1 [lag1], link2 1 [lag1], spare 2",
    ),
    "netbox": (
        "Device A,Termination A,Device B,Termination B,Speed,Bundle\nx,e0,y,e0,1G,tray\ny,e1,x,e1,2G,tray\n",
        "x:e0 1, y:e1 2",
    ),
    "frr-te": (
        ted(("", "10.0.1.", 1), ("", "10.0.2.", 2), ("-v6", "fd01::", 2), ("-v6", "fd02::", 4)),
        "10.0.1.1 1, 10.0.2.1 2, fd02::1 4",
    ),
    "frr-ospf, with a port in two areas": (ospf([1, 2], [2]), "10.0.1.0 10, 10.0.2.0 10"),
}


@pytest.mark.parametrize("name", NATIVE)
def test_each_format_names_its_parallel_links(network, name):
    assert circuits(network(NATIVE[name][0])) == NATIVE[name][1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,capacity,min links\nx,y,2x1G,3\n", "line 2: the bundle '1' of x - y has min links 3, but only 2 up"),
        ("from,to,capacity,min links\nx,y,2x1G,two\n", "line 2: min links 'two' is no number"),
        ("from,to,capacity,count\nx,y,1G,9999\n", "line 2: a link has more than the limit of 1,000 circuits"),
        ("from,to\n" + "x,y\n" * 2000 + '"', "line 1024: a link has more than the limit of 1,000 circuits"),
        ("x,y\n" * 2000 + '"', "line 1001: a link has more than the limit of 1,000 circuits"),
        ("".join(f"x,r{n},999x1G\n" for n in range(999)), "line 101: more than the limit of 100,000 parallel"),
        ("links:\n- {source: x, target: y, load: 1G, circuits: [{name: e}]}\n", "line 2: 'load' could be that of"),
        (
            "from,from site,to\nx,Porto,y\nx,Braga,z\n",
            "line 3: the router 'x' is in the site 'Braga', but also in 'Porto' (line 2)",
        ),
    ],
    ids=range(8),
)
def test_refusals(network, refusal, text, message):
    assert message in refusal(network, text)


def test_repeats_of_one_circuit_have_no_limit(network, monkeypatch):
    monkeypatch.setattr(records, "MAX_LINK_CIRCUITS", 3)
    assert circuits(network("from,to\n" + "x,y\n" * 9, repeated_links="same")) == "10"


@pytest.mark.parametrize(
    ("text", "sites"),
    [
        ("from,to,from site,to site\nx,y,P,Q\ny,z,q,\n", ("P", "Q", "")),
        ("Site A,Router A,Site Z,Router Z\nP,x,Q,y\n", ("P", "Q")),
        ("Site A,Site Z\nx,y\n", None),
        ('{"links": [{"site_a": "x", "site_b": "y"}]}\n', None),
        (
            '{"nodes": [{"id": "x", "site": {"name": "P"}}, {"id": "y", "site": [{}]}], "links": [["x", "y"]]}\n',
            ("P", ""),
        ),
        ("graph { x [site=P]; x -- y [to_site=Q] }\n", ("P", "Q")),
        ("topology:\n  nodes: {x: {labels: {site: P}}, y: {}}\n  links: [{endpoints: [x:1, y:1]}]\n", ("P", "")),
        ("nodes:\n  x: {site: P}\n  y:\nlinks: [x-y]\n", ("P", "")),
        ("Device A,Termination A,Site A,Device B,Termination B,Site B\nx,e0,P,y,e0,Q\n", ("P", "Q")),
    ],
    ids=range(9),
)
def test_sites(network, text, sites):
    topology = network(text).topology
    assert (topology.routers[:2], topology.sites) == (("x", "y"), sites)


def test_routers_that_carry_no_transit(network):
    assert network(CASES / "overload-bit.txt").topology.no_transit == (1,)
    assert network(isis()).topology.no_transit == (1,)
    assert network("graph { x [overload=0]; y [max_metric=true]; x -- y }\n").topology.no_transit == (1,)
    database = json.loads((FRR / "ospf.json").read_text())
    for stub in (False, True):
        links = list(database["routerLinkStates"]["areas"]["0.0.0.0"][2]["routerLinks"].values())
        for link in links if stub else links[:1]:
            link["tos0Metric"] = 65535 if link["linkType"] != "Stub Network" else 1
        assert network(json.dumps(database) + "\n").topology.no_transit == ((2,) if stub else ())
    database = json.loads((FRR / "ospf-te.json").read_text())
    for edge in database["ted"]["edges"]:
        edge["metric"] = 65535 if edge["advertised-router"] == "10.255.0.2" else edge["metric"]
    assert network(json.dumps(database) + "\n").topology.no_transit == (1,)


@pytest.mark.parametrize(
    ("rows", "gbps", "warning"),
    [
        ("capacity,load\nx,y,100G,90G", [90, nan], ""),
        ("capacity,load\nx,y,100G,90G\ny,x,100G,0", [90, 0], ""),
        ("capacity,load,reverse load\n1,0,2x100G,25%,500 Mbps", [0.5, 50], ""),
        ("capacity,load\nx,y,100G,10G\nx,y,10G,50 %", [15, nan], ""),
        ("capacity,traffic_in_mbps,Traffic Out (Mbps)\nx,y,1G,100,200", [0.2, 0.1], ""),
        ("capacity,Load in Gbit/s,Load B->A (%)\nx,y,10G,2,50", [2, 5], ""),
        ("capacity (Mbps),load\nx,y,1000,200", [0.2, nan], ""),
        ("capacity,utilisation\nx,y,10G,45", [4.5, nan], ""),
        ("capacity,utilisation\nx,y,10G,0.45", [4.5, nan], "utilisations are taken as fractions"),
        ("capacity,load\nx,y,10G,4500", [4.5, nan], "loads state no unit and are taken as Mbit/s"),
        ("capacity,load\nx,y,10G,45G", [45, nan], "loads exceed the capacity, so that one of them may be in"),
        ("capacity,load,reverse load\nx,y,1G,1G,1G\nx,y,1G,1G,", [2, nan], "circuits have a counter: 'x - y'"),
        ("capacity,load,reverse load\nx,y,1G,high,1G", [nan, 1], "line 2: the load 'high' is not a number"),
        ("load\nx,y,1G", [1, nan], "links without a capacity"),
    ],
)
def test_counters(network, rows, gbps, warning):
    found = network(f"from,to,{rows}\n")
    np.testing.assert_allclose(found.topology.load_bps / 1e9, gbps)
    assert warning in found.said and ("warning" in found.said) == bool(warning)


def test_the_user_names_the_counters_and_their_unit(network):
    found = network("from,to,capacity,p95\nx,y,10G,4\n", columns="reverse-load=p95", traffic_unit="Mbit/s")
    np.testing.assert_array_equal(found.topology.load_bps, [nan, 4e6])
    assert not found.said
    assert network(CASES / "loads.csv", columns="load=").topology.load_bps is None
    assert network("from,to,max load,value\nx,y,5G,7\n").topology.load_bps is None


def test_assumed_capacities_count_links_unless_the_user_chose_one(network):
    rows = "from,to,capacity\nx,y,\ny,x,\ny,z,1G\nz,y,1G\n"
    assert network(rows).topology.roster.assumed_capacities == 1
    assert network(rows, default_capacity="1G").topology.roster.assumed_capacities == 0


@pytest.mark.parametrize(
    ("text", "times", "gbps"),
    [
        ("time,from,to,rate\n10,A,B,1G\n9,A,B,2G\n9.0,B,A,2G\n", ("9", "10"), [4, 1]),
        (
            "date,hour,from,to,rate\n2.1.2026,08:00,A,B,1G\n1.1.2026,09:00,A,B,2G\n",
            ("1.1.2026 09:00", "2.1.2026 08:00"),
            [2, 1],
        ),
        ("time,A->B\n2,1G\n1,2G\n2,3G\n", ("1", "2", "2"), [2, 1, 3]),
        ('{"demands": [{"time": "noon", "source": "A", "target": "B", "rate": "1G"}]}\n', ("noon",), [1]),
        ("from,to,rate\nA,B,1G\n", None, [1]),
        ("A->B,B->A\n1G,1G\n", None, [2]),
    ],
    ids=range(6),
)
def test_times_follow_their_matrices(network, text, times, gbps):
    found = network(CASES / "square.csv", text)
    assert (found.traffic.times, found.gbps) == (times, gbps)


def test_a_folder_has_times_if_all_its_files_do(network, save, inputs):
    text = (inputs / "totem-matrix.xml").read_text()
    save(text, "series/a.xml")
    folder = save(text.replace("T10:00", "T09:45"), "series/b.xml").parent
    assert [time[11:16] for time in network("totem.xml", folder).traffic.times] == ["09:45", "10:00"]
    save("from,to,rate\nAms,Ber,1G\n", "series/c.csv")
    assert network("totem.xml", folder).traffic.times is None
