import json
import random

import networkx as nx
import numpy as np
import pytest
from numpy import nan

from reweave.models.errors import InputError
from reweave.models.inputs.network import load_topology

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LONDON, NEW_YORK, PARIS = (-0.128, 51.507), (-74.006, 40.713), (2.352, 48.857)
ATLANTIC_MS = 5570 * 0.005


def same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def placed(*positions, keys=None, **link):
    """A chain of routers at these positions, as node-link JSON."""
    nodes = [
        {"id": number} | (dict(zip(keys, position, strict=True)) if keys else {"pos": position})
        for number, position in enumerate(positions)
    ]
    links = [{"source": number, "target": number + 1} | link for number in range(len(nodes) - 1)]
    return json.dumps({"nodes": nodes, "links": links})


def repetita(delays, positions=((0, 0),) * 3):
    nodes = "".join(f"r{number} {x} {y}\n" for number, (x, y) in enumerate(positions))
    arcs = "".join(f"e {n} {n + 1} 10 1000 {d}\ne {n + 1} {n} 20 1000 {d}\n" for n, d in enumerate(delays))
    return f"NODES 3\nlabel x y\n{nodes}\nEDGES 4\nlabel src dest weight bw delay\n{arcs}"


GRAPH = nx.Graph([(0, 1, {"delay": 2.5, "metric": 10, "srlg": ["duct 7", "road"], "failure_probability": 0.001})])
GRAPH.add_edge(1, 2, length=400, srlg=["road"])
SAMPLES = {
    "csv": "source,target,delay,length,metric,srlg,failure probability\n"
    '0,1,2.5,,10,"duct 7, road",0.001\n1,2,,400,,road,\n',
    "german csv": "von;nach;Latenz (µs);Länge [m];IGP-Metric;SRLG 1;SRLG 2;Failure probability (%)\n"
    "0;1;2.500,0;-;10;duct 7;road;0,1\n1;2;n/a;400000;;;ROAD;\n",
    "row of units": "from,to,capacity,delay,length,metric,srlg,failure probability\n,,Mbit/s,[µs],m,-,,%\n"
    "0,1,5,2500,,10,duct 7;road,0.1\n1,2,5,,400000,,road,\n",
    "repeated column": "a,b,rtt,km,metric,srlg,srlg,p_fail\n0,1,5,,10,duct 7,road,1e-3\n1,2,nan,400,,road,,\n",
    "yaml": "links:\n- {source: 0, target: 1, delay: 2500us, metric: 10, srlg: [duct 7, road], "
    "failure probability: 0.1%}\n- {source: 1, target: 2, length: 400 km, srlg: road}\n",
    "node-link": json.dumps(nx.node_link_data(GRAPH, edges="links")),
    "gml": "\n".join(nx.generate_gml(GRAPH)),
    "graphml": '<graphml><key id="s" attr.name="srlg"/><graph><node id="0"/><node id="1"/><node id="2"/>'
    '<edge source="0" target="1" LinkSpeedRaw="1e9" delay="2.5" metric="10" failureProbability="0.001">'
    """<data key="s">['duct 7', 'road']</data></edge><edge source="1" target="2" dist="400" srlg="road"/>"""
    "</graph></graphml>",
    "dot": 'graph { 0 -- 1 [delay="2.5ms", cost=10, srlg="duct 7|road", failure_probability=0.001]; '
    "1 -- 2 [length=400, cost=0, srlg=road, len=3, weight=2] }",
}


@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_gives_the_same_attributes(read, name):
    found = read(SAMPLES[name])
    assert found.topology.delay_ms.tolist() == [2.5, 2]
    same(found.topology.metric, [10, 10, nan, nan])
    same(found.topology.failure_probability, [0.001, nan])
    assert found.topology.srlgs == (("duct 7", "road"), ("road",))
    assert "delays come from the file (1 of 2), else the links' lengths at 5 µs/km (1 of 2)" in found.said
    assert "warning" not in found.said
    assert found.said.count("not used") == found.said.count("not used: 'len', 'weight'") == (name == "dot")


@pytest.mark.parametrize(
    ("columns", "cells", "delay_ms"),
    [
        ("delay", "0", 0),
        ("delays", "3", 3),
        ("delay_s", "0.003", 3),
        ("delayUs", "3000", 3),
        ("DELAY (ΜS)", "3000", 3),
        ("One-way latency in ms", "3", 3),
        ("delay (us)", "3 ms", 3),
        ("latency,delay", "9,3", 3),
        ("delay,delay unit", "3000,us", 3),
        ("length,delay", "9000,3", 3),
        ("Fibre length (miles)", "1000", 8.047),
        ("Length,Length unit", "600000,Meters", 3),
    ],
)
def test_units_stand_in_the_cell_the_heading_or_a_column(read, columns, cells, delay_ms):
    same(read(f"source,target,{columns}\nx,y,{cells}\n").topology.delay_ms, [delay_ms])


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("delay", "low", "the delay 'low' is not a number"),
        ("delay", "-1", "is negative"),
        ("delay", "1e999", "too large"),
        ("delay", "5 km", "unknown unit 'km'; use one such as ms, us, s"),
        ("delay", '"1,250"', "--decimal"),
        ("length", "3-4", "unknown unit"),
        ("metric", "0", "no IGP allows"),
        ("metric", "latency", "not a number"),
        ("failure probability", "5", "a percentage needs its % sign"),
        ("srlg", "x" * 300, "is not a name"),
    ],
)
def test_an_unusable_value_is_named_and_does_not_refuse_the_file(read, column, cell, cause):
    found = read(f"source,target,capacity,{column}\nx,y,1G,{cell}\ny,z,1G\n")
    topology = found.topology
    assert len(topology.links) == 2
    assert (topology.delay_ms, topology.metric, topology.srlgs, topology.failure_probability) == (None,) * 4
    assert "warning: line 2: " in found.said and cause in found.said


def test_a_row_of_units_holds_for_capacities_too(read):
    assert read("from,to,capacity\n,,Mbit/s\nx,y,500\n").gbps["x", "y"] == 0.5


def test_the_decimal_mark_may_come_from_another_column_or_the_option(read):
    assert read("source;target;capacity;delay\nx;y;2,5;1,250\n").topology.delay_ms == [1.25]
    assert read("source;target;delay\nx;y;1,250\n", decimal=",").topology.delay_ms == [1.25]


@pytest.mark.parametrize(
    ("cells", "srlgs"),
    [
        (["101 102", "7.0"], (("101", "102"), ("7",))),
        (["east west", "east"], (("east", "west"), ("east",))),
        (["duct 7", "duct 8"], (("duct 7",), ("duct 8",))),
        (["Rhine bridge", "none"], (("Rhine bridge",), ())),
        (["[red]x;it's", "{a|b}"], (("[red]x", "it's"), ("a", "b"))),
        (["A1 B2;A1", "A1;A1"], (("A1 B2", "A1"), ("A1",))),
    ],
)
def test_spaces_part_risk_groups_only_where_that_is_clear(read, cells, srlgs):
    assert read("source,target,srlg\nx,y,{}\ny,z,{}\n".format(*cells)).topology.srlgs == srlgs


@pytest.mark.parametrize(
    ("second", "delay_ms", "metric", "probability"), [("x,y", 5, [10, 10], 0.02), ("y,x", 4, [10, 20], 0.2)]
)
def test_parallel_links_and_the_two_directions_merge(read, second, delay_ms, metric, probability):
    rows = f"source,target,delay,metric,srlg,failure probability\nx,y,3,10,duct,0.1\n{second},5,20,road,0.2\n"
    topology = read(rows).topology
    assert (topology.delay_ms, topology.metric.tolist(), topology.srlgs) == ([delay_ms], metric, (("duct", "road"),))
    same(topology.failure_probability, [probability])


def test_a_metric_follows_its_direction(read):
    rows = "source,target,reverse capacity,metric,reverse metric\n1,0,1G,10,20\n1,2,1G,,30\n"
    same(read(rows).topology.metric, [20, 10, nan, 30])


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_rows_does_not_matter(read, seed):
    chance = random.Random(seed)
    rows = [
        "{},{},".format(*chance.sample(range(4), 2)) + ",".join(chance.choice(["", "0.1", "0.5", "1"]) for _ in "dmp")
        for _ in range(20)
    ]
    header = "source,target,delay,metric,failure probability"
    one, other = (read("\n".join([header, *chance.sample(rows, 20)])).topology for _ in "ab")
    for name in ("delay_ms", "metric", "failure_probability"):
        same(getattr(one, name), getattr(other, name))


def test_coordinates_give_the_great_circle_where_both_ends_have_them(read):
    found = read(placed(NEW_YORK, LONDON, (0, 0), PARIS, (None, None)))
    same(found.topology.delay_ms, [ATLANTIC_MS, nan, nan, nan])
    assert "great circle between routers at 5 µs/km (1 of 4); the other links have none" in found.said
    same(read(placed((0, 51), (0, 52), keys=("Longitude", "Latitude"))).topology.delay_ms, [0.556])


@pytest.mark.parametrize(
    "positions",
    [((0, 0), (0, 0)), (PARIS, PARIS), ((2, 4), (6, 8)), ((120.5, 300.5), (10.5, 20.5)), ((-0.9, 0.3), (0.7, -1.0))],
)
def test_the_positions_of_a_drawing_give_no_delay(read, positions):
    assert read(placed(*positions)).topology.delay_ms is None


def test_topohubs_lengths_count_unless_they_were_computed_from_a_drawing():
    abilene, said = load_topology("topozoo/Abilene")
    same(abilene.delay_ms[abilene.arc_index[abilene.link("Los Angeles", "Houston")] // 2], 11.04)
    assert sum("delays come from" in line for line in said) == 1
    assert 0.1 < load_topology("gabriel/10/0")[0].delay_ms.max() < 2
    for name in ("sndlib/atlanta", "sndlib/india35"):
        topology, said = load_topology(name)
        assert topology.delay_ms is None and any("--delay-from length" in line for line in said)


def test_the_user_chooses_the_source(read):
    content = placed(NEW_YORK, LONDON, delay=40, length=6000)
    for source, delay_ms in {None: 40, "file": 40, "Length": 30, "coordinates": ATLANTIC_MS}.items():
        same(read(content, delay_from=source).topology.delay_ms, [delay_ms])
    assert read(content, delay_from="none").topology.delay_ms is None
    same(read(placed((2, 4), (2, 5)), delay_from="coordinates").topology.delay_ms, [0.556])
    for options, cause in [
        ({"delay_from": "length"}, "no link has a usable length"),
        ({"delay_from": "map"}, "not one of file, length"),
        ({"delay_unit": "km"}, "not one of s, ms"),
    ]:
        with pytest.raises(InputError, match=cause):
            read("x,y\ny,z\n", **options)


@pytest.mark.parametrize(
    ("content", "doubt", "options", "delay_ms"),
    [
        ("source,target,delay\nx,y,28000\n", "longer than by satellite", {"delay_unit": "us"}, 28),
        ("source,target,delay\nx,y,0.028\n", "only 0.028 ms", {"delay_unit": "s"}, 28),
        (placed(NEW_YORK, LONDON, delay=9), "faster than light", {"delay_from": "coordinates"}, ATLANTIC_MS),
        (placed(LONDON, PARIS, delay=350), "slower than", {"delay_unit": "us", "delay_from": "coordinates"}, 1.718),
    ],
)
def test_an_implausible_delay_gets_a_warning_and_an_option(read, content, doubt, options, delay_ms):
    said, settled = read(content).said, read(content, **options)
    assert doubt in said and all(f"--{option.replace('_', '-')}" in said for option in options)
    same(settled.topology.delay_ms, [delay_ms])
    assert "warning" not in settled.said


def test_repetita_counts_microseconds_except_in_its_rocketfuel_networks(read):
    usual = read(repetita([90000, 10])).topology
    assert (usual.delay_ms.tolist(), usual.metric.tolist()) == ([90, 0.01], [10, 20, 10, 20])
    rocketfuel = read(repetita([29, 1]))
    assert rocketfuel.topology.delay_ms.tolist() == [29, 1] and "taken as ms" in rocketfuel.said
    overruled = read(repetita([29, 1]), delay_unit="us")
    assert overruled.topology.delay_ms.tolist() == [0.029, 0.001] and "taken as ms" not in overruled.said
    metro = read(repetita([29, 1], [(2.35, 48.85), (2.36, 48.86), (2.36, 48.86)]))
    assert metro.topology.delay_ms.tolist() == [0.029, 0.001]


def test_weights_of_cfr_rl_and_routing_costs_of_sndlib_are_metrics(read, samples):
    texts = samples.topologies
    assert set(read(texts["cfr-rl"].replace("\t1\t2500000", "\t7\t2500000")).topology.metric) == {1, 7}
    assert set(read(texts["sndlib"].replace("0.0 0.0 0.0 (", "1.0 7.5 2.0 (")).topology.metric) == {7.5}
    assert set(read(texts["sndlib-xml"].replace("</link>", "<routingCost>7</routingCost></link>")).topology.metric) == {
        7
    }
    for name in ("sndlib", "sndlib-xml", "yates"):
        assert read(texts[name]).topology.metric is None and "metric" not in read(texts[name]).said


@pytest.mark.parametrize(("kind", "delay_ms"), [("geographical", [pytest.approx(1.718, 1e-3)]), ("pixel", None)])
def test_sndlib_may_say_that_its_coordinates_are_pixels(read, kind, delay_ms):
    node = '<node id="{}"><coordinates><x>{}</x><y>{}</y></coordinates></node>'
    topology = read(
        f'<network><networkStructure><nodes coordinatesType="{kind}">{node.format("x", *LONDON)}'
        f"{node.format('y', *PARIS)}</nodes><links><link><source>x</source><target>y</target></link></links>"
        "</networkStructure></network>"
    ).topology
    assert (topology.delay_ms if topology.delay_ms is None else topology.delay_ms.tolist()) == delay_ms
